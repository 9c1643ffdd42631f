"""Numbers and lengths of time, for people to read."""

import math


def number(value: float | None, digits: int = 4) -> str:
    """`digits` significant figures, but never fewer than a whole number has."""
    if value is None or math.isnan(value):
        return ""
    if abs(value) > 1e300:
        return "-inf" if value < 0 else "inf"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def describe_duration(amount: float, numeric_time: bool) -> str:
    """A duration for people, such as "6.5 days"."""
    if numeric_time:
        return f"{_rounded(amount)} time unit{'' if _rounded(amount) == '1' else 's'}"
    units = [("day", 86400), ("hour", 3600), ("minute", 60)]
    unit, size = next((pair for pair in units if abs(amount) >= pair[1]), ("second", 1))
    count = _rounded(amount / size)
    return f"{count} {unit}{'' if count == '1' else 's'}"


def _rounded(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"
