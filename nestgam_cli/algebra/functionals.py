"""Variances and joint draws of linear functions of the coefficients, which may join different levels.

The functions are the rows of a sparse matrix. A blocked covariance is never formed densely.
"""

from collections.abc import Iterator

import numpy as np

from nestgam_cli.algebra.base import Covariance
from nestgam_cli.algebra.jacobian import Jacobian, Sparse
from nestgam_cli.algebra.low_rank import LowRank
from nestgam_cli.arrays import Array

_NUMBERS_AT_ONCE = 2**21


def as_functions(jacobian: Jacobian, size: int) -> Sparse:
    """As (rows, coefficients)."""
    from scipy.sparse import csr_array

    own = csr_array(jacobian.dense.T)
    functions = csr_array((own.data, np.r_[jacobian.columns][own.indices], own.indptr), shape=(own.shape[0], size))
    return functions if jacobian.sparse is None else functions + jacobian.sparse


class Functionals:
    """Their errors, as loadings on independent standard normal variables."""

    def __init__(self, functions: Sparse, covariance: Covariance) -> None:
        if isinstance(covariance, LowRank):
            self._dense = functions @ covariance.vectors @ _root(covariance.core)
            within = (functions @ covariance.pattern.sparse(_root(covariance.blocks))).tocsr()
            self._sparse = within[:, np.unique(within.indices)]
        else:
            touched = np.unique(functions.indices)
            self._dense, self._sparse = (
                functions[:, touched].toarray() @ _root(covariance.on(touched)),
                functions[:, :0],
            )

    def variances(self) -> Array:
        return np.sum(self._dense**2, axis=1) + self._sparse.multiply(self._sparse).sum(axis=1)

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Batches of errors, as (functions, draws)."""
        dense, sparse = self._dense, self._sparse
        if len(dense) < dense.shape[1]:
            dense = np.asarray(np.linalg.qr(dense.T, mode="r")).T
        step = max(1, _NUMBERS_AT_ONCE // max(*dense.shape, sparse.shape[1], 1))
        for first in range(0, count, step):
            size = min(step, count - first)
            shared, own = (part @ rng.standard_normal((part.shape[1], size)) for part in (dense, sparse))
            yield shared + own


def _root(matrix: Array) -> Array:
    """R with R Rᵀ = matrix, for one semidefinite matrix or a stack, whatever the sizes on its diagonal."""
    size = np.sqrt(np.abs(np.einsum("...ii->...i", matrix)))
    size = np.where(size > 0, size, 1)[..., None]
    values, vectors = np.linalg.eigh(matrix / (size * size.swapaxes(-1, -2)))
    return size * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
