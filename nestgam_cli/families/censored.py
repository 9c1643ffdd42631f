"""The distribution of a censored response: that of min(max(Y, lower), upper), for any distribution of Y."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families.base import Distribution

_NEGLIGIBLE = 1e-11  # the probability beyond the ends of the integrals
_SPLIT = 0.16  # one standard deviation out

# The tanh-sinh rule on (0, 1), which is not troubled by a pole at the end of a support.
_STEPS = np.arange(-17, 18) / 7
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * _NODES[::-1]
_WEIGHTS /= _WEIGHTS.sum()


class Censored(Distribution):
    """Each bound has the probability that `latent` puts at or past it. The parameters stay those of `latent`."""

    def __init__(self, latent: Distribution, lower: Array, upper: Array) -> None:
        self.family, self._p = latent.family, latent._p
        self.latent, self.lower, self.upper = latent, lower, upper

    def log_density(self, y: Array) -> Array:
        """At a bound, the log of its probability."""
        y, side = self._placed(y)
        inside = self.latent.log_density(np.where(side == 0, y, np.nan))
        return np.where(side == 0, inside, self._log_mass(y, side))

    def cdf(self, y: Array) -> Array:
        inside = self.latent.cdf(self._clipped(y))
        return np.where(np.isnan(inside), np.nan, np.where(y < self.lower, 0, np.where(y >= self.upper, 1, inside)))

    def quantile(self, p: float) -> Array:
        return self._clipped(self.latent.quantile(p))

    def sample(self, rng: np.random.Generator) -> Array:
        return self._clipped(self.latent.sample(rng))

    def tail(self, y: Array, uniform: Array) -> Array:
        return special.ndtr(self.normal_score(y, uniform))

    def normal_score(self, y: Array, uniform: Array) -> Array:
        y, side = self._placed(y)
        inside = self.latent.normal_score(np.where(side == 0, y, np.nan), uniform)
        share = np.clip(np.where(side < 0, uniform, 1 - uniform), 2.0**-53, 1 - 2.0**-53)
        return np.where(side == 0, inside, -side * special.ndtri_exp(np.log(share) + self._log_mass(y, side)))

    def mean(self) -> Array:
        """The median, plus the area over F above it, less that under F below it."""
        median = self._clipped(self._shape[0])
        mean = median + self._area(median, self.upper, lambda f: 1 - f) - self._area(self.lower, median, lambda f: f)
        # A heavy tail has a part of the mean, or an infinite one, beyond any quantile.
        centre, _, _, high = self._shape
        if (is_open := (self.upper == np.inf) & (high - centre > 1e4 * self._shape[1])).any():
            lifted = self._area(-np.inf, np.minimum(self.lower, centre), lambda f: f)
            lifted += np.maximum(self.lower - centre, 0) - self._area(centre, self.lower, lambda f: 1 - f)
            mean = np.where(is_open, self.latent.mean() + lifted, mean)
        return self._clipped(mean)

    def crps(self, y: Array) -> Array:
        """The score at the median m, plus |y − m|, less twice the area of the tail between m and y."""
        y, median = self._clipped(y), self._clipped(self._shape[0])
        at_median = self._area(self.lower, median, np.square) + self._area(median, self.upper, lambda f: (1 - f) ** 2)
        between = self._area(np.minimum(y, median), np.maximum(y, median), lambda f: np.where(y < median, f, 1 - f))
        return np.maximum(at_median + np.abs(y - median) - 2 * between, 0)

    def _clipped(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def _placed(self, y: Array) -> tuple[Array, Array]:
        """y within its bounds; and −1 at the lower, 1 at the upper, or 0."""
        y = self._clipped(y)
        return y, (y >= self.upper).astype(float) - (y <= self.lower)

    def _log_mass(self, y: Array, side: Array) -> Array:
        """From the normal score, which is accurate in both tails."""
        return special.log_ndtr(-side * self.latent.normal_score(np.where(side == 0, np.nan, y), 1.0 * (side < 0)))

    @cached_property
    def _shape(self) -> tuple[Array, Array, Array, Array]:
        """The latent median, a rough standard deviation, and the two ends."""
        low, below, median, above, high = map(
            self.latent.quantile, (_NEGLIGIBLE, _SPLIT, 0.5, 1 - _SPLIT, 1 - _NEGLIGIBLE)
        )
        with np.errstate(invalid="ignore"):
            return median, np.maximum(np.maximum((above - below) / 2, 1e-9 * (high - low)), 1e-300), low, high

    def _area(self, start: Array | float, stop: Array, height: Callable[[Array], Array]) -> Array:
        """∫ height(F(x)) dx on one side of the median, with nodes that thin out geometrically away from it."""
        median, scale, low, high = self._shape
        with np.errstate(all="ignore"):
            first, last = (np.arcsinh((np.clip(end, low, high) - median) / scale) for end in (start, stop))
            width, total = np.maximum(last - first, 0), np.zeros(len(median))
            for node, weight in zip(_NODES, _WEIGHTS) if (width > 0).any() else ():
                t = np.where(width > 0, first + width * node, np.nan)
                total += weight * np.cosh(t) * height(self.latent.cdf(median + scale * np.sinh(t)))
            return np.where(width == 0, 0, scale * width * total)
