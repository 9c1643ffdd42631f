"""The sinh-arcsinh distribution: with z = (y − μ)/(σδ), sinh(δ asinh z − ε) is standard normal.

Positive epsilon skews to the right, and delta below 1 makes both tails heavy. mu is not the mean.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.limits import FAR_OUT, warning
from nestgam_cli.families.links import IDENTITY, LOG, POSITIVE, REAL, LinkChoices
from nestgam_cli.families.numerics import row_blocks
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI


@jets.unary
def _log_density_of_asinh_normal(t: Array) -> Iterator[Any]:
    """log cosh t − ½ sinh² t."""
    sinh = np.sinh(t)
    square = sinh * sinh
    yield 0.5 * (np.log1p(np.minimum(square, 1e300)) - square)
    cosh_square = 1 + square
    tanh = sinh / np.sqrt(cosh_square)
    yield -tanh * square
    sech_square = 1 / cosh_square
    yield -square * (2 + sech_square)
    yield -2 * tanh * (sech_square + 2 * cosh_square)


@jets.unary
def _log_slope_of_asinh(z: Array) -> Iterator[Any]:
    """−½ log(1 + z²)."""
    square = z * z
    yield -0.5 * np.log1p(square)
    inverse = 1 / (1 + square)
    yield (slope := -z * inverse)
    yield inverse * (1 - 2 * inverse)
    yield slope * inverse * (2 - 8 * inverse)


@FAMILIES.register
class Shash(Family):
    name = "shash"
    link_choices: ClassVar[LinkChoices] = {
        "mu": REAL,
        "sigma": POSITIVE,
        "epsilon": (IDENTITY,),
        "delta": (LOG,),
    }
    location_family = True
    dispersion = ("sigma", "delta")

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        log_sigma = p.log("sigma")
        z = (y - p.mu) * jets.exp(-log_sigma - p.log("delta"))
        t = p.delta * jets.asinh(z) - p.epsilon
        return _log_density_of_asinh_normal(t) + _log_slope_of_asinh(z) - (log_sigma + HALF_LOG_TWO_PI)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(*self.start_location(*mean_and_spread(y, weights)), 0.0, 1.0)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return special.ndtr(np.sinh(_asinh_score(y, p)))

    def normal_score(self, y: Array, p: FamilyParameters, uniform: Array) -> Array:
        return np.sinh(np.clip(_asinh_score(y, p), -300, 300))

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value:
        z = (y - p.mu) * jets.exp(-p.log("sigma") - p.log("delta"))
        score = jets.sinh(p.delta * jets.asinh(z) - p.epsilon)
        return jets.log_ndtr(-score if upper else score)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu + p.sigma * p.delta * np.sinh((np.arcsinh(special.ndtri(level)) + p.epsilon) / p.delta)

    def mean(self, p: FamilyParameters) -> Array:
        """μ + σδ sinh(ε/δ) E cosh(asinh(N)/δ), the expectation being a pair of Bessel functions."""
        bessel = special.kv((1 / p.delta + 1) / 2, 0.25) + special.kv((1 / p.delta - 1) / 2, 0.25)
        skew = np.sinh(p.epsilon / p.delta) * bessel * np.exp(0.25) / np.sqrt(8 * np.pi)
        return p.mu + p.sigma * p.delta * np.where(p.epsilon == 0, 0, skew)

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """The score at the median m, plus |y − m|, less twice the integral of the tail from m to y.

        Both integrals are over t = asinh of the normal score, where dy = σ cosh((t + ε)/δ) dt and the
        tail Φ(−sinh t) is gone by t = 3.3.
        """
        nodes, weights = leggauss(32)
        nodes, weights = (nodes[:, None] + 1) / 2, weights / 2
        squared_tail = 3.3 * weights * special.ndtr(-np.sinh(3.3 * nodes[:, 0])) ** 2
        score = np.empty(len(y))
        for rows in row_blocks(len(y), len(nodes)):
            q = p.take(rows)
            at_median = 2 * np.cosh(q.epsilon / q.delta) * (squared_tail @ np.cosh(3.3 * nodes / q.delta))
            reach = np.clip(_asinh_score(y[rows], q), -3.3, 3.3)
            t = reach * nodes
            tail = weights @ (special.ndtr(-np.abs(np.sinh(t))) * np.cosh((t + q.epsilon) / q.delta))
            median = q.mu + q.sigma * q.delta * np.sinh(q.epsilon / q.delta)
            score[rows] = np.abs(y[rows] - median) + q.sigma * (at_median - 2 * np.abs(reach) * tail)
        return score

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return warning(
            (p.log("delta") < -3) | (p.log("delta") > FAR_OUT / 2) | (np.abs(p.epsilon) > FAR_OUT / 2),
            "The shape, epsilon or delta, is at the edge of what the shash family can take in {rows}, so its "
            "parameters mean little one by one. Give epsilon and delta fewer terms, look for tied or bounded "
            "responses, or transform the response.",
        )


def _asinh_score(y: Array, p: FamilyParameters) -> Array:
    return p.delta * np.arcsinh((y - p.mu) / (p.sigma * p.delta)) - p.epsilon
