"""Where a table starts in a sheet or text file that may have a title above it."""

import re

from nestgam_cli.tables.columns import MISSING_VALUES

SAMPLE_ROWS = 200

_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/'’ \u00a0\u202fTZeE]*")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt|average|mean", re.IGNORECASE)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date rather than a name."""
    return bool(_VALUE.fullmatch(cell.strip()))


def find_header(rows: list[list[str]]) -> int | None:
    """The header's place among a file's first rows, or None if they are all empty."""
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
    tidy = [" ".join(name.replace("\ufeff", "").split()) for name in header]
    return [
        (name if tidy.count(name) == 1 else written) if name else f"unnamed_{place + 1}"
        for place, (name, written) in enumerate(zip(tidy, header))
    ]


def is_total(row: list[str]) -> bool:
    """Whether a last row looks like a spreadsheet's sums."""
    return bool(_TOTAL.fullmatch(next((cell.strip() for cell in row if cell.strip()), "")))
