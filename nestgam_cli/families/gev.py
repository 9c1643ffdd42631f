"""The generalised extreme value distribution: F(y) = exp(−(1 + ξz)^(−1/ξ)), with z = (y − μ)/σ."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family
from nestgam_cli.families.extremes import SHAPE_LINKS, beyond_support, reduced, shape_limits, unreduced, within_support
from nestgam_cli.families.gumbel import gumbel_start
from nestgam_cli.families.links import POSITIVE, REAL, LinkChoices, log_any_event
from nestgam_cli.families.numerics import by_case
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value

_NEAR_ZERO = 1e-4


@FAMILIES.register
class GEV(Family):
    name = "gev"
    link_choices: ClassVar[LinkChoices] = {"mu": REAL, "sigma": POSITIVE, "xi": SHAPE_LINKS}
    location_family = True
    dispersion = ("sigma", "xi")

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        s = _reduced(y, p)
        return within_support((-1 - p.xi) * s - jets.exp(-s) - p.log("sigma"), s)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(*gumbel_start(self, y, weights), 0.0)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.exp(-np.exp(-_reduced(y, p)))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return -np.expm1(-np.exp(-_reduced(y, p)))

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value:
        s = _reduced(y, p)
        is_past_all = (jets.value_of(p.xi) < 0) == upper  # if outside the support
        return beyond_support(log_any_event(-s) if upper else -jets.exp(-s), s, is_past_all)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu + p.sigma * unreduced(-np.log(-np.log(level)), p.xi)

    def mean(self, p: FamilyParameters) -> Array:
        standard = _across_zero(lambda xi: (special.gamma(1 - xi) - 1) / xi, p.xi)
        return np.where(p.xi < 1, p.mu + p.sigma * standard, np.inf)

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        score = by_case(p.xi < 1 - _NEAR_ZERO, _closed_crps, super().crps, y, p)
        return np.where(p.xi < 2, score, np.inf)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return shape_limits(p)


def _reduced(y: Array, p: FamilyParameters) -> Value:
    return reduced((y - p.mu) * jets.exp(-p.log("sigma")), p.xi)


def _closed_crps(y: Array, p: FamilyParameters) -> Array:
    z = (y - p.mu) / p.sigma

    def standard(xi: Array) -> Array:
        rate = np.exp(-reduced(z, xi))
        gammas = special.gamma(1 - xi) * (2 * special.gammainc(1 - xi, rate) - 2**xi)
        return (z + 1 / xi) * (2 * np.exp(-rate) - 1) + gammas / xi

    return p.sigma * _across_zero(standard, p.xi)


def _across_zero(formula: Callable[[Array], Array], xi: Array) -> Array:
    """A formula that is 0/0 at ξ = 0, bridged there by a straight line."""
    near = np.abs(xi) < _NEAR_ZERO
    result = formula(np.where(near, _NEAR_ZERO, xi))
    if near.any():
        left = formula(np.array([-_NEAR_ZERO]))
        result = np.where(near, left + (result - left) * (xi / _NEAR_ZERO + 1) / 2, result)
    return result
