"""Whatever a file holds, the reader gives the right values or a message."""

import csv
import io
import pickle
from contextlib import suppress
from datetime import datetime
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestgam_cli.errors import InputError
from nestgam_cli.tables import delimited
from nestgam_cli.tables.table import CsvOptions, open_batches, open_table

QUICK = settings(max_examples=120, derandomize=True, deadline=None, database=None)
KINDS = (None, "number", "text", "time", "boolean")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def listed(series):
    return [None if pd.isna(value) else value for value in series]


ROW = st.tuples(
    st.none() | st.integers(-(10**9), 10**9),
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)).map(lambda at: at.replace(microsecond=0)),
    st.text('abé ,;"\n\t|', max_size=5).map(lambda text: f"x{text}x"),
)


@QUICK
@given(
    rows=st.lists(ROW, min_size=1, max_size=8),
    marks=st.sampled_from([",.,", ",.", ";,.", ";,", ";. ", "\t.", "\t, ", "|.'"]),
    places=st.integers(0, 4),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "A title\n", "A title, in full\n\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_saved_table_is_read_rightly_or_called_ambiguous(path, rows, marks, places, dates, encoding, title, quoting):
    delimiter, decimal, thousands = marks[0], marks[1], marks[2:]
    amounts = [None if count is None else count / 10**places for count, _, _ in rows]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=quoting)
    writer.writerow(["amount", "time", "label"])
    for amount, (_, time, label) in zip(amounts, rows):
        written = "NA" if amount is None else f"{amount:,.{places}f}"
        spelt = written.translate({ord(","): thousands, ord("."): decimal})
        writer.writerow([spelt, time.strftime(f"{dates} %H:%M:%S"), label])
    path.write_bytes((title + stream.getvalue()).encode(encoding))
    expected = {"amount": amounts, "time": [row[1] for row in rows], "label": [row[2] for row in rows]}
    guessed, told = open_table(path), open_table(path, CsvOptions(decimal=decimal, date_format=dates))
    for name, values in expected.items():
        assert listed(told.column(name)) == values
        try:
            assert listed(guessed.column(name)) == values
        except InputError as error:
            assert "could" in str(error) and "data.csv." in str(error)


PIECES = [
    *(",", ",", ",", ";", "\t", "\n", "\n", "\n", "\r", '"', " ", "#", "\0", "\ufeff", "é", "x", "y", "NA"),
    *("1", "0", "1.5", "1,234", ".", "-", "e9", "yes", "T", "2020-10-25", "03/04/20", " 01:30", "Z", "+01"),
]
JUMBLE = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)
CELL = st.lists(st.sampled_from(PIECES[9:]), max_size=3).map("".join)
GRID = st.lists(st.tuples(CELL, CELL).map(",".join), max_size=6).map("\n".join)
STARTS = st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"x,y\n"])


def outcome(tables, name, kind):
    try:
        return [str(value) for table in tables for value in listed(table.column(name, kind))]
    except InputError:
        return "refused"


@QUICK
@given(
    content=JUMBLE.map(str.encode)
    | (JUMBLE | GRID).map(lambda text: f"x,y\n{text}".encode())
    | st.builds(bytes.__add__, STARTS, st.binary(max_size=30)),
    timezone=st.sampled_from([None, "Europe/London"]),
)
def test_any_file_gives_a_message_or_the_same_values_whole_and_in_batches(path, content, timezone):
    path.write_bytes(content)
    options, whole = CsvOptions(timezone=timezone), None
    with suppress(InputError):
        whole = open_table(path, options)
    if whole is None:
        return
    with patch.object(delimited, "BLOCK_CHARACTERS", 5):
        batches = [pickle.loads(pickle.dumps(batch)) for batch in open_batches(path, options, 2)]
    for name in whole.columns[:2]:
        assert len(whole.raw(name)) == len(whole)
        for kind in KINDS:
            assert outcome([whole], name, kind) == outcome(batches, name, kind)
