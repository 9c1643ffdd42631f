"""Numbers written as text, with a decimal point or comma and with or without thousands separators."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.amounts import SPACERS, unwrap
from nestgam_cli.tables.arrow import among, matches, present, refuse, to_mask
from nestgam_cli.tables.options import CsvOptions

MARK_NAMES = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}

# Amounts with so few values, each repeated so often, are bands such as 5% and 20%: labels, until a number is needed.
_MOST_BANDS, _ROWS_PER_BAND = 20, 5


def number_pattern(decimal: str, spacers: str | None = None) -> str:
    """A regular expression that Python and Arrow read alike."""
    spacers = SPACERS + OTHER_MARK[decimal] if spacers is None else spacers
    fraction = f"(?:[{decimal}][0-9]*)?"
    forms = [f"(?:[0-9]+{fraction}|[{decimal}][0-9]+)(?:[eE][-+−]?[0-9]+)?", "(?i:inf|infinity)|∞"]
    if spacers:
        forms.append(f"[1-9][0-9]{{0,2}}(?:[{spacers}][0-9]{{3}})+{fraction}")
    if "," in spacers:
        forms.append(f"[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}{fraction}")  # lakhs and crores
    return f"[-+−]?(?:{'|'.join(forms)})"


def _spacers(options: CsvOptions) -> str | None:
    return SPACERS if options.thousands and options.thousands in SPACERS else options.thousands


def plain_numbers(cells: pa.Array) -> Array | None:
    """The values, if every cell is a number as programs write them."""
    try:
        pc.cast(cells.drop_null()[:20], pa.float64())  # a cast that fails is slow on many cells
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


@dataclass
class NumberSurvey:
    """What a whole column shows about its numbers, gathered a batch at a time.

    `counts` has the cells that need each decimal mark ("only ."), hold one that may be either ("either ."), or
    part thousands beside a decimal mark ("grouped by ."); and the whole numbers by size.
    """

    total: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    signs: Counter[str] = field(default_factory=Counter)  # of the amounts among them
    hundreds: set[float] = field(default_factory=set)  # whole numbers of three digits
    bands: set[str] = field(default_factory=set)  # different amounts, until they are too many

    @property
    def bare(self) -> int:
        return self.total - self.signs.total()

    @property
    def are_bands(self) -> bool:
        return len(self.bands) <= _MOST_BANDS and self.signs.total() >= _ROWS_PER_BAND * len(self.bands) > 0

    @property
    def sign(self) -> str:
        """The currency or percent sign of the column, or "" if it has none."""
        sign = max(sorted(self.signs.keys() - {""}), key=self.signs.__getitem__, default="")
        is_stray = sign == "%" and 2 * self.signs[sign] < self.total - self.counts["zero"]
        return "" if is_stray else sign

    def add(self, cells: pa.Array, values: Array | None = None) -> "NumberSurvey":
        """`values` are the cells' `plain_numbers`, if those are at hand."""
        values = plain_numbers(cells) if values is None else values
        if values is not None:
            self._add_plain(cells, values)
            return self
        bare, signs = unwrap(cells)
        is_number = pa.array(matches(bare, f"{number_pattern('.')}|{number_pattern(',')}"))
        if signs is not None:
            signs = signs.filter(is_number)
            self.signs.update({each["values"]: each["counts"] for each in signs.drop_null().value_counts().to_pylist()})
            amounts = pc.unique(cells.filter(is_number).filter(signs.is_valid()))
            self.bands.update(amounts[: _MOST_BANDS + 1].to_pylist())
        self._add_marked(bare.filter(is_number))
        return self

    def _add_plain(self, cells: pa.Array, values: Array) -> None:
        self.total += len(cells) - cells.null_count
        points = pc.find_substring(cells, ".")
        has_point = to_mask(pc.greater_equal(points, 0))
        three_places = has_point & to_mask(pc.equal(pc.subtract(pc.binary_length(cells), points), 4))
        either = cells.filter(pa.array(three_places))
        either = either.filter(pa.array(matches(either, r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")))
        only = int(has_point.sum()) - len(either)
        self.counts.update({"either .": len(either), "only .": only})
        if not only:  # else the mark is settled
            self._add_sizes(values[~has_point], either)

    def _add_marked(self, cells: pa.Array) -> None:
        self.total += len(cells)
        fits = {mark: matches(cells, number_pattern(mark)) for mark in ".,"}
        both = cells.filter(pa.array(fits["."] & fits[","]))
        for mark, other in OTHER_MARK.items():
            only = cells.filter(pa.array(fits[mark] & ~fits[other]))
            self.counts[f"only {mark}"] += len(only)
            self.counts[f"grouped by {other}"] += pc.sum(pc.match_substring(only, other)).as_py() or 0
            self.counts[f"either {mark}"] += pc.sum(pc.match_substring(both, mark)).as_py() or 0
        wholes = pc.cast(both.filter(pa.array(matches(both, "-?[0-9]+"))), pa.float64())
        self._add_sizes(wholes.to_numpy(zero_copy_only=False), both.filter(pc.match_substring(both, ".")))

    def _add_sizes(self, wholes: Array, either: pa.Array) -> None:
        sizes = np.abs(wholes)
        self.counts["zero"] += int((sizes == 0).sum())
        self.counts["tens"] += int(((sizes >= 10) & (sizes < 99)).sum())  # 99 and 999 are often codes
        self.counts["thousands"] += int((sizes >= 1000).sum())
        self.counts["long either ."] += int(matches(either, r".?[0-9]{3}\..*").sum())
        self.hundreds.update(np.flatnonzero(np.bincount(sizes[(sizes >= 100) & (sizes < 999)].astype(int))).tolist())


def read_numbers(cells: pa.Array, mark: str | None, sign: str, options: CsvOptions) -> Array:
    """`sign` is the column's own. A percentage is a fraction, as it is in a workbook."""
    if mark == "." and not sign and (values := plain_numbers(cells)) is not None:
        return np.array(values)
    cells, signs = unwrap(cells)
    if mark is None:
        refuse(
            matches(cells, r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}") | matches(cells, "[-+0-9]*,[0-9]+"),
            "could hold a decimal mark or a thousands separator. Set data.csv.decimal to '.' or ','.",
        )
        mark = "."
    _check_numbers(cells, mark, options)
    _check_signs(cells, pa.nulls(len(cells), cells.type) if signs is None else signs, sign)
    if mark == "," and not sign and not pc.any(pc.match_substring(cells, ".")).as_py():
        values = plain_numbers(pc.replace_substring(cells, ",", "."))
        if values is not None:
            return np.array(values)
    cells = pc.replace_substring_regex(cells, f"[{SPACERS}_{OTHER_MARK[mark]}]", "")
    for written, meant in ((",", "."), ("−", "-"), ("∞", "inf")):
        cells = pc.replace_substring(cells, written, meant)
    if sign == "%":  # dividing 16.1 by 100 would miss 0.161
        cells = pc.binary_join_element_wise(cells, pa.scalar("e-2", cells.type), pa.scalar("", cells.type))
    return np.array(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))


def _check_numbers(cells: pa.Array, mark: str, options: CsvOptions) -> None:
    bad = present(cells) & ~matches(cells, number_pattern(mark, _spacers(options)))
    if not bad.any():
        return
    first = cells.slice(int(np.argmax(bad)), 1)
    if matches(first, number_pattern(OTHER_MARK[mark]))[0]:
        refuse(bad, f"is not a number with a decimal {MARK_NAMES[mark]}. Correct it, or set data.csv.decimal.")
    if matches(first, "(?i:t|tr|trace)")[0]:
        refuse(
            bad,
            "is not a number. If it marks a trace of rain or snow, give its value, as in "
            f"data.csv.codes: {{{first[0].as_py()}: 0}}; or list it under data.csv.missing.",
        )
    refuse(bad, "is not a number. Correct it, or list it under data.csv.missing if it marks a missing value.")


def _check_signs(cells: pa.Array, signs: pa.Array, sign: str) -> None:
    own = f"the sign {sign}" if sign else "no sign"
    others = present(signs) & ~among(signs, ["", sign])
    if sign == "%":  # a bare 16.1 may be a percentage or a fraction
        others = present(cells) & ~among(signs, [sign]) & ~matches(cells, "[-+]?[0.,]+")
    refuse(others, f"is not in the unit of the other rows, which have {own}. Write them all in one unit.")
