"""The calendar of a backtest: when it refits, when it forecasts, and how far."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.history import zone_name
from nestgam_cli.data.times import duration, instant, instants, is_time
from nestgam_cli.data.timestamps import in_zone
from nestgam_cli.errors import InputError
from nestgam_cli.tables.options import zone_named

_MONTHS = re.compile(r"\s*(\d{1,3})\s*(?:(mo|months?)|y|years?)\s*", re.IGNORECASE)
_SHORTEST_MONTH = 28 * 86400 - 3600


@dataclass(frozen=True)
class Span:
    """Elapsed time, or a count of calendar months on the clock of `zone`."""

    length: float  # of months, the least that they can be
    months: int = 0
    zone: str | None = None

    def after(self, time: float, count: int = 1) -> float:
        if not self.months:
            return time + count * self.length
        zone = zone_named(self.zone) if self.zone else None
        clock = pd.Timestamp(round(time * 1e6), unit="us", tz="UTC").tz_convert(zone).tz_localize(None)
        return float(instants(in_zone(pd.Series([clock + pd.DateOffset(months=count * self.months)]), zone))[0])


def just_before(time: Any, first: float = 0.0) -> Any:
    """By more than rounding, so that a row which is meant to be at `time` comes after it."""
    return time - 4 * np.spacing(np.maximum(np.abs(time), abs(first)))


@dataclass(frozen=True)
class Origins:
    """`first`, and every so often after it. Step k runs from origin k up to the next."""

    first: float
    every: Span

    def at(self, step: int) -> float:
        return self.every.after(self.first, step)

    def steps(self, times: Array) -> Array:
        """That of each time, negative before the first. A time within rounding of an origin is at it."""
        times = times + (times - just_before(times, self.first))
        most = np.floor((times - self.first) / self.every.length)
        if not self.every.months:
            return most
        edges = [self.at(step) for step in range(int(np.nanmax(most, initial=0)) + 1)]
        return np.where(np.isnan(times), np.nan, np.searchsorted(edges, times, side="right") - 1)


@dataclass(frozen=True)
class Schedule:
    refits: Origins  # each begins a fold
    forecasts: Origins  # the same, unless some are made between refits
    window: Span | None
    horizon: Span | None
    stop: float

    def end_of(self, origin: float) -> float:
        """Of the rows that are forecast from it."""
        assert self.horizon is not None
        return min(float(just_before(self.horizon.after(origin), self.refits.first)), self.stop)

    def forecasts_in(self, fold: int, last: float) -> list[float]:
        """The origins from that fold's refit up to the next, as far as the time `last`."""
        if self.forecasts == self.refits:
            return [self.refits.at(fold)]
        ends = np.array([self.refits.at(fold), min(self.refits.at(fold + 1), last)])
        low, high = self.forecasts.steps(ends).astype(int)
        origins = np.array([self.forecasts.at(step) for step in range(low, high + 1)])
        return origins[self.refits.steps(origins) == fold].tolist()


def schedule_of(clock: pd.Series, given: Mapping[str, Any]) -> Schedule:
    """`given` has each flag's value by its name."""

    def read(flag: str, reader: Any) -> Any:
        try:
            return None if given[flag] is None else reader(given[flag], clock)
        except InputError as error:
            raise InputError(f"--{flag}: {error}") from None

    first, stop = read("from", instant), read("to", instant)
    if stop is not None and stop <= first:
        raise InputError(f"--to, {given['to']}, must be later than --from, {given['from']}.")
    spans = {flag: read(flag, _span) for flag in ("every", "window", "horizon", "refit")}
    for flag, span in spans.items():
        if span and span.length <= 0:
            raise InputError(f"--{flag} must be longer than zero, not {given[flag]}.")
    every, window, horizon, refit = spans.values()
    if refit and not horizon:
        raise InputError("--refit goes with --horizon. Without one, --every is the time between refits.")
    if refit and refit.length < every.length:
        raise InputError(f"--refit, {given['refit']}, must be at least --every, {given['every']}.")
    last = np.inf if stop is None else stop
    return Schedule(Origins(first, refit or every), Origins(first, every), window, horizon, last)


def _span(value: Any, clock: pd.Series) -> Span:
    if is_time(clock) and isinstance(value, str) and (found := _MONTHS.fullmatch(value)):
        months = int(found[1]) * (1 if found[2] else 12)
        return Span(months * _SHORTEST_MONTH, months, zone_name(clock.dt.tz))
    return Span(duration(f"{value.total_seconds():f}s" if isinstance(value, timedelta) else value, not is_time(clock)))
