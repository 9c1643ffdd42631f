"""Proportions with mean mu and variance mu (1 − mu)/(1 + phi)."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.links import LOG, PROBABILITY, LinkChoices
from nestgam_cli.families.numerics import by_case
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI

# With both shapes above this, a skewed normal is within 1e-7 of the incomplete beta, which grows slow, then fails.
_NEARLY_NORMAL = 1e6
_UNDERFLOW = 40.0  # standard deviations


@FAMILIES.register
class Beta(Family):
    name = "beta"
    link_choices: ClassVar[LinkChoices] = {"mu": PROBABILITY, "phi": (LOG,)}
    support = "a number between 0 and 1, and neither of them"

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return ~((y > 0) & (y < 1))

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        # Two gamma densities over a third, each in its saddlepoint form: nothing cancels as phi grows.
        total = jets.stirling_error(p.phi) - 0.5 * p.log("phi") - HALF_LOG_TWO_PI
        for log_y, log_mu in ((np.log(y), p.log("mu")), (np.log1p(-y), p.log_complement("mu"))):
            log_shape = log_mu + p.log("phi")
            shape = jets.exp(log_shape)
            total = total + (
                0.5 * log_shape - shape * jets.exp_excess(log_y - log_mu) - jets.stirling_error(shape) - log_y
            )
        return total

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mean, spread = mean_and_spread(y, weights)
        return self.to_eta(mean, max(mean * (1 - mean) / spread**2 - 1, 0.1))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return _tail(special.betainc, 1, y, p)

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return _tail(special.betaincc, -1, y, p)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return special.betaincinv(*_shapes(p), level)

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """y (2F(y) − 1) + μ − 2 E[Y; Y ≤ y] − ½ E|Y − Y′|."""
        a, b = _shapes(p)
        share_below = special.betainc(a + 1, b, np.clip(y, 0, 1))
        gammas = special.poch(a, 0.5) * special.poch(b, 0.5) / special.poch(p.phi, 0.5)
        return y * (2 * self.cdf(y, p) - 1) + p.mu * (1 - 2 * share_below) - gammas / (p.phi * np.sqrt(np.pi))


def _tail(exact: Callable[[Array, Array, Array], Array], side: int, y: Array, p: FamilyParameters) -> Array:
    def skewed_normal(y: Array, p: FamilyParameters) -> Array:
        a, b = _shapes(p)
        mean, rest = a / (a + b), b / (a + b)
        spread = np.sqrt(mean * rest / (a + b + 1))
        z = np.clip((y - mean) / spread, -_UNDERFLOW, _UNDERFLOW)
        skewness = 2 * (rest - mean) / (spread * (a + b + 2))
        return special.ndtr(side * (z - skewness * (z**2 - 1) / 6))

    is_normal, y = np.broadcast_arrays(np.minimum(*_shapes(p)) > _NEARLY_NORMAL, np.clip(y, 0, 1))
    return by_case(is_normal, skewed_normal, lambda y, p: exact(*_shapes(p), y), y, p)


def _shapes(p: FamilyParameters) -> tuple[Array, Array]:
    return p.phi * p.mu, p.phi * np.exp(p.log_complement("mu"))
