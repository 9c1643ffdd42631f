"""One sheet of an Excel workbook."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, time
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables import layout
from nestgam_cli.tables.arrow import TEXT
from nestgam_cli.tables.cells import MISSING_VALUES
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.doubts import without_drift
from nestgam_cli.tables.marks import file_mark
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.sheet_markup import Markup, read_markup
from nestgam_cli.tables.sources import Source, file_digest

_RECALCULATE = "Open the file in a spreadsheet program and save it, so that they are calculated."


def workbook_source(path: Path, options: CsvOptions, shown: str | None = None) -> Source:
    notes, shown = list[str](), shown or str(path)
    try:
        title, rows, markup = _read_sheet(path, shown, options.sheet, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"Cannot read {shown} as an Excel workbook ({error}). Save it again.") from error
    name = f"{shown} (sheet '{title}')"
    at, first = _find_table(rows, name, options, notes)
    kept = [place for place in range(first, len(rows)) if _is_filled(rows[place])]
    if kept and layout.is_total([_as_text(cell) for cell in rows[kept[-1]]]):
        notes.append(f"{name}: row {kept[-1] + 1} looks like a row of totals, and is read as data. Delete it if so.")
    spanned = _fill_merged(rows, markup, at, first)
    every = enumerate(zip_longest(rows[at], *(rows[place] for place in kept)))
    columns = [(position, column) for position, column in every if _is_filled(column)]
    header = layout.column_names([_as_text(column[0]) for _, column in columns])
    mark = file_mark([cell for cell in column[1:] if isinstance(cell, str)] for _, column in columns)
    doubts: dict[int, str] = {}

    def cells(place: int) -> pa.Array:
        position, (_, *values) = columns[place]
        if unsaved := sorted(markup.unsaved.get(position, set()).intersection(kept)):
            fault = f"formulas have no saved values, from row {unsaved[0] + 1} on ({len(unsaved):,} in all)"
            if 2 * len(unsaved) >= len(kept):
                raise InputError(f"{name}, column '{header[place]}': its {fault}. {_RECALCULATE}")
            doubts[place] = f"some {fault}, and are read as missing. {_RECALCULATE}"
        elif position in markup.zeroed:
            doubts[place] = f"every formula is saved as 0, as by a program that does not calculate them. {_RECALCULATE}"
        elif position in spanned:
            doubts[place] = f"row {spanned[position] + 1} is merged with a cell to its left, and is read as missing."
        elif _seems_swapped(values):
            doubts[place] = (
                "some dates are text and the rest all fall on days 1 to 12, "
                "as when Excel has swapped day and month. Check them against the original file."
            )
        return _typed(_as_shown(values), options, mark)

    return Source(
        name,
        header,
        Conventions(options, mark, is_sheet=True),
        cells,
        np.array(kept, dtype=int) + 1,
        lambda: file_digest(path),
        notes=notes,
        first_skipped=next((due + 1 for due, place in enumerate(kept, first) if place != due), None),
        doubts=doubts,
    )


def _find_table(rows: list[list[Any]], name: str, options: CsvOptions, notes: list[str]) -> tuple[int, int]:
    """The places of the header and of the first row of data."""
    texts = [[_as_text(cell) for cell in row] for row in rows[: (options.header or 0) + layout.SAMPLE_ROWS]]
    if options.header:
        row = texts[options.header - 1] if options.header <= len(texts) else None
        layout.check_stated_header(row, f"row {options.header} of {name}")
    at = options.header - 1 if options.header else layout.find_header(texts)
    if at is None:
        raise InputError(f"{name} is empty. A table needs a header and rows.")
    if not options.header and any(cell.strip() for row in texts[:at] for cell in row):
        notes.append(layout.header_note(f"{name}: row {at + 1}"))
    first = at + 1 + layout.count_units_rows(texts[at + 1 :], options)
    if options.units_rows is None:
        notes += [layout.units_note(f"{name}: row {place + 1}") for place in range(at + 1, first)]
    return at, first


def _fill_merged(rows: list[list[Any]], markup: Markup, header: int, first: int) -> dict[int, int]:
    """Give a merged cell's value to each row that it covers.

    One merged sideways may be a remark, so it fills no other column. Returns such columns, each with a row.
    """
    spanned: dict[int, int] = {}
    for down, across in markup.merges:
        left = across.start
        if down.start >= len(rows) or left >= len(rows[down.start]):
            continue
        if down.start >= first:
            covered = list(range(down.start + 1, min(down.stop, len(rows))))
            spanned |= {position: down.start for position in across[1:] if position not in spanned}
        else:
            covered = [header] if header in down else []
        for place in covered:
            rows[place] += [None] * (left + 1 - len(rows[place]))
            rows[place][left] = rows[down.start][left]
    return spanned


def _as_shown(cells: list[Any]) -> list[Any]:
    """Times without the rounding errors of a sheet's sums, so that 10:59:59.999 is the 11:00 on the screen."""
    if not any(isinstance(cell, datetime | time) and cell.microsecond for cell in cells):
        return cells
    places = [place for place, cell in enumerate(cells) if isinstance(cell, datetime | time)]
    day = date(1970, 1, 1)
    moments = [datetime.combine(day, cells[at]) if isinstance(cells[at], time) else cells[at] for at in places]
    rounded = without_drift(np.array(moments, dtype="datetime64[us]").view(np.int64))
    for place, moment in zip(places, [] if rounded is None else rounded.view("datetime64[us]").tolist()):
        if isinstance(cells[place], time):
            moment = moment.time() if moment.date() == day else "24:00:00"
        cells[place] = moment
    return cells


def _read_sheet(
    path: Path, shown: str, wanted: str | int | None, notes: list[str]
) -> tuple[str, list[list[Any]], Markup]:
    from openpyxl import load_workbook

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not bear on values
        book = load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs record a wrong size
        if wanted is not None:
            title = _find_sheet(list(sheets), str(wanted), shown)
        else:
            filled = [
                title
                for title, sheet in sheets.items()
                if sheet.sheet_state == "visible" and any(map(_is_filled, sheet.values))
            ]
            title = next((title for title in filled if _has_table(sheets[title])), (filled or list(sheets))[0])
            if len(filled) > 1:
                notes.append(
                    f"{shown}: sheet '{title}' is read, of {', '.join(filled)}. Set data.csv.sheet for another."
                )
        with sheets[title]._get_source() as xml:  # the public way to these facts is to load the workbook twice more
            markup = read_markup(xml.read())
        return title, list(map(list, sheets[title].values)), markup


def _has_table(sheet: Any) -> bool:
    """A cover sheet is mostly lines of text in one column."""
    rows = sheet.iter_rows(max_row=layout.SAMPLE_ROWS, values_only=True)
    return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1


def _find_sheet(titles: list[str], wanted: str, shown: str) -> str:
    for title in [wanted] * (wanted in titles) + titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    if wanted in map(str, range(1, len(titles) + 1)):
        return titles[int(wanted) - 1]
    raise InputError(
        f"data.csv.sheet: {shown} has no sheet '{wanted}'.{suggestion(wanted, titles)} Its sheets: {', '.join(titles)}."
    )


def _is_filled(cells: Sequence[Any]) -> bool:
    return any(cell is not None and str(cell).strip() for cell in cells)


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def _seems_swapped(cells: list[Any]) -> bool:
    days = {cell.day for cell in cells if isinstance(cell, date)}
    written = (re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in cells if isinstance(cell, str))
    return bool(days) and max(days) <= 12 and any(written)


def _typed(cells: list[Any], options: CsvOptions, mark: str | None) -> pa.Array:
    """A column of one type keeps it. In a mixed one, typed cells become text that reads only one way."""
    blanks = {"", *MISSING_VALUES}
    values = [None if isinstance(cell, str) and cell.strip().lower() in blanks else cell for cell in cells]
    types = {type(value) for value in values} - {type(None)}
    if types and (types <= {int, float} or types in ({bool}, {datetime}, {date})):
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    written = file_mark([[cell for cell in cells if isinstance(cell, str)]]) or mark
    comma = (options.decimal or written) == "," or options.thousands == "."
    texts = [_as_text(cell) for cell in cells]
    return pa.array(
        [text.replace(".", ",") if comma and isinstance(cell, float) else text for cell, text in zip(cells, texts)],
        TEXT,
    )
