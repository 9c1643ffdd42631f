"""Tables that are many files, a stream, or another library's frame."""

import base64
import io
import pickle
import struct
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nestgam_cli
from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import open_batches, open_table


@pytest.fixture
def folder(tmp_path):
    def written(files):
        root = tmp_path / "data [2023]"
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text, encoding="utf-8")
        return root

    return written


@pytest.mark.parametrize("pattern", ["", "*.csv", "m?*.csv", "**/m*.csv"])
def test_monthly_files_are_one_table(folder, pattern):
    files = {"m10.csv": "X,day\n3,13/10/2023\n", "m2.csv": "day,x\n01/02/2023,1\n02/02/2023,2\n", "m3.csv": "day,x\n"}
    root = folder(files | {"README.txt": "About", ".m1.csv": "x\n9\n", "runs/terms.csv": "term\na\n"})
    table = open_table(root / pattern)
    assert table.column("x").tolist() == [1, 2, 3]
    assert table.column("day").dt.month.tolist() == [2, 2, 10]
    assert pickle.loads(pickle.dumps(table.take([2]))).place(0) == "line 2 in m10.csv"
    assert [len(batch) for batch in open_batches(root / pattern, rows=2)] == [2, 1]
    assert not table.notes


@pytest.mark.parametrize(
    ("files", "pattern", "message"),
    [
        ({"a.csv": "t,load\n1,2\n", "b.csv": "t,temp\n1,2\n"}, "", "different columns"),
        ({"a.csv": "t,x\n1,1.234\n", "b.csv": "t;x\n1;1.234,5\n"}, "", "different delimiters"),
        ({"a.csv": "t;x\n1;1.5\n", "b.csv": "t;x\n1;1,5\n"}, "", "different decimal marks"),
        ({"a.csv": "t,x\n1,2\n", "a.parquet": ""}, "", "Choose by a pattern"),
        ({"a.csv": "t,x\n1,2\n"}, "*.tsv", "none matches"),
        ({"a.csv": "t,x\n1,2\n", "b.csv": "t,x\n1,3\n2,oops\n"}, "", "line 3 in b.csv: 'oops'"),
    ],
)
def test_files_that_make_no_table_are_refused(folder, files, pattern, message):
    with pytest.raises(InputError, match=message):
        open_table(folder(files) / pattern).column("x")


def test_a_copy_and_a_lacking_column_are_noted(folder):
    table = open_table(folder({"a.csv": "t,u,x\n1,2,3\n", "a (1).csv": "t,u,x\n1,2,3\n", "b.csv": "t,u\n4,5\n"}))
    assert table.column("x").isna().tolist() == [False, False, True]
    assert "count twice" in table.notes[0]
    assert "b.csv is the first file that lacks it" in table.notes[1]


def test_partitions_of_parquet_are_columns(tmp_path):
    times = pd.date_range("2023-01-01", periods=3, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame({"time": times, "x": [1, 2, 3], "site": ["a/b", "c d", "c d"], "year": [2022, 2022, 2023]})
    frame.to_parquet(tmp_path / "parts", partition_cols=["year", "site"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    table = open_table(tmp_path / "parts")
    assert {name: table.column(name).tolist() for name in frame} == frame.to_dict("list")
    assert open_table(tmp_path / "parts" / "year=*").column("year").tolist() == [2022, 2022, 2023]


def test_a_column_may_change_type_between_files(tmp_path):
    for name, x in {"a": [1], "b": [2.5], "c": [None], "d": ["4.5"]}.items():
        pq.write_table(pa.table({"x": x}), tmp_path / f"{name}.parquet")
    assert open_table(tmp_path).column("x").fillna(0).tolist() == [1, 2.5, 0, 4.5]
    assert open_table(tmp_path / "[ab].parquet").column("x").tolist() == [1, 2.5]


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"x;y\n1,5;2\n")))
    assert open_table("-").column("x").tolist() == [1.5]
    with pytest.raises(InputError, match="standard input is empty"):
        open_table("-")
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(InputError, match="Pipe a table in"):
        open_table("-")


def test_128_bit_integers_harm_no_other_column(tmp_path):
    """The file is Arrow's, with its stored schema changed to declare what Polars declares."""
    times = pd.date_range("2023-07-01", periods=3, freq="h", tz="Europe/Zurich")
    path, columns = tmp_path / "wide.parquet", {"big": pa.array([b"\0" * 16] * 3, pa.binary(16)), "time": times}
    pq.write_table(pa.table(columns), path)
    stored = pq.read_metadata(path).metadata[b"ARROW:schema"]
    narrow, wide = (pa.schema({"big": kind, "time": pa.array(times).type}).serialize() for kind in ("int32", "int64"))
    (width,) = [at for at, (one, other) in enumerate(zip(narrow.to_pybytes(), wide.to_pybytes())) if one != other]
    schema = bytearray(wide.to_pybytes())
    schema[width] = 128
    declared, content = base64.b64encode(schema), path.read_bytes()
    length = struct.unpack("<i", content[-8:-4])[0] + len(declared) - len(stored)
    varint = {text: bytes([len(text) & 127 | 128, len(text) >> 7]) for text in (stored, declared)}
    content = content[:-8].replace(varint[stored] + stored, varint[declared] + declared)
    path.write_bytes(content + struct.pack("<i", length) + b"PAR1")
    with pytest.raises(pa.ArrowNotImplementedError):
        pq.read_table(path)

    for table in (pickle.loads(pickle.dumps(open_table(path))), next(open_batches(path, rows=2))):
        assert table.column("time").dt.hour.tolist()[:2] == [0, 1]
        with pytest.raises(InputError, match=r"'big'.*128-bit"):
            table.column("big")


SPEC = {"response": "y", "predictors": {"mu": {"x": {"linear": "x"}, "g": {"factor": "g"}}}}
COLUMNS = {"x": [1.0, 2, 3, 4, 5, 6], "g": list("ababab"), "y": [1.1, 3.2, 2.9, 5.3, 4.8, 7.1], "odd": [[1]] * 6}


@pytest.mark.parametrize("form", ["table", "batch", "reader", "arrow-backed", "polars", "lazy"])
def test_arrow_and_polars_tables_give_the_fit_of_a_frame(form):
    def data():
        if form in ("polars", "lazy"):
            polars = pytest.importorskip("polars")
            frame = polars.DataFrame(COLUMNS).with_columns(
                polars.col("g").cast(polars.Categorical), big=polars.col("x").cast(polars.Int128)
            )
            return frame.lazy() if form == "lazy" else frame
        table = pa.table(COLUMNS)
        others = {"batch": table.to_batches()[0], "reader": table.to_reader()}
        return table.to_pandas(types_mapper=pd.ArrowDtype) if form == "arrow-backed" else others.get(form, table)

    expected = nestgam_cli.fit(SPEC, pd.DataFrame(COLUMNS)).rows.mu
    predicted = nestgam_cli.fit(SPEC, data()).predict(data(), keep="g")
    assert predicted.mu.tolist() == pytest.approx(expected.tolist())
    assert predicted.g.tolist() == COLUMNS["g"]
    assert pickle.loads(pickle.dumps(open_table(data()))).column("x").tolist() == COLUMNS["x"]


@pytest.mark.parametrize(
    "data", [[1, 2], pd.Series([1]), pa.chunked_array([[1]])], ids=lambda data: type(data).__name__
)
def test_what_is_no_table_is_refused(data):
    with pytest.raises(InputError, match="Data must be"):
        nestgam_cli.fit(SPEC, data)
