"""The number of successes in a row's trials (one if not given), each with probability mu."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, proportion
from nestgam_cli.families.limits import separation, unrestrained
from nestgam_cli.families.links import IDENTITY, LOG, PROBABILITY, LinkChoices
from nestgam_cli.families.numerics import by_case, count_quantile, half_mean_difference
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value


@FAMILIES.register
class Binomial(Family):
    name = "binomial"
    link_choices: ClassVar[LinkChoices] = {"mu": (*PROBABILITY, LOG, IDENTITY)}
    support = "a whole number from 0 to the number of trials (1 unless `trials` is given)"
    discrete = True
    has_trials = True

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        if trials is None:
            return (y != 0) & (y != 1)
        return super().unsupported(y) | super().unsupported(trials) | (y > trials)

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        n = p.trials
        kernel = y * p.log("mu") + (n - y) * p.log_complement("mu")
        if np.all(n == 1):
            return kernel
        return kernel + (special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1))

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        total = np.sum(weights if trials is None else weights * trials)
        return self.to_eta(proportion(np.sum(weights * y), total))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return _at_least(p.trials - np.floor(y), p.trials, _failure(p))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return _at_least(np.floor(y) + 1, p.trials, p.mu)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        guess = self.mean(p) + np.sqrt(_variance(p)) * special.ndtri(level).clip(-9, 9)
        return count_quantile(self.cdf, level, p, guess)

    def mean(self, p: FamilyParameters) -> Array:
        return p.trials * p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        if np.all(p.trials == 1):
            return np.where(y > 0, _failure(p), p.mu) ** 2 + np.maximum(np.abs(y - 0.5) - 0.5, 0)
        return by_case(_variance(p) < 0.05, super().crps, self._wide_crps, y, p)

    def _wide_crps(self, y: Array, p: FamilyParameters) -> Array:
        """y (2F(y) − 1) + mean − 2 E[Y; Y ≤ y] − ½ E|Y − Y′|."""

        def log_modulus(t: Array, p: FamilyParameters) -> Array:
            return p.trials * np.log1p(-np.minimum(p.mu * _failure(p) / (t**-2 + 0.25), 1))

        share_above = _at_least(np.floor(y), p.trials - 1, p.mu)
        half_difference = half_mean_difference(log_modulus, (_variance(p) + 0.25) ** -0.5, p)
        return y * (1 - 2 * self.survival(y, p)) + self.mean(p) * (2 * share_above - 1) - half_difference

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return separation(p, "mu") or unrestrained(p, "identity", "log")


def _failure(p: FamilyParameters) -> Array:
    return np.exp(p.log_complement("mu"))


def _variance(p: FamilyParameters) -> Array:
    return p.trials * p.mu * _failure(p)


def _at_least(k: Array, n: Array, probability: Array) -> Array:
    return np.where(k <= 0, 1.0, np.where(k > n, 0.0, special.betainc(k, n - k + 1, probability)))
