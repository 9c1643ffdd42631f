"""The blocked case: a Hessian that joins no two of a factor's levels, and its factor by the Schur complement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nestgam_cli.algebra.base import Factor, Symmetric
from nestgam_cli.algebra.chain import Chain, ChainCovariance
from nestgam_cli.algebra.dense import Dense
from nestgam_cli.algebra.jacobian import Jacobian, Sparse
from nestgam_cli.algebra.low_rank import LowRank
from nestgam_cli.algebra.pattern import Pattern
from nestgam_cli.algebra.penalties import Penalties
from nestgam_cli.algebra.small import COUPLINGS, Cholesky
from nestgam_cli.arrays import NONE, Array, Index, crossed


@dataclass(eq=False)
class Blocked(Symmetric):
    pattern: Pattern
    within: Sparse  # the entries within each level
    border: Array  # the whole columns of the rest

    @classmethod
    def zeros(cls, pattern: Pattern) -> Self:
        from scipy.sparse import csr_array

        return cls(pattern, csr_array((len(pattern),) * 2), np.zeros((len(pattern), len(pattern.rest))))

    def __matmul__(self, right: Array) -> Array:
        product = self.within @ right + self.border @ right[self.pattern.rest]
        product[self.pattern.rest] = self.border.T @ right
        return product

    def __iadd__(self, other: Self) -> Self:
        self.within = self.within + other.within
        self.border += other.border
        return self

    def __mul__(self, factor: float) -> Self:
        return replace(self, within=factor * self.within, border=factor * self.border)

    def diagonal(self) -> Array:
        diagonal = self.within.diagonal()
        diagonal[self.pattern.rest] = self.border[self.pattern.rest].diagonal()
        return diagonal

    def at(self, rows: Index, columns: Index) -> Array:
        pattern = self.pattern
        if not pattern.has_levels(columns):
            return self.border[crossed(rows, pattern.in_border(columns))]
        entries = self.within[rows][:, columns].toarray()
        rows, columns = (np.arange(len(pattern))[each] for each in (rows, columns))
        for view, one, other in ((entries, rows, columns), (entries.T, columns, rows)):
            is_rest = pattern.level[other] < 0
            view[:, is_rest] = self.border[np.ix_(one, pattern.in_border(other[is_rest]))]
        return entries

    def add_at(self, rows: Index, columns: Index, values: Array) -> None:
        self.border[crossed(rows, self.pattern.in_border(columns))] += values

    def add_prior(self, diagonal: Array, penalties: Penalties, lambdas: Array) -> None:
        from scipy.sparse import diags_array

        root, rest = penalties.sparse(lambdas), self.pattern.rest
        precision = (root.T @ root + diags_array(diagonal)).tocsr()
        self.add_at(rest, rest, precision[rest][:, rest].toarray())
        self.within = self.within + diags_array(1.0 * (self.pattern.level >= 0)) @ precision

    def add_products(self, left: Jacobian, right: Jacobian, weights: Array) -> None:
        super().add_products(left, right, weights)
        for one, other in [(left, right), (right, left)][: 1 + (left is not right)]:
            if one.sparse is not None:
                weighted = one.sparse.copy()
                weighted.data *= np.repeat(weights, np.diff(weighted.indptr))
                self.border[:, self.pattern.in_border(other.columns)] += weighted.T @ other.dense.T
                if other.sparse is not None:
                    self.within = self.within + weighted.T @ other.sparse

    def take(self, columns: Array) -> Symmetric:
        if not self.pattern.has_levels(columns):
            return Dense(self.on(columns))
        pattern = self.pattern.taken(columns)
        return Blocked(pattern, self.within[columns][:, columns], self.at(columns, columns[pattern.rest]))

    def cleared(self, columns: Array) -> Self:
        border = self.border.copy()
        border[columns] = border[:, self.pattern.in_border(columns)] = 0
        return replace(self, border=border)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.border).all() and np.isfinite(self.within.data).all())

    def _eliminated(self, without: Array, repair: bool) -> Factor | None:
        inverse, log_determinant, solve = self.pattern.inverted(self.within)
        follow = solve(-self.border)
        follow[self.pattern.rest] = np.eye(follow.shape[1])
        schur, without = follow.T @ self.border, self.pattern.in_border(without)
        factor = Cholesky.repaired(schur, (), without) if repair else Cholesky.of(schur, without)
        return (
            _BlockedFactor(self.pattern, self.within, inverse, solve, log_determinant, follow, factor)
            if factor
            else None
        )

    def factor(self, without: Array = NONE) -> Factor | None:
        try:
            return self._eliminated(without, repair=False)
        except np.linalg.LinAlgError:
            return None

    def repaired(self, groups: Array, without: Array = NONE) -> Factor:
        entries, is_alike = self.within.tocoo(), groups[:, None] == groups[self.pattern.rest]
        for coupling in (1.0, *COUPLINGS):
            within = entries.copy()
            within.data[groups[entries.row] != groups[entries.col]] *= coupling
            damped = Blocked(self.pattern, within.tocsr(), np.where(is_alike, self.border, coupling * self.border))
            if factor := damped.factor(without):
                return factor
        factor = replace(damped, within=self.pattern.repaired(damped.within))._eliminated(without, repair=True)
        assert factor is not None
        return factor


@dataclass(frozen=True)
class _BlockedFactor(Factor):
    pattern: Pattern
    within: Sparse
    inverse: Sparse  # of the levels' own blocks
    solve_within: Callable[[Array], Array]
    of_levels: float  # their log-determinant
    follow: Array  # how far each coefficient follows a unit of each of the rest
    schur: Cholesky

    def solve(self, right: Array) -> Array:
        return self.solve_within(right) + self.follow @ self.schur.solve(self.follow.T @ right)

    def log_determinant(self) -> float:
        return self.of_levels + self.schur.log_determinant()

    def covariance(self) -> LowRank:
        parts = self.pattern, self.pattern.blocks(self.inverse), self.follow, self.schur.inverse()
        if isinstance(self.pattern, Chain):
            return ChainCovariance(*parts, self.pattern.blocks(self.within))
        return LowRank(*parts)
