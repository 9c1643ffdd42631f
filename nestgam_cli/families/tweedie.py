"""Amounts with exact zeros, mean mu and variance phi · mu^power, for a power between 1 and 2.

Y is the sum of a Poisson number (mean λ) of gamma amounts (shape α, scale μ/λα), where
λ = μ^(2 − p)/(φ(2 − p)) and α = (2 − p)/(p − 1), which is exp(−η) for the power's predictor.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families import compound
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.limits import range_end, zero_mean
from nestgam_cli.families.links import LOG, POSITIVE, LinkChoices, logit_within
from nestgam_cli.families.numerics import by_case, count_quantile, half_mean_difference
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.families.poisson import poisson_cdf
from nestgam_cli.jets import Value


@FAMILIES.register
class Tweedie(Family):
    name = "tweedie"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE, "phi": (LOG,), "power": (logit_within(1, 2),)}
    dispersion = ("phi", "power")
    orthogonal = True
    support = "a number from 0"

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return ~np.isfinite(y) | (y < 0)

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        eta = p.eta["power"]
        # The nan keeps zeros out of the series.
        log_y = np.log(np.where(y > 0, y, np.nan))
        log_mode, ratio = _log_rate(log_y, p), log_y - p.log("mu")
        half_deviance = jets.exp(log_mode) * (
            jets.exp_excess(ratio * -jets.expit(-eta)) + jets.exp(-eta) * jets.exp_excess(ratio * jets.expit(eta))
        )
        positive = compound.log_series(log_mode, -eta) - half_deviance - (0.5 * eta + np.log(2 * np.pi)) - log_y
        return jets.where(y == 0, -jets.exp(_log_rate(p.log("mu"), p)), positive)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mean, spread = mean_and_spread(y, weights)
        mu = mean or 1.0
        return self.to_eta(mu, spread**2 / mu**1.5, 1.5)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.where(y < 0, 0.0, np.minimum(np.exp(-_rate(p)) + _mixture(special.gammainc, y, p), 1))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        above = _mixture(special.gammaincc, y, p)
        return np.where(y < 0, 1.0, np.where(y == 0, -np.expm1(-_rate(p)), np.minimum(above, 1)))

    def tails(self, y: Array, p: FamilyParameters, uniform: Array) -> tuple[Array, Array]:
        below, above = super().tails(y, p, uniform)
        moved = np.where(y == 0, (1 - uniform) * below, 0)
        return below - moved, above + moved

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return by_case(level <= np.exp(-_rate(p)), lambda level, _: 0 * level, self._positive_quantile, level, p)

    def support_ends(self, p: FamilyParameters) -> tuple[Array, Array]:
        return np.zeros(1), np.full(1, np.inf)

    def _positive_quantile(self, level: Array, p: FamilyParameters) -> Array:
        """Newton's method in log y, kept inside a bracket, from a gamma with the positive part's moments."""
        positive = -np.expm1(-_rate(p))
        dispersion = np.maximum(positive * (1 + p.phi * p.mu ** (p.power - 2)) - 1, 1e-12)
        guess = special.gammainccinv(1 / dispersion, np.minimum((1 - level) / positive, 1 - 1e-12))
        x = np.log(np.maximum(guess * dispersion * p.mu / positive, 1e-300))
        low, high, rows = np.full(len(x), -745.0), np.full(len(x), 709.0), np.arange(len(x))
        for iteration in range(100):
            at, q = x[rows], p.take(rows)
            excess = self.cdf(np.exp(at), q) - level[rows]
            low[rows], high[rows] = np.where(excess < 0, at, low[rows]), np.where(excess < 0, high[rows], at)
            slope = np.maximum(np.exp(self.log_density(np.exp(at), q) + at), 1e-300)
            step = np.clip(excess / slope, -(2.0**iteration), 2.0**iteration)
            astray = (at - step < low[rows]) | (at - step > high[rows]) | (iteration > 40)
            x[rows] = np.where(astray, (low[rows] + high[rows]) / 2, at - step)
            rows = rows[np.abs(x[rows] - at) > 1e-10]
            if not len(rows):
                break
        return np.exp(x)

    def draw(self, rng: np.random.Generator, p: FamilyParameters) -> Array:
        level, rate = rng.random(p.rows), _rate(p)
        guess = rate + np.sqrt(rate) * special.ndtri(level)
        counts = count_quantile(lambda k, q: poisson_cdf(k, _rate(q)), level, p, guess)
        return _scale(p) * rng.standard_gamma(counts * _shape(p))

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """|y| − 2 E min(Y, y) + E min(Y, Y′)."""

        def capped(shape: Array, x: Array) -> Array:
            return shape * special.gammainc(shape + 1, x) + x * special.gammaincc(shape, x)

        def by_pairs(_: Array, p: FamilyParameters) -> Array:
            return _scale(p) * compound.mean_of_lesser_sum(_rate(p), _shape(p))

        lumpy = _shape(p) > np.maximum(100, _rate(p))
        lesser = by_case(lumpy | (_rate(p) < 0.01), by_pairs, _mean_of_lesser, y, p)
        return np.abs(y) - 2 * _scale(p) * _mixture(capped, y, p) + lesser

    def boundaries(self, p: FamilyParameters) -> list[str]:
        remedies = (
            "The response behaves as counts do: use `family: poisson` or `negative_binomial`.",
            "Zeros have next to no probability: use `family: gamma`.",
        )
        return zero_mean(_rate(p), p) + range_end(p, "power", 1, 2, remedies)


def _log_rate(log_mu: Value, p: FamilyParameters) -> Value:
    return log_mu * jets.expit(-p.eta["power"]) - (p.log("phi") + jets.log_expit(-p.eta["power"]))


def _rate(p: FamilyParameters) -> Array:
    return np.exp(_log_rate(p.log("mu"), p))


def _shape(p: FamilyParameters) -> Array:
    return np.exp(-p.eta["power"])


def _scale(p: FamilyParameters) -> Array:
    return p.mu / (_rate(p) * _shape(p))


def _mixture(summand: Callable[[Array, Array], Array], y: Array, p: FamilyParameters) -> Array:
    def positive(y: Array, p: FamilyParameters) -> Array:
        return compound.mixture(summand, y / _scale(p), _rate(p), _shape(p))

    return by_case(y > 0, positive, lambda y, _: np.zeros(len(y)), y, p)


def _mean_of_lesser(_: Array, p: FamilyParameters) -> Array:
    def log_modulus(t: Array, p: FamilyParameters) -> Array:
        # 2λ (Re (1 − its)^−α − 1), kept accurate as t goes to 0.
        x = t * _scale(p)
        decay = np.expm1(-0.5 * _shape(p) * np.log1p(x * x))
        return 2 * _rate(p) * (decay - 2 * (1 + decay) * np.sin(0.5 * _shape(p) * np.arctan(x)) ** 2)

    centre = 1 / (_scale(p) * np.sqrt((1 + _shape(p)) * (1 + _shape(p) * (1 + _rate(p)))))
    # The function ripples about √α times before it dies away.
    step = 0.2 / np.sqrt(1 + np.fmin(np.max(_shape(p)), 100))
    return p.mu - half_mean_difference(log_modulus, centre, p, step)
