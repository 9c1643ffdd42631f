"""A table exported in any mixture of forms comes back, or is refused with the key that settles it."""

import csv
import io
import pickle
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.errors import InputError
from nestgam_cli.tables import delimited
from nestgam_cli.tables.table import CsvOptions, open_batches, open_table

ZONE = "Europe/London"
MARKS = [
    (",", ".", ""),
    (",", ".", ","),
    (",", ",", "."),
    (";", ",", "."),
    (";", ",", " "),
    ("\t", ".", "'"),
    ("\t", ",", ""),
]
SIGNS = ["{}", "{}", "${}", "£{}", "{} €", "{}%"]
# The columns of each form of time as strftime patterns, and the expression that reads them.
TIMES = [
    ({"t": "%Y-%m-%dT%H:%M"}, "timestamp(t)"),
    ({"t": "%Y%m%d%H"}, "timestamp(t)"),
    ({"t": "unix"}, "timestamp(t)"),
    ({"t": "interval"}, "timestamp(t)"),
    ({"d": "%d/%m/%Y", "c": "%H:%M"}, "timestamp(d, c)"),
    ({"d": "%Y%m%d", "p": "period"}, 'timestamp(d, p, "1h")'),
    ({"y": "%Y", "mo": "%m", "dd": "%d", "hh": "%H"}, "timestamp(y, mo, dd, hh)"),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def time_cells(times, pattern):
    if pattern == "unix":
        return [str(int(at.timestamp())) for at in times]
    if pattern == "period":
        return [str((at - at.normalize()) // pd.Timedelta("1h") + 1) for at in times]
    if pattern == "interval":
        return [f"{at:%d.%m.%Y %H:%M} - {at + pd.Timedelta('1h'):%d.%m.%Y %H:%M}" for at in times]
    return list(times.strftime(pattern))


def amounts(rng, count, decimal, thousands):
    """Values, and their cells."""
    places, sign, brackets = pick(rng, [0, 0, 1, 2, 3]), pick(rng, SIGNS), rng.random() < 0.3
    whole = rng.integers(pick(rng, [1, 500, -3000]), pick(rng, [900, 3000, 10**7]), count)
    values, cells = [], []
    for number in whole.tolist():
        digits = f"{abs(number) / 10**places:,.{places}f}".translate({ord(","): thousands, ord("."): decimal})
        cell = sign.format(digits)
        cells.append(cell if number >= 0 else f"({cell})" if brackets else f"-{cell}")
        values.append(number / 10 ** (places + 2 * ("%" in sign)))
    if count > 3 and rng.random() < 0.3:
        values[2], cells[2] = np.nan, pick(rng, ["", "NA", "-"])
    return values, cells


def export(rng, folder):
    """Writes the files. Returns their path, the expected value of each expression, and the keys that say all."""
    count, (delimiter, decimal, thousands) = pick(rng, [2, 5, 30, 70]), pick(rng, MARKS)
    times = pd.date_range(pick(rng, ["2023-01-02", "2023-03-25", "2023-10-28"]), periods=count, freq="h", tz=ZONE)
    patterns, time = pick(rng, TIMES)
    columns = {name: time_cells(times, pattern) for name, pattern in patterns.items()}
    expected = {time: times.tolist(), "band": [pick(rng, ["-5 to 0", "0 to 5", "Zürich"]) for _ in range(count)]}
    columns["band"] = [f"'{band}" if band[0] == "-" else band for band in expected["band"]]
    for name in ("a", "b"):
        expected[name], columns[name] = amounts(rng, count, decimal, thousands)
    above = pick(rng, [[], [["Export"], []], [["latitude", "longitude", "zone"], [f"52{decimal}5", "13", "GMT"], []]])
    units = [[{"a": "kW", "b": "m/s"}.get(name, "") for name in columns]] * (rng.random() < 0.3)
    rows, form = list(zip(*columns.values())), pick(rng, ["csv", "csv", "several", "xlsx"])
    for part, some in enumerate([rows[: count // 2], rows[count // 2 :]] if form == "several" else [rows]):
        lines = [*above, list(columns), *units, *some]
        if form == "xlsx":
            book = openpyxl.Workbook()
            for line in lines:
                book.active.append(line)
            book.save(path := folder / "table.xlsx")
        else:
            csv.writer(stream := io.StringIO(), delimiter=delimiter).writerows(lines)
            (path := folder / f"{part}.csv").write_bytes(stream.getvalue().encode(pick(rng, ["utf-8", "utf-16"])))
    told = {"decimal": decimal, "header": len(above) + 1, "date_format": "%d/%m/%Y" if "c" in patterns else None}
    return folder if form == "several" else path, expected, told


def values_of(tables, expression):
    scopes = (Dataset(DataMemory(TableMemory(None, {}, {"timezone": ZONE}), {}, ""), each, {}, True) for each in tables)
    return [None if pd.isna(value) else value for scope in scopes for value in scope.main.value(expression)]


@pytest.mark.parametrize("seed", range(150))
def test_an_export_comes_back_or_names_the_key_that_it_needs(tmp_path, seed):
    path, expected, told = export(np.random.default_rng(seed), tmp_path)
    guessed, stated = open_table(path, CsvOptions(timezone=ZONE)), CsvOptions(timezone=ZONE, **told)
    whole = open_table(path, stated)
    with patch.object(delimited, "BLOCK_CHARACTERS", 600):
        batches = [pickle.loads(pickle.dumps(batch)) for batch in open_batches(path, stated, 40)]
    for expression, values in expected.items():
        values = [None if pd.isna(value) else value for value in values]
        assert values_of([whole], expression) == values_of(batches, expression) == values
        try:
            found = values_of([guessed], expression)
        except InputError as error:
            assert "could" in str(error) and "data.csv." in str(error)
            continue
        # With a point and three digits in every cell, and nothing to say otherwise, 1.605 is what it seems.
        if found != values:
            assert told["decimal"] == ","
            assert guessed.raw(expression).str.fullmatch(r"\(?-?\d{1,3}\.\d{3}%?\)?|NA|-|").all()
