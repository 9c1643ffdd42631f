"""`adapt` as a model has it: its settings, what its filters have seen, and where they stand."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.row_keys import label_hashes, row_codes
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import DAY_SECONDS, usual_step
from nestgam_cli.errors import InputError
from nestgam_cli.families import Family, Given
from nestgam_cli.records import Record

_FINEST_SLOT = 900.0  # seconds; finer times of day share a filter
_DAILY = 0.9 * DAY_SECONDS  # a step that is this long leaves no times of day to tell apart
_FEWEST_TIMES = 30  # in training, for a filter's settings to be learnt
CORRECTION_REACH = 60  # days, and at least as many times


@dataclass(eq=False)
class Observations(Record, tag="model.observations"):
    """Rows as the filters read them, along the first axis. Those that are only forecast have no `values`."""

    filters: Array  # the label of each one's
    series: Array  # which tells apart the rows of one time
    times: Array
    features: Array  # 1, then the standardised terms of the first predictor
    eta: Array  # of the fit, given any earlier errors
    unseen: Array  # the variance of the first predictor that the fit itself allows for
    trials: Array
    values: Array  # the bound, if it is censored
    sides: Array  # −1 for a response that is censored from below, 1 from above, and otherwise 0

    @property
    def given(self) -> Given:
        """Only the bounds that were reached."""
        if not self.sides.any():
            return Given(self.trials)
        return Given(self.trials, *(np.where(self.sides == side, self.values, side * np.inf) for side in (-1, 1)))

    def __len__(self) -> int:
        return len(self.times)

    def take(self, chosen: Array) -> "Observations":
        return Observations(*(each[chosen] for each in vars(self).values()))

    def extended(self, more: "Observations") -> "Observations":
        return Observations(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(more).values())))

    def joined(self, newer: "Observations") -> "Observations":
        """The newer ones replace any of the same time and series."""
        both = self.extended(newer)
        codes = row_codes(both.times, both.series)
        return both.take(~np.isin(codes, codes[len(self) :]) | (np.arange(len(both)) >= len(self)))


@dataclass(eq=False)
class FilterState(Record, tag="model.filter_state"):
    """Each filter, along the first axis, once it has seen everything up to `until`."""

    until: float
    filters: Array
    times: Array  # of its latest observation
    mean: Array  # (filters, rates, features)
    covariance: Array
    misses: Array  # (filters, rates): a fading sum of the sizes of the standardised errors
    count: Array  # the same sum of ones


@dataclass(eq=False)
class Adaptation(Record, tag="model.adaptation"):
    delay: str
    by: list[str] | None
    rate: float | None  # the variance that a weight gains in a `period`, over `variance`
    wait: float = 0.0  # the delay on the axis of time
    slot: float = 0.0  # the length of a time of day that has a filter of its own; zero if there are none
    period: float = 1.0  # a day, or a filter's usual step if that is longer or time is numeric
    series: list[str] = field(default_factory=list)  # the columns that tell apart the rows of one time
    terms: list[str] = field(default_factory=list)
    centres: Array = field(default_factory=lambda: np.zeros(0))
    spreads: Array = field(default_factory=lambda: np.zeros(0))
    variance: float = 1.0  # of a typical training row's error, on the scale of the first predictor
    information_factor: float = 1.0  # from a row's nominal information to what training rows had
    usual_miss: float = 1.0  # the training rows' mean size of a standardised error
    calibration: float = 1.0  # the factor on the spread that suited the training rows' forecasts
    spread_predictor: int | None = None  # None if the family has no dispersion that can be scaled
    elasticity: float = 1.0  # of the distribution's width in that parameter
    seen: Observations | None = None
    checkpoint: FilterState | None = None  # which spares running the filters from the start

    def screen(self, rows: TableRows) -> None:
        rows.require(rows.source.time_expression)
        for expression in self.by or ():
            rows.require(expression, as_labels=True)

    def learn_filters(self, rows: TableRows, family: Family) -> None:
        """Which filter a row belongs to. The rest is learnt after the fit."""
        if family.categorical:
            raise InputError(f"The {family.name} family has no mean, so there is nothing for `adapt` to follow.")
        self.wait = rows.duration(self.delay)
        if not self.wait > 0:
            raise InputError("`delay` must be above zero, or a row's own response would correct its forecast.")
        for expression in filter(rows.reads_response, self.by or ()):
            raise InputError(f"'{expression}' holds the response, so it cannot choose a row's filter.")
        times = rows.source.times[rows.positions]
        if self.by is None and not rows.time_is_numeric and (step := usual_step(np.unique(times))) < _DAILY:
            self.slot = DAY_SECONDS / max(round(DAY_SECONDS / max(step, _FINEST_SLOT)), 1)
        codes = pd.factorize(self.filters_of(rows))[0]
        order = np.lexsort((times, codes))
        steps = np.diff(times[order])[np.diff(codes[order]) == 0]
        if (each := (steps > 0).sum() // (codes.max() + 1) + 1) < _FEWEST_TIMES:
            remedy = "Fit a longer series" + ", or set `by` to something with fewer values" * bool(codes.max())
            raise InputError(f"`adapt` learns from {_FEWEST_TIMES} times for each filter, and has {each}. {remedy}.")
        step = usual_step(np.cumsum(np.r_[0, steps[steps > 0][:100_000]]))
        self.period = step if rows.time_is_numeric else max(step, DAY_SECONDS)

    def filters_of(self, rows: TableRows) -> Array:
        if self.slot:
            clock = rows.clock()[0]
            seconds = (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "s")
            count = round(DAY_SECONDS / self.slot)
            minutes = np.round(np.arange(count) * self.slot / 60).astype(int)
            names = np.array([f"{each // 60:02}:{each % 60:02}" for each in minutes])
            return names[np.floor(seconds / self.slot + 0.25).astype(int) % count]  # a reading may be a little early
        labels = np.full(len(rows), "")
        for place, (codes, levels) in enumerate(map(rows.labels, self.by or ())):
            labels = np.char.add(labels, np.array([", " * bool(place) + each for each in (*levels, "")])[codes])
        return labels

    def series_of(self, rows: TableRows) -> Array:
        return label_hashes([rows.source.column(name, "text").take(rows.positions) for name in self.series], len(rows))


@dataclass(eq=False)
class Updates(Record, tag="model.updates"):
    """What `update` needs to know of the history, which then has every column in use."""

    is_modelled: Array  # for each row of it; the others, such as another group's, are only looked back at
    fit_end: float  # the last time of the fit's own rows, which are never let go
    corrections_from: float = -np.inf
    let_go: dict[str, list[int]] = field(default_factory=dict)  # by table, the count of such rows and their checksum
    digest: str = ""  # of the files of the latest update


def corrections_start(times: Array, time_is_numeric: bool) -> float:
    """The earliest time that can still be corrected, given the times that have a response.

    Counting times as well as days keeps one mistyped year from putting all the rest out of reach.
    """
    if len(distinct := np.unique(times)) <= CORRECTION_REACH:
        return -np.inf
    by_count = float(distinct[-1 - CORRECTION_REACH])
    before_last = float(distinct[-2])
    return by_count if time_is_numeric else min(by_count, before_last - CORRECTION_REACH * DAY_SECONDS)
