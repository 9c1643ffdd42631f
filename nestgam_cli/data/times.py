"""One axis for time: seconds since 1970 UTC for dates and timestamps, and numbers as they are."""

import math
import re
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.tables.date_text import NO_TIME, SECOND, Stamps, read_stamps

_UNITS = {
    "ms millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
    "w wk week": 604800.0,
}
_SECONDS = {name: size for names, size in _UNITS.items() for name in names.split()}
_SECONDS |= {f"{name}s": size for name, size in _SECONDS.items() if name not in ("s", "ms")}
_PIECE = r"(\d+(?:\.\d*)?|\.\d+) *([a-z]+) *"

DAY_SECONDS = 86_400


def is_time(series: pd.Series) -> bool:
    return pd.api.types.is_datetime64_any_dtype(series.dtype)


def instants(series: pd.Series) -> Array:
    """Times as float64, NaN where missing. A time with no zone counts as UTC."""
    if not is_time(series):
        if not pd.api.types.is_numeric_dtype(series.dtype):
            raise InputError(
                f"'{series.name}' holds text, but time needs dates, timestamps or numbers. "
                "If these are dates, give their pattern as data.csv.date_format."
            )
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    utc = series if series.dt.tz is None else series.dt.tz_convert(None)
    micros = utc.to_numpy().astype("datetime64[us]").view(np.int64)
    return np.where(micros == NO_TIME, np.nan, _seconds(micros))


def days_earlier(zoned: pd.Series, seconds: float) -> Array:
    """The instants at which the same clock read that much less; NaN where it did so twice or never."""
    if not seconds < 200 * 365 * DAY_SECONDS:
        return np.full(len(zoned), np.nan)
    clock = zoned.dt.tz_localize(None) - pd.Timedelta(seconds=seconds).as_unit("s")
    return instants(clock.dt.tz_localize(zoned.dt.tz, ambiguous="NaT", nonexistent="NaT"))


def _seconds(micros: Array | int) -> Array:
    whole, part = np.divmod(micros, SECOND)
    return whole + part / SECOND


def duration(value: str | float, numeric_time: bool) -> float:
    """A length of time such as "1h30min" in seconds, or a plain number where time is numeric."""
    text = str(value).strip().lower()
    amount = _as_number(text)
    if numeric_time:
        if amount is None:
            raise InputError(
                f"Time is numeric here, so a duration is a plain number in its units, not '{value}'. If its numbers "
                "are dates such as 20220901, or seconds since 1970, give the time as timestamp(COLUMN)."
            )
        return amount
    if amount == 0:
        return 0.0
    if amount is not None:
        raise InputError(f"The duration {value} needs a unit, as in '{amount:g}h' or '{amount:g}d'.")
    body = text.removeprefix("-") if text.startswith("-") else text.removeprefix("+")
    pieces = re.findall(_PIECE, body) if len(body) < 100 and re.fullmatch(f"(?:{_PIECE})+", body) else []
    if pieces and all(unit in _SECONDS for _, unit in pieces):
        total = sum(float(count) * _SECONDS[unit] for count, unit in pieces)
        return -total if text.startswith("-") else total
    hint = ""
    if any(unit == "m" or unit.startswith(("mo", "y")) for _, unit in pieces):
        hint = " Write minutes as 'min'. Months and years vary in length, so give them in days."
    raise InputError(f"'{value}' is not a duration such as 90s, 30min, 1h30min, 24h, 30d or 2w.{hint}")


def _as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def usual_step(sorted_distinct_times: Array) -> float:
    """The most frequent step, the shortest on a tie; the median if none is a tenth of them; 1 if there is none."""
    times = np.asarray(sorted_distinct_times, dtype=float)
    times = times[np.isfinite(times)]
    steps = np.sort(np.diff(times))
    steps = steps[steps > 0]
    if not len(steps):
        return 1.0
    noise = 2 * np.spacing(np.abs(times).max())
    if steps[-1] > noise:
        steps = steps[steps > noise]
    ends = np.searchsorted(steps, steps * (1 + 1e-9) + noise, side="right")
    start = int(np.argmax(ends - np.arange(len(steps))))
    if ends[start] - start < len(steps) / 10:
        start = len(steps) // 2
    step = float(steps[start : ends[start]].mean())
    # The shortest decimal within the rounding error is the step that was meant: 0.1, not 0.09999999.
    shortened = (float(f"{step:.{digits}g}") for digits in range(1, 10))
    return next((short for short in shortened if abs(short - step) <= noise / 2), step)


@lru_cache(maxsize=256)
def _stamp(text: str) -> Stamps:
    return read_stamps(pa.array([text.strip().encode(errors="replace").decode()]))


def looks_like_time(text: str) -> bool:
    """Whether `text` is meant as a date, even an impossible one."""
    if text.strip().isdigit():
        return False
    return bool(re.match(r"\d{4}-\d\d?-\d\d?\b", text) or _stamp(text).readable[0])


def on_clock(times: Array, like: pd.Series) -> pd.Series:
    """Instants as the times of `like` are."""
    if not is_time(like):
        return pd.Series(times)
    clock = pd.Series(np.round(times * 1e6).astype(np.int64).view("datetime64[us]"))
    return clock if like.dt.tz is None else clock.dt.tz_localize("UTC").dt.tz_convert(like.dt.tz)


def written_time(time: float, like: pd.Series) -> str:
    return on_clock(np.array([time]), like).astype(str).iloc[0] if is_time(like) else f"{time:.15g}"


def instant(text: str | float, like: pd.Series) -> float:
    """A literal on the axis of `like`: a time in that series' zone unless it has an offset, or a number."""
    written = str(text).strip()
    if not is_time(like):
        number = _as_number(written)
        if number is None:
            raise InputError(f"'{like.name}' holds numbers, so '{text}' must be a number too.")
        return number
    stamp = _stamp(f"{written}-01-01" if re.fullmatch(r"\d{4}", written) else written)
    readings = {int(stamp.day_first[0]), int(stamp.month_first[0])} - {NO_TIME}
    if len(readings) != 1:
        problem = "could be day first or month first" if readings else "is not a date or time"
        raise InputError(f"'{text}' {problem}. Write it like 2018-01-31 or 2018-01-31 12:00.")
    clock = readings.pop()
    if stamp.offset[0] != NO_TIME:
        return float(_seconds(clock - int(stamp.offset[0])))
    moment = pd.Series(np.array([clock], dtype="datetime64[us]"))
    if like.dt.tz is not None:
        moment = moment.dt.tz_localize(like.dt.tz, ambiguous="NaT", nonexistent="NaT")
        if moment.isna().any():
            raise InputError(
                f"Clocks in {like.dt.tz} skip or repeat '{text}'. Add its offset from UTC, such as +01:00."
            )
    return float(instants(moment)[0])
