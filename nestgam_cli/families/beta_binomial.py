"""Successes in n trials whose shared probability is beta: mean n mu, variance n mu (1 − mu)(n + phi)/(1 + phi)."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.families.base import FAMILIES, Family, proportion
from nestgam_cli.families.from_cdf import crps_from_cdf
from nestgam_cli.families.limits import separation, warning
from nestgam_cli.families.links import LOG, PROBABILITY, LinkChoices
from nestgam_cli.families.numerics import by_case, count_quantile, log_rising_excess, ragged_blocks
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value

# Up to these trials, a sum over every count is quicker than an integral.
_SUMMED_TAIL, _SUMMED_SCORE = 300, 20_000
_STEPS = np.arange(-11, 11.1, 0.25)[:, None] / 3  # of a trapezoid rule in 3 sinh(t), out to 58 standard deviations


@FAMILIES.register
class BetaBinomial(Family):
    name = "beta_binomial"
    link_choices: ClassVar[LinkChoices] = {"mu": PROBABILITY, "phi": (LOG,)}
    support = "a whole number from 0 to the number of trials"
    discrete = True
    has_trials = True
    least_trials = 2

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        if trials is None:
            return (y != 0) & (y != 1)
        return super().unsupported(y) | super().unsupported(trials) | (y > trials)

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        # The binomial's, and three corrections that vanish as phi grows.
        n, log_phi = p.trials, p.log("phi")
        total = special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)
        for count, log_share in ((y, p.log("mu")), (n - y, p.log_complement("mu"))):
            total = total + count * log_share + log_rising_excess(log_share + log_phi, count)
        return total - log_rising_excess(log_phi, n)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        n = np.ones(len(y)) if trials is None else trials
        mu = proportion(float(weights @ y), float(weights @ n))
        excess = weighted_mean((y - n * mu) ** 2 / (mu * (1 - mu)) - n, weights)
        pairs = max(weighted_mean(n * (n - 1), weights), 1)
        correlation = np.clip(excess / pairs, 0.1 / max(weighted_mean(n, weights), 1), 0.9)
        return self.to_eta(mu, 1 / correlation - 1)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return _tail(y, p, upper=False)

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return _tail(y, p, upper=True)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        size = p.trials * (1 + p.phi) / (p.trials + p.phi)  # a beta of this precision, plus 1, has the same variance
        share = special.betaincinv(p.mu * size, (1 - p.mu) * size, level)
        return count_quantile(self.cdf, level, p, np.nan_to_num(p.trials * share))

    def mean(self, p: FamilyParameters) -> Array:
        return p.trials * p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        def summed(y: Array, p: FamilyParameters) -> Array:
            def score(k: Array, chances: Array, y: Array, n: Array) -> Array:
                above = chances[::-1].cumsum(axis=0)[::-1] - chances
                squares = np.where(k < y, chances.cumsum(axis=0), above) ** 2
                return np.sum(squares * (k < n), axis=0) + np.abs(y - np.clip(y, 0, n))

            return _over_counts(score, y, p)

        def integrated(y: Array, p: FamilyParameters) -> Array:
            low, median, high = (self.quantile(np.full(len(y), level), p) for level in (0.16, 0.5, 0.84))
            scale = np.maximum((high - low) // 2, 1)
            return crps_from_cdf(lambda x, rows: self.cdf(x, p.take(rows)), y, median, scale, discrete=True)

        return by_case(p.trials <= _SUMMED_SCORE, summed, integrated, y, p)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        like_binomial = p.phi > 1e8
        if p.errors and np.any(p.phi > 10):
            # Half of all binomial samples are overdispersed by chance, with 1/φ within two standard errors of zero.
            errors = p.errors()["phi"]
            like_binomial = (p.phi > 10) & ((errors > 5) | np.all(errors > 0.5))
        return (
            separation(p, "mu")
            + warning(
                like_binomial,
                "phi is so large in {rows} that the successes vary no more than a binomial's might. Use "
                "`family: binomial`, or give phi fewer terms.",
            )
            + warning(
                p.phi < 1e-3,
                "phi is almost 0 in {rows}: a row's trials all succeed or all fail. Model that outcome with "
                "`family: binomial` and no `trials`.",
            )
        )


def _shapes(p: FamilyParameters) -> tuple[Array, Array]:
    return p.phi * p.mu, p.phi * np.exp(p.log_complement("mu"))


def _over_counts(formula: Callable[[Array, Array, Array, Array], Array], y: Array, p: FamilyParameters) -> Array:
    """`formula(k, chances, y, n)`, where `chances` is a table of P(Y = k) as (counts, rows)."""
    y, trials, first, second = np.broadcast_arrays(y, p.trials, *_shapes(p))
    result = np.full(len(y), np.nan)
    for rows, size in ragged_blocks(trials + 1):
        k, n = np.arange(size)[:, None], trials[rows]
        ratios = (n - k + 1) / k * ((first[rows] + (k - 1)) / (second[rows] + (n - k)))
        logs = np.where(k > n, -np.inf, np.where(k == 0, 0, np.log(ratios).clip(-745, 745))).cumsum(axis=0)
        result[rows] = formula(k, special.softmax(logs, axis=0), y[rows], n)
    return result


def _tail(y: Array, p: FamilyParameters, upper: bool) -> Array:
    def summed(y: Array, p: FamilyParameters) -> Array:
        return _over_counts(lambda k, chances, y, _: np.sum(chances * ((k > y) == upper), axis=0), y, p)

    def integrated(y: Array, p: FamilyParameters) -> Array:
        is_above = y >= p.trials * p.mu
        outer = _outer_tail(np.clip(y, 0, p.trials - 1), p, is_above)
        return np.where(is_above == upper, outer, 1 - outer)

    y = np.broadcast_arrays(np.floor(y), np.empty(p.rows))[0]
    inside = np.minimum(by_case(p.trials <= _SUMMED_TAIL, summed, integrated, y, p), 1)
    return np.where(y < 0, float(upper), np.where(y >= p.trials, float(not upper), inside))


def _outer_tail(y: Array, p: FamilyParameters, is_above: Array) -> Array:
    """Y ≤ y just when the probability is below an independent Beta(y + 1, n − y), an order statistic of the trials.

    The narrower one's density is integrated against the other's tail, over logits about where their product peaks.
    """
    shapes = np.array(np.broadcast_arrays(*_shapes(p), y + 1, p.trials - y)).reshape(2, 2, -1)
    result = np.empty(len(y))
    for rows, _ in ragged_blocks(np.full(len(y), len(_STEPS))):
        own, statistic = shapes[..., rows]
        pooled, is_narrower = own + statistic, np.sum(1 / own, axis=0) < np.sum(1 / statistic, axis=0)
        (a, b), wide = np.where(is_narrower, own, statistic), np.where(is_narrower, statistic, own)
        spread = np.sqrt(np.sum(1 / pooled, axis=0))
        t = np.log(pooled[0] / pooled[1]) + 3 * spread * np.sinh(_STEPS)
        # The saddlepoint form of the logit's density: nothing cancels as the shapes grow.
        log_density = 0.5 * np.log(a * b / (a + b) / (2 * np.pi)) + jets.stirling_error(a + b)
        for shape, x in ((a, t), (b, -t)):
            deviance = shape * jets.exp_excess(special.log_expit(x) - np.log(shape / (a + b)))
            log_density = log_density - deviance - jets.stirling_error(shape)
        is_below = is_narrower == is_above[rows]
        tail = special.betainc(*np.where(is_below, wide, wide[::-1]), special.expit(np.where(is_below, t, -t)))
        result[rows] = 0.25 * spread * np.sum(np.cosh(_STEPS) * np.exp(log_density) * tail, axis=0)
    return result
