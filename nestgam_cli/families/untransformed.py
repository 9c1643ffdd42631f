"""The distribution of y, from that of a response such as log(y) or sqrt(y)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.families.base import Distribution
from nestgam_cli.families.censored import Censored
from nestgam_cli.families.numerics import row_blocks

# Means and scores are integrals over the normal score x of a level. The response's quantile is smooth in x, and for a
# Gaussian a straight line, so a spline through a few quantiles stands for it. Past them it goes on as a parabola,
# which an exponential tail approaches.
_LEVELS = special.ndtr(np.linspace(-6.5, 6.5, 27))
_SCORES = special.ndtri(_LEVELS)
_BULK, _LAST = 9.0, 37.0  # the scores that hold all of a light tail, and at which the normal density underflows
_NODES, _WEIGHTS = (each[:, None] / 2 for each in np.polynomial.legendre.leggauss(32))
_FAR = (1e12, 1e15)  # in spreads from the median: where a tail has long had its final form
_NEGLIGIBLE = 1e-6  # of the mean; with more than this at the last score, the integral has not settled


@dataclass(frozen=True)
class ResponseScale:
    """The response is z = outer(curve(inner(y))), where `inner` and `outer` are (slope, shift) pairs."""

    curve: Literal["identity", "log", "power", "logit"] = "identity"
    power: float = 1.0  # between 0 and 1
    inner: tuple[float, float] = (1.0, 0.0)
    outer: tuple[float, float] = (1.0, 0.0)

    @property
    def is_rising(self) -> bool:
        return self.inner[0] * self.outer[0] > 0

    def forward(self, y: Array) -> Array:
        """A y that lies outside the curve's domain goes to −inf or inf."""
        u = self.inner[0] * y + self.inner[1]
        match self.curve:
            case "log":
                u = np.log(np.maximum(u, 0))
            case "power":
                u = np.where(u < 0, -np.inf, np.abs(u) ** self.power)
            case "logit":
                u = special.logit(np.clip(u, 0, 1))
        return self.outer[0] * u + self.outer[1]

    def inverse(self, z: Array) -> Array:
        """A root below zero counts as zero."""
        u = (z - self.outer[1]) / self.outer[0]
        match self.curve:
            case "log":
                u = np.exp(u)
            case "power":
                u = np.maximum(u, 0) ** (1 / self.power)
            case "logit":
                u = special.expit(u)
        return (u - self.inner[1]) / self.inner[0]

    def log_slope(self, z: Array) -> Array:
        """log |dy/dz|."""
        u = (z - self.outer[1]) / self.outer[0]
        match self.curve:
            case "log":
                own = u
            case "power":
                own = (1 / self.power - 1) * np.log(u) - np.log(self.power)
            case "logit":
                own = special.log_expit(u) + special.log_expit(-u)
            case _:
                own = 0 * u
        return own - np.log(abs(self.inner[0] * self.outer[0]))


def untransformed(distribution: Distribution, scale: ResponseScale) -> Distribution:
    """The distribution of y, where `distribution` is that of the response `scale.forward(y)`.

    Its parameters stay those of the response. Its mean and CRPS are inf where the tail is too heavy for them.

    >>> from nestgam_cli.families import make_family
    >>> price = untransformed(make_family("gaussian").at([np.zeros(1), np.zeros(1)]), ResponseScale("log"))
    >>> price.quantile(0.5), price.mean().round(4)
    (array([1.]), array([1.6487]))
    """
    if scale == ResponseScale():
        return distribution
    family = distribution.family
    if family.categorical or (family.discrete and (scale.curve != "identity" or not scale.is_rising)):
        raise InputError(f"A {family.name} response counts or names things, so it has no original scale to go back to.")
    return _Untransformed(distribution, scale)


class _Untransformed(Distribution):
    def __init__(self, response: Distribution, scale: ResponseScale) -> None:
        self.family, self._p = response.family, response._p
        self._response, self._scale = response, scale
        # A censored response's quantiles have corners, so the integrals take those of the latent one, and cut them.
        self._latent, self._bounds = response, (self._by_row(-np.inf), self._by_row(np.inf))
        if isinstance(response, Censored):
            self._latent, self._bounds = response.latent, (self._by_row(response.lower), self._by_row(response.upper))

    def _forward(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            z = self._scale.forward(y := self._by_row(y))
        for bound in self._bounds if self._latent is not self._response else ():  # rounding must not uncensor a row
            z = np.where(np.isfinite(bound) & (y == self._inverse(bound)), bound, z)
        z = np.clip(z, *self._bounds)
        return np.where(np.isclose(z, np.round(z), 1e-12, 1e-12), np.round(z), z) if self.family.discrete else z

    def _inverse(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._scale.inverse(z)

    def _turned(self, probability: Any) -> Any:
        return probability if self._scale.is_rising else 1 - probability

    def log_density(self, y: Array) -> Array:
        """Where y has a probability of its own, as a root's zero does, it is the log of that."""
        z, response, scale = self._forward(y), self._response, self._scale
        is_atom = response.tail(z, np.zeros(len(z))) != response.tail(z, np.ones(len(z)))
        is_atom |= (z == self._bounds[0]) | (z == self._bounds[1])
        with np.errstate(all="ignore"):
            found = response.log_density(z) - np.where(is_atom | self.family.discrete, 0, scale.log_slope(z))
            if scale.curve == "power" and (is_zero := z == scale.outer[1]).any():
                below = response.cdf(z)
                found = np.where(is_zero, np.log(below if scale.outer[0] > 0 else 1 - below), found)
        return np.where(np.isinf(z), -np.inf, found)

    def cdf(self, y: Array) -> Array:
        z = self._forward(y)
        return self._turned(np.where(np.isinf(z), z > 0, self._response.cdf(z)))

    def quantile(self, p: float) -> Array:
        return self._inverse(self._response.quantile(self._turned(p)))

    def sample(self, rng: np.random.Generator) -> Array:
        return self._inverse(self._response.sample(rng))

    def pit(self, y: Array, rng: np.random.Generator) -> Array:
        return self._turned(self._response.pit(self._forward(y), rng))

    def tail(self, y: Array, uniform: Array) -> Array:
        return self._turned(self._response.tail(self._forward(y), self._turned(uniform)))

    def residuals(self, y: Array, rng: np.random.Generator) -> Array:
        return self._response.residuals(self._forward(y), rng) * (1 if self._scale.is_rising else -1)

    def normal_score(self, y: Array, uniform: Array) -> Array:
        score = self._response.normal_score(self._forward(y), self._turned(uniform))
        return score if self._scale.is_rising else -score

    def mean(self) -> Array:
        if self._scale.curve == "identity":
            return self._inverse(self._response.mean())
        mean = np.empty(self._p.rows)
        with np.errstate(all="ignore"):
            for rows in row_blocks(len(mean), len(_NODES)):
                values, weights, _ = self._quadrature(rows, np.zeros(len(mean[rows])))
                shares = np.where(weights > 0, values * weights, 0)
                is_unsettled = np.abs(shares[[0, -1]]).sum(axis=0) > _NEGLIGIBLE * np.abs(shares).sum(axis=0)
                mean[rows] = np.where(is_unsettled, np.inf, shares.sum(axis=0))
        mean = np.where(self._diverges(1) | np.isinf(mean), np.copysign(np.inf, self._scale.inner[0]), mean)
        return np.where(np.isnan(self._quantiles[0]), np.nan, mean)

    def crps(self, y: Array) -> Array:
        """Twice the pinball loss, integrated on each side of its kink."""
        y, z, scale = self._by_row(y), self._forward(y), self._scale
        if scale.curve == "identity":
            return self._response.crps(z) / abs(scale.inner[0] * scale.outer[0])
        score = np.empty(len(y))
        with np.errstate(all="ignore"):
            kink = np.clip(self._normal_scores(z), -_BULK, _BULK)
            for rows in row_blocks(len(y), len(_NODES)):
                values, weights, x = self._quadrature(rows, np.nan_to_num(kink[rows]))
                errors = values - y[rows]
                weights = weights * special.ndtr(np.where((errors > 0) == scale.is_rising, -x, x))
                score[rows] = 2 * np.where(weights > 0, np.abs(errors) * weights, 0).sum(axis=0)
        return np.where(np.isnan(kink), np.nan, np.where(self._diverges(2), np.inf, score))

    @cached_property
    def _quantiles(self) -> Array:
        return np.array([self._latent.quantile(level) for level in _LEVELS])

    def _normal_scores(self, z: Array) -> Array:
        return special.ndtri(np.where(np.isinf(z), z > 0, self._latent.cdf(np.where(np.isinf(z), np.nan, z))))

    @cached_property
    def _corners(self) -> list[Array]:
        """The normal scores at which y meets a bound, or a root's zero."""
        places = [*self._bounds, *[self._by_row(self._scale.outer[1])] * (self._scale.curve == "power")]
        scores = (self._normal_scores(each) for each in places if np.isfinite(each).any())
        return [np.clip(np.nan_to_num(each), -_BULK, _BULK) for each in scores]

    def _quadrature(self, rows: slice, split: Array) -> tuple[Array, Array, Array]:
        """Values of y, their probabilities and their normal scores, as (nodes, rows), with a break at `split`."""
        from scipy.interpolate import CubicSpline

        edges = np.sort(
            np.broadcast_arrays(-_LAST, -_BULK, split, *(each[rows] for each in self._corners), _BULK, _LAST), axis=0
        )
        spans = [((low + high) / 2, high - low) for low, high in pairwise(edges)]
        x = np.vstack([middle + width * _NODES for middle, width in spans])
        weights = np.vstack([width * _WEIGHTS for _, width in spans]) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        known = np.nan_to_num(self._quantiles[:, rows], posinf=1e200, neginf=-1e200)
        inside = np.clip(x, _SCORES[0], _SCORES[-1])
        piece = np.clip(np.searchsorted(_SCORES, inside) - 1, 0, len(_SCORES) - 2)
        a, b, c, d = CubicSpline(_SCORES, known).c[:, piece, np.arange(len(split))]
        t, past = inside - _SCORES[piece], x - inside
        slope, curvature = np.maximum((3 * a * t + 2 * b) * t + c, 0), np.maximum((3 * a * t + b) * np.sign(past), 0)
        z = ((a * t + b) * t + c) * t + d + past * (slope + curvature * np.abs(past))
        z = np.where(past == 0, np.clip(z, known[0], known[-1]), z)
        return self._scale.inverse(np.clip(z, *(bound[rows] for bound in self._bounds))), weights, x

    def _diverges(self, power: int) -> Array:
        """Whether ∫ P(Y > y)^power dy is infinite, by the family's own tail at the fitted parameters."""
        if self._scale.curve == "logit":
            return np.zeros(self._p.rows, dtype=bool)
        own = self.family.at(list(self._p.eta.values()), self._p.trials)
        centre, spread = own.quantile(0.5), own.quantile(0.99) - own.quantile(0.01)
        with np.errstate(all="ignore"):
            far = [centre + np.copysign(distance * spread, self._scale.outer[0]) for distance in _FAR]
            near, further = (
                power * own.log_density(z) + (power + 1) * np.log(distance) + self._scale.log_slope(z)
                for z, distance in zip(far, _FAR)
            )
            return np.isfinite(further) & (further >= near) & np.isinf(self._bounds[int(self._scale.outer[0] > 0)])
