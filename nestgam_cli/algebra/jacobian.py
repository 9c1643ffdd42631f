"""A predictor's derivatives in the coefficients, on a block of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array, Index, consecutive

Sparse = Any
"""An array of `scipy.sparse`, which only a blocked model pays to import."""


@dataclass(frozen=True)
class Jacobian:
    """J, as (coefficients, rows): dense in `columns`, sparse in those of eliminated levels, and otherwise zero."""

    columns: Index
    parts: list[Array]  # runs of the dense rows, which are joined only where that pays
    sparse: Sparse = None  # transposed, as (rows, coefficients)

    @classmethod
    def of_consecutive(cls, blocks: Sequence["Jacobian"]) -> "Jacobian":
        sparse = None
        if blocks[0].sparse is not None:
            from scipy.sparse import csr_array, vstack

            sparse = csr_array(vstack([block.sparse for block in blocks]))
        return cls(blocks[0].columns, [np.hstack([block.dense for block in blocks])], sparse)

    @property
    def dense(self) -> Array:
        return self.parts[0] if len(self.parts) == 1 else np.concatenate(self.parts)

    def joined(self) -> "Jacobian":
        return replace(self, parts=[self.dense])

    def extended(self, columns: slice, parts: list[Array]) -> "Jacobian":
        """With more dense rows, for the coefficients that follow."""
        own = self.columns
        joined = slice(own.start, columns.stop) if isinstance(own, slice) else np.r_[own, columns]
        return Jacobian(joined, [*self.parts, *parts], self.sparse)

    def rows(self, chosen: slice) -> "Jacobian":
        sparse = None if self.sparse is None else self.sparse[chosen]
        return Jacobian(self.columns, [part[:, chosen] for part in self.parts], sparse)

    def dense_times(self, right: Array) -> Array:
        return np.concatenate([part @ right for part in self.parts])

    def add_times(self, total: Array, right: Array) -> None:
        """total += J @ right."""
        total[self.columns] += self.dense_times(right)
        if self.sparse is not None:
            total += self.sparse.T @ right

    def along(self, directions: Array) -> Array:
        """directionsᵀ J: how the predictor moves along one change of the coefficients, or several as columns."""
        own = directions[self.columns].T
        moves = own[..., : len(self.parts[0])] @ self.parts[0]
        for part, run in zip(self.parts[1:], self._runs()[1:]):
            moves += own[..., run] @ part
        return moves if self.sparse is None else moves + (self.sparse @ directions).T

    def restricted(self, is_kept: Array) -> "Jacobian":
        """As if it were zero in the other coefficients."""
        own, sparse = is_kept[self.columns], self.sparse
        if sparse is not None:
            sparse = sparse.multiply(is_kept).tocsr() if is_kept[sparse.indices].any() else None
        parts = [part[own[run]] for part, run in zip(self.parts, self._runs())]
        return Jacobian(np.r_[self.columns][own], parts, sparse)

    def scale(self, factors: Array) -> None:
        """In place, by a factor for each coefficient."""
        for part, run in zip(self.parts, self._runs()):
            part *= factors[self.columns][run, None]
        if self.sparse is not None:
            self.sparse.data *= factors[self.sparse.indices]

    def dense_product(self, other: "Jacobian", weights: Array) -> Array:
        """Σ wᵢ Jᵢ otherᵢᵀ on the dense columns."""
        if other is self:
            return self._gram(weights)
        if sum(map(len, self.parts)) < sum(map(len, other.parts)):
            return other.dense_product(self, weights).T
        return self.dense_times((other.dense * weights).T)

    def _runs(self) -> list[slice]:
        return consecutive([len(part) for part in self.parts])

    def _gram(self, weights: Array) -> Array:
        """By symmetric products, which cost half of a general one."""
        scaled = np.empty((sum(map(len, self.parts)), len(weights)))
        root, negative = np.sqrt(np.abs(weights)), weights < 0
        if not negative.any():
            for part, run in zip(self.parts, self._runs()):
                np.multiply(part, root, out=scaled[run])
            return scaled @ scaled.T
        order = np.argsort(negative, kind="stable")
        for part, run in zip(self.parts, self._runs()):
            part.take(order, axis=1, out=scaled[run], mode="clip")
        scaled *= root[order]
        rising, falling = np.split(scaled, [len(weights) - negative.sum()], axis=1)
        return rising @ rising.T - falling @ falling.T


def sparse_columns(positions: Array, values: Array, size: int) -> Sparse:
    """From the coefficients that each row has, and its values there, both as (entries, rows)."""
    from scipy.sparse import csr_array

    entries, rows = values.shape
    starts = np.arange(rows + 1, dtype=np.int32) * entries
    return csr_array((values.T.flatten(), positions.T.astype(np.int32).ravel(), starts), shape=(rows, size))
