"""Numbers written as text, with a decimal point or comma and with or without thousands separators."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.arrow import blank, matches, present, refuse, to_mask
from nestgam_cli.tables.options import CsvOptions

_SPACERS = " \u00a0\u202f\u2009'’"
_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


def number_pattern(decimal: str, spacers: str | None = None) -> str:
    """A regular expression that Python and Arrow read alike."""
    spacers = _SPACERS + _OTHER[decimal] if spacers is None else spacers
    fraction = f"(?:[{decimal}][0-9]*)?"
    forms = [f"(?:[0-9]+{fraction}|[{decimal}][0-9]+)(?:[eE][-+−]?[0-9]+)?", "(?i:inf|infinity)|∞"]
    if spacers:
        forms.append(f"[1-9][0-9]{{0,2}}(?:[{spacers}][0-9]{{3}})+{fraction}")
    if "," in spacers:
        forms.append(f"[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}{fraction}")  # lakhs and crores
    return f"[-+−]?(?:{'|'.join(forms)})"


def _spacers(options: CsvOptions) -> str | None:
    return _SPACERS if options.thousands and options.thousands in _SPACERS else options.thousands


def _plain(cells: pa.Array) -> Array | None:
    """The values, if every cell is a number as programs write them."""
    try:
        pc.cast(cells.drop_null()[:20], pa.float64())  # a cast that fails is slow on many cells
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def count_numbers(cells: pa.Array) -> Counter[str]:
    """How many cells are numbers; how many need each decimal mark; how many hold one that may be either."""
    counts: Counter[str] = Counter()
    if _plain(cells) is not None:
        counts["number"] = len(cells) - cells.null_count
        points = pc.find_substring(cells, ".")
        three_places = cells.filter(pc.equal(pc.subtract(pc.binary_length(cells), points), 4))
        counts["either ."] = int(matches(three_places, r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}").sum())
        counts["only ."] = int(to_mask(pc.greater_equal(points, 0)).sum()) - counts["either ."]
        return counts
    cells = cells.filter(pa.array(matches(cells, f"{number_pattern('.')}|{number_pattern(',')}")))
    fits = {mark: matches(cells, number_pattern(mark)) for mark in ".,"}
    counts["number"] = len(cells)
    both = cells.filter(pa.array(fits["."] & fits[","]))
    for mark, other in _OTHER.items():
        only = cells.filter(pa.array(fits[mark] & ~fits[other]))
        counts[f"only {mark}"] = len(only)
        counts[f"grouped by {other}"] = pc.sum(pc.match_substring(only, other)).as_py() or 0
        counts[f"either {mark}"] = pc.sum(pc.match_substring(both, mark)).as_py() or 0
    return counts


def usual_mark(cells: list[str]) -> str | None:
    """The decimal mark of a sample from all columns, if it shows just one."""
    fits = {mark: re.compile(number_pattern(mark)).fullmatch for mark in ".,"}
    seen = {
        mark
        for cell in {cell.strip() for cell in cells}
        for mark, other in _OTHER.items()
        if mark in cell and fits[mark](cell) and not fits[other](cell)
    }
    return seen.pop() if len(seen) == 1 else None


def decimal_mark(
    counts: Counter[str], options: CsvOptions, file_mark: str | None, semicolons: bool
) -> tuple[str | None, str | None]:
    """The column's decimal mark, or None if it cannot be told, and any assumption made."""
    if options.decimal or options.thousands in _OTHER:
        return options.decimal or _OTHER[str(options.thousands)], None
    if counts["only ."] or counts["only ,"]:
        mark = "." if counts["only ."] >= counts["only ,"] else ","
        if not counts[f"either {_OTHER[mark]}"] or counts[f"grouped by {_OTHER[mark]}"]:
            return mark, None
        if mark == "," and not semicolons:
            return None, None  # one slip such as 1,5 must not turn every 1.234 into 1234
    elif not counts["either ,"] and not (counts["either ."] and (semicolons or file_mark == ",")):
        return ".", None
    elif file_mark is None or (counts["either ."] and file_mark == "," and not semicolons):
        return None, None
    else:
        mark = file_mark
    if not counts[f"either {_OTHER[mark]}"]:
        return mark, None
    return mark, (
        f"1{_OTHER[mark]}234 is read as 1234, since other numbers have a decimal {_NAMES[mark]}. "
        "Set data.csv.decimal to confirm or change this."
    )


def read_numbers(cells: pa.Array, mark: str | None, options: CsvOptions) -> Array:
    if mark is None:
        refuse(
            matches(cells, r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}") | matches(cells, "[-+0-9]*,[0-9]+"),
            "could hold a decimal mark or a thousands separator. Set data.csv.decimal to '.' or ','.",
        )
        mark = "."
    if mark == "." and (values := _plain(cells)) is not None:
        return np.array(values)
    spacers = _spacers(options)
    bad = present(cells) & ~matches(cells, number_pattern(mark, spacers))
    if bad.any() and matches(blank(cells, ~bad), number_pattern(_OTHER[mark]))[np.argmax(bad)]:
        refuse(bad, f"is not a number with a decimal {_NAMES[mark]}. Correct it, or set data.csv.decimal.")
    refuse(bad, "is not a number. Correct it, or list it under data.csv.missing if it marks a missing value.")
    if mark == "," and not pc.any(pc.match_substring(cells, ".")).as_py():
        values = _plain(pc.replace_substring(cells, ",", "."))
        if values is not None:
            return np.array(values)
    cells = pc.replace_substring_regex(cells, f"[{_SPACERS}_{_OTHER[mark]}]", "")
    for written, meant in ((",", "."), ("−", "-"), ("∞", "inf")):
        cells = pc.replace_substring(cells, written, meant)
    return np.array(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))
