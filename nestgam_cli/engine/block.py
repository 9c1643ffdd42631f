"""One block of rows at one value of the coefficients: its predictors, their Jacobians and the family's derivatives."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestgam_cli.algebra import Covariance, Jacobian, Symmetric
from nestgam_cli.arrays import Array
from nestgam_cli.engine.nested import Nested, NestedBlock
from nestgam_cli.engine.problem import Problem
from nestgam_cli.graph import Node
from nestgam_cli.support.parallel import lazy


@dataclass(frozen=True)
class State:
    problem: Problem
    coefficients: Array
    z: dict[Nested, Node]
    eta: dict[int, list[Array]]  # by each block's first row, once computed


class Block:
    """Terms are evaluated on `span`, which is `rows` and any that they look back at.

    Here rows are independent, so the two are the same, and the family sees the plain predictors.
    """

    def __init__(self, state: State, rows: slice) -> None:
        self.rows, self.problem, self._coefficients = rows, state.problem, state.coefficients
        self.span = span = state.problem.span_of(rows)
        self.span_length, self._eta = span.stop - span.start, state.eta.setdefault(rows.start, [])
        self.nested = {term: NestedBlock(term, z, state.coefficients[term.outer], span) for term, z in state.z.items()}
        self._derivatives: dict[tuple[int, ...], Any] = {}
        self._order = -1
        self._jacobians: dict[int, Jacobian] = {}
        self._designs: dict[int, Jacobian] = {}

    def _design(self, j: int) -> Jacobian:
        """Rows beyond those that the design keeps are evaluated afresh, so ask only once."""
        if j not in self._designs:
            self._designs[j] = self.problem.predictors[j].design.block(self.span)
        return self._designs[j]

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start

    def terms_of(self, j: int) -> list[NestedBlock]:
        return [self.nested[term] for term in self.problem.predictors[j].nested if term in self.nested]

    @lazy
    def plain_eta(self) -> list[Array]:
        """The unit-free predictors on the span. One that is only an intercept has one value, which broadcasts."""
        eta = []
        for j, predictor in enumerate(self.problem.predictors):
            values = self._coefficients[predictor.linear]
            if not predictor.is_constant:
                values = self._design(j).along(self._coefficients)
                values += sum(term.curve() for term in self.terms_of(j))
                if predictor.offset is not None:
                    values += predictor.offset[self.span]
            eta.append(values)
        return eta

    def plain_jacobian(self, j: int) -> Jacobian:
        """On the span."""
        if j not in self._jacobians:
            predictor = self.problem.predictors[j]
            design, parts = self._design(j), []
            for term in predictor.nested:
                if term in self.nested:
                    parts += self.nested[term].jacobian_parts()
                else:
                    parts.append(np.zeros((term.outer.stop - term.first, self.span_length)))
            self._jacobians[j] = design.extended(slice(predictor.linear.stop, predictor.columns.stop), parts)
        return self._jacobians[j]

    @property
    def eta(self) -> list[Array]:
        """The predictors that the family sees."""
        if not self._eta:
            self._eta += self._seen_eta()
        return self._eta

    def unweighted(self, *predictors: int, order: int = 0) -> Array | None:
        """A derivative of the log-density, or None for zero. `order` is the highest that will be asked for."""
        if (order := max(order, len(predictors))) > self._order:
            self._derivatives = self.problem.likelihood.derivatives(self.eta, self.rows, order)
            self._order = order
        return self._derivatives.get(tuple(sorted(predictors)))

    def derivative(self, *predictors: int, order: int = 0) -> Array:
        """ℓ, ℓʲ, ℓʲᵏ or ℓʲᵏˡ for each row, prior weights included."""
        values = self.unweighted(*predictors, order=order)
        return self.problem.likelihood.weighted(np.zeros(1) if values is None else values, self.rows)

    def times(self, rights: Iterable[tuple[int, Array]]) -> Array:
        """Σ J_j @ right, over pairs of a predictor and an array with a row for each row."""
        total = None
        for j, right in rights:
            total = np.zeros((self.problem.size, *right.shape[1:])) if total is None else total
            self.jacobian(j).add_times(total, right)
        assert total is not None
        return total

    # What rows that look back at others must refine.

    def _seen_eta(self) -> list[Array]:
        return self.plain_eta

    def jacobian(self, j: int) -> Jacobian:
        """That of `eta`."""
        return self.plain_jacobian(j)

    def filtered(self, j: int, values: Array) -> Array:
        """How `eta` moves when predictor j moves by these values on the span."""
        return values

    def spread(self, j: int, weights: Array) -> Array:
        """The transpose of `filtered`."""
        return weights

    def curvature_weights(self, j: int) -> Array:
        """The log-likelihood's slope in predictor j, on the span."""
        return self.spread(j, self.derivative(j))

    def add_filter_information(self, total: Symmetric) -> None:
        """The part of the information that comes of the filter's own curvature."""

    def add_filter_gradient(self, total: Array, weights: Array, values: Array) -> None:
        """The gradient of Σ weights · filtered(0, values) in the filter's coefficients."""

    def add_filter_trace(self, total: Array, covariance: Covariance) -> None:
        """The gradient of Σ ℓʲᵏ J_jᵀ V J_k through the filter's part in J."""


class RowSums:
    """Values on the rows, gathered from blocks in any order, whose spans may overlap."""

    def __init__(self, *shape: int) -> None:
        self._values, self._overlaps = np.empty(shape), list[tuple[int, Array]]()

    def add(self, block: Block, values: Array) -> None:
        self._values[..., block.rows] = values[..., -len(block) :]
        self._overlaps.append((block.span.start, values[..., : -len(block)].copy()))

    def total(self) -> Array:
        while self._overlaps:
            first, values = self._overlaps.pop()
            self._values[..., first : first + values.shape[-1]] += values
        return self._values

    def stacked(self) -> Array:
        """The total with its last two axes as one, as a node has the rows of its margins."""
        *others, margins, rows = self._values.shape
        return self.total().reshape(*others, margins * rows)
