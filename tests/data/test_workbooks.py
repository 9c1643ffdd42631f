"""A workbook is read as its sheet shows it."""

import pickle
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import CsvOptions, open_table


@pytest.fixture
def sheet(tmp_path):
    def opened(rows, merged=(), formats=None, replace=None, **options):
        book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        for letter, form in (formats or {}).items():
            for cell in book.active[letter]:
                cell.number_format = form
        book.save(path)
        if replace:
            with zipfile.ZipFile(path) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in members.items():
                    archive.writestr(name, content.replace(b"<v></v>", b"<v />").replace(*replace))
        return open_table(path, CsvOptions(**options))

    return opened


def test_times_filled_by_adding_an_hour_do_not_drift(sheet):
    serials = [44927.0]
    while len(serials) < 3000:
        serials.append(serials[-1] + 1 / 24)
    table = sheet([["time", "x"], *([serial, 1] for serial in serials)], formats={"A": "dd/mm/yyyy hh:mm"})
    assert table.column("time").tolist() == pd.date_range("2023-01-01", periods=3000, freq="h").tolist()
    assert not table.notes


def test_clock_times_do_not_drift_and_fast_readings_keep_their_fractions(sheet):
    fast = [datetime(2023, 1, 1, 10, 0, 5) + timedelta(milliseconds=250 * step) for step in range(3)]
    clocks = [time(10), time(10, 59, 59, 999000), time(23, 59, 59, 999000)]
    table = sheet([["fast", "clock"], *zip(fast, clocks)])
    assert table.column("fast").tolist() == fast
    assert table.column("clock").tolist() == ["10:00:00", "11:00:00", "24:00:00"]


def test_merged_cells_fill_the_rows_that_they_cover(sheet):
    rows = [["Sites"], ["site", "x", "y"], ["a", 1, 5], [None, 2, 6], ["b", 3, None], [None, 4, 8], [None, 5, 9]]
    table = sheet(rows, merged=["A1:C1", "A3:A4", "A5:A6", "B5:C5"])
    assert table.column("site").fillna("").tolist() == ["a", "a", "b", "b", ""]
    assert table.column("y").isna().tolist() == [False, False, True, False, False]
    assert "row 5 is merged" in table.notes[-1]


def test_formulas_without_values_are_named_only_when_used(sheet):
    rows = [["x", "all", "one"], [1, "=A2+1", 5], [2, "=A3+1", 6], [3, "=A4+1", "=A4"]]
    table = pickle.loads(pickle.dumps(sheet(rows)))
    assert table.column("x").tolist() == [1, 2, 3]
    assert not table.notes
    with pytest.raises(InputError, match="'all': its formulas have no saved values, from row 2"):
        table.column("all")
    table.column("one")
    assert "no saved values, from row 4" in table.notes[0]
    zeroed = sheet(rows, replace=(b"<v />", b"<v>0</v>"))
    zeroed.column("all")
    assert "every formula is saved as 0" in zeroed.notes[0]


def test_text_cells_follow_the_marks_of_the_sheet(sheet):
    table = sheet([["price", "area", "mixed"], ["540.000,50", "2.604", 1.234], ["329.500,25", "1.451", "1.605"]])
    assert table.column("area").tolist() == [2604, 1451]
    assert table.column("mixed").tolist() == [1.234, 1605]
    assert "data.csv.decimal" in table.notes[0]


@pytest.mark.parametrize("options", [{}, {"header": 4, "units_rows": 1}])
def test_metadata_and_units_in_a_sheet(sheet, options):
    rows = [["latitude", "longitude"], [52.5, 13.4], [], ["temp", "wind"], ["°C", "m/s"], [8.4, 3], [8.1, 4]]
    table = sheet(rows, **options)
    assert (table.column("temp").tolist(), table.place(0), table.first_skipped()) == ([8.4, 8.1], "row 6", None)
    assert len(table.notes) == (0 if options else 2)
