"""The log-likelihood at one value of the coefficients, with its gradient and information.

Everything is a sum over row blocks, computed when first asked for. For row i and predictor j,
J_ji = ∇η_ji and K_ji = ∇²η_ji, so that the information is −Σ ℓʲᵏ J_j J_kᵀ − Σ ℓʲ K_j.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.nested import Nested, NestedBlock
from nestgam_cli.engine.problem import Problem
from nestgam_cli.graph import Node, Parameters, curvature
from nestgam_cli.support.parallel import summed

# Up to this many rows, a point keeps its blocks' intermediate arrays from one pass to the next.
_RETAINED_ROWS = 70_000


class Block:
    """One block of rows at one point."""

    def __init__(self, point: "Point", rows: slice) -> None:
        self.rows, self._problem, self._coefficients = rows, point.problem, point.coefficients
        self._eta = point.eta.setdefault(rows.start, [])
        self.nested = {term: NestedBlock(term, z, point.coefficients[term.outer], rows) for term, z in point.z.items()}
        self._derivatives: dict[tuple[int, ...], Any] = {}
        self._order = -1
        self._parts: dict[int, list[Array]] = {}

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start

    def terms_of(self, j: int) -> list[NestedBlock]:
        return [self.nested[term] for term in self._problem.predictors[j].nested if term in self.nested]

    @property
    def eta(self) -> list[Array]:
        """The unit-free predictors. One that is only an intercept has one value, which families broadcast."""
        if not self._eta:
            for j, predictor in enumerate(self._problem.predictors):
                values = self._coefficients[predictor.linear]
                if not predictor.is_constant:
                    values = values @ predictor.design.block(self.rows)
                    values += sum(term.curve() for term in self.terms_of(j))
                    if predictor.offset is not None:
                        values += predictor.offset[self.rows]
                self._eta.append(values)
        return self._eta

    def unweighted(self, *predictors: int, order: int = 0) -> Array | None:
        """A derivative of the log-density, or None for zero. `order` is the highest that will be asked for."""
        if (order := max(order, len(predictors))) > self._order:
            self._derivatives = self._problem.likelihood.derivatives(self.eta, self.rows, order)
            self._order = order
        return self._derivatives.get(tuple(sorted(predictors)))

    def derivative(self, *predictors: int, order: int = 0) -> Array:
        """ℓ, ℓʲ, ℓʲᵏ or ℓʲᵏˡ for each row, prior weights included."""
        values = self.unweighted(*predictors, order=order)
        return self._problem.likelihood.weighted(np.zeros(1) if values is None else values, self.rows)

    def parts(self, j: int) -> list[Array]:
        """J_j, as runs of its rows."""
        if j not in self._parts:
            predictor = self._problem.predictors[j]
            self._parts[j] = parts = [predictor.design.block(self.rows)]
            for term in predictor.nested:
                if term in self.nested:
                    parts += self.nested[term].jacobian_parts()
                else:
                    parts.append(np.zeros((term.outer.stop - term.first, len(self))))
        return self._parts[j]

    def jacobian(self, j: int) -> Array:
        parts = self.parts(j)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def times(self, j: int, right: Array) -> Array:
        """J_j @ right."""
        return np.concatenate([part @ right for part in self.parts(j)])

    def weighted_gram(self, j: int, weights: Array) -> Array:
        """Σ wᵢ J_ji J_jiᵀ by symmetric products, which cost half of a general one."""
        parts = self.parts(j)
        scaled = np.empty((sum(map(len, parts)), len(self)))
        root, negative = np.sqrt(np.abs(weights)), weights < 0
        runs = zip(parts, consecutive([len(part) for part in parts]))
        if not negative.any():
            for part, own in runs:
                np.multiply(part, root, out=scaled[own])
            return scaled @ scaled.T
        order = np.argsort(negative, kind="stable")
        for part, own in runs:
            part.take(order, axis=1, out=scaled[own], mode="clip")
        scaled *= root[order]
        rising, falling = np.split(scaled, [len(self) - negative.sum()], axis=1)
        return rising @ rising.T - falling @ falling.T


class Point:
    def __init__(self, problem: Problem, coefficients: Array) -> None:
        self.problem, self.coefficients = problem, coefficients
        self.eta: dict[int, list[Array]] = {}
        self._blocks: dict[int, Block] = {}

    @cached_property
    def z(self) -> dict[Nested, Node]:
        """Only the point used last keeps its arrays over rows, so that a held point costs little memory."""
        for earlier in self.problem.in_use:
            del earlier.z
            earlier._blocks.clear()
        self.problem.in_use.clear()
        self.problem.in_use.add(self)
        return {term: term.transform(Parameters(self.coefficients[term.inner])) for term in self.problem.awake}

    def over_blocks(self, function: Callable[[Block], Sequence[Any]], differentiated: bool = True) -> list[Any]:
        """The sums over blocks of the function's results."""
        for z in self.z.values():
            _ = differentiated and z.jacobian  # here, so that threads do not each compute it

        def visit(rows: slice) -> Sequence[Any]:
            block = self._blocks.get(rows.start) or Block(self, rows)
            if self.problem.row_count <= _RETAINED_ROWS:
                self._blocks[rows.start] = block
            return function(block)

        return summed(visit, self.problem.blocks)

    @cached_property
    def log_likelihood(self) -> float:
        """−∞ where the coefficients are impossible."""
        if not all(np.isfinite(z.value).all() for z in self.z.values()):
            return -np.inf
        (total,) = self.over_blocks(lambda block: [block.derivative().sum()], differentiated=False)
        return float(total) if np.isfinite(total) else -np.inf

    @cached_property
    def gradient(self) -> Array:
        predictors = range(len(self.problem.predictors))
        return np.concatenate(self.over_blocks(lambda block: [block.times(j, block.derivative(j)) for j in predictors]))

    @cached_property
    def outer_product_information(self) -> Array:
        """−Σ ℓʲᵏ J_j J_kᵀ: the information as if nested terms were linear in their coefficients."""
        predictors = self.problem.predictors
        pairs = list(combinations(range(len(predictors)), 2))
        common: dict[int, float] = {}

        def diagonal(block: Block, j: int) -> Any:
            second = block.unweighted(j, j)
            if second is not None and len(second) == 1 < len(block) and not predictors[j].nested:
                # The same for every row, as in a Gaussian of constant variance: the design's Gram serves.
                common[j] = -second[0]
                return 0.0
            return block.weighted_gram(j, -block.derivative(j, j))

        def cross(block: Block, j: int, k: int) -> Array:
            sizes = [predictors[each].columns.stop - predictors[each].columns.start for each in (j, k)]
            wide, narrow = (k, j) if sizes[0] < sizes[1] else (j, k)
            product = block.times(wide, (block.jacobian(narrow) * -block.derivative(j, k)).T)
            return product if wide == j else product.T

        sums = self.over_blocks(
            lambda block: [diagonal(block, j) for j in range(len(predictors))] + [cross(block, j, k) for j, k in pairs]
        )
        information = np.empty((self.problem.size,) * 2)
        for j, predictor in enumerate(predictors):
            own = common[j] * self.problem.gram(j) if j in common else sums[j]
            information[predictor.columns, predictor.columns] = own
        for (j, k), part in zip(pairs, sums[len(predictors) :]):
            information[predictors[j].columns, predictors[k].columns] = part
            information[predictors[k].columns, predictors[j].columns] = part.T
        return information

    @cached_property
    def information(self) -> Array:
        """Î, the negative Hessian of the log-likelihood."""
        if not self.problem.awake:
            return self.outer_product_information
        information = self.outer_product_information.copy()
        on_z = {term: np.empty(self.problem.row_count) for term in self.z}

        def curvatures(block: Block) -> list[Array]:
            totals = []
            for j in range(len(self.problem.predictors)):
                for term in block.terms_of(j):
                    total, on_z[term.term][block.rows] = term.hessian_adjoint(block.derivative(j))
                    totals.append(total)
            return totals

        for (term, z), total in zip(self.z.items(), self.over_blocks(curvatures)):
            information[term.columns, term.columns] -= total
            information[term.inner, term.inner] -= curvature(z, on_z[term], len(term.parameters))
        return information

    @cached_property
    def scores(self) -> Array:
        """ℓʲ, as (predictors, rows)."""
        scores = np.empty((len(self.problem.predictors), self.problem.row_count))

        def fill(block: Block) -> list[Any]:
            for j, row in enumerate(scores):
                row[block.rows] = block.derivative(j)
            return []

        self.over_blocks(fill, differentiated=False)
        return scores

    def predictors(self) -> list[Array]:
        """The linear predictors in the family's own units."""
        likelihood = self.problem.likelihood
        etas = np.empty((len(self.problem.predictors), self.problem.row_count))

        def fill(block: Block) -> list[Any]:
            for row, values in zip(etas, block.eta):
                row[block.rows] = values
            return []

        self.over_blocks(fill, differentiated=False)
        return list(likelihood.origin[:, None] + likelihood.unit[:, None] * etas)
