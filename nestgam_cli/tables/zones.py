"""From clock readings to instants: zones, mixed offsets, and the hours that clocks skip or repeat."""

from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.tables.arrow import refuse
from nestgam_cli.tables.date_text import DAY, HOUR, NO_TIME

COMMON_ZONES = (
    *("Europe/London", "Europe/Paris", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)
_REMEDY = "Write its offset from UTC, or set data.csv.timezone to a fixed offset such as UTC or +01:00."


@dataclass
class ClockSurvey:
    """What a whole column shows about its clock, gathered a batch at a time."""

    # The first and last instant of each day at each offset.
    spans: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    # By row, the readings in and beside the hours that clocks repeat, and whether each is in one.
    near_repeats: dict[int, tuple[int, bool]] = field(default_factory=dict)
    _zone: tuple[tzinfo | None] | None = None

    def add(self, clock: Array, offset: Array, zone: tzinfo | None, start: int) -> None:
        clock = np.where(_is_remote(clock), NO_TIME, clock)
        written = (clock != NO_TIME) & (offset != NO_TIME)
        if zone is None and written.any():
            utc = pd.Series(clock[written] - offset[written])
            ends = utc.groupby([offset[written], utc // DAY]).agg(["min", "max"])
            for key, first, last in ends.itertuples():
                earlier = self.spans.get(key, (first, last))
                self.spans[key] = (min(first, earlier[0]), max(last, earlier[1]))
        rows = np.flatnonzero((clock != NO_TIME) & ~written)
        if zone is not None and len(rows):
            before, within, after = (_repeats(clock[rows] + shift, zone) for shift in (-HOUR, 0, HOUR))
            near = before | within | after
            readings = zip(clock[rows[near]].tolist(), within[near].tolist())
            self.near_repeats.update(zip((rows[near] + start).tolist(), readings))

    def zone(self) -> tzinfo | None:
        """A zone whose clocks show every time as it is written, if there is one."""
        if self._zone is None:
            self._zone = (self._search(),)
        return self._zone[0]

    def _search(self) -> tzinfo | None:
        offsets = np.repeat([offset for offset, _ in self.spans], 2)
        if len(set(offsets)) == 1:
            return timezone(timedelta(microseconds=int(offsets[0]))) if offsets[0] else UTC
        utc = np.array(list(self.spans.values())).ravel()
        moments = _index(utc).tz_localize(UTC)

        def fits(name: str) -> bool:
            shown = moments.tz_convert(ZoneInfo(name)).tz_localize(None)
            return np.array_equal(_micros(shown), utc + offsets)

        name = next(filter(fits, COMMON_ZONES), None) or next(
            filter(fits, sorted(name for name in available_timezones() if "/" in name)), None
        )
        return ZoneInfo(name) if name else None

    def first_passes(self) -> dict[int, bool]:
        """For rows of a repeated hour that the file's order settles, whether each is the earlier instant."""
        rows = np.array(sorted(row for row, (_, repeated) in self.near_repeats.items() if repeated), dtype=int)
        settled: dict[int, bool] = {}
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []:
            clock = np.array([self.near_repeats[row][0] for row in run])
            before, after = self.near_repeats.get(run[0] - 1), self.near_repeats.get(run[-1] + 1)
            signs = {np.sign(clock[0] - before[0])} if before else set()
            signs |= {np.sign(after[0] - clock[-1])} if after else set()
            if len(signs) != 1:
                continue
            direction = signs.pop()
            turns = np.flatnonzero(np.diff(clock) * direction < 0)
            # An hourly series shows the hour twice running; so do two series, which double every hour.
            doubled = (before and self.near_repeats.get(run[0] - 2) == before) or (
                after and self.near_repeats.get(run[-1] + 2) == after
            )
            if len(run) == 2 and clock[0] == clock[1] and not doubled:
                turns = np.array([0])
            if len(turns) == 1:
                settled.update(zip(run.tolist(), ((run <= run[turns[0]]) == (direction > 0)).tolist()))
        return settled


def _is_remote(clock: Array) -> Array:
    """Zone rules overflow near the years 1 and 9999, which databases use as markers."""
    return (clock < -1960 * 365 * DAY) | (clock > 8000 * 365 * DAY)


def _index(micros: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(micros.astype(np.int64).view("datetime64[us]"))


def _micros(times: pd.DatetimeIndex) -> Array:
    return times.as_unit("us").asi8


def candidates(clock: Array, zone: tzinfo) -> tuple[Array, Array]:
    """The earlier and later instant at which `zone` shows each reading; NO_TIME if it never does."""
    one, other = (
        _micros(_index(clock).tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def _repeats(clock: Array, zone: tzinfo) -> Array:
    earlier, later = candidates(clock, zone)
    return earlier != later


def skipped_by_clocks(clock: Array, zone: tzinfo) -> Array:
    usable = (clock != NO_TIME) & ~_is_remote(clock)
    return usable & (candidates(np.where(usable, clock, NO_TIME), zone)[0] == NO_TIME)


def place_in_time(
    clock: Array, offset: Array, zone: tzinfo | None, survey: ClockSurvey, rows: Array
) -> tuple[pd.Series, str | None]:
    """The times, and any assumption made. `rows` are their positions in the whole column."""
    if zone is None and not survey.spans:
        return pd.Series(_index(clock)), None
    known = clock != NO_TIME
    local = known & (offset == NO_TIME)
    refuse(known & _is_remote(clock), "is too far from the present to place in a time zone.")
    utc, note = np.where(known & ~local, clock - offset, NO_TIME), None
    if zone is None:
        refuse(local, "has no offset from UTC, though other rows have. Give its zone as data.csv.timezone.")
        zone = survey.zone()
        if zone is None:
            zone = UTC
            note = "its offsets fit no one zone, so its clock is UTC. Set data.csv.timezone for another."
    elif local.any():
        earlier, later = candidates(np.where(local, clock, NO_TIME), zone)
        refuse(local & (earlier == NO_TIME), f"is in an hour that clocks in {zone} skip. {_REMEDY}")
        unsettled = earlier != later
        if unsettled.any():
            first_passes = survey.first_passes()
            for place in np.flatnonzero(unsettled):
                if rows[place] in first_passes:
                    unsettled[place] = False
                    earlier[place] = (earlier if first_passes[rows[place]] else later)[place]
            refuse(
                unsettled,
                f"is in an hour that clocks in {zone} repeat, and the order of rows does not show "
                f"which of the two it is. {_REMEDY}",
            )
            note = f"the two passes of the hour that clocks in {zone} repeat are told apart by row order."
        utc = np.where(local, earlier, utc)
    return pd.Series(_index(utc).tz_localize(UTC).tz_convert(zone)), note
