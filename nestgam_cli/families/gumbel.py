"""Maxima with location mu and scale sigma: the GEV with xi = 0."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.links import POSITIVE, REAL, LinkChoices, log_any_event
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value


@FAMILIES.register
class Gumbel(Family):
    name = "gumbel"
    link_choices: ClassVar[LinkChoices] = {"mu": REAL, "sigma": POSITIVE}
    location_family = True

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        return -1 - p.log("sigma") - jets.exp_excess((p.mu - y) * jets.exp(-p.log("sigma")))

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(*gumbel_start(self, y, weights))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.exp(-np.exp((p.mu - y) / p.sigma))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return -np.expm1(-np.exp((p.mu - y) / p.sigma))

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value:
        log_rate = (p.mu - y) * jets.exp(-p.log("sigma"))
        return log_any_event(log_rate) if upper else -jets.exp(log_rate)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu - p.sigma * np.log(-np.log(level))

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu + np.euler_gamma * p.sigma

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """σ [γ − log 2 − z + 2 E₁(e⁻ᶻ)]."""
        z = (y - p.mu) / p.sigma
        integral = np.where(z > 40, z - np.euler_gamma, special.exp1(np.exp(-z)))
        return p.sigma * (np.euler_gamma - np.log(2) - z + 2 * integral)


def gumbel_start(family: Family, y: Array, weights: Array) -> tuple[float, float]:
    """mu and sigma by moments; sigma is widened for a low outlier, as the density falls as exp(−e⁻ᶻ)."""
    mean, spread = mean_and_spread(y, weights)
    sigma = spread * np.sqrt(6) / np.pi
    mu, sigma = family.start_location(mean - np.euler_gamma * sigma, sigma)
    # A row of no weight need only be finite.
    return mu, max(sigma, (mu - y[weights > 0].min()) / 5, (mu - y.min()) / 100)
