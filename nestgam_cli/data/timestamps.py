"""A time built from its parts: a date and a clock time, a date and a numbered period, or the calendar's fields."""

import re
from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.tables.date_text import DAY, HOUR, NO_TIME, SECOND, read_clock
from nestgam_cli.tables.digit_times import midnight
from nestgam_cli.tables.options import CellError
from nestgam_cli.tables.zones import ClockSurvey, candidates, place_in_time

# A clock time, or an interval of them, which stands for its start.
CLOCK = re.compile(
    r"(?i)(\d\d?[:h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?)(?: ?[-–] ?\d\d?[:h]\d\d.*)?"
)

_FIELDS = (
    ("year", 1000, 9999),
    ("month", 1, 12),
    ("day", 1, 31),
    ("hour", 0, 24),
    ("minute", 0, 59),
    ("second", 0, 59),
)
_SPRING_MONTHS = (3, 4, 9, 10)  # in which clocks go forward on a Sunday, north and south
_SET_ZONE = "Give the zone of its clock as data.csv.timezone, such as Europe/London"


class PartsError(Exception):
    """The parts make no time. The evaluator adds the expression."""


def start_of_day(times: pd.Series) -> pd.Series:
    """On the column's own clock."""
    return in_zone(times.dt.tz_localize(None).dt.normalize(), times.dt.tz)


def in_zone(clock: pd.Series, zone: tzinfo | None) -> pd.Series:
    """The first moment at which the zone's clocks read this. Where they skip it, the moment when they resume."""
    return clock if zone is None else clock.dt.tz_localize(zone, np.ones(len(clock), bool), nonexistent="shift_forward")


def from_clock(dates: pd.Series, clocks: pd.Series, zone: tzinfo | None) -> pd.Series:
    """`clocks` are labels: 13:30, 1:30 PM, 1330, or a whole hour."""
    codes, labels = pd.factorize(clocks)
    since_midnight = np.array([*map(_clock_reading, labels), NO_TIME], dtype=np.int64)[codes]
    if len({len(label) == 4 for label in labels if label.isdigit() and int(label)}) > 1:
        raise PartsError(f"its clock times mix whole hours with four digits. {_SPLIT_DIGITS}")
    return _placed(_sum(_days(dates), since_midnight), zone or dates.dt.tz)


def from_fields(fields: list[Array], zone: tzinfo | None) -> pd.Series:
    """Year, month, day and optionally hour, minute and second. Hour 24 is the end of the day."""
    is_known = ~np.isnan(fields).any(axis=0)
    for values, (name, least, most) in zip(fields, _FIELDS):
        is_bad = is_known & ~((values >= least) & (values <= most) & (values == np.floor(values)))
        if is_bad.any():
            raise PartsError(f"the {name} must be a whole number from {least} to {most}, not {values[is_bad][0]:g}.")
    year, month, day, *clock = (np.where(is_known, values, 1).astype(np.int64) for values in fields)
    days = midnight(year, month, day)
    _refuse(days == NO_TIME, lambda at: f"there is no date {year[at]}-{month[at]:02}-{day[at]:02}.")
    since_midnight = sum(values * size for values, size in zip(clock, (HOUR, 60 * SECOND, SECOND)))
    return _placed(np.where(is_known, days + since_midnight, NO_TIME), zone)


def from_period(dates: pd.Series, periods: Array, seconds: float, stated: tzinfo | None) -> pd.Series:
    """The start of each period. They count from 1 at midnight in elapsed time, so a day has more or fewer of them
    when its clocks change."""
    days, length, zone = _days(dates), round(seconds * SECOND), stated or dates.dt.tz
    is_known = (days != NO_TIME) & ~np.isnan(periods)
    is_bad = is_known & ~((periods >= 1) & (periods == np.floor(periods)) & np.isfinite(periods))
    _refuse(is_bad, lambda at: f"periods are whole numbers from 1, not {periods[at]:g}. If they count from 0, add 1.")
    days, periods = np.where(is_known, days, 0), np.where(is_known, periods, 1)
    starts, ends = (_first_instants(each, zone) for each in (days, days + DAY))
    counts = -((starts - ends) // length)
    remedy = "Check the period's length and data.csv.timezone." if stated else f"{_SET_ZONE}, or check the length."
    _refuse(
        periods > counts, lambda at: f"{_shown(days[at])} has {counts[at]} such periods, not {periods[at]:g}. {remedy}"
    )
    if stated is None:
        _check_short_days(days[is_known], periods[is_known], counts[is_known], length)
    times = _series(np.where(is_known, starts + (periods.astype(np.int64) - 1) * length, NO_TIME))
    return times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone)


def _check_short_days(days: Array, periods: Array, counts: Array, length: int) -> None:
    """Without a zone, the rest of the day on which clocks go forward would be an hour early."""
    each = pd.DataFrame({"last": periods, "due": counts}).groupby(days).max()
    lacking = (each["due"] - each["last"]) * length
    is_followed = lacking.index < lacking.index.max()  # a file may end at any hour
    dates = _series(lacking.index.to_numpy()).dt
    is_short = is_followed & (lacking == HOUR).to_numpy() & (dates.day_of_week == 6) & dates.month.isin(_SPRING_MONTHS)
    if (lacking == HOUR).mean() <= 0.5:  # else the last hour is simply left out
        _refuse(
            is_short.to_numpy(),
            lambda at: (
                f"{_shown(each.index[at])} has only {each['last'].iloc[at]:g} periods, as when clocks go "
                f"forward. {_SET_ZONE}; or UTC, if they do not."
            ),
        )


_SPLIT_DIGITS = "For numbers such as 930, write timestamp(year(date), month(date), day(date), x // 100, x % 100)."


def _clock_reading(label: str) -> int:
    if found := CLOCK.fullmatch(label):
        reading = read_clock(found[1])
    elif re.fullmatch(r"[0-9]{1,2}|[0-9]{4}", label):
        reading = read_clock(f"{label[:2]}:{label[2:] or '00'}")
    else:
        reading = NO_TIME
    if reading == NO_TIME:
        advice = f'For a numbered period, give its length: timestamp(date, period, "30min"). {_SPLIT_DIGITS}'
        raise PartsError(
            f"'{label[:60]}' is not a clock time such as 13:30, or an hour. {advice * label.isdigit()}".strip()
        )
    return reading


def _days(dates: pd.Series) -> Array:
    """Midnights as clock readings. A date that is written as midnight UTC is that date in every zone."""
    clock = _micros(dates.dt.tz_localize(None))
    if dates.dt.tz is not None:
        utc = _micros(dates.dt.tz_convert(None))
        clock = np.where((clock % DAY != 0) & (utc % DAY == 0), utc, clock)
    _refuse(
        (clock != NO_TIME) & (clock % DAY != 0),
        lambda at: f"{_shown(clock[at])} has a clock time already. To replace it, take the day as date(…).",
    )
    return clock


def _first_instants(days: Array, zone: tzinfo | None) -> Array:
    if zone is None:
        return days
    distinct, places = np.unique(days, return_inverse=True)
    is_first = np.ones(len(distinct), dtype=bool)
    return _micros(_series(distinct).dt.tz_localize(zone, is_first, nonexistent="shift_forward").dt.tz_convert(None))[
        places
    ]


def _placed(clock: Array, zone: tzinfo | None) -> pd.Series:
    """As a column of these readings would be placed in the zone."""
    if zone is None:
        return _series(clock)
    offset, survey = np.full(len(clock), NO_TIME), ClockSurvey()
    survey.add(clock, offset, zone, 0)
    if survey.near_repeats:
        offset = _offsets_of_pairs(clock, zone)
    try:
        return place_in_time(clock, offset, zone, survey, np.arange(len(clock)))[0]
    except CellError as error:
        raise PartsError(f"{_shown(clock[error.position])} {error.problem}") from None


def _offsets_of_pairs(clock: Array, zone: tzinfo) -> Array:
    """A group such as the rows of 01:00 lacks the hours around the repeated one, and has it twice running."""
    offset, steps = np.full(len(clock), NO_TIME), np.diff(clock)
    pairs = np.flatnonzero(steps == 0)
    if len(pairs) and (steps >= 0).all() and (steps > 0).any() and (np.diff(pairs) > 1).all():
        earlier, later = candidates(clock[pairs], zone)
        if (earlier != later).all():
            offset[pairs], offset[pairs + 1] = clock[pairs] - earlier, clock[pairs] - later
    return offset


def _sum(days: Array, since_midnight: Array) -> Array:
    return np.where((days == NO_TIME) | (since_midnight == NO_TIME), NO_TIME, days + since_midnight)


def _refuse(is_bad: Array, problem: Callable[[int], str]) -> None:
    if is_bad.any():
        raise PartsError(problem(int(np.argmax(is_bad))))


def _micros(clock: pd.Series) -> Array:
    return clock.to_numpy().astype("datetime64[us]").view(np.int64)


def _series(micros: Array) -> pd.Series:
    return pd.Series(micros.astype(np.int64).view("datetime64[us]"))


def _shown(micros: int) -> str:
    return str(np.datetime64(int(micros), "us").astype("datetime64[s]")).replace("T", " ").removesuffix(" 00:00:00")
