"""Kalman filters on the weights of the fitted effects, after Obst, de Vilmarest and Goude (2021).

With f a row's features, its first predictor moves by fᵀθ, and θ is a random walk. Outside the location families
the filter is the extended one. All the filters take their nth step together, at each of several rates.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.adapt.surprise import NORMAL_MEAN_SIZE, Surprise, beyond
from nestgam_cli.arrays import Array
from nestgam_cli.families import Family
from nestgam_cli.model.adaptation import Adaptation, FilterState, Observations

FIRST_VARIANCE = 0.01  # of each weight, over that of a row's error: the fit is trusted to a tenth of its noise
HALF_LIFE = 30  # periods, over which the scale forgets an error
PRIOR_COUNT = 5  # errors of the usual size that the scale always counts, so that a few small ones cannot shrink it
# An error counts as at most this many of the recent ones' mean size, so one bad reading cannot spoil months.
LARGEST_MISS = 8.0
LONGEST_MOVE = 1.0  # of a log or logit in one step; the extended filter would overshoot
_ROUNDING = 1e-9  # of the delay


@dataclass(frozen=True)
class Reading:
    """What the filters say of some rows, as (rows, rates)."""

    shift: Array
    variance: Array  # of the shift
    misses: Array
    count: Array  # (rows, 1)

    @classmethod
    def empty(cls, rows: int, rates: int) -> "Reading":
        return cls(*(np.zeros((rows, size)) for size in (rates, rates, rates, 1)))

    def volatility(self, usual_miss: float | Array) -> Array:
        """The recent errors' size over that of the training rows'."""
        return (self.misses / usual_miss + PRIOR_COUNT) / (self.count + PRIOR_COUNT)


@dataclass(frozen=True)
class Filtered:
    reading: Reading
    state: FilterState
    misses: Array  # (observations, rates): the size of each one's standardised error
    weights: Array  # (observations, features): θ after each one, at the first rate


def first_state(
    adaptation: Adaptation, filters: Array, rates: int = 1, given: FilterState | None = None
) -> FilterState:
    """These filters as `given` has them, and any others as they begin."""
    count, size = len(filters), len(adaptation.terms) + 1
    covariance = np.tile(FIRST_VARIANCE * adaptation.variance * np.eye(size), (count, rates, 1, 1))
    zeros = np.zeros((count, rates, size)), covariance, np.zeros((count, rates)), np.zeros(count)
    state = FilterState(given.until if given else -np.inf, filters, np.full(count, np.nan), *zeros)
    if given is not None:
        _, own, theirs = np.intersect1d(filters, given.filters, return_indices=True)
        for name in ("times", "mean", "covariance", "misses", "count"):
            getattr(state, name)[own] = getattr(given, name)[theirs]
    return state


def latest_usable(adaptation: Adaptation, times: Array) -> Array:
    """The time of the last response that may correct a row."""
    return times - adaptation.wait * (1 - _ROUNDING)


def run_filters(
    family: Family,
    adaptation: Adaptation,
    start: FilterState | None,
    seen: Observations,
    asked: Observations | None = None,
    rates: Array | None = None,
) -> Filtered:
    """Take in `seen`, which follow `start`. Each of `asked` is read after those that are `delay` older, and no more."""
    asked = seen.take(np.zeros(0, dtype=int)) if asked is None else asked
    growth = adaptation.variance * (np.array([adaptation.rate]) if rates is None else rates)
    filters, codes, asked_codes = _busiest_first(seen.filters, asked.filters, start)
    state = first_state(adaptation, filters, len(growth), start)

    # In the order of the steps. Each step's filters are the first few, so its rows and their states are slices.
    by_filter = np.lexsort((seen.series, seen.times, codes))
    firsts = np.searchsorted(codes[by_filter], np.arange(len(filters)))
    ranks = np.arange(len(seen)) - firsts[codes[by_filter]]
    previous = np.where(ranks > 0, np.roll(seen.times[by_filter], 1), state.times[codes[by_filter]])
    by_step = np.argsort(ranks, kind="stable")
    edges, order = np.r_[0, np.cumsum(np.bincount(ranks))].tolist(), by_filter[by_step]
    rows = seen.take(order)
    elapsed = np.nan_to_num(rows.times - previous[by_step]) / adaptation.period
    steps = _count_earlier(codes, seen.times, asked_codes, latest_usable(adaptation, asked.times)) - firsts[asked_codes]

    # Most rows are asked about just before they are seen, and then the step's own forecast serves.
    twins = np.minimum(np.array(edges)[steps] + asked_codes, len(rows) - 1)
    is_twin = steps < np.bincount(codes, minlength=len(filters))[asked_codes]
    is_twin[is_twin] = rows.times[twins[is_twin]] == asked.times[is_twin]
    is_twin[is_twin] = (rows.features[twins[is_twin]] == asked.features[is_twin]).all(axis=1)
    others = np.flatnonzero(~is_twin)[np.argsort(steps[~is_twin], kind="stable")]
    waiting, places = np.unique(steps[others], return_index=True)
    readers = dict(zip(waiting.tolist(), np.split(others, places[1:])))

    reading, own = Reading.empty(len(asked), len(growth)), Reading.empty(len(rows), len(growth))
    misses, weights = np.zeros_like(own.shift), np.zeros_like(rows.features)
    surprise, fading = Surprise(family, adaptation, rows), 0.5 ** (elapsed / HALF_LIFE)
    is_bounded = family.links[0].unit_free and not surprise.is_linear
    diagonals, gained = np.einsum("frii->fri", state.covariance), (elapsed[:, None] * growth)[..., None]
    for step in range(len(edges)):
        if (who := readers.get(step)) is not None:
            _read(adaptation, state, growth, asked.take(who), asked_codes[who], reading, who)
        if step == len(edges) - 1:
            break
        now, active = slice(edges[step], edges[step + 1]), slice(edges[step + 1] - edges[step])
        mean, covariance, f = state.mean[active], state.covariance[active], rows.features[now, :, None]
        diagonals[active] += gained[now]
        towards = (covariance @ f[:, None])[..., 0]
        own.shift[now], own.variance[now] = shift, variance = (mean @ f)[..., 0], (towards @ f)[..., 0]
        own.misses[now] = recent = state.misses[active] * fading[now, None]
        own.count[now] = count = (state.count[active] * fading[now])[:, None]

        usual = (recent + PRIOR_COUNT) / (count + PRIOR_COUNT)
        z, root, misses[now], share = _standardised(surprise, rows, now, shift, variance, usual)
        gain = z * root
        if is_bounded:
            gain /= np.maximum(np.abs(gain * variance) / LONGEST_MOVE, 1)
        mean += towards * gain[..., None]
        towards *= (root * np.sqrt(share))[..., None]
        covariance -= towards[..., None] * towards[..., None, :]
        weights[now] = mean[:, 0]
        state.misses[active], state.count[active] = recent + misses[now], count[:, 0] + 1
        state.times[active] = rows.times[now]

    for name, values in vars(reading).items():
        values[is_twin] = getattr(own, name)[twins[is_twin]]
    state.until = max(state.until, float(seen.times.max(initial=-np.inf)))
    back = np.argsort(order)
    return Filtered(reading, state, misses[back], weights[back])


def _standardised(
    surprise: Surprise, rows: Observations, now: slice, shift: Array, variance: Array, usual: Array
) -> tuple[Array, Array, Array, Array | float]:
    """Each error over its nominal spread; one over that spread; the error's size; and its share of a row's information.

    A censored error is replaced by what it is expected to be, given that recent ones have had the `usual` size.
    """
    score, information = surprise(now, shift)
    root = np.sqrt(information / (1 + information * (variance + rows.unseen[now, None])))
    limit, sides = LARGEST_MISS * usual, rows.sides[now, None]
    z = np.minimum(np.maximum(score / information * root, -limit), limit)
    if not sides.any():
        return z, root, np.abs(z), 1.0
    spread = usual / NORMAL_MEAN_SIZE
    mean, size, share = beyond(sides * z / spread)
    # The normal tail would be biased for a skewed score, so the family's own is taken.
    expected = sides * spread * mean if surprise.is_linear else surprise.censored_score(now, shift) / information * root
    is_seen = sides == 0
    sizes = np.where(is_seen, np.abs(z), spread * size)
    return np.where(is_seen, z, np.clip(expected, -limit, limit)), root, sizes, np.where(is_seen, 1, share)


def _read(
    adaptation: Adaptation,
    state: FilterState,
    growth: Array,
    asked: Observations,
    codes: Array,
    reading: Reading,
    places: Array,
) -> None:
    elapsed, f = np.nan_to_num(asked.times - state.times[codes])[:, None] / adaptation.period, asked.features
    reading.shift[places] = np.einsum("nri,ni->nr", state.mean[codes], f)
    reading.variance[places] = np.einsum("nrij,ni,nj->nr", state.covariance[codes], f, f)
    reading.variance[places] += elapsed * growth * np.sum(f * f, axis=1, keepdims=True)
    fading = 0.5 ** (elapsed / HALF_LIFE)
    reading.misses[places], reading.count[places] = state.misses[codes] * fading, state.count[codes, None] * fading


def _busiest_first(seen: Array, asked: Array, start: FilterState | None) -> tuple[Array, Array, Array]:
    """Every filter, and the positions among them of each side's rows."""
    filters, codes = np.unique(np.concatenate([seen, asked, start.filters if start else seen[:0]]), return_inverse=True)
    order = np.argsort(-np.bincount(codes[: len(seen)], minlength=len(filters)), kind="stable")
    codes = np.argsort(order)[codes]
    return filters[order], codes[: len(seen)], codes[len(seen) : len(seen) + len(asked)]


def _count_earlier(codes: Array, times: Array, asked_codes: Array, asked_times: Array) -> Array:
    """How many observations sort before each asked time, by filter and then time. One at that very time does."""
    order = np.lexsort((np.r_[times, asked_times], np.r_[codes, asked_codes]))
    counts = np.empty(len(order), dtype=int)
    counts[order] = np.cumsum(order < len(times))
    return counts[len(times) :]
