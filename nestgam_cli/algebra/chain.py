"""The blocked case for a latent series, each of whose coefficients meets only its two neighbours and the border.

The series' own inverse D is dense, so only its band is kept, and products with it are made by solving.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.algebra.low_rank import LowRank
from nestgam_cli.algebra.pattern import Pattern
from nestgam_cli.algebra.penalties import Penalties
from nestgam_cli.arrays import Array, column_dot

_DIFFERENCE = 1e-6


@dataclass(eq=False)
class Chain(Pattern, tag="algebra.chain"):
    """The series' coefficients are of one level and stand together. Its `blocks` are two diagonals."""

    def blocks(self, matrix: Sparse) -> Array:
        return np.array([matrix.diagonal(), np.r_[matrix.diagonal(1), 0]])

    def sparse(self, blocks: Array) -> Sparse:
        from scipy.sparse import diags_array

        return diags_array([blocks[1, :-1], blocks[0], blocks[1, :-1]], offsets=[-1, 0, 1], format="csr")

    def sampled(self, left: Array, right: Array) -> Sparse:
        is_own = self.level >= 0
        beside = column_dot(left[:-1].T, right[1:].T) * (is_own[:-1] & is_own[1:])
        return self.sparse(np.array([column_dot(left.T, right.T) * is_own, np.r_[beside, 0]]))

    def repaired(self, matrix: Sparse) -> Sparse:
        """A dominant diagonal is definite."""
        diagonal, beside = self.blocks(matrix)
        return self.sparse(
            np.array([np.maximum(np.abs(diagonal), 1.01 * (abs(beside) + abs(np.roll(beside, 1)))), beside])
        )

    def inverted(self, matrix: Sparse) -> tuple[Sparse, float, Callable[[Array], Array]]:
        from scipy.linalg.lapack import dpttrf, dpttrs

        is_own, (diagonal, beside) = self.level >= 0, self.blocks(matrix)
        diagonal, beside = np.where(is_own, diagonal, 1), beside[:-1]
        forward, multipliers, failed = dpttrf(diagonal, beside)
        if failed or not np.isfinite(forward).all():
            raise np.linalg.LinAlgError
        # Eliminating from both ends leaves each coefficient's own precision.
        variances = is_own / (forward + dpttrf(diagonal[::-1], beside[::-1])[0][::-1] - diagonal)

        def solve(right: Array) -> Array:
            solution = dpttrs(forward, multipliers, right)[0] if right.size else right.copy()
            solution[self.rest] = 0
            return solution

        band = self.sparse(np.array([variances, np.r_[-multipliers * variances[1:], 0]]))
        return band, float(np.log(forward).sum()), solve


@dataclass(eq=False)
class ChainCovariance(LowRank, tag="algebra.chain_covariance"):
    """It is never stored: a run keeps the part of the other coefficients."""

    precision: Array  # D⁻¹, as `Chain.blocks`

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return self.pattern.inverted(self.pattern.sparse(self.precision))[2]

    def _within_times(self, right: Array) -> Array:
        return self._solve(right)

    def _through(self, penalties: Penalties, lambdas: Array) -> tuple[list[Sparse], Array, Array]:
        """Each S_g; Uᵀ S_g U; and Uᵀ S_g D S_h U, which is zero but for the series' own penalties."""
        root, size = penalties.sparse(lambdas), len(self.core)
        matrices = [root[own].T @ root[own] for own in penalties.rows]
        grams, crossed = np.zeros((len(matrices), size, size)), np.zeros((len(matrices),) * 2 + (size, size))
        moved = {}
        for g, matrix in enumerate(matrices):
            own = np.r_[penalties.columns[g]]
            grams[g] = self.vectors[own].T @ (product := matrix[own] @ self.vectors)
            if self.pattern.has_levels(own):
                moved[g] = np.zeros_like(self.vectors)
                moved[g][own] = product
        for h, right in moved.items():
            crossed[list(moved), h] = [left.T @ solved for solved in [self._solve(right)] for left in moved.values()]
        return matrices, grams, crossed

    def penalty_traces(self, penalties: Penalties, lambdas: Array) -> tuple[Array, Array]:
        matrices, grams, crossed = self._through(penalties, lambdas)
        turned = self.core @ grams
        products = np.tensordot(turned, turned, axes=([1, 2], [2, 1])) + 2 * np.tensordot(crossed, self.core)
        within = np.array([self._within.multiply(matrix).sum() for matrix in matrices])
        for h in np.flatnonzero(within):
            # D S_h D is how fast D falls as S_h is added to its inverse.
            nearby = self.pattern.inverted(self.pattern.sparse(self.precision) + _DIFFERENCE * matrices[h])[0]
            products[h] += (within - [nearby.multiply(matrix).sum() for matrix in matrices]) / _DIFFERENCE
        return within + np.trace(turned, axis1=1, axis2=2), (products + products.T) / 2

    def penalty_sandwich(self, penalties: Penalties, lambdas: Array, weights: Array) -> Self:
        """Exact but for the series' own coefficients."""
        _, grams, crossed = self._through(penalties, lambdas)
        middle = np.tensordot(weights, crossed) + np.sum(grams @ self.core @ np.tensordot(weights, grams, axes=1), 0)
        return replace(self, blocks=0 * self.blocks, core=self.core @ middle @ self.core)
