"""Where a table starts in a sheet or text file: below any title or metadata, and below any row of units."""

import re
import unicodedata
from itertools import takewhile, zip_longest

from nestgam_cli.errors import InputError
from nestgam_cli.tables.amounts import is_amount
from nestgam_cli.tables.cells import MISSING_VALUES
from nestgam_cli.tables.escapes import unescaped
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.units import is_unit

SAMPLE_ROWS = 200
_MOST_UNITS_ROWS = 2  # loggers write one of units and one of how each was sampled
_SIGNS_OF_A_HEADER = 3  # fewer could be a faulty row of data

_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/'’ \u00a0\u202fTZeE]*")
_DATED = re.compile(r"\d{1,4}[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d.*")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt|average|mean", re.IGNORECASE)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date rather than a name."""
    return bool(_VALUE.fullmatch(cell.strip()))


def is_datum(cell: str) -> bool:
    """A value in a wider sense, with amounts, intervals and named months. A header may hold one, such as 95%."""
    return is_value(cell) or is_amount(cell.strip()) or bool(_DATED.fullmatch(cell.strip()))


def _is_name(cell: str) -> bool:
    return bool(cell.strip()) and not is_datum(cell) and cell.strip().lower() not in MISSING_VALUES


def _has_text(row: list[str]) -> bool:
    return any(cell.strip() for cell in row)


def _under(row: list[str], places: list[int]) -> list[str]:
    return [row[place].strip() if place < len(row) else "" for place in places]


def _value_columns(rows: list[list[str]]) -> list[int]:
    """The columns in which most of these rows' filled cells are numbers or dates."""
    columns = ([cell for cell in column if cell.strip()] for column in zip_longest(*rows, fillvalue=""))
    return [place for place, cells in enumerate(columns) if cells and 2 * sum(map(is_datum, cells)) >= len(cells)]


def find_header(rows: list[list[str]]) -> int | None:
    """The header's place among a file's first rows, or None if they are all empty."""
    at = _below_titles(rows)
    if at is None:
        return None
    while (later := _next_table(rows, at)) is not None:
        at = later
    return _above_units(rows, at)


def _next_table(rows: list[list[str]], header: int) -> int | None:
    """Where a longer table starts, if the one at `header` is only a block of metadata."""
    data_rows, earlier = 0, [cell.strip() for cell in rows[header] if cell.strip()]
    for at in range(header + 1, len(rows)):
        if any(map(is_datum, rows[at])):
            data_rows += 1
            continue
        follows_gap = not _has_text(rows[at - 1])
        names = [cell.strip() for cell in rows[at] if cell.strip()]
        if not (data_rows and (follows_gap or data_rows == 1) and len(set(names)) == len(names) > 1):
            continue
        body = list(takewhile(_has_text, rows[at + 1 :]))
        numeric = _value_columns(body)
        # A word or two in a row of numbers may be codes for a missing value. A gap and a change of width each tell.
        evidence = len(numeric) + follows_gap + (follows_gap and len(names) != len(earlier))
        if len(body) < data_rows or not numeric or evidence < _SIGNS_OF_A_HEADER:
            continue
        if all(map(_is_name, _under(rows[at], numeric))) and names != earlier and not _are_units(rows[at], numeric):
            return at
    return None


def _are_units(row: list[str], numeric: list[int]) -> bool:
    words = [cell for cell in _under(row, numeric) if _is_name(cell)]
    units = list(filter(is_unit, words))
    if any(map(is_datum, row)) or not 2 * len(units) >= len(words) > 0:
        return False
    # One unit beside a label, as in "Bern, m", is more likely a faulty row of data.
    return len(set(units)) > 1 or all(is_unit(cell.strip()) for cell in row if _is_name(cell))


def _above_units(rows: list[list[str]], header: int) -> int:
    """Names stand straight above their units, whichever nearby row of words looked most like a header."""
    numeric = _value_columns(rows[header + 1 :][1:] or rows[header + 1 :])
    for at in range(max(header, 1), len(rows)):
        if any(map(is_datum, rows[at])):
            break
        if _are_units(rows[at], numeric):
            # Columns may be called m and kW, below a title that is narrower than they are.
            filled = [place for place, cell in enumerate(rows[at]) if cell.strip()]
            above = _under(rows[at - 1], sorted({*numeric, *filled}))
            is_named = len(above) > 1 and all(map(_is_name, above))
            return at - 1 if is_named and not _are_units(rows[at - 1], numeric) else header
    return header


def count_units_rows(below: list[list[str]], options: CsvOptions) -> int:
    """How many of the rows below the header hold units. Data is never skipped: a later file may have no such row."""
    most = _MOST_UNITS_ROWS if options.units_rows is None else options.units_rows
    numeric = _value_columns(below[most:] or below[-1:])

    def is_skipped(row: list[str]) -> bool:
        if options.units_rows is None:
            return _are_units(row, numeric)
        cells = _under(row, numeric)
        return sum(map(_is_name, cells)) > sum(map(is_datum, cells))

    return len(list(takewhile(is_skipped, below[:most])))


def check_stated_header(row: list[str] | None, where: str) -> None:
    if not row or not _has_text(row):
        raise InputError(f"data.csv.header: {where} is {'past the end' if row is None else 'empty'}.")


def header_note(where: str) -> str:
    return f"{where} is read as the header; those above are skipped. Set data.csv.header to confirm or change this."


def units_note(where: str) -> str:
    return f"{where} is taken for units, and skipped. Set data.csv.units_rows to confirm or change this."


def _below_titles(rows: list[list[str]]) -> int | None:
    filled = {at: {place for place, cell in enumerate(row) if cell.strip()} for at, row in enumerate(rows)}
    used = [at for at, places in filled.items() if places]
    if not used:
        return None
    body = used[(len(used) + 1) // 2 :] or used
    live = set().union(*(filled[at] for at in body))

    def cell(at: int, place: int) -> str:
        return rows[at][place].strip() if place < len(rows[at]) else ""

    def is_wide(at: int) -> bool:
        named = filled[at] & live
        return 2 * len(named) > len(live) or (bool(named) and named == live - {min(live)})

    numeric = [
        place
        for place in live
        if 2 * sum(is_value(cell(at, place)) for at in body) >= sum(place in filled[at] for at in body)
    ]

    def is_data(at: int) -> bool:
        cells = [cell(at, place) for place in numeric]
        values = sum(map(is_value, cells))
        words = sum(bool(text) and text.lower() not in MISSING_VALUES for text in cells) - values
        return values > words

    def is_comment(at: int) -> bool:
        return bool(re.match(r"#(\s|#|$)", rows[at][0])) and len(filled[at]) < len(live)

    wide = [at for at in used if is_wide(at) and not is_comment(at)]
    first_data = next((at for at in wide if is_data(at)), 0)
    above = [at for at in wide if at < first_data]
    if not above:
        # A first row of words with values straight below is a header, however few columns it names.
        sparse = len(used) > 1 and used[1] == first_data and not any(map(is_value, rows[used[0]]))
        if sparse and all(is_value(cell(first_data, place)) for place in numeric) and len(filled[used[0]]) > 1:
            return used[0]
        titles = {at for at in wide if len(rows[at]) <= max(live) and not filled.get(at + 1)}
        return next((at for at in wide if at not in titles), used[0])

    def merit(at: int) -> tuple[int, ...]:
        words = [cell(at, place) for place in numeric if cell(at, place)]
        are_names = not any(is_value(word) or word.lower() in MISSING_VALUES for word in words)
        spans, follows_gap = max(filled[at]) >= max(live), at > 0 and not filled[at - 1]
        return bool(words), are_names, len(words), spans, follows_gap, -at

    return max(above, key=merit)


def column_names(header: list[str]) -> list[str]:
    """Names without stray spaces, unless those alone tell two apart. An empty one is named by its place."""
    tidy = [" ".join(unescaped(name.replace("\ufeff", "")).split()) for name in header]
    return [
        (name if tidy.count(name) == 1 else written) if name else f"unnamed_{place + 1}"
        for place, (name, written) in enumerate(zip(tidy, header))
    ]


def folded(name: str) -> str:
    """Equal for names that differ only in spaces and letter case."""
    return " ".join(unicodedata.normalize("NFC", unescaped(name)).split()).casefold()


def is_total(row: list[str]) -> bool:
    """Whether a last row looks like a spreadsheet's sums."""
    return bool(_TOTAL.fullmatch(next((cell.strip() for cell in row if cell.strip()), "")))
