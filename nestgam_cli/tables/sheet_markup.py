"""What openpyxl's fast reader leaves out of a sheet: merged cells, and which cells are formulas."""

import re
from dataclasses import dataclass

_TAG = rb"(?:\w+:)?"
_MERGE = re.compile(rb"mergeCell\s[^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(
    rb"<%bc\s([^>]*)>\s*<%bf\b[^>]*?(?:/>|>[^<]*</%bf>)\s*(?:<%bv>([^<]*))?" % (_TAG, _TAG, _TAG, _TAG)
)
_REFERENCE = re.compile(rb"\br=.([A-Z]+\d+)")


@dataclass
class Markup:
    """Rows and columns count from 0."""

    merges: list[tuple[range, range]]  # rows and columns
    unsaved: dict[int, set[int]]  # by column, the rows of formulas with no saved value
    zeroed: set[int]  # the columns with formulas, if every formula of the sheet is saved as 0


def read_markup(xml: bytes) -> Markup:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    bounds = (range_boundaries(cells.decode()) for cells in _MERGE.findall(xml))
    merges = [(range(top - 1, bottom), range(left - 1, right)) for left, top, right, bottom in bounds]
    formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
    all_zero = len(formulas) > 1 and all(value == b"0" for _, value in formulas)
    markup = Markup(merges, {}, set())
    for attributes, value in formulas:
        is_unsaved = not value and not re.search(rb"\bt=.str", attributes)  # text may be saved, and empty
        if (is_unsaved or all_zero) and (reference := _REFERENCE.search(attributes)):
            row, column = coordinate_to_tuple(reference[1].decode())
            if all_zero:
                markup.zeroed.add(column - 1)
            else:
                markup.unsaved.setdefault(column - 1, set()).add(row - 1)
    return markup
