"""The log-likelihood at one value of the coefficients, with its gradient and information.

Everything is a sum over row blocks, computed when first asked for. For row i and predictor j,
J_ji = ∇η_ji and K_ji = ∇²η_ji, so that the information is −Σ ℓʲᵏ J_j J_kᵀ − Σ ℓʲ K_j.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.arrays import Array
from nestgam_cli.engine.autoregression import Filter
from nestgam_cli.engine.block import Block, RowSums, State
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.serial_block import SerialBlock
from nestgam_cli.graph import Node, Parameters, curvature
from nestgam_cli.support.parallel import summed

# Up to this many rows, a point keeps its blocks' intermediate arrays from one pass to the next.
_RETAINED_ROWS = 70_000


class Point:
    def __init__(self, problem: Problem, coefficients: Array) -> None:
        self.problem, self.coefficients = problem, coefficients
        self.eta: dict[int, list[Array]] = {}
        self.search_models: dict[int, tuple[float, Symmetric]] = {}  # what those of one predictor's terms share
        self._blocks: dict[int, Block] = {}
        self._condensed = problem.condensed and Point(problem.condensed, coefficients)
        self._filter = Filter(problem.errors.patterns, coefficients[problem.errors.columns]) if problem.errors else None

    @property
    def condensed(self) -> "Point":
        """The same point on the fewest rows that give its log-likelihood, and so any derivative of that."""
        return self._condensed or self

    @cached_property
    def z(self) -> dict[Nested, Node]:
        """Only the point used last keeps its arrays over rows, so that a held point costs little memory."""
        for earlier in self.problem.in_use:
            del earlier.z
            earlier._blocks.clear()
        self.problem.in_use.clear()
        self.problem.in_use.add(self)
        return {term: term.transform(Parameters(self.coefficients[term.inner])) for term in self.problem.awake}

    def block(self, rows: slice) -> Block:
        if (block := self._blocks.get(rows.start)) is not None:
            return block
        state = State(self.problem, self.coefficients, self.z, self.eta)
        return Block(state, rows) if self._filter is None else SerialBlock(state, rows, self._filter)

    def over_blocks(self, function: Callable[[Block], Sequence[Any]], differentiated: bool = True) -> list[Any]:
        """The sums over blocks of the function's results."""
        for z in self.z.values():
            _ = differentiated and z.jacobian  # here, so that threads do not each compute it

        def visit(rows: slice) -> Sequence[Any]:
            block = self.block(rows)
            if self.problem.row_count <= _RETAINED_ROWS:
                self._blocks[rows.start] = block
            return function(block)

        return summed(visit, self.problem.blocks)

    @cached_property
    def log_likelihood(self) -> float:
        """−∞ where the coefficients are impossible."""
        if not all(np.isfinite(z.value).all() for z in self.z.values()):
            return -np.inf
        if self.condensed.problem.row_count > _RETAINED_ROWS:
            # The gradient nearly always follows, and would have to evaluate the blocks again.
            self.gradient, total = self.over_blocks(lambda block: [_gradient(block), block.derivative().sum()])
        else:
            (total,) = self.condensed.over_blocks(lambda block: [block.derivative().sum()], differentiated=False)
        return float(total) if np.isfinite(total) else -np.inf

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.log_likelihood)) and self.information.is_finite()

    @cached_property
    def gradient(self) -> Array:
        return self.condensed.over_blocks(lambda block: [_gradient(block)])[0]

    @property
    def outer_product_information(self) -> Symmetric:
        """−Σ ℓʲᵏ J_j J_kᵀ: the information as if nested terms were linear in their coefficients."""
        return self.condensed._informations[0]

    @property
    def information(self) -> Symmetric:
        """Î, the negative Hessian of the log-likelihood."""
        return self.condensed._informations[1]

    @cached_property
    def _informations(self) -> tuple[Symmetric, Symmetric]:
        predictors = self.problem.predictors
        common: dict[int, float] = {}
        on_z = {term: RowSums(len(term.margins), self.problem.row_count) for term in self.z}

        def products(block: Block) -> Symmetric:
            total = self.problem.zeros()
            for j, k in combinations_with_replacement(range(len(predictors)), 2):
                if (second := block.unweighted(j, k)) is None:
                    continue
                if j == k and len(second) == 1 < len(block) and not predictors[j].nested and not self._filter:
                    # The same for every row, as in a Gaussian of constant variance: the design's Gram serves.
                    common[j] = -second[0]
                else:
                    total.add_products(block.jacobian(j), block.jacobian(k), -block.derivative(j, k))
            block.add_filter_information(total)
            return total

        def curvatures(block: Block) -> Iterator[Array]:
            for j in range(len(predictors)):
                for term in block.terms_of(j):
                    total, weights = term.hessian_adjoint(block.curvature_weights(j))
                    on_z[term.term].add(block, weights)
                    yield total

        outer_product, *totals = self.over_blocks(lambda block: [products(block), *curvatures(block)])
        for j, weight in sorted(common.items()):
            outer_product += self.problem.gram(j) * weight
        information = outer_product * 1 if totals else outer_product
        for (term, z), total in zip(self.z.items(), totals):
            information.add_at(term.columns, term.columns, -total)
            information.add_at(term.inner, term.inner, -curvature(z, on_z[term].stacked(), len(term.parameters)))
        return outer_product, information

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

    def predictors(self, plain: bool = False) -> list[Array]:
        """The linear predictors in the family's own units: as it sees them, or `plain` of earlier rows' errors."""
        likelihood = self.problem.likelihood
        etas = np.empty((len(self.problem.predictors), self.problem.row_count))

        def fill(block: Block) -> list[Any]:
            for row, values in zip(etas, block.plain_eta if plain else block.eta):
                row[block.rows] = values[-len(block) :]
            return []

        self.over_blocks(fill, differentiated=False)
        return list(likelihood.origin[:, None] + likelihood.unit[:, None] * etas)


def _gradient(block: Block) -> Array:
    return block.times((j, block.derivative(j)) for j in range(len(block.problem.predictors)))
