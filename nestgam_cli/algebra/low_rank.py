"""The covariance of a blocked model, V = D + U C Uᵀ, where D joins only coefficients of one level."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nestgam_cli.algebra.base import Covariance
from nestgam_cli.algebra.dense import Dense, dense_form
from nestgam_cli.algebra.jacobian import Jacobian, Sparse
from nestgam_cli.algebra.pattern import Pattern
from nestgam_cli.algebra.penalties import Penalties
from nestgam_cli.algebra.small import LEAST_INFORMATION, Cholesky
from nestgam_cli.arrays import Array, Index, column_dot
from nestgam_cli.records import Record

_EXPLAINED = 1e-4  # the share of a direction's information below which other terms have explained it


@dataclass(eq=False)
class LowRank(Covariance, Record, tag="algebra.low_rank"):
    pattern: Pattern
    blocks: Array  # D, as in `Pattern.blocks`
    vectors: Array  # U
    core: Array  # C

    @classmethod
    def of(cls, pattern: Pattern, within: Sparse, vectors: Array, core: Array) -> Self:
        return cls(pattern, pattern.blocks(within), vectors, core)

    @cached_property
    def _within(self) -> Sparse:
        return self.pattern.sparse(self.blocks)

    @cached_property
    def _turned(self) -> Array:
        return self.vectors @ self.core

    @cached_property
    def _border(self) -> Array:
        """V's columns for the rest."""
        return self._turned @ self.vectors[self.pattern.rest].T

    @cached_property
    def _of_levels(self) -> Sparse:
        """V's entries within each level."""
        return self._within + self.pattern.sampled(self._turned, self.vectors)

    def _within_times(self, right: Array) -> Array:
        return self._within @ right

    def __matmul__(self, right: Array) -> Array:
        return self._within_times(right) + self.vectors @ (self.core @ (self.vectors.T @ right))

    def __add__(self, other: Self) -> Self:
        return replace(self.plus(other.vectors, other.core), blocks=self.blocks + other.blocks)

    def plus(self, vectors: Array, core: Array) -> Self:
        from scipy.linalg import block_diag

        if not len(core):
            return self
        return replace(self, vectors=np.hstack([self.vectors, vectors]), core=block_diag(self.core, core))

    def diagonal(self) -> Array:
        return self._within.diagonal() + column_dot(self._turned.T, self.vectors.T)

    def at(self, rows: Index, columns: Index) -> Array:
        entries = self.vectors[rows] @ (self.core @ self.vectors[columns].T)
        if self.pattern.has_levels(columns):
            entries += self._within[rows][:, columns].toarray()
        return entries

    def form(self, left: Jacobian, right: Jacobian) -> Array:
        total = dense_form(left, self._border[left.columns][:, self.pattern.in_border(right.columns)], right)
        for one, other in [(left, right), (right, left)][: 1 + (left is not right)]:
            if one.sparse is not None:
                turned = (one.sparse @ self._border)[:, self.pattern.in_border(other.columns)]
                total += (1 + (left is right)) * column_dot(turned.T, other.dense)
        if left.sparse is not None and right.sparse is not None:
            total += (left.sparse @ self._of_levels).multiply(right.sparse).sum(axis=1)
        return total

    def times(self, rows: Index, jacobian: Jacobian) -> Array:
        return jacobian.along(self._border[:, self.pattern.in_border(rows)])

    def product_diagonal(self, other: Any) -> Array:
        diagonal = self._of_levels.multiply(other.within).sum(axis=1) + column_dot(self._border.T, other.border.T)
        diagonal[self.pattern.rest] = column_dot(self._border, other.border)
        return diagonal

    def squared_product_diagonal(self, other: Any) -> Array:
        # V A = B + L Rᵀ, with B within levels.
        own, units = self._within @ other.within, np.zeros_like(other.border)
        units[self.pattern.rest] = np.eye(units.shape[1])
        left, right = (
            np.hstack([self._turned, self._within_times(other.border)]),
            np.hstack([other @ self.vectors, units]),
        )
        through = column_dot((own @ left + left @ (right.T @ left)).T, right.T) + column_dot(left.T, (own.T @ right).T)
        return own.multiply(own.T).sum(axis=1) + through

    def _rooted(self, penalties: Penalties, lambdas: Array) -> tuple[Sparse, "LowRank", Array]:
        """E; E V Eᵀ; and for each penalty, the Gram matrix of its rows of E U."""
        root = penalties.sparse(lambdas)
        pattern, vectors = Pattern(self.pattern.level[root.indices[root.indptr[:-1]]]), root @ self.vectors
        grams = np.array([vectors[own].T @ vectors[own] for own in penalties.rows]).reshape(-1, *self.core.shape)
        return root, LowRank.of(pattern, root @ self._within @ root.T, vectors, self.core), grams

    def penalty_traces(self, penalties: Penalties, lambdas: Array) -> tuple[Array, Array]:
        _, rooted, grams = self._rooted(penalties, lambdas)
        turned, count = self.core @ grams, len(penalties)
        products = np.tensordot(turned, turned, axes=([1, 2], [2, 1]))
        squares = rooted._within.multiply(2 * rooted._of_levels - rooted._within).tocoo()
        pairs = penalties.owner[squares.row] * count + penalties.owner[squares.col]
        products += np.bincount(pairs, squares.data, count**2).reshape(count, count)
        return penalties.totals(rooted.diagonal()), products

    def penalty_sandwich(self, penalties: Penalties, lambdas: Array, weights: Array) -> Self:
        """Between two different levels it leaves out a part, which no row touches and is of order 1/levels²."""
        root, rooted, grams = self._rooted(penalties, lambdas)

        def weighted(matrix: Sparse) -> Sparse:
            entries = matrix.tocoo(copy=True)
            entries.data *= weights[penalties.owner[entries.row], penalties.owner[entries.col]]
            return entries.tocsr()

        moved = weighted(rooted._within) @ rooted.vectors
        for own, mixed in zip(penalties.rows, np.tensordot(weights, grams, axes=1)):
            moved[own] += rooted._turned[own] @ mixed
        return self._around(root.T @ weighted(rooted._of_levels) @ root, root.T @ moved)

    def sandwich(self, diagonal: Array) -> Self:
        from scipy.sparse import diags_array

        return self._around(diags_array(diagonal), diagonal[:, None] * self.vectors)

    def _around(self, within: Sparse, moved: Array) -> Self:
        """V X V, from X within levels and X U."""
        core = np.block([[self.core @ (self.vectors.T @ moved) @ self.core, self.core], [self.core, 0 * self.core]])
        vectors = np.hstack([self.vectors, self._within @ moved])
        return self.of(self.pattern, self._within @ within @ self._within, vectors, core)

    def stored(self) -> Self:
        """Of the least rank that gives the same border and the same entries within levels."""
        core = self._border[self.pattern.rest]
        vectors = Cholesky.repaired(core).solve(self._border.T).T
        vectors[self.pattern.rest] = np.eye(len(core))
        return self.of(self.pattern, self._of_levels - self.pattern.sampled(vectors @ core, vectors), vectors, core)

    def take(self, columns: Array) -> Covariance:
        if not self.pattern.has_levels(columns):
            return Dense(self.on(columns))
        pattern = Pattern(self.pattern.level[columns])
        return self.of(pattern, self._within[columns][:, columns], self.vectors[columns], self.core)

    def inverse(self) -> Self:
        """By Woodbury's identity, in a form that needs no inverse of C."""
        within = self.pattern.inverted(self.pattern.repaired(self._within))[0]
        vectors = within @ self.vectors
        core = np.linalg.solve(np.eye(len(self.core)) + self._turned.T @ vectors, -self.core)
        return self.of(self.pattern, within, vectors, (core + core.T) / 2)

    def __sub__(self, other: Any) -> Self:
        return self.of(self.pattern, self._within - other.within, self.vectors, self.core)

    def power_traces(self) -> Array:
        within, moved = self._within, self._within @ self.vectors
        plain, once, twice = self._turned.T @ self.vectors, self._turned.T @ moved, self.core @ (moved.T @ moved)
        second = within.multiply(within).sum() + 2 * np.trace(once) + np.vdot(plain.T, plain)
        third = (within @ within).multiply(within).sum() + 3 * np.trace(twice)
        return np.array([self.diagonal().sum(), second, third + np.vdot(plain.T, 3 * once + plain @ plain)])

    def along(self, directions: Array) -> Self:
        levels, _, count = directions.shape
        turned = directions.transpose(0, 2, 1)
        vectors = (turned @ self.pattern.gathered(self.vectors)).reshape(levels * count, -1)
        pattern = Pattern(np.repeat(np.arange(levels), count))
        return type(self)(pattern, turned @ self.blocks @ directions, vectors, self.core)

    def chi_square(self, score: Array) -> tuple[float, int]:
        values, axes = np.linalg.eigh(self.blocks)
        kept = values > LEAST_INFORMATION
        both = axes.transpose(0, 2, 1) @ self.pattern.gathered(np.column_stack([score, self.vectors]))
        both = both[kept] / np.sqrt(values[kept])[:, None]
        # Whitened level by level, it differs from the identity only in the span of U.
        span, triangle = np.linalg.qr(both[:, 1:])
        shares, axes = np.linalg.eigh(np.eye(len(triangle)) + triangle @ self.core @ triangle.T)
        scores, is_left = both[:, 0] @ span @ axes, shares > _EXPLAINED
        statistic = both[:, 0] @ both[:, 0] - scores @ scores + np.sum(scores[is_left] ** 2 / shares[is_left])
        return float(statistic), int(kept.sum() - (~is_left).sum())
