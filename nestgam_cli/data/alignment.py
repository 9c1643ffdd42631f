"""How the main table's rows find the records of another that has other times: a calendar, or coarser weather."""

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.history import TableMemory
from nestgam_cli.data.timeline import Timeline
from nestgam_cli.data.times import duration, instants, is_time
from nestgam_cli.data.timestamps import in_zone
from nestgam_cli.errors import InputError

_FAR = 2  # usual steps; with no `within`, a record that is further from its row is warned of


def calendar_days(table: str, times: pd.Series, main: pd.Series) -> pd.Series:
    """The start, on the main table's clock, of the date that each of `times` is written with."""
    if not (is_time(times) and is_time(main)):
        raise InputError(f"The table '{table}' has `align: date`, so it and the main one need dates as their time.")
    return in_zone(times.dt.tz_localize(None).dt.normalize(), main.dt.tz)


def misses_most_rows(times: pd.Series, main: pd.Series) -> bool:
    """Whether a table of dates is matched exactly to rows that are mostly not at midnight."""

    def at_midnight(series: pd.Series) -> pd.Series:
        clock = series.dropna().dt.tz_localize(None)
        return clock == clock.dt.normalize()

    if not (is_time(times) and is_time(main)) or not times.notna().any():
        return False
    return bool(at_midnight(times).all() and (~at_midnight(main)).mean() >= 0.5)


def aligned(
    memory: TableMemory, timeline: Timeline, values: pd.Series, clock: pd.Series, lag: float
) -> tuple[pd.Series, Array]:
    """The table's `values` as they are `lag` before each time of `clock`, and the mask of those read from afar."""
    groups, is_far = np.zeros(len(clock), dtype=int), np.zeros(len(clock), dtype=bool)

    def taken(positions: Array) -> pd.Series:
        return pd.Series(values.array.take(positions, allow_fill=True), dtype=values.dtype, name=values.name)

    if memory.align == "date":
        # By the clock, so that a day of 23 or 25 hours has the same day before it throughout.
        earlier = clock.dt.tz_localize(None) - pd.Timedelta(seconds=lag).as_unit("us")
        return taken(timeline.exactly(instants(in_zone(earlier.dt.normalize(), clock.dt.tz)), groups)), is_far
    if memory.align == "linear" and values.dtype != float:
        raise InputError(f"`align: linear` needs numbers, and '{values.name}' is read otherwise. Use `previous`.")
    within = np.inf if memory.within is None else duration(memory.within, not is_time(clock))
    if within < 0:
        raise InputError(f"`within` cannot be below zero, as {memory.within} is.")
    asked = instants(clock) - lag
    before = timeline.latest(asked, groups)
    times, positions = np.r_[timeline.times, np.nan], np.r_[timeline.positions, -1]  # −1 finds nothing
    distance, found = asked - times[before], taken(positions[before])
    if memory.align == "linear":
        is_between, after = distance > timeline.slack, times[before + 1] - asked
        line = found + distance / (distance + after) * (taken(positions[before + 1]) - found)
        found, distance = found.mask(is_between, line), np.where(is_between, np.maximum(distance, after), distance)
    if memory.within is None:
        is_far = distance > _FAR * timeline.usual_step()
    return found.where(distance <= within + timeline.slack), is_far
