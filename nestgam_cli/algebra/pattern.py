"""Which coefficients belong to which eliminated level, and algebra on matrices that join none across levels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.arrays import Array, Index
from nestgam_cli.records import Record


@dataclass(eq=False)
class Pattern(Record, tag="algebra.pattern"):
    level: Array  # of each coefficient; −1 for the rest, which form the border

    def __len__(self) -> int:
        return len(self.level)

    @cached_property
    def rest(self) -> Array:
        return np.flatnonzero(self.level < 0)

    def in_border(self, columns: Index) -> Array:
        """The positions of some of the rest."""
        return np.asarray(np.searchsorted(self.rest, np.r_[columns]))

    def taken(self, columns: Index) -> "Pattern":
        return type(self)(self.level[columns])

    def has_levels(self, columns: Index) -> bool:
        return bool((self.level[columns] >= 0).any())

    @cached_property
    def slot(self) -> Array:
        """Each coefficient's position within its level."""
        order = np.argsort(self.level, kind="stable")
        slot = np.empty(len(self), dtype=int)
        slot[order] = np.arange(len(self)) - np.searchsorted(self.level[order], self.level[order])
        return slot

    @cached_property
    def members(self) -> Array:
        """(levels, slots): the coefficients of each level, padded with −1."""
        own = np.flatnonzero(self.level >= 0)
        members = np.full((self.level.max(initial=-1) + 1, self.slot[own].max(initial=0) + 1), -1)
        members[self.level[own], self.slot[own]] = own
        return members

    def gathered(self, values: Array) -> Array:
        """(levels, slots, columns), from a row for each coefficient."""
        return values[self.members] * (self.members >= 0)[..., None]

    def blocks(self, matrix: Sparse) -> Array:
        """(levels, slots, slots), with ones on the diagonal of the padding."""
        entries, blocks = matrix.tocoo(), np.eye(self.members.shape[1]) * (self.members < 0)[..., None]
        blocks[self.level[entries.row], self.slot[entries.row], self.slot[entries.col]] = entries.data
        return blocks

    def sparse(self, blocks: Array) -> Sparse:
        """The inverse of `blocks`."""
        from scipy.sparse import csr_array

        positions, columns, starts = self._entries
        return csr_array((blocks.ravel()[positions], columns.copy(), starts.copy()), shape=(len(self),) * 2)

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        own, width = np.flatnonzero(self.level >= 0), self.members.shape[1]
        columns, counts = self.members[self.level[own]], np.zeros(len(self) + 1, dtype=np.int32)
        counts[own + 1] = (columns >= 0).sum(axis=1)
        positions = ((self.level[own] * width + self.slot[own]) * width)[:, None] + np.arange(width)
        return positions[columns >= 0], columns[columns >= 0].astype(np.int32), np.cumsum(counts, dtype=np.int32)

    def sampled(self, left: Array, right: Array) -> Sparse:
        """left @ rightᵀ, within each level."""
        return self.sparse(np.einsum("gir,gjr->gij", self.gathered(left), self.gathered(right)))

    def _unit_blocks(self, matrix: Sparse) -> tuple[Array, Array]:
        """Scaled to a unit diagonal, and the roots of the diagonal."""
        blocks = self.blocks(matrix)
        size = np.sqrt(np.maximum(np.abs(np.einsum("gii->gi", blocks)), 1e-300))
        return blocks / (size[:, None] * size[..., None]), size

    def repaired(self, matrix: Sparse) -> Sparse:
        """With its eigenvalues made positive."""
        blocks, size = self._unit_blocks(matrix)
        values, vectors = np.linalg.eigh(blocks)
        vectors *= size[..., None]
        return self.sparse((vectors * np.maximum(np.abs(values), 1e-8)[:, None]) @ vectors.transpose(0, 2, 1))

    def inverted(self, matrix: Sparse) -> tuple[Sparse, float, Callable[[Array], Array]]:
        """Its inverse, log-determinant and solver. Raises LinAlgError unless it is positive definite."""
        blocks, size = self._unit_blocks(matrix)
        log_determinant = 2 * np.log(size * np.einsum("gii->gi", np.linalg.cholesky(blocks))).sum()
        inverse = 1 / blocks if blocks.shape[1] == 1 else np.linalg.inv(blocks)
        sparse = self.sparse(inverse / (size[:, None] * size[..., None]))
        return sparse, float(log_determinant), sparse.__matmul__
