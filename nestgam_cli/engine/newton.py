"""Penalised Newton iteration: the coefficients that maximise the posterior at given smoothing parameters.

The information costs far more than the gradient, so it is reused for as long as steps made with it
converge fast; the mode is always confirmed with a fresh one. Nesting makes the Hessian indefinite
through the transformations' parameters, so those move within a trust region while the rest follow
them by Newton's step. Under constraints, a step goes to the top of the quadratic model plus the barrier.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nestgam_cli.algebra import Factor, Symmetric
from nestgam_cli.algebra.small import trust_region_step
from nestgam_cli.arrays import Array
from nestgam_cli.engine.dispersion import NO_TILT, Tilt
from nestgam_cli.engine.feasible import feasible
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import Prior
from nestgam_cli.engine.problem import Problem

TIGHT = 1e-11
_NEAR = 1e-7  # a decrement that counts as converged once rounding stops it from falling
# The information is reused while each step cuts the decrement to this share: a larger one where it is dear.
_WORTH_REUSING, _DEAR_SIZE = (0.02, 0.3), 1500
_ARMIJO = 0.05  # the share of the gradient's promise that a step must keep
_FIRST_RADIUS, _LEAST_RADIUS, _GREATEST_RADIUS = 1.0, 1e-3, 4.0  # of the trust region, in unit-free parameters
_WITHIN = 0.99  # of the radius, beyond which a step is taken to have been cut short by it
_HALVINGS = 20
_PATIENCE = 120  # halvings in all, beyond which the iteration is taken to be lost
# The most that one step may move the log of a scale. A longer one can leap out of the
# basin, to where the scale collapses onto a few rows and the likelihood has no maximum.
_LONGEST_MOVE = 3.0


@dataclass(frozen=True)
class Mode:
    point: Point
    prior: Prior
    factor: Factor | None  # of H = Î + the prior's precision, if it converged with no tilt
    converged: bool
    is_tight: bool = True  # false if it stopped short of `TIGHT` because a looser tolerance was asked for
    tilt: Tilt = NO_TILT

    @property
    def log_posterior(self) -> float:
        return self.point.log_likelihood + self.prior.value(self.point.coefficients)


@dataclass(frozen=True)
class _Objective:
    """The log posterior with a tilt. Its derivatives leave out the barrier, which takes its own part in a step."""

    prior: Prior
    tilt: Tilt

    def value(self, point: Point) -> float:
        return point.log_likelihood + self.prior.value(point.coefficients) + self.tilt.value(point.coefficients)

    def gradient(self, point: Point) -> Array:
        gradient = point.gradient + self.prior.free_gradient(point.coefficients)
        gradient[self.tilt.columns] += self.tilt.gradient(point.coefficients)
        return gradient

    def hessian(self, point: Point, information: Symmetric) -> Symmetric:
        hessian = self.prior.free_precision(point.coefficients)
        hessian += information
        hessian.add_at(self.tilt.columns, self.tilt.columns, self.tilt.precision)
        return hessian

    def moved(self, point: Point, step: Array) -> Point:
        return Point(point.problem, self.prior.moved(point.coefficients, step))


def prior_for(problem: Problem, log_lambdas: Array) -> Prior:
    awake = [pin for pin in problem.coefficients.pins if problem.is_inner[pin.columns.start]]
    constraints = [
        each
        for each in problem.coefficients.constraints
        if not any(term.first <= each.columns.start < term.outer.stop for term in problem.dormant)
    ]
    return Prior(problem.coefficients, log_lambdas, awake, constraints)


def maximise(start: Point, prior: Prior, tolerance: float = TIGHT, max_steps: int = 150, tilt: Tilt = NO_TILT) -> Mode:
    """Converged means a positive definite Hessian and a Newton decrement gᵀH⁻¹g below `tolerance`."""
    problem, objective = start.problem, _Objective(prior, tilt)
    worth_reusing = float(np.clip(problem.size / _DEAR_SIZE, *_WORTH_REUSING))
    point = anchor = feasible(start, prior)  # the information is the anchor's
    radius, previous, confirmed = _FIRST_RADIUS, np.inf, np.inf
    halved = 0.0
    for _ in range(max_steps):
        gradient, hessian = objective.gradient(point), objective.hessian(point, anchor.information)
        if prior.barrier:
            factor = prior.barrier.add_precision(hessian * 1, point.coefficients).factor()
            solve = partial(_bounded_step, problem, radius=radius)
            try:
                step, slope = prior.barrier.step(point.coefficients, hessian, gradient, solve)
            except np.linalg.LinAlgError:  # so far from a mode that the barrier's stiffness overflows
                break
            is_newton = factor is not None and np.linalg.norm(step[problem.is_inner]) < _WITHIN * radius
        else:
            factor = hessian.factor()
            step = factor.solve(gradient) if factor else gradient
            slope = float(gradient @ step)
            is_newton = factor is not None and np.linalg.norm(step[problem.is_inner]) <= radius
        decrement = slope if factor else np.inf
        floor = max(tolerance, 1e-15 * abs(point.log_likelihood))
        if anchor is point:
            if factor and (decrement < floor or confirmed / 2 < decrement < _NEAR):
                is_tight = tolerance <= TIGHT or decrement < TIGHT
                return Mode(point, prior, None if len(tilt.columns) else factor, True, is_tight, tilt)
            confirmed = decrement
        elif not is_newton or not 0.3 * floor < decrement < worth_reusing * previous:
            if not point.information.is_finite():
                break
            anchor = point
            continue
        if not is_newton and not prior.barrier:
            step = _guarded_step(problem, hessian, gradient, radius)
            slope = float(gradient @ step)
        trial, fraction = _line_search(point, objective, step, slope)
        if trial is None:
            if anchor is point:
                break
            previous = 0.0
            continue
        if factor is None and fraction == 1:
            trial = _lengthened(point, trial, objective, step, slope)
        if (halved := halved - np.log2(fraction)) > _PATIENCE:
            break
        reach = fraction * float(np.linalg.norm(step[problem.is_inner]))
        radius = (
            min(max(radius, 2 * reach), _GREATEST_RADIUS) if fraction == 1 else max(reach, radius / 4, _LEAST_RADIUS)
        )
        point, previous = trial, decrement if is_newton and fraction == 1 else 0.0
    return Mode(anchor, prior, None, converged=False, tilt=tilt)


def _bounded_step(problem: Problem, hessian: Symmetric, gradient: Array, radius: float) -> Array:
    """Newton's step, if there is one within the trust region."""
    if (factor := hessian.factor()) and np.linalg.norm((step := factor.solve(gradient))[problem.is_inner]) <= radius:
        return step
    return _guarded_step(problem, hessian, gradient, radius)


def _guarded_step(problem: Problem, hessian: Symmetric, gradient: Array, radius: float) -> Array:
    inner, rest = np.flatnonzero(problem.is_inner), np.flatnonzero(~problem.is_inner)
    factor = hessian.take(rest).repaired(problem.predictor_of[rest])
    step = np.zeros(problem.size)
    step[rest] = factor.solve(gradient[rest])
    if inner.size:
        cross = hessian.at(rest, inner)
        follow = factor.solve(cross)
        profiled = hessian.on(inner) - cross.T @ follow
        step[inner] = trust_region_step(profiled, gradient[inner] - cross.T @ step[rest], radius)
        step[rest] -= follow @ step[inner]
    return step


def _is_safe(point: Point, trial: Point) -> bool:
    scales = [j for j, link in enumerate(point.problem.likelihood.family.links) if j and link.name == "log"]
    before, after = point.condensed.eta, trial.condensed.eta
    moves = (np.abs(after[block][j] - eta[j]).max() for block, eta in before.items() for j in scales)
    return max(moves, default=0.0) <= _LONGEST_MOVE and bool(np.isfinite(trial.gradient).all())


def _line_search(point: Point, objective: _Objective, step: Array, slope: float) -> tuple[Point | None, float]:
    value = objective.value(point)
    rounding = 1e-13 * (abs(value) + point.problem.row_count)
    for halvings in range(_HALVINGS):
        fraction = 0.5**halvings
        trial = objective.moved(point, fraction * step)
        risen = objective.value(trial) >= value + _ARMIJO * fraction * slope - rounding
        if risen and _is_safe(point, trial):
            return trial, fraction
    return None, 0.0


def _lengthened(point: Point, trial: Point, objective: _Objective, step: Array, slope: float) -> Point:
    """A step made with a repaired Hessian falls short where the posterior curves upwards, so double it."""
    value = objective.value(point)
    for factor in (2, 4, 8, 16):
        reached = objective.value(trial)
        if reached - value < 0.35 * factor * slope or factor * np.linalg.norm(step[point.problem.is_inner]) > 1:
            break
        longer = objective.moved(point, factor * step)
        if not (objective.value(longer) > reached and _is_safe(point, longer)):
            break
        trial = longer
    return trial
