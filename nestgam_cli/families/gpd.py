"""Excesses over a threshold, generalised Pareto: P(Y > y) = (1 + ξy/σ)^(−1/ξ)."""

from typing import ClassVar

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.families.base import FAMILIES, Family
from nestgam_cli.families.extremes import SHAPE_LINKS, beyond_support, reduced, shape_limits, unreduced, within_support
from nestgam_cli.families.links import POSITIVE, LinkChoices, log_any_event
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value


@FAMILIES.register
class GPD(Family):
    name = "gpd"
    link_choices: ClassVar[LinkChoices] = {"sigma": POSITIVE, "xi": SHAPE_LINKS}
    support = "a number from 0 (the excess over the threshold)"

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return ~np.isfinite(y) | (y < 0)

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        s = _reduced(y, p)
        return within_support((-1 - p.xi) * s - p.log("sigma"), s)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(weighted_mean(y, weights) or 1.0, 0.0)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return -np.expm1(-_reduced(y, p))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return np.exp(-_reduced(y, p))

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value:
        s = _reduced(y, p)
        return beyond_support(-s if upper else log_any_event(jets.log(s)), s, upper)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.sigma * unreduced(-np.log1p(-level), p.xi)

    def mean(self, p: FamilyParameters) -> Array:
        return np.where(p.xi < 1, p.sigma / (1 - p.xi), np.inf)

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """|y| − 2 E min(Y, y) + E min(Y, Y′)."""
        s = _reduced(y, p)
        capped = np.where(np.isinf(s), 1 / (1 - p.xi), unreduced(s, p.xi - 1))
        return np.where(p.xi < 2, np.abs(y) + p.sigma * (1 / (2 - p.xi) - 2 * capped), np.inf)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return shape_limits(p)


def _reduced(y: Array, p: FamilyParameters) -> Value:
    return reduced(np.maximum(y, 0) * jets.exp(-p.log("sigma")), p.xi)
