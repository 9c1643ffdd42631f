"""Values that read without fault, and yet are unlikely to mean what they say."""

import re

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.tables.date_text import NO_TIME, SECOND
from nestgam_cli.tables.digit_times import calendar_pattern

Span = tuple[float, float]

# Runs of nines, their neighbours in weather and survey files, and the ends of 16- and 32-bit integers.
_CODE = re.compile(r"-?99+(\.9+)?|-?999+[78]|-(666+|777+|888+)|-?3276[78]|65535|-?214748364[78]")
_MOST_CODES = 6  # in one column
_DRIFT = SECOND // 20  # adding 1/24 to a spreadsheet's date errs by about 20 ms in 100,000 rows
_MINUTE = 60 * SECOND
_NEARLY_ALL = 0.9  # leaves room for a few times that were typed in or stamped


def missing_codes(values: Array, trained: Span | None) -> tuple[list[float], Span | None]:
    """Numbers such as -999 that lie far from all the others, and the span of those others."""
    rest, suspects = values if (is_known := np.isfinite(values)).all() else values[is_known], list[float]()
    span = None
    while len(rest):
        span = float(rest.min()), float(rest.max())
        ends = [end for end in set(span) if _CODE.fullmatch(f"{end:.12g}")]
        if not ends or len(suspects) >= _MOST_CODES:
            break
        suspects, rest, span = suspects + ends, rest[~np.isin(rest, ends)], None
    known = [*(span or ()), *(trained or ())]
    if not known or (len(rest) <= 2 and not trained):
        return [], span
    low, high = min(known), max(known)
    # Far is further off than the others are wide, or negative where nothing else is.
    codes = [code for code in suspects if max(low - code, code - high) > high - low or code < 0 <= low]
    kept = [*(span or ()), *(code for code in suspects if code not in codes)]
    return sorted(codes), (min(kept), max(kept)) if kept else None


def codes_note(codes: list[float]) -> str | None:
    written = ", ".join(f"{code:.12g}" for code in codes)
    return written and (
        f"{written} {'lies' if len(codes) == 1 else 'lie'} far from the other values, like a code for a missing one, "
        f"and will count as measured. If it is a code, set data.csv.missing to [{written}]."
    )


def dates_note(values: Array) -> str | None:
    pattern = calendar_pattern(values)
    return pattern and (
        "its numbers all spell dates, but are read as plain numbers, which jump between months and years. "
        f"To read them as dates, set data.csv.date_format to '{pattern}'."
    )


def without_drift(clock: Array) -> Array | None:
    """Microseconds rounded to the second, if their fractions are a spreadsheet's rounding errors; otherwise None."""
    is_known = clock != NO_TIME
    known = clock[is_known]
    if not (known % SECOND).any():
        return None
    rounded = (known + SECOND // 2) // SECOND * SECOND
    is_near = (np.abs(known - rounded) <= _DRIFT) | (rounded % _MINUTE == 0)
    is_burst = 2 * len(np.unique(rounded)) < len(np.unique(known)) and np.ptp(rounded) <= SECOND
    if is_near.mean() < _NEARLY_ALL or is_burst:
        return None
    result = clock.copy()
    result[is_known] = rounded
    return result


def drift_note(clock: Array) -> str | None:
    rounded = without_drift(clock)
    if rounded is None or not ((rounded > clock) & (rounded % _MINUTE == 0)).any():
        return None
    return (
        "some times fall just short of a whole minute, as a spreadsheet's sums do, so their hour or minute is one "
        "too low and they match no other table. Round them to the second, or give the workbook itself."
    )
