"""Tests that an ordinary term is zero. `freedom` is that of the denominator, from `small_samples`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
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


def quadratic_form_tail(statistic: float, weights: Array, freedom: float = KNOWN) -> float:
    """P(Σ wⱼ χ²₁ > statistic), by a shifted and scaled χ² with the same three moments. Exact for equal weights."""
    weights = weights[weights > 0]
    if not len(weights):
        return 1.0
    statistic, weights = statistic / weights.max(), weights / weights.max()
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    count = second**3 / third**2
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
    return quadratic_form_tail(float(shares[used] @ squares), shares, freedom)


def score_at_zero(estimate: Array, covariance: Array, penalty: Array) -> tuple[Array, Array]:
    """With the other terms profiled out, a term's score at zero is u = V⁻¹β̂, of variance V⁻¹ − S."""
    size = np.sqrt(np.diag(covariance))
    precision = np.linalg.inv(covariance / np.outer(size, size)) / np.outer(size, size)
    return precision @ estimate, precision - penalty


def variance_component_test(score: Array, information: Array, alternative: Array, freedom: float = KNOWN) -> float:
    """The score test of a term that is penalised throughout, for which zero lies on the boundary.

    The statistic is uᵀA⁻¹u, where A is the precision of the `alternative`, up to a factor.
    """
    root = np.linalg.inv(np.linalg.cholesky(alternative))
    scores = root @ score
    return quadratic_form_tail(float(scores @ scores), np.linalg.eigvalsh(root @ information @ root.T), freedom)


def chi_square(score: Array, information: Array, tolerance: float = 1e-6) -> tuple[float, int]:
    """The score statistic and its degrees of freedom, less the directions that other terms explain."""
    values, vectors = np.linalg.eigh(information)
    kept = values > max(tolerance * values[-1], 1e-2)
    return float(np.sum((vectors[:, kept].T @ score) ** 2 / values[kept])), int(kept.sum())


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
        is_own = [penalty.columns.start in columns for penalty in laml.prior.penalties]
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


def curves_test(score: Array, information: Array, penalty: Array, copies: int, scale: NullScale) -> float:
    """The test of a smooth with a curve for each level; `penalty` is one curve's.

    Each level's λ bends to its own noise, and a Wald test adds up that bias over the levels. So score tests try
    every level's straight part, then with its smoothest one, two, four … directions, whatever the fit chose.
    """
    size = len(penalty)
    ordered = []
    for first in range(0, copies * size, size):
        own = information[first : first + size, first : first + size]
        ordered.append(_smoothest_first(own, penalty))
    straight = int(np.sum(np.diag(penalty) == 0))
    counts = {min(straight + 2**power // 2, size) for power in range(size.bit_length() + 2)} - {0}
    p_values = []
    for count in sorted(counts):
        basis = np.zeros((copies, size, copies, count))
        basis[np.arange(copies), :, np.arange(copies)] = [each[:, :count] for each in ordered]
        basis = basis.reshape(copies * size, -1)
        p_values.append(np.exp(scale.log_tail(*chi_square(score @ basis, basis.T @ information @ basis))))
    return cauchy_combination(p_values)


def _smoothest_first(information: Array, penalty: Array) -> Array:
    """Directions as columns: the unpenalised, then the rest by their information for a unit of penalty."""
    free = np.diag(penalty) == 0
    follow = np.linalg.pinv(information[np.ix_(free, free)], hermitian=True) @ information[np.ix_(free, ~free)]
    root = np.linalg.inv(np.linalg.cholesky(penalty[np.ix_(~free, ~free)])).T
    rest = information[np.ix_(~free, ~free)] - information[np.ix_(~free, free)] @ follow
    curved = root @ np.linalg.eigh(root.T @ rest @ root)[1][:, ::-1]
    directions = np.zeros_like(penalty)
    directions[free] = np.hstack([np.eye(free.sum()), -follow @ curved])
    directions[~free, free.sum() :] = curved
    return directions
