"""Penalised Newton iteration: the coefficients that maximise the posterior at given smoothing parameters.

The information costs far more than the gradient, so it is reused for as long as steps made with it
converge fast; the mode is always confirmed with a fresh one. Nesting makes the Hessian indefinite
through the transformations' parameters, so those move within a trust region while the rest follow
them by Newton's step.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.linalg import Cholesky, trust_region_step
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import Prior
from nestgam_cli.engine.problem import Problem

TIGHT = 1e-11
_NEAR = 1e-7  # a decrement that counts as converged once rounding stops it from falling
_HALVINGS = 20
_PATIENCE = 120  # halvings in all, beyond which the iteration is taken to be lost
# The most that one step may move the log of a scale. A longer one can leap out of the
# basin, to where the scale collapses onto a few rows and the likelihood has no maximum.
_LONGEST_MOVE = 3.0


@dataclass(frozen=True)
class Mode:
    point: Point
    prior: Prior
    factor: Cholesky  # of H = Î + the prior's precision; of a repaired H if not converged
    converged: bool
    is_tight: bool = True  # false if it stopped short of `TIGHT` because a looser tolerance was asked for

    @property
    def log_posterior(self) -> float:
        return _log_posterior(self.point, self.prior)


def prior_for(problem: Problem, log_lambdas: Array) -> Prior:
    awake = [pin for pin in problem.coefficients.pins if problem.is_inner[pin.columns.start]]
    return Prior(problem.coefficients, log_lambdas, awake)


def predictor_of(problem: Problem) -> Array:
    """For each coefficient, the predictor that it belongs to."""
    sizes = [predictor.columns.stop - predictor.columns.start for predictor in problem.predictors]
    return np.repeat(np.arange(len(sizes)), sizes)


def maximise(start: Point, prior: Prior, tolerance: float = TIGHT, max_steps: int = 150) -> Mode:
    """Converged means a positive definite Hessian and a Newton decrement gᵀH⁻¹g below `tolerance`."""
    problem = start.problem
    worth_reusing = float(np.clip(problem.size / 1500, 0.02, 0.3))
    point = anchor = start  # the information is the anchor's
    radius, previous, confirmed = 1.0, np.inf, np.inf
    halved = 0.0
    for _ in range(max_steps):
        zeta = point.coefficients
        gradient = point.gradient + prior.gradient(zeta)
        hessian = prior.precision(zeta)
        hessian += anchor.information
        factor = Cholesky.of(hessian)
        step = factor.solve(gradient) if factor else gradient
        decrement = gradient @ step if factor else np.inf
        is_newton = factor is not None and np.linalg.norm(step[problem.is_inner]) <= radius
        floor = max(tolerance, 1e-15 * abs(point.log_likelihood))
        if anchor is point:
            if factor and (decrement < floor or confirmed / 2 < decrement < _NEAR):
                return Mode(point, prior, factor, True, is_tight=tolerance <= TIGHT or decrement < TIGHT)
            confirmed = decrement
        elif not is_newton or not 0.3 * floor < decrement < worth_reusing * previous:
            if not np.isfinite(point.information).all():
                break
            anchor = point
            continue
        if not is_newton:
            step = _guarded_step(problem, hessian, gradient, radius)
        trial, fraction = _line_search(point, prior, step, gradient @ step)
        if trial is None:
            if anchor is point:
                break
            previous = 0.0
            continue
        if factor is None and fraction == 1:
            trial = _lengthened(point, trial, prior, step, gradient @ step)
        if (halved := halved - np.log2(fraction)) > _PATIENCE:
            break
        reach = fraction * float(np.linalg.norm(step[problem.is_inner]))
        radius = min(max(radius, 2 * reach), 4.0) if fraction == 1 else max(reach, radius / 4, 1e-3)
        point, previous = trial, decrement if is_newton and fraction == 1 else 0.0
    hessian = anchor.information + prior.precision(anchor.coefficients)
    return Mode(anchor, prior, Cholesky.repaired(hessian, predictor_of(problem)), converged=False)


def _log_posterior(point: Point, prior: Prior) -> float:
    return point.log_likelihood + prior.value(point.coefficients)


def _guarded_step(problem: Problem, hessian: Array, gradient: Array, radius: float) -> Array:
    inner, rest = np.flatnonzero(problem.is_inner), np.flatnonzero(~problem.is_inner)
    factor = Cholesky.repaired(hessian[np.ix_(rest, rest)], predictor_of(problem)[rest])
    step = np.zeros(problem.size)
    step[rest] = factor.solve(gradient[rest])
    if inner.size:
        cross = hessian[np.ix_(rest, inner)]
        follow = factor.solve(cross)
        profiled = hessian[np.ix_(inner, inner)] - cross.T @ follow
        step[inner] = trust_region_step(profiled, gradient[inner] - cross.T @ step[rest], radius)
        step[rest] -= follow @ step[inner]
    return step


def _is_safe(point: Point, trial: Point) -> bool:
    scales = [j for j, link in enumerate(point.problem.likelihood.family.links) if j and link.name == "log"]
    moves = (np.abs(trial.eta[block][j] - eta[j]).max() for block, eta in point.eta.items() for j in scales)
    return max(moves, default=0.0) <= _LONGEST_MOVE and bool(np.isfinite(trial.gradient).all())


def _line_search(point: Point, prior: Prior, step: Array, slope: float) -> tuple[Point | None, float]:
    value = _log_posterior(point, prior)
    rounding = 1e-13 * (abs(value) + point.problem.row_count)
    for halvings in range(_HALVINGS):
        fraction = 0.5**halvings
        trial = Point(point.problem, prior.moved(point.coefficients, fraction * step))
        risen = _log_posterior(trial, prior) >= value + 0.05 * fraction * slope - rounding
        if risen and _is_safe(point, trial):
            return trial, fraction
    return None, 0.0


def _lengthened(point: Point, trial: Point, prior: Prior, step: Array, slope: float) -> Point:
    """A step made with a repaired Hessian falls short where the posterior curves upwards, so double it."""
    value = _log_posterior(point, prior)
    for factor in (2, 4, 8, 16):
        reached = _log_posterior(trial, prior)
        if reached - value < 0.35 * factor * slope or factor * np.linalg.norm(step[point.problem.is_inner]) > 1:
            break
        longer = Point(point.problem, prior.moved(point.coefficients, factor * step))
        if not (_log_posterior(longer, prior) > reached and _is_safe(point, longer)):
            break
        trial = longer
    return trial
