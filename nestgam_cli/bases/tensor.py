"""Tensor product smooths (Wood 2006): all products of the margins' functions, with a penalty per margin.

The penalty I ⊗ S ⊗ I sums one margin's roughness over the coefficients of the others. That is close to an
integral only if those coefficients are function values, so each margin is first put in that form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import Basis, Evaluator, row_chunks, unit_scaled

_CHUNK_ROWS = 4096
# Beyond this, values on an even grid do not determine a margin, and it keeps its own coefficients.
_WORST_CONDITION = 1e6


@dataclass(eq=False)
class Tensor(Basis, tag="basis.tensor"):
    """mgcv's `te`, or `ti` when `interaction_only`. The last margin's index runs fastest."""

    name = "tensor"
    max_dimension = None

    margins: list[Basis]
    maps: list[Array]  # from the coefficients used here to each margin's own
    interaction_only: bool

    @classmethod
    def build_from(cls, margins: Sequence[Basis], x: Array, weights: Array, interaction_only: bool) -> "Tensor":
        """Margin j, a basis of one covariate with one penalty, reads column j of `x`."""
        if any(len(margin.penalties()) != 1 for margin in margins):
            raise ValueError("A tensor's margins must have one penalty each.")
        maps = []
        for index, margin in enumerate(margins):
            column = x[:, index : index + 1]
            mapping = _centring(margin, column, weights) if interaction_only else np.eye(margin.size)
            maps.append(mapping if margin.cardinal else _by_values(margin, mapping, column))
        return cls(list(margins), maps, interaction_only)

    @property
    def size(self) -> int:
        return prod(mapping.shape[1] for mapping in self.maps)

    @property
    def null_dimension(self) -> int:
        return prod(margin.null_dimension - self.interaction_only for margin in self.margins)

    @cached_property
    def _factors(self) -> list[Evaluator]:
        return [margin.evaluator(mapping) for margin, mapping in zip(self.margins, self.maps)]

    def _products(self, x: Array) -> Array:
        factors = [factor(x[:, index : index + 1]) for index, factor in enumerate(self._factors)]
        return reduce(lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), len(x)), factors)

    def design(self, x: Array) -> Array:
        return self._products(x).T

    def evaluator(self, mix: Array) -> Evaluator:
        def evaluate(x: Array) -> Array:
            result = np.empty((mix.shape[1], len(x)))
            for rows in row_chunks(len(x), _CHUNK_ROWS):
                result[:, rows] = mix.T @ self._products(x[rows])
            return result

        return evaluate

    def summed(self, x: Array, lags: Array) -> Array:
        """Σₗ design(x[:, l], lags[l]) for two margins and `x` of shape (n, L): (n, size)."""
        of_value, of_lag = self._factors
        at_lags = of_lag(np.asarray(lags, dtype=float)[:, None]).T
        result = np.empty((len(x), self.maps[0].shape[1], self.maps[1].shape[1]))
        for rows in row_chunks(len(x), max(1, 4 * _CHUNK_ROWS // len(lags))):
            at_values = of_value(x[rows].reshape(-1, 1)).reshape(result.shape[1], -1, len(lags))
            result[rows] = (at_values @ at_lags).transpose(1, 0, 2)
        return result.reshape(len(x), self.size)

    def penalties(self) -> list[Array]:
        penalties = []
        for index, (margin, mapping) in enumerate(zip(self.margins, self.maps)):
            factors = [np.eye(other.shape[1]) for other in self.maps]
            factors[index] = unit_scaled(mapping.T @ margin.penalties()[0] @ mapping)
            penalties.append(_kronecker(factors))
        return penalties

    def constant(self) -> Array | None:
        factors = []
        for margin, mapping in zip(self.margins, self.maps):
            constant = margin.constant()
            if constant is None or self.interaction_only:
                return None
            factors.append(np.linalg.solve(mapping, constant))
        return _kronecker(factors)


def _kronecker(factors: Sequence[Array]) -> Array:
    product = factors[0]
    for factor in factors[1:]:
        product = np.kron(product, factor)
    return product


def _centring(margin: Basis, column: Array, weights: Array) -> Array:
    """Orthonormal columns that span the coefficients whose function has weighted mean zero."""
    totals = np.zeros(margin.size)
    for rows in row_chunks(len(column), _CHUNK_ROWS):
        totals += weights[rows] @ margin.design(column[rows])
    return np.linalg.qr(totals[:, None], mode="complete")[0][:, 1:]


def _by_values(margin: Basis, mapping: Array, column: Array) -> Array:
    """`mapping`, changed to take the function's values at evenly spaced points across the data."""
    grid = np.linspace(column.min(), column.max(), mapping.shape[1])
    values = margin.design(grid[:, None]) @ mapping
    if np.linalg.cond(values) > _WORST_CONDITION:
        return mapping
    return np.linalg.solve(values.T, mapping.T).T
