"""LAML at a mode of the posterior, and what that mode foresees of it at other smoothing parameters."""

from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.criterion import Criterion
from nestgam_cli.engine.linalg import Cholesky
from nestgam_cli.engine.newton import Mode, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.third_order import trace_gradient

_DIFFERENCE = 1e-4
_FLAT = 1e-3  # a curvature below which ρ_g is at a limit, and the fit does not depend on it


class Laml(Criterion):
    def __init__(self, mode: Mode, factor: Cholesky | None = None) -> None:
        super().__init__(mode.prior, mode.point.coefficients, mode.log_posterior, factor or mode.factor)
        self.mode, self.point = mode, mode.point

    @cached_property
    def trace_gradient(self) -> Array:
        of_prior = self.prior.trace_gradient(self.coefficients, self.covariance)
        return trace_gradient(self.point, self.covariance) + of_prior

    def foreseen(self, log_lambdas: Array) -> Criterion | None:
        """The criterion at these ρ if the log-likelihood were quadratic; None where that has no mode.

        log|H| still moves with ζ to first order, so at this mode's own ρ the gradient is exact.
        """
        prior, zeta = prior_for(self.point.problem, log_lambdas), self.coefficients
        factor = Cholesky.of(self.information + prior.precision(zeta))
        if factor is None:
            return None
        gradient = self.point.gradient + prior.gradient(zeta)
        step = factor.solve(gradient)
        top = self.point.log_likelihood + prior.value(zeta) + 0.5 * (gradient + self.trace_gradient) @ step
        criterion = Criterion(prior, zeta + step, top, factor)
        criterion.trace_gradient = self.trace_gradient
        return criterion

    @cached_property
    def settled_value(self) -> float:
        """The value at the exact mode, to first order in this one's distance from it."""
        gradient = self.point.gradient + self.prior.gradient(self.coefficients)
        return self.value + 0.5 * float(self.trace_gradient @ self._factor.solve(gradient))

    @property
    def information(self) -> Array:
        return self.point.information

    def hessian(self, among: Array, accuracy: float = 0.01) -> Array:
        """`curvature`, corrected by differences of the exact gradient for those of `among` where it matters.

        Where the gradient's indirect part is below `accuracy` times the curvature, so as a rule is its derivative.
        """
        own = np.abs(np.diag(self.curvature))
        return self.differenced(among & (own > _FLAT) & (np.abs(self.indirect_gradient) > accuracy * own))

    def differenced(self, wanted: Array) -> Array:
        """`curvature`, with the `wanted` rows and columns replaced by differences of the exact gradient."""
        hessian, problem, done = self.curvature.copy(), self.point.problem, np.zeros_like(wanted)
        for g in np.flatnonzero(wanted):
            # The predicted mode is wrong only in the step's square, so no iteration is needed.
            prior = prior_for(problem, self.log_lambdas + _DIFFERENCE * np.eye(len(wanted))[g])
            point = Point(problem, prior.moved(self.coefficients, _DIFFERENCE * self.sensitivity[:, g]))
            if factor := Cholesky.of(point.information + prior.precision(point.coefficients)):
                column = (Laml(Mode(point, prior, factor, True)).gradient - self.gradient) / _DIFFERENCE
                hessian[g] = hessian[:, g] = np.where(done, (hessian[g] + column) / 2, column)
                done[g] = True
        return hessian

    @cached_property
    def firmness(self) -> float:
        """The least share of its linearised curvature that the posterior keeps in any direction.

        Near zero the mode is about to split or vanish, and −½ log|H| rewards that without bound.
        """
        if not (terms := self.point.problem.awake):
            return 1.0
        own = np.ix_(*[np.concatenate([np.r_[term.columns] for term in terms])] * 2)
        bend = self.point.outer_product_information[own] - self.information[own]
        bend += (self.prior.precision(self.coefficients, True) - self.prior.precision(self.coefficients))[own]
        factor = Cholesky.repaired(self.covariance[own])
        root = factor.lower / factor.scale[:, None]
        return float(1 / (1 + np.linalg.eigvalsh(root.T @ bend @ root)[-1]))


class LinearisedLaml(Laml):
    """The criterion of the model linearised at its mode, as in Lindstrom and Bates (1990).

    Its Hessian leaves out the bend of nested terms, so it cannot near singularity. Its gradient holds
    their Jacobians fixed, and is zero where the smoothing parameters are best for the model that they lead to.
    """

    def __init__(self, mode: Mode) -> None:
        point = mode.point
        hessian = point.outer_product_information + mode.prior.precision(point.coefficients, linearised=True)
        factor = Cholesky.of(hessian)
        self._information = point.outer_product_information if factor else point.information
        super().__init__(mode, factor)

    @property
    def information(self) -> Array:
        return self._information

    @cached_property
    def trace_gradient(self) -> Array:
        return trace_gradient(self.point, self.covariance, linearised=True)
