"""The working linear model in which one nested term is taken out, and features are tried in its place.

The log-likelihood is expanded to second order about a fitted point, and every other coefficient is
left free to adjust under its prior. Features F then have a score u and an information A, and
coefficients b on them raise the log posterior by uᵀb − ½ bᵀA b. Starts and tests both use this.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.linalg import Cholesky
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import predictor_of
from nestgam_cli.engine.point import Block, Point
from nestgam_cli.engine.prior import Prior


@dataclass(frozen=True)
class Projection:
    score: Array
    information: Array
    displacement: Array  # how far each other coefficient gives way to a unit of each feature

    def part(self, features: slice) -> "Projection":
        return Projection(self.score[features], self.information[features, features], self.displacement[:, features])


class WorkingModel:
    def __init__(self, point: Point, prior: Prior, term: Nested) -> None:
        problem = point.problem
        self.point, self.term = point, term
        self._predictor = int(predictor_of(problem)[term.first])
        self._others = np.delete(np.arange(problem.size), term.columns)
        others = np.ix_(self._others, self._others)
        information = point.outer_product_information
        hessian = information[others] + prior.precision(point.coefficients)[others]
        self._factor = Cholesky.repaired(hessian, predictor_of(problem)[self._others])
        gradient = point.gradient + prior.gradient(point.coefficients)
        gradient += information[:, term.outer] @ point.coefficients[term.outer]
        self._rebound = self._factor.solve(gradient[self._others])

    def project(self, features: Callable[[slice], Array]) -> Projection:
        """`features` gives (features, rows) for a block of rows."""
        j = self._predictor
        predictors = range(len(self.point.problem.predictors))

        def part(block: Block) -> list[Array]:
            values = features(block.rows)
            weights = -block.derivative(j, j)
            residual = block.derivative(j)
            if self.term in block.nested:
                residual = residual + weights * block.nested[self.term].curve()
            cross = [block.times(k, (values * -block.derivative(j, k)).T) for k in predictors]
            # Negative weights, from heavy tails, could leave a feature with no variance at all.
            scaled = values * np.sqrt(np.maximum(weights, 0))
            return [values @ residual, scaled @ scaled.T, np.concatenate(cross)]

        score, information, cross = self.point.over_blocks(part)
        cross = cross[self._others]
        displacement = self._factor.solve(cross)
        return Projection(score - cross.T @ self._rebound, information - cross.T @ displacement, displacement)

    def with_term(self, inner: Array, outer: Array, projection: Projection) -> Array:
        """All the coefficients, with the term put back as given and the others adjusted to it."""
        coefficients = self.point.coefficients.copy()
        coefficients[self._others] += self._rebound - projection.displacement @ outer
        coefficients[self.term.inner], coefficients[self.term.outer] = inner, outer
        return coefficients
