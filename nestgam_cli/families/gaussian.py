"""The normal distribution, with mean mu and standard deviation sigma."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.links import POSITIVE, REAL, LinkChoices
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI


@FAMILIES.register
class Gaussian(Family):
    name = "gaussian"
    link_choices: ClassVar[LinkChoices] = {"mu": REAL, "sigma": POSITIVE}
    location_family = True
    orthogonal = True

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        log_sigma = p.log("sigma")
        return (p.mu - y) ** 2 * (-0.5 * jets.exp(-2 * log_sigma)) - (log_sigma + HALF_LOG_TWO_PI)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(*self.start_location(*mean_and_spread(y, weights)))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return special.ndtr((y - p.mu) / p.sigma)

    def normal_score(self, y: Array, p: FamilyParameters, uniform: Array) -> Array:
        return (y - p.mu) / p.sigma

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value:
        return jets.log_ndtr((p.mu - y if upper else y - p.mu) * jets.exp(-p.log("sigma")))

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu + p.sigma * special.ndtri(level)

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """σ [z (2Φ(z) − 1) + 2φ(z) − 1/√π]."""
        z = (y - p.mu) / p.sigma
        density = np.exp(-0.5 * z * z - HALF_LOG_TWO_PI)
        return p.sigma * (z * special.erf(z / np.sqrt(2)) + 2 * density - 1 / np.sqrt(np.pi))
