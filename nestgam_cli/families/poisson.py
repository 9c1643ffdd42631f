"""Counts with mean and variance mu."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_count
from nestgam_cli.families.limits import unrestrained, zero_mean
from nestgam_cli.families.links import POSITIVE, LinkChoices
from nestgam_cli.families.numerics import count_quantile
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value


@FAMILIES.register
class Poisson(Family):
    """Also the base of families that change only the probability of zero, by way of `inflation`."""

    name = "poisson"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE}
    support = "a whole number from 0"
    discrete = True

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        return y * p.log("mu") - p.mu - special.gammaln(y + 1)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(mean_count(y, weights))

    def inflation(self, p: FamilyParameters) -> Array | float:
        """The probability of each positive count, as a multiple of the Poisson's."""
        return 1.0

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return poisson_cdf(y, p.mu)

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return np.where(y < 0, 1.0, self.inflation(p) * special.pdtrc(np.floor(y), p.mu))

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return count_quantile(self.cdf, level, p, p.mu + np.sqrt(p.mu) * special.ndtri(level).clip(-9, 9))

    def mean(self, p: FamilyParameters) -> Array:
        return self.inflation(p) * p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """y − 2 E min(Y, y) + E min(Y, Y′)."""
        inflation = self.inflation(p)
        capped = inflation * p.mu * poisson_cdf(y - 1, p.mu) + y * self.survival(y, p)
        return y - 2 * capped + inflation**2 * mean_of_lesser(p.mu)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return zero_mean(p.mu, p) or unrestrained(p, "identity")


def truncated_mu(y: Array, weights: Array) -> float:
    """The mu at which the positive counts have their mean, mu/(1 − e^−mu)."""
    positive = weights * (y > 0)
    mean = max(float(y @ positive / positive.sum()) if positive.any() else 0.0, 1.05)
    return mean + float(special.lambertw(-mean * np.exp(-mean)).real)


def poisson_cdf(y: Array, mu: Array) -> Array:
    return np.where(y < 0, 0.0, special.pdtr(np.floor(y), mu))


def mean_of_lesser(mu: Array) -> Array:
    """E min(Y, Y′) of two counts. The closed form cancels for a small mean, where Σ P(Y > k)² is short."""
    rare = sum(special.pdtrc(k, mu) ** 2 for k in range(3))
    return np.where(mu < 0.01, rare, mu * (1 - special.i0e(2 * mu) - special.i1e(2 * mu)))
