"""The distribution Σₖ wₖ Fₖ of each row, from the runs' forecasts and their weights."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families import Distribution
from nestgam_cli.families.from_cdf import crps_from_cdf, quantile_from_cdf
from nestgam_cli.stacking.forecasts import Forecast


class Pool(Distribution):
    """`weights` are (runs, rows). The runs' responses are of one kind, so the first one's `family` describes it."""

    def __init__(self, forecasts: Sequence[Forecast], weights: Array) -> None:
        self._forecasts, self._weights = forecasts, weights
        self._parts = [each.distribution() for each in forecasts]
        self.family, self._p = self._parts[0].family, self._parts[0]._p

    def _each(self, value: Callable[[Distribution], Array]) -> Array:
        return np.array([value(part) for part in self._parts])

    def _quantiles(self, level: float) -> Array:
        return self._each(lambda part: part.quantile(level))

    def _log_average(self, logs: Array) -> Array:
        with np.errstate(divide="ignore"):
            return special.logsumexp(logs + np.log(self._weights), axis=0)

    def _cdf_of(self, x: Array, rows: Array) -> Array:
        """At an x for each of `rows`, which may repeat."""
        values = [each.take(rows).distribution().cdf(x) for each in self._forecasts]
        return np.sum(self._weights[:, rows] * values, axis=0)

    def log_density(self, y: Array) -> Array:
        return self._log_average(self._each(lambda part: part.log_density(y)))

    def cdf(self, y: Array) -> Array:
        return np.sum(self._weights * self._each(lambda part: part.cdf(y)), axis=0)

    def mean(self) -> Array:
        return np.sum(self._weights * self._each(lambda part: part.mean()), axis=0)

    def quantile(self, p: float) -> Array:
        """It lies between the runs' own. For categories with no order, it is the most probable."""
        if self.family.categorical:
            chances = self.level_probabilities()
            levels = np.sum(chances[:-1].cumsum(axis=0) < p, axis=0) if self.family.ordered else chances.argmax(axis=0)
            return levels.astype(float)
        own = self._quantiles(p)
        least, greatest = own.min(axis=0), own.max(axis=0)
        # The least is the answer where it has a probability of its own, as a bound does, and that reaches p.
        found, rows = least.copy(), np.flatnonzero((greatest > least) & (self.cdf(least) < p))
        if len(rows):
            guess, scale = np.sum(self._weights * own, axis=0)[rows], self._scale[rows]
            guess = np.round(guess) if self.family.discrete else guess
            with np.errstate(all="ignore"):
                found[rows] = quantile_from_cdf(
                    lambda x, at: self._cdf_of(x, rows[at]), p, guess, scale, self.family.discrete
                )
        return np.clip(found, least, greatest)

    def crps(self, y: Array) -> Array:
        """Found as a correction to the score of the run that weighs most, which leaves little to integrate."""
        if self.family.categorical:
            errors = self.level_probabilities() - (np.arange(len(self.family.levels))[:, None] == y)
            return np.sum((errors.cumsum(axis=0) if self.family.ordered else errors) ** 2, axis=0)
        own, heaviest = self._each(lambda part: part.crps(y)), self._weights.argmax(axis=0)
        score, centre = np.full(len(y), np.inf), self.quantile(0.5)
        for k, forecast in enumerate(self._forecasts):
            if len(rows := np.flatnonzero((heaviest == k) & np.isfinite(own).all(axis=0))):
                score[rows] = own[k, rows] + self._excess(forecast.take(rows), rows, y[rows], centre[rows])
        return score

    def _excess(self, over: Forecast, rows: Array, y: Array, centre: Array) -> Array:
        with np.errstate(all="ignore"):
            return crps_from_cdf(
                lambda x, at: self._cdf_of(x, rows[at]),
                y,
                centre,
                self._scale[rows],
                self.family.discrete,
                lambda x, at: over.take(at).distribution().cdf(x),
            )

    def normal_score(self, y: Array, uniform: Array) -> Array:
        """From the nearer tail, which is the more accurate."""
        scores = self._each(lambda part: part.normal_score(y, uniform))
        below, above = (self._log_average(special.log_ndtr(side * scores)) for side in (1, -1))
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))

    def tail(self, y: Array, uniform: Array) -> Array:
        return special.ndtr(self.normal_score(y, uniform))

    def sample(self, rng: np.random.Generator) -> Array:
        chosen = np.sum(self._weights[:-1].cumsum(axis=0) <= rng.random(self._p.rows), axis=0)
        return self._each(lambda part: part.sample(rng))[chosen, np.arange(len(chosen))]

    def _uniform(self, y: Array, rng: np.random.Generator) -> Array:
        return rng.random(self._p.rows)

    @cached_property
    def _scale(self) -> Array:
        """A rough standard deviation, never zero."""
        scale = np.zeros(self._p.rows)
        for tail in (0.16, 1e-3, 1e-9):  # further out where most of the probability is at one value
            if (is_unknown := ~(scale > 0)).any():
                ends = [self._quantiles(level) for level in (tail, 1 - tail)]
                scale = np.where(is_unknown, np.sum(self._weights * (ends[1] - ends[0]), axis=0) / 2, scale)
        return np.maximum(np.round(scale), 1) if self.family.discrete else np.where(scale > 0, scale, 1.0)
