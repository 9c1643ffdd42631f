"""The working linear model in which one nested term is taken out, and features are tried in its place.

The log-likelihood is expanded to second order about a fitted point, and every other coefficient is
left free to adjust under its prior. Features F then have a score u and an information A, and
coefficients b on them raise the log posterior by uᵀb − ½ bᵀA b. Starts and tests both use this.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.arrays import Array
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.point import Block, Point
from nestgam_cli.engine.prior import Prior


@dataclass(frozen=True)
class Projection:
    score: Array
    information: Array
    displacement: Array  # how far each other coefficient gives way to a unit of each feature
    alone: Array  # each feature's information if nothing gave way

    def part(self, features: slice) -> "Projection":
        information, displacement = self.information[features, features], self.displacement[:, features]
        return Projection(self.score[features], information, displacement, self.alone[features])


class WorkingModel:
    def __init__(self, point: Point, prior: Prior, term: Nested) -> None:
        self.point, self.term = point, term
        self._owners = point.problem.predictor_of
        self._j = int(self._owners[term.first])
        self._predictors, information = self._adjusting()
        is_other = np.isin(self._owners, self._predictors)
        is_other[term.columns] = False
        self._others = np.flatnonzero(is_other)
        hessian = prior.precision(point.coefficients, linearised=True)
        hessian += information
        self._factor = hessian.take(self._others).repaired(self._owners[self._others])
        gradient = (point.gradient + prior.gradient(point.coefficients))[self._others]
        self._shift = 0.0
        if self._is_marginal:
            # The scores of a marginal scale fall short of zero by the leverages, which are taken to be equal.
            intercept = point.problem.predictors[self._j].columns.start
            self._shift, gradient = -point.gradient[intercept] / point.problem.likelihood.weights.sum(), 0 * gradient
        self._rebound = self._factor.solve(
            gradient + information.at(self._others, term.outer) @ point.coefficients[term.outer]
        )

    @property
    def _is_marginal(self) -> bool:
        return self._j in self.point.problem.dispersion

    def _adjusting(self) -> tuple[list[int], Symmetric]:
        """The predictors whose coefficients may adjust, and their information."""
        problem = self.point.problem
        chosen = list(range(len(problem.predictors)))
        if problem.likelihood.family.orthogonal or not self._is_marginal:
            chosen = [j for j in chosen if (j in problem.dispersion) == self._is_marginal]
        return chosen, self.point.outer_product_information

    def _weights(self, block: Block, k: int) -> Array:
        """Between the term's predictor and predictor k."""
        return -block.derivative(self._j, k)

    def _residual(self, block: Block) -> Array:
        residual = block.derivative(self._j) + self._shift * self.point.problem.likelihood.weights[block.rows]
        if self.term in block.nested:
            residual += self._weights(block, self._j) * block.filtered(self._j, block.nested[self.term].curve())
        return residual

    def residuals(self) -> Array:
        """Each row's score with the term taken out, before other coefficients adjust."""
        residuals = np.empty(self.point.problem.row_count)

        def fill(block: Block) -> list[Array]:
            residuals[block.rows] = self._residual(block)
            return []

        self.point.over_blocks(fill)
        return residuals

    def project(self, features: Callable[[slice], Array]) -> Projection:
        """`features` gives (features, rows) for a block of rows."""

        def part(block: Block) -> list[Array]:
            values = block.filtered(self._j, features(block.span))
            weights, residual = self._weights(block, self._j), self._residual(block)
            cross = block.times((k, (values * self._weights(block, k)).T) for k in self._predictors)
            # Negative weights, from heavy tails, could leave a feature with no variance at all.
            scaled = values * np.sqrt(np.maximum(weights, 0))
            return [values @ residual, scaled @ scaled.T, cross]

        score, information, cross = self.point.over_blocks(part)
        cross = cross[self._others]
        displacement = self._factor.solve(cross)
        profiled = information - cross.T @ displacement
        return Projection(score - cross.T @ self._rebound, profiled, displacement, np.diag(information))

    def leaks(self, projection: Projection) -> bool:
        """Whether a slope on the first feature, which is z, would hand each row its own response."""
        rows = self.point.problem.likelihood.weights.sum()
        return self.term.leakage.leaks(projection.score[0], projection.information[0, 0], projection.alone[0], rows)

    def with_term(self, inner: Array, outer: Array, projection: Projection) -> Array:
        """All the coefficients, with the term put back as given and the others adjusted to it."""
        coefficients = self.point.coefficients.copy()
        coefficients[self._others] += self._rebound - projection.displacement @ outer
        coefficients[self.term.inner], coefficients[self.term.outer] = inner, outer
        return coefficients


class SearchModel(WorkingModel):
    """A working model that stays sound far from the optimum, where the observed information is not.

    Other predictors stand still, and each row's weight is at least half its squared score (less any
    overdispersion about the mean), so that the information is positive and no one row can vouch for a candidate.
    """

    def _adjusting(self) -> tuple[list[int], Symmetric]:
        if self._j not in self.point.search_models:
            self.point.search_models[self._j] = self._floor_and_information()
        self._floor, information = self.point.search_models[self._j]
        return [self._j], information

    def _floor_and_information(self) -> tuple[float, Symmetric]:
        j = self._j
        squares, weights = self.point.over_blocks(
            lambda block: [self._squared_scores(block).sum(), np.maximum(-block.derivative(j, j), 0).sum()]
        )
        self._floor = 0.5 * weights / squares if j == 0 and squares > weights else 0.5

        def part(block: Block) -> list[Symmetric]:
            total = self.point.problem.zeros()
            total.add_products(block.jacobian(j), block.jacobian(j), self._weights(block, j))
            return [total]

        return self._floor, self.point.over_blocks(part)[0]

    def _squared_scores(self, block: Block) -> Array:
        return block.derivative(self._j, order=2) ** 2 / self.point.problem.likelihood.weights[block.rows]

    def _weights(self, block: Block, k: int) -> Array:
        return np.maximum(super()._weights(block, k), self._floor * self._squared_scores(block))


def working_model(point: Point, prior: Prior, term: Nested) -> WorkingModel:
    """For trying other curves at a fit, by the observed information where that is a guide.

    A scale's vanishes with the residuals. Under heavy tails some rows' is negative, and a candidate that singles
    them out would seem to gain without limit.
    """
    is_scale = point.problem.predictor_of[term.first] > 0
    if is_scale or point.over_blocks(lambda block: [(block.derivative(0, 0) > 0).sum()], differentiated=False)[0]:
        return SearchModel(point, prior, term)
    return WorkingModel(point, prior, term)
