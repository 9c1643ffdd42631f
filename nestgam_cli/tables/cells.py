"""Cells in the few types that the readers know, with the marks of a missing value as nulls."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.arrow import TEXT, among, blank, end_bytes, taken, to_mask
from nestgam_cli.tables.number_text import number_pattern
from nestgam_cli.tables.options import CsvOptions

MISSING_LABELS = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "NaT", "\\N")
# In lower case. Among labels, `None` or `-` may well be one; among numbers and dates it cannot.
MISSING_VALUES = (
    *{label.lower() for label in MISSING_LABELS},
    *("none", "nil", "missing", "n.a.", "#na", "-nan", "+nan", "-", "--", "–", "—", ".", "..", "?"),
    *("#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?", "#nv"),
)


def simplified(cells: pa.Array) -> pa.Array:
    """`cells` as integers, doubles, booleans, timestamps in microseconds, or trimmed text."""
    if pa.types.is_dictionary(cells.type):
        cells = taken(cells.dictionary, cells.indices) if len(cells.dictionary) else pa.nulls(len(cells))
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    kind = cells.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_float64(kind):
        return cells
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a single-precision 0.1 is the 0.1 that a CSV file of it would hold.
        exact = pc.cast(cells, pa.float32()) if pa.types.is_float16(kind) else cells
        return pc.cast(pc.cast(exact, TEXT), pa.float64())
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return pc.cast(cells, pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
    if pa.types.is_duration(kind):
        return pa.array(cells.to_pandas().dt.total_seconds().to_numpy())
    try:
        text = pc.cast(cells, TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], TEXT)
    is_trim = all(((ends > ord(" ")) & (ends <= ord("~"))).all() for ends in end_bytes(text))
    return text if is_trim else pc.utf8_trim_whitespace(text)


def is_naive_time(cells: pa.Array) -> bool:
    return pa.types.is_timestamp(cells.type) and cells.type.tz is None


def clock_of(cells: pa.Array) -> Array:
    return np.array(cells.to_numpy(zero_copy_only=False)).view(np.int64)


def _stated_missing(options: CsvOptions) -> list[str]:
    return ["", *(str(word).strip() for word in options.missing or ())]


def as_labels(cells: pa.Array, options: CsvOptions) -> pa.Array:
    """Text with missing labels as nulls. A stated list replaces ours, so that NA can be a level."""
    usual = MISSING_LABELS if options.missing is None else ()
    return blank(cells, among(cells, [*usual, *_stated_missing(options)]))


def as_values(cells: pa.Array, options: CsvOptions) -> pa.Array:
    """Text with everything that marks a missing number, time or boolean as nulls."""
    short = to_mask(pc.less_equal(pc.binary_length(cells), max(map(len, MISSING_VALUES))))
    last = end_bytes(cells)[1]
    short &= (last < ord("0")) | (last > ord("9"))  # none of ours ends in a digit
    absent = np.zeros(len(cells), dtype=bool)
    absent[short] = among(pc.ascii_lower(cells.filter(pa.array(short))), [*MISSING_VALUES, ""])
    return blank(cells, absent | among(cells, _stated_missing(options)) if options.missing else absent)


def missing_numbers(options: CsvOptions) -> list[float]:
    plain = re.compile(number_pattern(".", "")).fullmatch
    return [float(word) for word in _stated_missing(options) if word.isascii() and plain(word)]
