"""A family whose predictors are uncertain: for each row, its distribution averaged over Gaussian predictors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families.averaging import GaussianAverage, is_normal
from nestgam_cli.families.base import Distribution, Family
from nestgam_cli.families.censored import Censored
from nestgam_cli.families.from_cdf import crps_from_cdf, quantile_from_cdf
from nestgam_cli.families.given import Given, as_given
from nestgam_cli.families.numerics import normal_score

_SLIGHT = 0.3  # up to this sensitivity, CRPS is found as a correction to the family's own formula


def mixed(family: Family, eta: Array, covariance: Array | None, given: Given | Array | None = None) -> Distribution:
    """The family with η ~ N(eta, covariance), given as (predictors, rows) and (predictors, predictors, rows).

    The parameters stay those at `eta`, and a row with no variance gets exactly the numbers of `family.at(eta)`.
    With bounds, it is the average that is censored.
    """
    given = as_given(given)
    if covariance is None or not covariance.any():
        latent = family.at(list(eta), given.trials)
    else:
        kind = _OrderedMixture if family.ordered else _CategoricalMixture if family.categorical else _Mixture
        latent = kind(family, eta, covariance, given.trials)
    return Censored(latent, *given.bounds) if given.bounds else latent


class _Uncertain(Distribution):
    """Divides the rows into those with a variance, `_rows`, and those that the family answers for by itself."""

    def __init__(self, family: Family, eta: Array, covariance: Array, trials: Array | None) -> None:
        super().__init__(family, list(eta), trials)
        variances = np.einsum("jjn->jn", covariance)
        certain = eta.copy()
        if is_normal(family):  # with a known sigma, the mixture is itself normal
            normal, link = (variances[0] > 0) & (variances[1] == 0), family.links[1]
            with np.errstate(all="ignore"):
                sigma = link.inverse(eta[1, normal])
                certain[1, normal] = link.forward(np.copysign(np.sqrt(sigma**2 + variances[0, normal]), sigma))
            variances = np.where(normal, 0, variances)
        complete = np.isfinite(eta + variances).all(axis=0) & ~np.isnan(self._p.trials)
        self._rows = np.flatnonzero((variances > 0).any(axis=0) & complete)
        certain[:, (variances != 0).any(axis=0)] = np.nan
        self._certain = family.at(list(certain), trials)
        own_trials = None if trials is None else np.broadcast_to(trials, eta.shape[1])[self._rows]
        self._average = GaussianAverage(family, eta[:, self._rows], covariance[..., self._rows], own_trials)
        self._every = np.arange(len(self._rows))

    def _own(self, values: Array) -> Array:
        return self._by_row(values)[self._rows]

    def _filled(self, certain: Array, uncertain: Callable[[], Array]) -> Array:
        if len(self._rows):
            with np.errstate(all="ignore"):
                certain[self._rows] = uncertain()
        return certain

    def _given(self, certain: Array, y: Array, uncertain: Callable[[Array], Array]) -> Array:
        """As `_filled`, but `uncertain` never sees a missing y."""
        own = self._own(y)
        missing = np.isnan(own)
        return self._filled(certain, lambda: np.where(missing, np.nan, uncertain(np.where(missing, 0.0, own))))

    def tail(self, y: Array, uniform: Array) -> Array:
        certain = self._certain.tail(y, uniform)
        return self._given(certain, y, lambda y: self._tails(y, self._own(uniform))[0])

    def normal_score(self, y: Array, uniform: Array) -> Array:
        certain = self._certain.normal_score(y, uniform)
        return self._given(certain, y, lambda y: normal_score(*self._tails(y, self._own(uniform))))

    def _uniform(self, y: Array, rng: np.random.Generator) -> Array:
        return rng.random(self._p.rows)

    def sample(self, rng: np.random.Generator) -> Array:
        average = self._average

        def draw() -> Array:
            eta = average.eta + np.einsum("jkn,kn->jn", average.factor, rng.standard_normal(average.eta.shape))
            return self.family.draw(rng, average.bind(eta))

        return self._filled(self._certain.sample(rng), draw)

    def _tails(self, y: Array, uniform: Array) -> tuple[Array, Array]:
        raise NotImplementedError


class _Mixture(_Uncertain):
    def log_density(self, y: Array) -> Array:
        def supported(y: Array) -> Array:
            outside = self.family.unsupported(y, self._average.trials)
            return np.where(outside, -np.inf, self._average.log_density(y, self._every))

        return self._given(self._certain.log_density(y), y, supported)

    def cdf(self, y: Array) -> Array:
        return self._given(self._certain.cdf(y), y, lambda y: self._average.cdf(y, self._every))

    def quantile(self, p: float) -> Array:
        return self._filled(
            self._certain.quantile(p),
            lambda: quantile_from_cdf(self._average.cdf, p, self._guess(p), self._scale, self.family.discrete),
        )

    def mean(self) -> Array:
        return super().mean() if is_normal(self.family) else self._filled(self._certain.mean(), self._average.mean)

    def crps(self, y: Array) -> Array:
        return self._given(self._certain.crps(y), y, self._crps)

    def _crps(self, y: Array) -> Array:
        family, average = self.family, self._average
        score, is_slight = np.zeros(len(y)), np.max(average.sensitivity, axis=0) < _SLIGHT
        plug_in = average.bind(average.eta)
        if is_slight.any():
            score[is_slight] = family.crps(y[is_slight], plug_in.take(is_slight))

        def integral(at: Array, corrects: bool) -> Array:
            return crps_from_cdf(
                lambda x, rows: average.cdf(x, at[rows]),
                y[at],
                self._centre[at],
                self._scale[at],
                family.discrete,
                (lambda x, rows: family.cdf(x, plug_in.take(at[rows]))) if corrects else None,
            )

        for corrects in (True, False):
            if len(at := np.flatnonzero(is_slight == corrects)):
                score[at] += integral(at, corrects)
        return np.where(np.isnan(score) & np.isfinite(self._centre), np.inf, score)  # a tail overflowed

    def _tails(self, y: Array, uniform: Array) -> tuple[Array, Array]:
        """P(Y < y) and P(Y > y), with y's own probability shared between them."""
        return self._average.tails(y, uniform)

    def _guess(self, level: float) -> Array:
        """The quantile if normal scores were linear in the first predictor."""
        average, score = self._average, special.ndtri(level)
        ratio, eta = average.sensitivity[0], average.eta.copy()
        total = np.hypot(1, ratio)
        eta[0] += np.sign(self.family.links[0].slope(eta[0])) * average.sd[0] * score * ratio / total
        guess = self.family.quantile(special.ndtr(score / total), average.bind(eta))
        if not np.isfinite(guess).all():
            plug_in = self.family.quantile(np.full(len(guess), level), average.bind(average.eta))
            return np.where(np.isfinite(guess), guess, plug_in)
        return guess

    @cached_property
    def _centre(self) -> Array:
        return self._guess(0.5)

    @cached_property
    def _scale(self) -> Array:
        """A rough standard deviation, never zero."""
        scale = np.abs(self._guess(0.84) - self._guess(0.16)) / 2
        if self.family.discrete:
            return np.maximum(np.round(scale), 1)
        if not (scale > 0).all():  # most of the probability is at one value
            mean = self.family.mean(self._average.bind(self._average.eta))
            return np.where(scale > 0, scale, np.fmax(np.abs(mean), 1e-300))
        return scale


class _CategoricalMixture(_Uncertain):
    @cached_property
    def _probabilities(self) -> Array:
        return self._average.level_probabilities()

    def _total(self, chosen: Callable[[Array], Array]) -> Array:
        return np.sum(self._probabilities * chosen(np.arange(len(self._probabilities))[:, None]), axis=0)

    def log_density(self, y: Array) -> Array:
        return self._given(self._certain.log_density(y), y, lambda y: np.log(self._total(lambda k: k == y)))

    def cdf(self, y: Array) -> Array:
        return self._given(self._certain.cdf(y), y, lambda y: self._total(lambda k: k <= y))

    def quantile(self, p: float) -> Array:
        return self._filled(self._certain.quantile(p), lambda: self._probabilities.argmax(axis=0))

    def crps(self, y: Array) -> Array:
        def brier(y: Array) -> Array:
            return np.sum((self._probabilities - (np.arange(len(self._probabilities))[:, None] == y)) ** 2, axis=0)

        return self._given(self._certain.crps(y), y, brier)

    def _tails(self, y: Array, uniform: Array) -> tuple[Array, Array]:
        below = self._total(lambda k: (k < y) + uniform * (k == y))
        return below, self._total(lambda k: (k > y) + (1 - uniform) * (k == y))


class _OrderedMixture(_CategoricalMixture):
    @cached_property
    def _cumulative(self) -> Array:
        """At each level but the last."""
        return self._probabilities[:-1].cumsum(axis=0)

    def quantile(self, p: float) -> Array:
        return self._filled(self._certain.quantile(p), lambda: np.sum(self._cumulative < p, axis=0))

    def mean(self) -> Array:
        return self._filled(self._certain.mean(), lambda: self._total(lambda k: k))

    def crps(self, y: Array) -> Array:
        def ranked(y: Array) -> Array:
            return np.sum((self._cumulative - (np.arange(len(self._cumulative))[:, None] >= y)) ** 2, axis=0)

        return self._given(self._certain.crps(y), y, ranked)
