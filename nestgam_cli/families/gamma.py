"""Positive amounts with mean mu and variance phi · mu²."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.links import LOG, POSITIVE, LinkChoices
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI


@FAMILIES.register
class Gamma(Family):
    name = "gamma"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE, "phi": (LOG,)}
    support = "a number above 0"
    orthogonal = True

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return ~np.isfinite(y) | (y <= 0)

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        # The saddlepoint form: nothing cancels as phi goes to 0.
        log_y, shape = np.log(y), jets.exp(-p.log("phi"))
        constant = 0.5 * p.log("phi") + jets.stirling_error(shape) + HALF_LOG_TWO_PI
        return jets.exp_excess(log_y - p.log("mu")) * -shape - constant - log_y

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mean, spread = mean_and_spread(y, weights)
        return self.to_eta(mean, (spread / mean) ** 2)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return special.gammainc(1 / p.phi, _standardised(y, p))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return special.gammaincc(1 / p.phi, _standardised(y, p))

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu * p.phi * special.gammaincinv(1 / p.phi, level)

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """y (2F(y) − 1) + μ − 2 E[Y; Y ≤ y] − ½ E|Y − Y′|."""
        share_below = special.gammainc(1 / p.phi + 1, _standardised(y, p))
        half_difference = p.phi * special.poch(1 / p.phi, 0.5) / np.sqrt(np.pi)
        return y * (2 * self.cdf(y, p) - 1) + p.mu * (1 - 2 * share_below - half_difference)


def _standardised(y: Array, p: FamilyParameters) -> Array:
    return np.maximum(y, 0) / (p.mu * p.phi)
