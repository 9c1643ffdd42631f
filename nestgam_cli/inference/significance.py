"""Tests that an ordinary term is zero."""

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array


def quadratic_form_tail(statistic: float, weights: Array) -> float:
    """P(Σ wⱼ χ²₁ > statistic), by a shifted and scaled χ² with the same three moments. Exact for equal weights."""
    weights = weights[weights > 0]
    if not len(weights):
        return 1.0
    statistic, weights = statistic / weights.max(), weights / weights.max()
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    return float(special.chdtrc(freedom, max((statistic - first) * second / third + freedom, 0)))


def wald_test(estimate: Array, covariance: Array, information: Array, rank: float) -> float:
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
    return quadratic_form_tail(float(shares[used] @ squares), shares)


def variance_component_test(estimate: Array, covariance: Array, penalty: Array, alternative: Array) -> float:
    """The score test of a term that is penalised throughout, for which zero lies on the boundary.

    With the other terms profiled out its score at zero is u = V⁻¹β̂, of variance V⁻¹ − S. The statistic
    is uᵀA⁻¹u, where A is the precision of the `alternative`, up to a factor.
    """
    size = np.sqrt(np.diag(covariance))
    precision = np.linalg.inv(covariance / np.outer(size, size)) / np.outer(size, size)
    root = np.linalg.inv(np.linalg.cholesky(alternative))
    scores = root @ precision @ estimate
    return quadratic_form_tail(float(scores @ scores), np.linalg.eigvalsh(root @ (precision - penalty) @ root.T))
