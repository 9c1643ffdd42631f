import csv
import io

import numpy as np
import pandas as pd
import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import open_table
from nestgam_cli.tables.writing import TableWriter, write_csv


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_never_becomes_a_formula(dtype):
    texts = ["=1+1", "+x", "-1+A1", "@SUM(A1)", " =1", "\tx", "a\r=1", "-2.5", "plain", None]
    stream = io.StringIO()
    write_csv(pd.DataFrame({"=name": pd.Series(texts, dtype=dtype), "x": -1.5}), stream)
    rows = list(csv.reader(io.StringIO(stream.getvalue(), newline="")))
    assert [row[0] for row in rows] == [
        *("'=name", "'=1+1", "'+x", "'-1+A1", "'@SUM(A1)", "' =1", "'\tx", "a\r=1", "-2.5", "plain", "")
    ]
    assert {row[1] for row in rows[1:]} == {"-1.5"}


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "new/out.parquet"])
def test_batches_come_back_exactly(tmp_path, name):
    generator = np.random.default_rng(1)
    values = np.append(generator.normal(size=5) * 10.0 ** generator.integers(-200, 200, 5), np.nan)
    frame = pd.DataFrame({"x": values, "site": pd.Series([None] * 3 + list("abc"), dtype=object)})
    with TableWriter(tmp_path / name) as writer:
        writer.write(frame[:3])
        writer.write(frame[3:])
        assert not (tmp_path / name).exists()
    table = open_table(tmp_path / name)
    np.testing.assert_array_equal(table.column("x"), values)
    assert table.column("site").dropna().tolist() == list("abc")
    assert len(list((tmp_path / name).parent.iterdir())) == 1


def test_stdout_has_one_header(capsys):
    with TableWriter(None) as writer:
        writer.write(pd.DataFrame({"x": [1.5], "y": [np.nan]}))
        writer.write(pd.DataFrame({"x": [2.5], "y": [1.25]}))
    assert capsys.readouterr().out == "x,y\n1.5,\n2.5,1.25\n"


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_an_interruption_leaves_the_earlier_file(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(KeyboardInterrupt), TableWriter(tmp_path / name) as writer:
        writer.write(pd.DataFrame({"x": [1.0]}))
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_wrong_places_are_refused(tmp_path):
    (tmp_path / "file").write_text("")
    (tmp_path / "folder.csv").mkdir()
    faults = {"out.xls": "End its name in", "file/out.csv": "Cannot write", "folder.csv": "is a directory"}
    for name, message in faults.items():
        with pytest.raises(InputError, match=message), TableWriter(tmp_path / name):
            pass


def test_every_type_of_column_is_written(tmp_path):
    frame = pd.DataFrame(
        {
            "id": pd.array([2**62 + 1, None], dtype="Int64"),
            "time": pd.to_datetime(["2020-07-01 10:00", None]).tz_localize("Europe/London"),
            "flag": [True, False],
            "a,b": ['say "hi"', None],
            "x": [-np.inf, 0.1 + 0.2],
        }
    )
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        'id,time,flag,"a,b",x',
        '4611686018427387905,2020-07-01 10:00:00+01:00,True,"say ""hi""",-inf',
        ",,False,,0.30000000000000004",
    ]
    write_csv(frame[["id"]], tmp_path / "out.csv", header=False)
    assert (tmp_path / "out.csv").read_text() == '4611686018427387905\n""\n'
