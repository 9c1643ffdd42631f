"""LAML at a mode of the posterior, and its quadratic model of LAML at other smoothing parameters."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array
from nestgam_cli.engine.criterion import Criterion
from nestgam_cli.engine.dispersion import Partition, Tilt
from nestgam_cli.engine.feasible import feasible
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import Mode, maximise, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import Prior
from nestgam_cli.engine.search import leaking_terms
from nestgam_cli.engine.third_order import trace_gradient


def mode_from(start: Point, log_lambdas: Array, tolerance: float, max_steps: int, tilt: Tilt | None = None) -> Mode:
    """Without a tilt, a marginal dispersion stays as it is."""
    start = feasible(start, prior := prior_for(start.problem, log_lambdas))
    return maximise(start, prior, tolerance, max_steps, tilt or Tilt.holding(start.problem, start.coefficients))


class Laml(Criterion):
    def __init__(self, mode: Mode, of_dispersion: Array | None = None, partition: Partition | None = None) -> None:
        """`of_dispersion` is by default the mode's own."""
        self.point = point = mode.point
        partition = partition or self._partition(mode)
        self.mode = mode if partition.is_definite else replace(mode, converged=False)
        free = self._without_barrier(mode.prior, partition)
        if of_dispersion is None:
            pins = mode.prior.pin_precision(point.coefficients, partition.columns)
            of_dispersion = free.dispersion_information() + pins
        super().__init__(mode.prior, point.coefficients, mode.log_posterior, partition, free, of_dispersion)

    def refreshed(self) -> Self:
        """With the constant part of the dispersion's curvature taken at this mode."""
        if not len(self.partition.columns):
            return self
        fresh = type(self)(self.mode, partition=self.partition)
        vars(fresh).update({name: vars(self)[name] for name in ("trace_gradient",) if name in vars(self)})
        return fresh

    @property
    def information(self) -> Symmetric:
        return self.partition.joint_information

    def _partition(self, mode: Mode) -> Partition:
        precision = mode.prior.precision(self.point.coefficients)
        return Partition(self.point.problem, self.point.information, precision, mode.factor)

    def _without_barrier(self, prior: Prior, partition: Partition) -> Partition:
        """Where only the barrier keeps a nested term's Hessian definite, the term is taken as linearised."""
        if prior.barrier is None:
            return partition
        problem, zeta, information = self.point.problem, self.point.coefficients, partition.joint_information
        is_linearised = bool(problem.awake) and information is self.point.outer_product_information
        free = Partition(problem, information, prior.free_precision(zeta, is_linearised))
        if free.is_definite:
            return free
        return Partition(problem, self.point.outer_product_information, prior.free_precision(zeta, linearised=True))

    def near(
        self, start: Point, log_lambdas: Array, tolerance: float, max_steps: int, tilt: Tilt | None = None
    ) -> Self:
        """The same criterion at the mode that Newton's method reaches from `start`."""
        return type(self)(mode_from(start, log_lambdas, tolerance, max_steps, tilt), self.of_dispersion)

    @cached_property
    def trace_gradient(self) -> Array:
        of_prior = self.prior.trace_gradient(self.coefficients, self.covariance)
        return trace_gradient(self.point, self.covariance) + of_prior

    @cached_property
    def _posterior_gradient(self) -> Array:
        return self.point.gradient + self.prior.gradient(self.coefficients)

    @cached_property
    def tilt(self) -> Tilt:
        """The quadratic model of −½ log|H| in the dispersion's coefficients."""
        slope = 0.5 * self.trace_gradient @ self.partition.response if len(self.partition.columns) else np.zeros(0)
        return self.partition.tilt(self.coefficients, slope)

    @cached_property
    def dispersion_gradient(self) -> Array:
        return self._posterior_gradient @ self.partition.response + self.tilt.slope

    def quadratic_model(self, log_lambdas: Array) -> Criterion | None:
        """The criterion at these ρ if the log-likelihood were quadratic; None where that has no mode.

        log|H| still moves with ζ to first order, so at this mode's own ρ the gradient is exact.
        """
        prior, zeta = prior_for(self.point.problem, log_lambdas), self.coefficients
        partition = Partition(self.point.problem, self.information, prior.precision(zeta))
        if not partition.is_definite:
            return None
        gradient = self.point.gradient + prior.gradient(zeta)
        step = partition.factor.solve(gradient)
        on_dispersion = self.dispersion_gradient + (gradient - self._posterior_gradient) @ partition.coupling
        move = partition.curvature_factor.solve(on_dispersion)
        rise = 0.5 * ((gradient + self.trace_gradient) @ step + on_dispersion @ move)
        top = self.point.log_likelihood + prior.value(zeta) + rise
        free = self._without_barrier(prior, partition)
        criterion = Criterion(prior, zeta + step + partition.coupling @ move, top, partition, free, self.of_dispersion)
        criterion.trace_gradient = self.trace_gradient
        return criterion

    @cached_property
    def settled_value(self) -> float:
        """The value at the exact mode, to first order in this one's distance from it."""
        return self.value + 0.5 * float(self.trace_gradient @ self.partition.factor.solve(self._posterior_gradient))

    @cached_property
    def leaking(self) -> list[Nested]:
        return leaking_terms(self.point, self.prior)

    @cached_property
    def relative_curvature(self) -> float:
        """The least share of its linearised curvature that the posterior keeps in any direction.

        Near zero the mode is about to split or vanish, and −½ log|H| rewards that without bound.
        """
        nested = np.concatenate([np.zeros(0, dtype=int), *(np.r_[term.columns] for term in self.point.problem.awake)])
        if not len(columns := np.setdiff1d(nested, self.partition.columns)):
            return 1.0
        if self.free.joint_information is not self.information:
            return 0.0
        omitted = self.point.outer_product_information.on(columns) - self.information.on(columns)
        omitted += self.prior.pin_precision(self.coefficients, columns)
        omitted -= self.prior.pin_precision(self.coefficients, columns, linearised=False)
        root = Cholesky.repaired(self.covariance.on(columns)).root
        return float(1 / (1 + np.linalg.eigvalsh(root.T @ omitted @ root)[-1]))


class LinearisedLaml(Laml):
    """The criterion of the model linearised at its mode, as in Lindstrom and Bates (1990).

    Its Hessian leaves out the curvature of nested terms, so it cannot near singularity. Its gradient holds
    their Jacobians fixed, and is zero where the smoothing parameters are best for the model that they lead to.
    """

    def _partition(self, mode: Mode) -> Partition:
        precision = mode.prior.precision(self.point.coefficients, linearised=True)
        partition = Partition(self.point.problem, self.point.outer_product_information, precision)
        return partition if partition.is_definite else super()._partition(mode)

    @cached_property
    def trace_gradient(self) -> Array:
        return trace_gradient(self.point, self.covariance, linearised=True)
