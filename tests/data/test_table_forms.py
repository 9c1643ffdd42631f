"""One table, saved in the ways that people save it."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import pickle
import threading
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import CsvOptions, open_table

DAYS = [datetime(2020, 1, 3), datetime(2020, 1, 14), datetime(2020, 2, 25)]
VALUES = {
    "day": DAYS,
    "load": [1234.5, None, -0.25],
    "site": ["Zürich", "Genève", None],
    "code": ["01", "02", "10"],
    "rooms": [1, None, 3],
    "open": [True, False, True],
}
HEADER = "day,load,site,code,rooms,open\n"
BODY = "2020-01-03,1234.5,Zürich,01,1,true\n2020-01-14,,Genève,02,,false\n2020-02-25,-0.25,,10,3,true\n"
CLEAN = HEADER + BODY
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def listed(series):
    return [None if pd.isna(value) else value for value in series]


def assert_is_the_table(table):
    assert len(table) == 3
    for name in ("day", "load", "site", "rooms", "open"):
        assert listed(table.column(name)) == VALUES[name]
    kinds = [table.kind_of(name) for name in ("day", "load", "site", "open")]
    assert kinds == ["time", "number", "text", "boolean"]
    assert listed(table.column("code", "text")) == ["01", "02", "10"]
    assert listed(table.column("rooms", "text")) == ["1", None, "3"]
    assert listed(table.column("open", "text")) == ["true", "false", "true"]
    assert listed(table.column("load", "text")) == ["1234.5", None, "-0.25"] or "thousands" in table.name


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("table.csv", text)
    return buffer.getvalue()


def each_line(template):
    return "".join(template.format(line, number) + "\n" for number, line in enumerate(LINES))


FORMS = {
    "clean": CLEAN,
    "utf8-mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16-big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf16-unmarked": CLEAN.encode("utf-16-le"),
    "utf32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed-accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no-last-newline": CLEAN.rstrip(),
    "dos-end-mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep-line": "sep=;\n" + EUROPEAN,
    "decimal-commas": EUROPEAN,
    "thousands-comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands-point": EUROPEAN.replace("1234,5", "1.234,5"),
    "thousands-space": EUROPEAN.replace("1234,5", "1\u202f234,5"),
    "thousands-apostrophe": CLEAN.replace("1234.5", "1'234.5"),
    "title": "Meter export\n\n" + CLEAN,
    "padded-title": "Meter export,,,,,\nPrinted:,2020-03-01,,,,\n,,,,,\n" + CLEAN,
    "title-with-commas": "Load, by site, 2020\n" + EUROPEAN,
    "comments": "# made by a logger, version 2\n" + CLEAN + "# end\n",
    "empty-rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,,,,\n , ,,,,\n",
    "unnamed-index": "," + each_line("{1},{0}")[2:],
    "r-row-names": each_line('"{1}",{0}')[4:],
    "trailing-delimiter": each_line("{0},"),
    "trailing-delimiter-on-rows": HEADER + BODY.replace("\n", ",\n"),
    "header-spaces-and-case": " Day ,LOAD,site\u00a0,Code,rooms,open\n" + BODY,
    "spaces-in-cells": CLEAN.replace(",", " , "),
    "all-quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in LINES),
    "spaces-before-quotes": "".join('"' + line.replace(",", '", "') + '"\n' for line in LINES),
    "whole-floats": CLEAN.replace(",1,", ",1.0,").replace(",3,", ",3.0,"),
    "r-missing": CLEAN.replace(",,", ",NA,").replace("true", "TRUE").replace("false", "FALSE"),
    "yes-and-no": CLEAN.replace("true", "Yes").replace("false", "no"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "unused-columns": HEADER.replace("\n", ",a,a,when\n") + BODY.replace("\n", ',1,"x\ny",03/04/2020\n'),
    "nul-padding": CLEAN.replace("Zürich", "Zürich\0"),
    "nul-unused": each_line("{0},x{1}").replace("x2", "x\0"),
    "stray-byte-unused": each_line("{0},x{1}").encode().replace(b"x2", b"\xa3"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_text_file_gives_the_clean_values(read, form):
    assert_is_the_table(read(FORMS[form], f"{form}.csv"))


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [list(VALUES), *map(list, zip(*VALUES.values()))]


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": ROWS},
        {"data": [["Meter export"], [], *([None, *row] for row in ROWS), []]},
        {"data": [["NA" if cell is None else cell for cell in row] for row in ROWS]},
        {"data": [line.split(",") for line in LINES]},
        {"data": [*ROWS[:3], LINES[3].split(",")]},
        {"cover": [["About"], ["this file"]], "data": ROWS},
    ],
    ids=["typed", "title", "missing-words", "all-text", "mixed", "cover-sheet"],
)
def test_a_workbook_gives_the_clean_values(tmp_path, sheets):
    assert_is_the_table(open_table(workbook(tmp_path / "book.xlsx", sheets)))


def test_sheets_and_rows_of_a_workbook_are_named(tmp_path):
    second = [["Title"], [], ["x", "y"], [1, 2], ["oops", 3], [4, 5]]
    path = workbook(tmp_path / "book.xlsx", {"first": ROWS, "second": second})
    assert "data.csv.sheet" in open_table(path).notes[0]
    for sheet in ("Second", 2):
        with pytest.raises(InputError, match=r"sheet 'second'.*row 5: 'oops'"):
            open_table(path, CsvOptions(sheet=sheet)).column("x")
    with pytest.raises(InputError, match="Did you mean 'second'"):
        open_table(path, CsvOptions(sheet="secnd"))


def test_typed_cells_are_not_reread_by_their_neighbours_convention(tmp_path):
    rows = [["x", "day"], [1.234, datetime(2020, 4, 3)], ["1.234,5", "25/03/2020"]]
    table = open_table(workbook(tmp_path / "book.xlsx", {"data": rows}))
    assert listed(table.column("x")) == [1.234, 1234.5]
    table.column("day")
    assert "swapped day and month" in table.notes[0]


WRITERS = {
    "polars": {"site": pa.large_string(), "day": pa.timestamp("us"), "rooms": pa.uint32()},
    "polars-views": {"site": pa.string_view(), "day": pa.timestamp("ms"), "load": pa.float32()},
    "r": {"site": pa.dictionary(pa.int32(), pa.string()), "day": pa.date32(), "rooms": pa.float64()},
    "database": {"site": pa.binary(), "load": pa.decimal128(8, 2), "day": pa.timestamp("ns")},
}


@pytest.mark.parametrize("writer", WRITERS)
def test_parquet_types_give_the_clean_values(tmp_path, writer):
    columns = {name: pa.array(values) for name, values in VALUES.items()}
    try:
        columns |= {name: columns[name].cast(kind) for name, kind in WRITERS[writer].items()}
        pq.write_table(pa.table(columns | {"nested": pa.array([[1], [], None])}), tmp_path / "t.parquet")
    except pa.ArrowNotImplementedError:
        pytest.skip("this version of pyarrow cannot write the type")
    table = open_table(tmp_path / "t.parquet")
    assert_is_the_table(table)
    assert_is_the_table(pickle.loads(pickle.dumps(table.take([0, 1, 2]))))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"site": "category", "code": "category"}),
        lambda frame: frame.set_index("day"),
        lambda frame: frame.set_axis([7, 7, 2]),
    ],
)
def test_frames_and_their_parquet_give_the_clean_values(tmp_path, change):
    frame = change(pd.DataFrame(VALUES))
    assert_is_the_table(open_table(frame))
    frame.to_parquet(tmp_path / "t.parquet")
    assert_is_the_table(open_table(str(tmp_path / "t.parquet")))


def test_an_index_that_pandas_keeps_in_metadata_is_a_column(tmp_path):
    pd.DataFrame({"y": [1, 2]}, index=pd.RangeIndex(10, 20, 5, name="t")).to_parquet(tmp_path / "t.parquet")
    assert listed(open_table(tmp_path / "t.parquet").column("t")) == [10, 15]


def test_objects_in_a_frame():
    frame = pd.DataFrame(
        {
            "mixed": [1, "2.5", None],
            "money": [Decimal("0.1"), None, Decimal(3)],
            "day": [date(2020, 1, 3), None, date(2020, 1, 4)],
            "id": [2**62 + 1, 2**62 + 2, 3],
            "odd": [{}, len, [1]],
        }
    )
    table = open_table(frame)
    assert listed(table.column("mixed")) == [1, 2.5, None]
    assert listed(table.column("money")) == [0.1, None, 3]
    assert table.column("day")[0] == DAYS[0]
    assert table.column("id", "text")[0] == str(2**62 + 1)
    assert table.raw("odd")[1] is len
    assert table.digest() == open_table(frame.copy()).digest() != open_table(frame[::-1]).digest()


def test_code_pages(read):
    text = "town,x\nŁódź,1\n"
    assert read(text.encode("cp1250"), encoding="cp1250").column("town")[0] == "Łódź"
    guessed = read(text.encode("cp1250"))
    guessed.column("x")
    assert not guessed.notes
    guessed.column("town")
    assert "data.csv.encoding" in guessed.notes[0]
    with pytest.raises(InputError, match=r"data\.csv\.encoding"):
        read(text.encode("cp1250"), encoding="utf-8")


def test_one_column_and_aligned_columns(read):
    assert listed(read("x\n1,5\n2,25\n").column("x")) == [1.5, 2.25]
    assert listed(read('x\n1\n""\n\n3\n').column("x")) == [1, None, 3]
    assert listed(read("x    y\n1.5  2\n 10  3\n", "table.txt").column("y")) == [2, 3]


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("Meter,123\nUnit,kWh\n\ntime,load\n2020-01-01,1\n2020-01-02,2\n2020-01-03,3\n", ["time", "load"], 3),
        ("name,2019,2020\na,1,2\nb,3,4\nc,5,6\n", ["name", "2019", "2020"], 3),
        ("a,b\nx,y\nz,w\n", ["a", "b"], 2),
        ("a,,c\nx,NA,NA\nx,1,2\ny,3,4\nz,5,6\n", ["a", "unnamed_2", "c"], 4),
        ("a,b,,,\n1,2,3,4,5\n6,7,8,9,10\n", ["a", "b", "unnamed_3", "unnamed_4", "unnamed_5"], 2),
        ("a,,c\np,q,r\ns,t,1\nu,v,2\nw,x,3\n", ["a", "unnamed_2", "c"], 4),
        (",x\n0,1.5\n1,2.5\n", ["unnamed_1", "x"], 2),
        ('"air\ntemp",y\n1,2\n', ["air temp", "y"], 1),
        ("A title, in full\n\na,b,c\nNA,2020-01-01,x\n", ["a", "b", "c"], 1),
        ("x,y\n", ["x", "y"], 0),
    ],
)
def test_the_header_is_found(read, text, columns, rows):
    table = read(text)
    assert (table.columns, len(table)) == (columns, rows)


def test_names(read):
    table = read("x,X,Temp ,d,d,e,e\n1,2,3,4,5,6,6\n")
    assert [table.find(name) for name in ("x", "X", " x", " temp", "y")] == ["x", "X", None, "Temp", None]
    assert table.column("e")[0] == 6
    assert table.raw("d")[0] == "4"
    for name, message in {"tmp": "Did you mean 'Temp'", "d": "Columns 4 and 5", " x": "'x' or 'X'"}.items():
        with pytest.raises(InputError, match=message):
            table.column(name)


def test_lines_are_counted_as_an_editor_does(read):
    table = read('Title\n\nx,note\n1,"two\nlines"\n\n2,\nthree,\n4,\n')
    assert [table.place(position) for position in range(4)] == ["line 4", "line 7", "line 8", "line 9"]
    with pytest.raises(InputError, match="column 'x', line 8: 'three' is not a number"):
        table.column("x")
    assert listed(table.raw("x")) == ["1", "2", "three", "4"]
    assert read("x,y\n1,2\n\n3,4\n").place(1) == "line 4"


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,x\np,1\nq,2\nTotal,3\n", "line 4 looks like a row of totals"),
        ("a,x,y\np,1,2\nq,2\nr,3,4\n", "line 3 is the first with fewer cells"),
        ("1,2\n3,4\n", "looks like data"),
        ("Title\na,x\np,1\n", "line 2 is read as the header"),
    ],
)
def test_doubts_about_the_layout_are_noted(read, text, note):
    assert note in read(text).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",,\n,,\n", "is empty"),
        ("x,y\n1,2\n1,234,5\n3,4\n5,6\n", "line 3 has 3 cells where the header has 2"),
        ('x,y\n1,a\n2,"b\n3,c\n', "line 3: a quote"),
        ('x,y\n1,a\n2,"b\n3,"c"\n4,d\n', "line 3: a quote"),
        ('x,y\n1,a\n2,"b', "line 3: a quote"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (b"PAR1\x15\x04 and no more", "damaged or cut short"),
        (zipped(CLEAN)[:-30], "Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save it as plain xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        ("<!DOCTYPE html>\n<html>", "not a table"),
        ('[{"x": 1, "y": 2}]', "not a table"),
    ],
    ids=range(13),
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_wrong_paths_are_refused(tmp_path):
    (tmp_path / "sales.csv").write_text("x\n1\n")
    with pytest.raises(InputError, match=r"Did you mean 'sales\.csv'"):
        open_table(tmp_path / "sale.csv")
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="is a directory"):
        open_table(tmp_path / "empty")


@pytest.mark.parametrize(
    "option",
    [
        {"delimiter": ",,"},
        {"decimal": ";"},
        {"thousands": "x"},
        {"encoding": "rot13"},
        {"date_format": "DD/MM/YYYY"},
        {"timezone": "London"},
    ],
)
def test_wrong_options_name_their_key(option):
    with pytest.raises(InputError, match=f"data.csv.{next(iter(option))}"):
        CsvOptions(**option)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[CLEAN.encode()], daemon=True).start()
    table = open_table(tmp_path / "pipe")
    assert_is_the_table(table)
    assert table.digest() == hashlib.sha256(CLEAN.encode()).hexdigest()
