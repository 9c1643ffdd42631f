"""Factorisations and steps on plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import NONE, Array
from nestgam_cli.support.parallel import threads_for

COUPLINGS = (0.5, 0.0)  # to which the blocks between predictors are damped in turn, to make a matrix definite
LEAST_INFORMATION = 1e-2  # on a standardised coefficient, below which a direction is not tested


@dataclass(frozen=True)
class Cholesky:
    """The factor of a positive definite matrix scaled to a unit diagonal.

    Rows and columns that it is made `without` count as known: solutions and the inverse are zero there.
    """

    lower: Array
    scale: Array

    @classmethod
    def of(cls, matrix: Array, without: Array = NONE) -> "Cholesky | None":
        """None if the matrix is not positive definite."""
        from scipy.linalg.lapack import dpotrf

        diagonal = np.diag(matrix).copy()
        diagonal[without] = np.inf
        if not (diagonal > 0).all():
            return None
        scale = diagonal**-0.5
        scaled = matrix * scale
        scaled *= scale[:, None]
        scaled[without, without] = 1
        with threads_for(len(matrix)):
            lower, failed = dpotrf(scaled.T, lower=True, overwrite_a=True) if len(scale) else (scaled, False)
        return None if failed or not np.isfinite(np.diag(lower)).all() else cls(lower, scale)

    @classmethod
    def repaired(cls, matrix: Array, groups: Sequence[int] | Array = (), without: Array = NONE) -> "Cholesky":
        """The factor of the matrix or, if it is indefinite, of a definite one near it.

        First the blocks between different `groups` (predictors) are damped, which is the usual
        cause far from the optimum; failing that, the eigenvalues are made positive.
        """
        if factor := cls.of(matrix, without):
            return factor
        if len(groups):
            within = np.equal.outer(groups, groups)
            for coupling in COUPLINGS:
                if factor := cls.of(np.where(within, matrix, coupling * matrix), without):
                    return factor
        size = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-8))
        with threads_for(len(matrix)):
            values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
            vectors *= size[:, None] * np.sqrt(np.maximum(np.abs(values), 1e-8 * max(np.abs(values).max(), 1)))
            factor = cls.of(vectors @ vectors.T, without)
        if factor is None:
            raise np.linalg.LinAlgError("the Hessian is not finite")
        return factor

    @property
    def root(self) -> Array:
        """R such that R Rᵀ is the matrix."""
        return self.lower / self.scale[:, None]

    def solve(self, right: Array) -> Array:
        from scipy.linalg.lapack import dpotrs

        scale = self.scale if right.ndim == 1 else self.scale[:, None]
        return scale * dpotrs(self.lower, scale * right, lower=True)[0] if right.size else right.copy()

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self.lower) / np.where(self.scale > 0, self.scale, 1)).sum())

    def inverse(self) -> Array:
        from scipy.linalg.lapack import dpotri

        with threads_for(len(self.scale)):
            triangle = dpotri(self.lower, lower=True)[0] if len(self.scale) else self.lower
        inverse = triangle + triangle.T
        inverse[np.diag_indices_from(inverse)] /= 2
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse


def absolute(matrix: Array, floor: float = 0.0) -> Array:
    """The matrix with its eigenvalues made positive, after scaling so that flat directions keep their accuracy."""
    size = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-9))
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    vectors *= size[:, None]
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T


def trust_region_step(hessian: Array, gradient: Array, radius: float) -> Array:
    """Maximise gᵀs − ½ sᵀHs within ‖s‖ ≤ radius, for a small H that may be indefinite."""
    values, vectors = np.linalg.eigh(hessian)
    along = vectors.T @ gradient
    shift = max(0.0, -values[0]) * (1 + 1e-9) + 1e-12
    step = along / (values + shift)
    if values[0] < 0 and (slack := radius**2 - step @ step) > 0:
        step[0] += np.copysign(np.sqrt(slack), along[0])  # at a saddle, leave by the rising direction
        return vectors @ step
    for _ in range(50):
        if (length := np.linalg.norm(step)) <= 1.05 * radius:
            break
        # Newton's method on 1/‖s‖, which is nearly linear in the shift.
        shift += (length / radius - 1) * length**2 / (step @ (step / (values + shift)))
        step = along / (values + shift)
    return vectors @ step


def chi_square(score: Array, information: Array, tolerance: float = 1e-6) -> tuple[float, int]:
    """The score statistic and its degrees of freedom, less the directions that other terms explain."""
    values, vectors = np.linalg.eigh(information)
    kept = values > max(tolerance * values[-1], LEAST_INFORMATION)
    return float(np.sum((vectors[:, kept].T @ score) ** 2 / values[kept])), int(kept.sum())


def dependent_columns(gram: Array, tolerance: float = 1e-10) -> list[int]:
    """The columns that those before them explain, to within `tolerance` of their sum of squares."""
    remainder, dependent = gram.copy(), []
    for j in range(len(gram)):
        if remainder[j, j] <= tolerance * gram[j, j]:
            dependent.append(j)
        else:
            remainder[j:, j:] -= np.outer(remainder[j:, j], remainder[j, j:] / remainder[j, j])
    return dependent
