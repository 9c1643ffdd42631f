"""The dense case: a matrix is an array."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nestgam_cli.algebra.base import Covariance, Factor, Symmetric
from nestgam_cli.algebra.jacobian import Jacobian
from nestgam_cli.algebra.penalties import Penalties
from nestgam_cli.algebra.small import Cholesky, chi_square
from nestgam_cli.arrays import NONE, Array, Index, column_dot, crossed
from nestgam_cli.support.parallel import threads_for

_PANEL = 96  # rows of a covariance that are multiplied at once


@dataclass(eq=False)
class Dense(Symmetric, Covariance):
    array: Array

    @classmethod
    def zeros(cls, size: int) -> "Dense":
        return cls(np.zeros((size, size)))

    def __matmul__(self, right: Array) -> Array:
        return self.array @ right

    def __iadd__(self, other: Self) -> Self:
        self.array += other.array
        return self

    def __add__(self, other: Self) -> "Dense":
        return Dense(self.array + other.array)

    def __sub__(self, other: Self) -> "Dense":
        return Dense(self.array - other.array)

    def __mul__(self, factor: float) -> "Dense":
        return Dense(factor * self.array)

    def diagonal(self) -> Array:
        return self.array.diagonal()

    def at(self, rows: Index, columns: Index) -> Array:
        return self.array[crossed(rows, columns)]

    def add_at(self, rows: Index, columns: Index, values: Array) -> None:
        self.array[crossed(rows, columns)] += values

    def add_prior(self, diagonal: Array, penalties: Penalties, lambdas: Array) -> None:
        diagonal = diagonal.copy()
        diagonal[penalties.plain_columns] += lambdas[penalties.owner[penalties.plain_rows]]
        self.array.flat[:: len(diagonal) + 1] += diagonal
        for g, root in penalties.rooted:
            self.add_at(penalties.columns[g], penalties.columns[g], lambdas[g] * (root.T @ root))

    def take(self, columns: Array) -> "Dense":
        return Dense(self.on(columns))

    def cleared(self, columns: Array) -> "Dense":
        array = self.array.copy()
        array[columns] = array[:, columns] = 0
        return Dense(array)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.array).all())

    def factor(self, without: Array = NONE) -> Factor | None:
        return _DenseFactor(factor) if (factor := Cholesky.of(self.array, without)) else None

    def repaired(self, groups: Array, without: Array = NONE) -> Factor:
        return _DenseFactor(Cholesky.repaired(self.array, groups, without))

    def plus(self, vectors: Array, core: Array) -> "Dense":
        return Dense(self.array + vectors @ core @ vectors.T) if len(core) else self

    def form(self, left: Jacobian, right: Jacobian) -> Array:
        return dense_form(left, self.at(left.columns, right.columns), right)

    def times(self, rows: Index, jacobian: Jacobian) -> Array:
        return self.at(rows, jacobian.columns) @ jacobian.dense

    def product_diagonal(self, other: Self) -> Array:
        return column_dot(self.array, other.array)

    def squared_product_diagonal(self, other: Self) -> Array:
        with threads_for(len(self.array)):
            product = self.array @ other.array
        return column_dot(product.T, product)

    def penalty_traces(self, penalties: Penalties, lambdas: Array) -> tuple[Array, Array]:
        rooted = penalties.times(penalties.times(self.array, lambdas).T, lambdas)
        return penalties.totals(rooted.diagonal()), penalties.totals(penalties.totals(rooted**2).T)

    def penalty_sandwich(self, penalties: Penalties, lambdas: Array, weights: Array) -> "Dense":
        rooted = penalties.times(self.array, lambdas)
        middle = weights[np.ix_(penalties.owner, penalties.owner)] * penalties.times(rooted.T, lambdas)
        with threads_for(len(self.array)):
            product = rooted.T @ middle @ rooted
        return Dense((product + product.T) / 2)

    def sandwich(self, diagonal: Array) -> "Dense":
        own = self.array[diagonal != 0]
        return Dense((own.T * diagonal[diagonal != 0]) @ own)

    def stored(self) -> Array:
        return self.array

    def inverse(self) -> "Dense":
        size = np.sqrt(np.outer(self.diagonal(), self.diagonal()))
        return Dense(np.linalg.inv(self.array / size) / size)

    def power_traces(self) -> Array:
        return np.sum(np.maximum(np.linalg.eigvalsh(self.array), 0) ** np.array([[1], [2], [3]]), axis=1)

    def along(self, directions: Array) -> "Dense":
        from scipy.linalg import block_diag

        basis = block_diag(*directions)
        return Dense(basis.T @ self.array @ basis)

    def chi_square(self, score: Array) -> tuple[float, int]:
        return chi_square(score, self.array)


@dataclass(frozen=True)
class _DenseFactor(Factor):
    cholesky: Cholesky

    def solve(self, right: Array) -> Array:
        return self.cholesky.solve(right)

    def log_determinant(self) -> float:
        return self.cholesky.log_determinant()

    def covariance(self) -> Dense:
        return Dense(self.cholesky.inverse())


def dense_form(left: Jacobian, matrix: Array, right: Jacobian) -> Array:
    """leftᵢᵀ M rightᵢ on the dense columns."""
    values = left.dense
    if not matrix.any():
        return np.zeros(values.shape[1])
    if left is not right:
        if len(matrix) < matrix.shape[1]:
            return column_dot(values, matrix @ right.dense)
        return column_dot(matrix.T @ values, right.dense)
    # Panels of the upper triangle nearly halve the work.
    total = np.zeros(values.shape[1])
    for first in range(0, len(values), _PANEL):
        panel = 2 * matrix[first : first + _PANEL, first:]
        panel[:, :_PANEL] /= 2
        total += column_dot(values[first : first + _PANEL], panel @ values[first:])
    return total
