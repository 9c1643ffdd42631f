"""Counts with mean mu and variance mu + mu²/theta."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.families.base import FAMILIES, Family, mean_count
from nestgam_cli.families.limits import warning, zero_mean
from nestgam_cli.families.links import LOG, POSITIVE, LinkChoices
from nestgam_cli.families.numerics import by_case, count_quantile, half_mean_difference
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value

_POISSON_TO_ROUNDING = 1e30  # θ over the mean


@FAMILIES.register
class NegativeBinomial(Family):
    name = "negative_binomial"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE, "theta": (LOG,)}
    support = "a whole number from 0"
    discrete = True
    dispersion = ("theta",)
    orthogonal = True

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        # θ log(1 + x/θ) is written x R(x/θ), and log Γ by Stirling, so that each part tends to the Poisson's.
        inverse = jets.exp(-p.log("theta"))
        observed, expected = y * inverse, p.mu * inverse
        rising = y * (jets.log1p_ratio(observed) - 1) + (y - 0.5) * jets.log1p(observed)
        errors = jets.stirling_error(y + p.theta) - jets.stirling_error(p.theta)
        kernel = y * (p.log("mu") - jets.log1p(expected)) - p.mu * jets.log1p_ratio(expected)
        return kernel + rising + errors - special.gammaln(y + 1)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mean = mean_count(y, weights)
        excess = max(weighted_mean((y - mean) ** 2, weights) - mean, mean / 10)
        return self.to_eta(mean, max(mean**2 / excess, 0.1))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.where(y < 0, 0.0, _beta_cdf(_size(p), np.floor(y) + 1, _size(p), p.mu))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return np.where(y < 0, 1.0, _beta_cdf(np.floor(y) + 1, _size(p), p.mu, _size(p)))

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        dispersion = 1 / p.mu + 1 / p.theta
        guess = p.mu * dispersion * special.gammaincinv(1 / dispersion, np.minimum(level, 1 - 1e-15))
        return count_quantile(self.cdf, level, p, np.nan_to_num(guess))

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        return by_case(_variance(p) < 0.01, super().crps, self._wide_crps, y, p)

    def _wide_crps(self, y: Array, p: FamilyParameters) -> Array:
        """y (2F(y) − 1) + μ − 2 E[Y; Y ≤ y] − ½ E|Y − Y′|."""

        def log_modulus(t: Array, p: FamilyParameters) -> Array:
            return -_size(p) * np.log1p(_variance(p) / _size(p) / (t**-2 + 0.25))

        share_below = np.where(y < 1, 0.0, _beta_cdf(_size(p) + 1, np.floor(y), _size(p), p.mu))
        centre = (_variance(p) / np.minimum(p.theta, 1) + 0.25) ** -0.5
        half_difference = half_mean_difference(log_modulus, centre, p)
        return y * (2 * self.cdf(y, p) - 1) + p.mu * (1 - 2 * share_below) - half_difference

    def boundaries(self, p: FamilyParameters) -> list[str]:
        like_poisson = p.theta > 100 * max(p.mu.max(), 1)
        if p.errors and np.all(p.theta > max(2 * p.mu.mean(), 5)):
            # Half of all Poisson samples are overdispersed by chance, with 1/θ within two standard errors of zero.
            like_poisson = like_poisson | np.all(p.errors()["theta"] > 0.5)
        return zero_mean(p.theta * np.log1p(p.mu / p.theta), p) + warning(
            like_poisson,
            "theta is so large in {rows} that the counts vary no more than Poisson counts might. Use "
            "`family: poisson`, or give theta fewer terms.",
        )


def _size(p: FamilyParameters) -> Array:
    """θ, cut off where the counts are a Poisson's to rounding. The incomplete beta function fails far beyond."""
    return np.minimum(p.theta, _POISSON_TO_ROUNDING * (1 + p.mu))


def _variance(p: FamilyParameters) -> Array:
    return p.mu + p.mu**2 / p.theta


def _beta_cdf(a: Array, b: Array, part: Array, rest: Array) -> Array:
    """The beta distribution function at part/(part + rest), without rounding that to 1."""
    a, b, part, rest = np.broadcast_arrays(a, b, part, rest)
    result = special.betainc(a, b, part / (part + rest))
    near = rest < 1e-3 * part
    result[near] = special.betaincc(b[near], a[near], rest[near] / (part[near] + rest[near]))
    return result
