"""Thin plate regression splines of two or more covariates, in standardised coordinates.

With the penalty order m used here, η(r) is a positive multiple of r² log r in an even dimension and of r³
in an odd one. A function is held as δ, followed by its coefficients on the monomials of degree below m.
"""

from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import row_chunks
from nestgam_cli.bases.eigen import leading_eigenpairs, probes

_CACHE_ENTRIES = 2**15
_PRODUCT_ROWS = 512  # enough that the matrix product is not held up by reading the coefficients
_FLAT = 1e-6  # a monomial that the earlier ones match this closely at the knots adds nothing


def penalty_order(dimension: int) -> int:
    """The smallest m with 2m > d + 1."""
    return (dimension + 1) // 2 + 1


def solve(points: Array, k: int) -> tuple[Array, Array]:
    """The k functions' coefficients and roughness, with `points` as knots."""
    count = len(points)
    kernel = np.empty((count, count))
    _fill_kernel(points, points, kernel)
    monomials = _monomials(points)
    polynomials = _orthonormal_polynomials(monomials)
    unpenalised = monomials @ polynomials

    if k == count:
        energies, deltas = _constrained_eigenpairs(kernel, unpenalised)
    else:
        block = 16 if k > 100 else 8
        values, vectors = leading_eigenpairs(lambda rows: rows @ kernel, count, k, block, kernel)
        energies, rotation = _constrained_eigenpairs(np.diag(values), vectors @ unpenalised)
        deltas = vectors.T @ rotation
    # Eδ is energy × δ plus a polynomial, nearly: removing that leaves functions of unit size at the knots.
    deltas = deltas * np.copysign(np.sqrt(count) / energies, probes(1, count)[0] @ deltas)
    trend = unpenalised.T @ kernel @ deltas / count
    nullity = polynomials.shape[1]
    coefficients = np.block([[np.zeros((count, nullity)), deltas], [polynomials, -polynomials @ trend]])
    return coefficients, np.concatenate([np.zeros(nullity), count / energies])


def evaluate(knots: Array, coefficients: Array, points: Array) -> Array:
    """The functions at `points`: (functions, n)."""
    result = np.empty((coefficients.shape[1], len(points)))
    buffer = np.empty((min(_PRODUCT_ROWS, len(points)), len(knots)))
    deltas, polynomials = coefficients[: len(knots)].T, coefficients[len(knots) :].T
    for rows in row_chunks(len(points), _PRODUCT_ROWS):
        kernel = buffer[: rows.stop - rows.start]
        _fill_kernel(points[rows], knots, kernel)
        result[:, rows] = deltas @ kernel.T + polynomials @ _monomials(points[rows]).T
    return result


def _fill_kernel(points: Array, knots: Array, out: Array) -> None:
    """η between every point and knot, up to a positive factor.

    ‖x‖² − 2xᵀz + ‖z‖² loses the relative accuracy of small distances, but η needs only the absolute:
    its error stays at the rounding of the far entries that it is summed with.
    """
    left = np.column_stack([points, (points**2).sum(axis=1), np.ones(len(points))])
    right = np.vstack([-2 * knots.T, np.ones(len(knots)), (knots**2).sum(axis=1)])
    factor = np.sqrt if knots.shape[1] % 2 else np.log
    step = max(1, _CACHE_ENTRIES // len(knots))
    buffer = np.empty((step, len(knots)))
    for rows in row_chunks(len(points), step):
        squared = np.matmul(left[rows], right, out=buffer[: rows.stop - rows.start])
        np.maximum(squared, 1e-100, out=squared)
        factor(squared, out=out[rows])
        out[rows] *= squared


def _monomials(points: Array) -> Array:
    dimension = points.shape[1]
    with_one = np.column_stack([np.ones(len(points)), points])
    factors = combinations_with_replacement(range(dimension + 1), penalty_order(dimension) - 1)
    return with_one[:, list(factors)].prod(axis=2)


def _orthonormal_polynomials(monomials: Array) -> Array:
    """Coefficients of 1 and of other polynomials, all orthonormal in the mean over the knots.

    Knots on a line or plane cannot tell all polynomials apart; those that add nothing are left out.
    """
    count, total = monomials.shape
    kept = np.eye(total, 1)
    for index in range(1, total):
        candidate = np.eye(total)[index]
        for _ in range(2):
            candidate = candidate - kept @ ((monomials @ candidate) @ monomials @ kept) / count
        size = np.linalg.norm(monomials @ candidate)
        if size > _FLAT * np.linalg.norm(monomials[:, index]):
            kept = np.column_stack([kept, candidate * np.sqrt(count) / size])
    return kept


def _constrained_eigenpairs(energy: Array, constraints: Array) -> tuple[Array, Array]:
    """Eigenvalues, descending, and vectors of `energy` on the space orthogonal to `constraints`."""
    normals = np.linalg.qr(constraints)[0]
    largest = np.abs(energy).sum(axis=1).max()
    # With P = I − NNᵀ this is PEP − largest × NNᵀ, which sends the normals to the bottom of the spectrum.
    image = energy @ normals
    image -= normals @ (normals.T @ image - largest * np.eye(normals.shape[1])) / 2
    values, vectors = np.linalg.eigh(energy - image @ normals.T - normals @ image.T)
    kept = slice(None, normals.shape[1] - 1, -1)
    # Nearly coincident knots give energies that are lost in rounding, and may come out negative.
    return np.maximum(values[kept], 16 * np.finfo(float).eps * largest), vectors[:, kept]
