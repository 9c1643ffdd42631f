"""Times written as digits alone: 20220901 or 2022090113 by the calendar, and seconds since 1970."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.tables.date_text import DAY, HOUR, NO_TIME, SECOND

CALENDAR = "calendar"
PATTERNS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
MICROSECONDS = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0, "nanoseconds": 1e-3}

_YEARS = (1800, 2100)  # outside these, eight digits are more likely a count than a date
# 1973 to 2100 in seconds. The ratio is under 1000, so the size of a number shows its unit.
_UNIX_SPAN = (1e8, 4.1e9)
_FEW_DATES = 4  # fewer different numbers than this could be dates by chance


def _from_fields(year: Array, month: Array, day: Array, clock: Array) -> Array:
    """`clock` is HHMMSS."""
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    since_midnight = hour * HOUR + (minute * 60 + second) * SECOND
    midnights = midnight(year, month, day)
    is_sound = (midnights != NO_TIME) & (year >= _YEARS[0]) & (year <= _YEARS[1])
    is_sound &= (minute < 60) & (second < 60) & (since_midnight <= DAY)
    return np.where(is_sound, midnights + since_midnight, NO_TIME)


def midnight(year: Array, month: Array, day: Array) -> Array:
    """The start of each day in microseconds since 1970, from integers; NO_TIME where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(exists, days.astype(np.int64) * DAY, NO_TIME)


def _width(values: Array) -> Array:
    return np.searchsorted(10.0 ** np.arange(20), np.nan_to_num(values), side="right")


def by_calendar(values: Array) -> Array:
    """Numbers such as 202209 and 2022090113 as clock readings; NO_TIME for any other."""
    width = _width(values)
    fits = np.isin(width, list(PATTERNS)) & (values == np.floor(values))
    full = np.where(fits, values * 10.0 ** (14 - width), 0).astype(np.int64)
    day = np.where(width == 6, 1, full // 10**6 % 100)
    return _from_fields(full // 10**10, full // 10**8 % 100, day, full % 10**6)


def calendar_pattern(values: Array) -> str | None:
    """The `date_format` of numbers that are all dates, where there are too many for chance."""
    for some in (values[:20], values):  # most columns fail on their first rows
        some = np.unique(some[~np.isnan(some)])
        if (by_calendar(some) == NO_TIME).any():
            return None
    widths = np.unique(_width(some))
    return PATTERNS[int(widths[0])] if len(widths) == 1 and len(some) >= _FEW_DATES else None


def unix_unit(values: Array) -> str | None:
    """The unit in which most of these numbers are times of our era, unless they spell dates in some order."""
    known = values[~np.isnan(values)]
    if not len(known) or _spell_dates(known):
        return None
    middle = np.median(known) / SECOND
    return next((unit for unit, size in MICROSECONDS.items() if _UNIX_SPAN[0] <= middle * size <= _UNIX_SPAN[1]), None)


def _spell_dates(known: Array) -> bool:
    """Whether most are year first with two digits or four, or day or month first, with a clock time."""
    if 2 * (by_calendar(known) != NO_TIME).sum() > len(known):
        return True
    width = int(_width(known).max())
    width += width % 2  # a number has lost any leading zero
    if width not in (10, 12, 14):
        return False
    full = (np.maximum(known, 0) * 10.0 ** (14 - width)).astype(np.int64)
    first, second = full // 10**12, full // 10**10 % 100
    readings = [
        _from_fields(2000 + first, second, full // 10**8 % 100, full // 100 % 10**6),
        _from_fields(full // 10**6 % 10**4, second, first, full % 10**6),
        _from_fields(full // 10**6 % 10**4, first, second, full % 10**6),
    ]
    return any((reading != NO_TIME).all() for reading in readings)


def since_1970(values: Array, unit: str) -> Array:
    """Instants in microseconds; NO_TIME for a number of another size, such as a code for a missing one."""
    micros = values * MICROSECONDS[unit]
    fits = (micros >= _UNIX_SPAN[0] * SECOND) & (micros <= _UNIX_SPAN[1] * SECOND)
    return np.where(fits, np.rint(np.where(fits, micros, 0)).astype(np.int64), NO_TIME)
