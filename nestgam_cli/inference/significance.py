"""Tests that an ordinary term is zero. `freedom` is that of the denominator, from `small_samples`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli.algebra import Covariance, Symmetric
from nestgam_cli.arrays import Array, consecutive
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.small_samples import KNOWN

_TINY = 1e-290


def log_f_tail(statistic: float, count: float, freedom: float) -> float:
    """log P(count · F > statistic), which does not underflow."""
    if (tail := special.fdtrc(count, freedom, max(statistic, 0) / count)) > _TINY:
        return float(np.log(tail))
    # The incomplete beta function's series, bounded by a geometric one.
    a, b, x = freedom / 2, count / 2, freedom / (freedom + statistic)
    leading = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    return float(leading - np.log1p(-x * max((a + b) / (a + 1), 1)))


def quadratic_form_tail(statistic: float, power_sums: Array, freedom: float = KNOWN) -> float:
    """P(Σ wⱼ χ²₁ > statistic) from Σw, Σw² and Σw³, by a shifted and scaled χ² with the same three moments.

    It is exact for equal weights.
    """
    first, second, third = power_sums
    if not (second > 0 and third > 0):
        return 1.0
    count = (second / third) ** 2 * second
    return float(np.exp(log_f_tail((statistic - first) * second / third + count, count, freedom)))


def cauchy_combination(p_values: Sequence[float], shares: Sequence[float] | None = None) -> float:
    """One p-value from several, however they depend on each other (Liu and Xie 2020)."""
    combined = np.average(1 / np.tan(np.pi * np.clip(p_values, 1e-300, 0.99)), weights=shares)
    return float(np.arctan2(1, combined) / np.pi)


def wald_test(estimate: Array, covariance: Array, information: Array, rank: float, freedom: float = KNOWN) -> float:
    """Wald's test on the term's `rank` directions of most variance, the last perhaps in part (after Wood 2013).

    Directions are those of the term's values on the training rows, which `information` measures.
    """
    values, vectors = np.linalg.eigh(information)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    variances, directions = np.linalg.eigh(root @ covariance @ root.T)
    variances, directions = variances[::-1], directions[:, ::-1]
    shares = np.clip(max(rank, 1) - np.arange(len(variances)), 0, 1) * (variances > 1e-12 * variances[0])
    used = shares > 0
    squares = (directions[:, used].T @ root @ estimate) ** 2 / variances[used]
    return quadratic_form_tail(
        float(shares[used] @ squares), np.sum(shares ** np.array([[1], [2], [3]]), axis=1), freedom
    )


def score_at_zero(estimate: Array, covariance: Covariance, penalty: Symmetric) -> tuple[Array, Covariance]:
    """With the other terms profiled out, a term's score at zero is u = V⁻¹β̂, of variance V⁻¹ − S."""
    precision = covariance.inverse()
    return precision @ estimate, precision - penalty


def score_inflation(excess: Array, information: Covariance, penalty: Symmetric) -> float:
    """The factor, at most 2, by which a term's rows of `Posterior.excess` raise its score's variance on average."""
    if not excess.size:
        return 1.0
    added = np.sum((information @ excess + penalty @ excess) ** 2)
    return float(1 + added / max(information.diagonal().sum(), added, _TINY))


def variance_component_test(score: Array, information: Covariance, freedom: float = KNOWN) -> float:
    """The score test of a term that is penalised throughout, for which zero lies on the boundary."""
    return quadratic_form_tail(float(score @ score), information.power_traces(), freedom)


@dataclass(frozen=True)
class NullScale:
    """The residual sum of squares without a term, in units of the fitted scale, and its degrees of freedom.

    A term that chose its own smoothness or direction has fitted noise, so the fitted scale is too small to test it
    by. Given the other terms' smoothness, the F test that this gives is exact for a Gaussian.
    """

    squares: float = KNOWN
    count: float = KNOWN
    freedom: float = KNOWN  # of the random effects' variances, beyond those of the residuals

    @classmethod
    def without(cls, laml: Laml, posterior: Posterior, columns: Array, explained: float, freedom: float) -> "NullScale":
        """`explained` is uᵀβ̂, twice the rise in the log posterior that the term's `columns` bring."""
        problem = laml.point.problem
        family = problem.likelihood.family
        if problem.predictor_of[columns[0]] or not set(family.parameters[1:]) & set(family.dispersion):
            return cls(freedom=freedom)
        rows = float(problem.likelihood.weights.sum())
        residual = max(rows - posterior.edf[problem.predictors[0].columns].sum(), 1)
        is_own = np.isin(laml.prior.penalties.first_columns, columns)
        squares = residual if problem.dispersion else rows  # at the fit
        squares += laml.prior.roughness(laml.coefficients)[is_own].sum() + explained
        return cls(squares, residual + posterior.edf[columns].sum(), 1 / max(1 / freedom - 1 / residual, 1 / KNOWN))

    def log_tail(self, statistic: float, count: int) -> float:
        """Of a score statistic on `count` directions."""
        left = self.count - count
        if not count or left < 1:
            return 0.0
        # Outside the Gaussian a statistic may exceed the sum of squares.
        scale = max(self.squares - statistic, 1e-3 * left) / left
        return log_f_tail(statistic / scale, count, 1 / (1 / left + 1 / self.freedom))


def curves_test(score: Array, information: Covariance, is_free: Array, scale: NullScale) -> float:
    """The test of a smooth with a curve for each level; `is_free` marks one curve's unpenalised coefficients.

    Each level's λ follows its own noise, and a Wald test adds up that bias over the levels. So score tests try
    every level's straight part, then with its smoothest one, two, four … directions, whatever the fit chose.
    """
    size = len(is_free)
    levels = consecutive([size] * (len(score) // size))
    ordered = np.array([_smoothest_first(information.on(own), is_free) for own in levels])
    counts = {min(int(is_free.sum()) + 2**power // 2, size) for power in range(size.bit_length() + 2)} - {0}
    p_values = []
    for count in sorted(counts):
        scores = np.einsum("gi,gij->gj", score.reshape(-1, size), ordered[..., :count]).ravel()
        p_values.append(np.exp(scale.log_tail(*information.along(ordered[..., :count]).chi_square(scores))))
    return cauchy_combination(p_values)


def _smoothest_first(information: Array, free: Array) -> Array:
    """Directions as columns: the unpenalised, then the rest by their information, as their penalties sum to one."""
    follow = np.linalg.pinv(information[np.ix_(free, free)], hermitian=True) @ information[np.ix_(free, ~free)]
    curved = np.linalg.eigh(information[np.ix_(~free, ~free)] - information[np.ix_(~free, free)] @ follow)[1][:, ::-1]
    directions = np.zeros_like(information)
    directions[free] = np.hstack([np.eye(free.sum()), -follow @ curved])
    directions[~free, free.sum() :] = curved
    return directions
