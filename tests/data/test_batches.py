"""Batches, subsets and pickled tables read every value as the whole file does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

from nestgam_cli.errors import InputError
from nestgam_cli.tables import delimited
from nestgam_cli.tables.table import CsvOptions, open_batches, open_table

COUNT = 40
HOURS = pd.date_range("2020-10-24 08:00", periods=COUNT, freq="h", tz="Europe/London")
# In each column, the last row or another batch settles how the first rows are read.
FRAME = pd.DataFrame(
    {
        "amount": ["1,234"] * (COUNT - 1) + ["1,5"],
        "day": ["03/04/2020"] * (COUNT - 1) + ["03/14/2020"],
        "answer": ["yes", "no"] * (COUNT // 2 - 1) + ["maybe", "no"],
        "late": [None] * (COUNT - 1) + ["word"],
        "offsets": [time.isoformat() for time in HOURS],
        "clock": HOURS.tz_localize(None),
        "note": ["two\nlines", "plain", "plain", "plain", "plain"] * (COUNT // 5),
        "unused": ["9999-12-31"] * COUNT,
    }
)


@pytest.fixture(params=["table.csv", "table.csv.gz", "table.parquet", "table.xlsx"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 150)
    path = tmp_path / request.param
    {".parquet": FRAME.to_parquet, ".xlsx": FRAME.to_excel}.get(path.suffix, FRAME.to_csv)(path, index=False)
    return path


@pytest.mark.parametrize("timezone", [None, "Europe/London"])
def test_batches_agree_with_the_whole(path, timezone):
    options = CsvOptions(timezone=timezone)
    whole = open_table(path, options)
    assert whole.column("amount")[0] == 1.234
    assert whole.column("day")[0].month == 3
    parcels = [pickle.dumps(batch) for batch in open_batches(path, options, 9)]
    expected = {name: whole.column(name) for name in FRAME.columns[:-1]}
    digest = whole.digest()
    batches = [pickle.loads(parcel) for parcel in parcels]
    assert [len(batch) for batch in batches] == [9, 9, 9, 9, 4]
    for start, batch in zip(range(0, COUNT, 9), batches):
        assert (batch.place(1), batch.digest()) == (whole.place(start + 1), digest)
        for name, values in expected.items():
            assert batch.kind_of(name) == whole.kind_of(name)
            part = values[start : start + 9].reset_index(drop=True)
            assert batch.column(name).dropna().map(str).to_dict() == part.dropna().map(str).to_dict()


def test_a_pickled_subset_needs_no_file(path):
    whole = open_table(path, CsvOptions(timezone="Europe/London"))
    parcel = pickle.dumps(whole.take([30, 18, 17, 2]).take(np.array([False, True, True, False])))
    place = whole.place(18)
    del whole
    path.unlink()
    subset = pickle.loads(parcel)
    assert subset.place(0) == place
    assert subset.column("clock").tolist() == HOURS[[18, 17]].tolist()
    assert_series_equal(subset.column("amount"), pd.Series([1.234, 1.234], name="amount"))


def test_a_fault_matters_only_to_subsets_that_hold_it(read):
    table = read("x,y\n1,a\nbroken,b\n3,c\n")
    assert table.take([0, 2]).column("x").tolist() == [1, 3]
    assert len(table.take([]).column("x")) == 0
    with pytest.raises(InputError, match="line 3"):
        table.take([1]).column("x")


def test_a_table_with_no_rows_gives_one_empty_batch(tmp_path):
    FRAME[:0].to_csv(tmp_path / "t.csv", index=False)
    FRAME[:0].to_parquet(tmp_path / "t.parquet")
    for source in (tmp_path / "t.csv", tmp_path / "t.parquet", FRAME[:0]):
        (batch,) = open_batches(source, None, 10)
        assert batch.columns == list(FRAME)
        assert all(batch.column("day", kind).empty for kind in ("number", "text", "time", "boolean"))
