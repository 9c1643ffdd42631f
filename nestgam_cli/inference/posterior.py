"""The posterior covariance, with and without the uncertainty of the smoothing parameters.

The correction is that of Wood, Pya and Säfken (2016, sections 4 and 5). With V_ρ the covariance of
ρ = log λ, it adds the movement of the mode, (dζ/dρ) V_ρ (dζ/dρ)ᵀ, and that of V's square root,
¼ Σ_gh (V_ρ)_gh V λ_g S_g V λ_h S_h V.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.parallel import blas_threads

# A Gaussian in ρ overstates the effect of a flat direction, most of all in the second-order part.
_PRIOR_PRECISION = (0.01, 0.1)
_ACCURACY = 0.2  # of V_ρ, which moves a standard error by about a tenth as much


@dataclass(frozen=True)
class Posterior:
    covariance: Array
    corrected: Array
    edf: Array  # for each coefficient, the diagonal of F = V Î
    reference_edf: Array  # that of 2F − F², which allows for smoothing bias
    corrected_edf: float


def posterior(laml: Laml, is_estimated: Array) -> Posterior:
    """`is_estimated` marks the smoothing parameters that LAML chose."""
    covariance, information = laml.covariance, laml.information
    with blas_threads(len(covariance)):
        influence = covariance @ information
    edf = np.diag(influence).copy()
    reference = 2 * edf - np.einsum("ij,ji->i", influence, influence)
    corrected = covariance
    if laml.mode.converged and is_estimated.any():
        corrected = covariance + _correction(laml, is_estimated)
    corrected_edf = float(np.clip(np.vdot(corrected, information), edf.sum(), max(edf.sum(), reference.sum())))
    return Posterior(covariance, corrected, edf, reference, corrected_edf)


def _correction(laml: Laml, is_estimated: Array) -> Array:
    count = len(is_estimated)
    chosen = np.ix_(is_estimated, is_estimated)
    values, vectors = np.linalg.eigh(-laml.hessian(is_estimated, _ACCURACY)[chosen])
    first, second = np.zeros((2, count, count))
    for spread, precision in zip((first, second), _PRIOR_PRECISION):
        spread[chosen] = (vectors / (np.maximum(values, 0) + precision)) @ vectors.T
    owner = np.repeat(np.arange(count), [rows.stop - rows.start for rows in laml.root_rows])
    rooted = laml.rooted(laml.covariance)
    with blas_threads(len(laml.covariance)):
        correction = rooted.T @ (second[np.ix_(owner, owner)] * laml.rooted_covariance) @ rooted / 4
    correction += laml.sensitivity @ first @ laml.sensitivity.T
    return (correction + correction.T) / 2
