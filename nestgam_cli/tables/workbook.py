"""One sheet of an Excel workbook."""

import re
import warnings
from datetime import date, datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.arrow import TEXT
from nestgam_cli.tables.columns import MISSING_VALUES, Conventions
from nestgam_cli.tables.layout import SAMPLE_ROWS, column_names, find_header, is_total
from nestgam_cli.tables.number_text import usual_mark
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.sources import Source, file_digest


def workbook_source(path: Path, options: CsvOptions) -> Source:
    notes: list[str] = []
    try:
        title, rows = _read_sheet(path, options.sheet, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"Cannot read {path} as an Excel workbook ({error}). Save it again.") from error
    name = f"{path} (sheet '{title}')"
    texts = [[_as_text(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    at = find_header(texts)
    if at is None:
        raise InputError(f"{name} is empty. A table needs a header and rows.")
    if any(cell.strip() for row in texts[:at] for cell in row):
        notes.append(f"{name}: row {at + 1} is read as the header; those above are skipped.")
    kept = [place for place in range(at + 1, len(rows)) if _is_filled(rows[place])]
    if kept and is_total([_as_text(cell) for cell in rows[kept[-1]]]):
        notes.append(f"{name}: row {kept[-1] + 1} looks like a row of totals, and is read as data. Delete it if so.")
    columns = [column for column in zip_longest(rows[at], *(rows[place] for place in kept)) if _is_filled(column)]

    def cells(place: int) -> pa.Array:
        heading, *values = columns[place]
        if _seems_swapped(values):
            notes.append(
                f"{name}, column '{heading}': some dates are text and the rest all fall on days 1 to 12, "
                "as when Excel has swapped day and month. Check them against the original file."
            )
        return _typed(values, options)

    return Source(
        name,
        column_names([_as_text(column[0]) for column in columns]),
        Conventions(options),
        cells,
        np.array(kept, dtype=int) + 1,
        lambda: file_digest(path),
        notes=notes,
        first_skipped=next((due + 1 for due, place in enumerate(kept, at + 1) if place != due), None),
    )


def _read_sheet(path: Path, wanted: str | int | None, notes: list[str]) -> tuple[str, list[tuple[Any, ...]]]:
    from openpyxl import load_workbook

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not bear on values
        book = load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs record a wrong size
        if wanted is not None:
            title = _find_sheet(list(sheets), str(wanted), path)
        else:
            filled = [
                title
                for title, sheet in sheets.items()
                if sheet.sheet_state == "visible" and any(map(_is_filled, sheet.values))
            ]
            title = next((title for title in filled if _has_table(sheets[title])), (filled or list(sheets))[0])
            if len(filled) > 1:
                notes.append(
                    f"{path}: sheet '{title}' is read, of {', '.join(filled)}. Set data.csv.sheet for another."
                )
        return title, list(sheets[title].values)


def _has_table(sheet: Any) -> bool:
    """A cover sheet is mostly lines of text in one column."""
    rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
    return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1


def _find_sheet(titles: list[str], wanted: str, path: Path) -> str:
    for title in [wanted] * (wanted in titles) + titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    if wanted in map(str, range(1, len(titles) + 1)):
        return titles[int(wanted) - 1]
    raise InputError(
        f"data.csv.sheet: {path} has no sheet '{wanted}'.{suggestion(wanted, titles)} Its sheets: {', '.join(titles)}."
    )


def _is_filled(cells: tuple[Any, ...]) -> bool:
    return any(cell is not None and str(cell).strip() for cell in cells)


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def _seems_swapped(cells: list[Any]) -> bool:
    days = {cell.day for cell in cells if isinstance(cell, date)}
    written = (re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in cells if isinstance(cell, str))
    return bool(days) and max(days) <= 12 and any(written)


def _typed(cells: list[Any], options: CsvOptions) -> pa.Array:
    """A column of one type keeps it. In a mixed one, typed cells become text that reads only one way."""
    blanks = {"", *MISSING_VALUES}
    values = [None if isinstance(cell, str) and cell.strip().lower() in blanks else cell for cell in cells]
    types = {type(value) for value in values} - {type(None)}
    if types and (types <= {int, float} or types in ({bool}, {datetime}, {date})):
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    written = usual_mark([cell for cell in cells if isinstance(cell, str)])
    comma = (options.decimal or written) == "," or options.thousands == "."
    texts = [_as_text(cell) for cell in cells]
    return pa.array(
        [text.replace(".", ",") if comma and isinstance(cell, float) else text for cell, text in zip(cells, texts)],
        TEXT,
    )
