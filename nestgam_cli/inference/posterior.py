"""The posterior covariance, with and without the uncertainty of the smoothing parameters.

The correction is that of Wood, Pya and Säfken (2016, sections 4 and 5). With V_ρ the covariance of
ρ = log λ, it adds the movement of the mode, (dζ/dρ) V_ρ (dζ/dρ)ᵀ, and that of V's square root,
¼ Σ_gh (V_ρ)_gh V λ_g S_g V λ_h S_h V.

A constraint that binds takes a degree of freedom, but is left out of V: the truth need not lie on it, and a band
that closed wherever the estimate is flat would miss a gentle slope.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.algebra import Covariance, Symmetric
from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import EVERY, Array
from nestgam_cli.engine.differences import second_order
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.outer import SharedScores

# A Gaussian in ρ overstates the effect of a flat direction, most of all in the second-order part.
_PRIOR_PRECISION = (0.01, 0.1)
_ACCURACY = 0.2  # of V_ρ, which moves a standard error by about a tenth as much


@dataclass(frozen=True)
class Posterior:
    covariance: Covariance  # V, the inverse of the precision
    corrected: Covariance  # with the `excess` too
    information: Symmetric  # Î, the likelihood's part of the precision
    edf: Array  # for each coefficient, the diagonal of F = V Î
    reference_edf: Array  # that of 2F − F², which allows for smoothing bias
    corrected_edf: float
    log_lambda_covariance: Array  # V_ρ, zero for a fixed λ
    excess: Array  # E, where rows that share their scores add E Eᵀ to V

    @cached_property
    def uncorrected(self) -> Covariance:
        """V with the `excess`."""
        return _with_excess(self.covariance, self.excess)


def posterior(laml: Laml, shared: SharedScores | None = None) -> Posterior:
    covariance, information = laml.free.covariance(), laml.free.information()
    edf = free_edf = covariance.product_diagonal(information)
    reference = 2 * edf - covariance.squared_product_diagonal(information)
    if laml.prior.barrier:
        edf = laml.partition.covariance().product_diagonal(laml.partition.information())
    (first, second), sensitivity = _log_lambda_covariances(laml)
    corrected, corrected_edf = covariance, float(edf.sum())
    if first.any():
        correction = covariance.penalty_sandwich(laml.prior.penalties, laml.prior.lambdas, second / 4)
        correction = correction.plus(sensitivity, first)
        corrected = laml.free.covariance(conditional=False) + correction
        added = correction.product_diagonal(information).sum()
        corrected_edf += float(np.clip(added, 0, max(reference.sum() - free_edf.sum(), 0)))
    excess = _excess(covariance, shared) if shared else np.zeros((len(edf), 0))
    corrected = _with_excess(corrected, excess)
    return Posterior(covariance, corrected, information, edf, reference, corrected_edf, first, excess)


def _excess(covariance: Covariance, shared: SharedScores) -> Array:
    """A root of V C V, where that is positive: a narrowing would need the neighbours' weights to be exactly right."""
    root = Cholesky.repaired(covariance.on(shared.columns)).root
    values, vectors = np.linalg.eigh(root.T @ shared.covariance @ root)
    widening = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return covariance.at(EVERY, shared.columns) @ np.linalg.solve(root.T, widening)


def _with_excess(covariance: Covariance, excess: Array) -> Covariance:
    return covariance.plus(excess, np.eye(excess.shape[1]))


def _log_lambda_covariances(laml: Laml) -> tuple[Array, Array]:
    """V_ρ for the first-order part of the correction and for the second, and dζ/dρ."""
    blocks = laml.point.problem.coefficients.penalties
    is_estimated = np.array([block.fixed is None for block in blocks for _ in range(block.count)], dtype=bool)
    covariances = np.zeros((2, len(is_estimated), len(is_estimated)))
    if not (laml.mode.converged and is_estimated.any()):
        return covariances, laml.sensitivity
    chosen, exact = np.ix_(is_estimated, is_estimated), second_order(laml, is_estimated, _ACCURACY)
    values, vectors = np.linalg.eigh(-exact.hessian[chosen])
    for covariance, precision in zip(covariances, _PRIOR_PRECISION):
        covariance[chosen] = (vectors / (np.maximum(values, 0) + precision)) @ vectors.T
    return covariances, exact.sensitivity
