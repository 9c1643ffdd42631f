"""The outer iteration: the smoothing parameters that maximise LAML.

Both optimisers use the exact gradient. `newton` takes its curvature from `Laml.curvature` at every
step; `bfgs` starts from it and updates by secants.

Where a nested effect is weak, LAML may have no maximum: it rises without bound as the mode flattens
and vanishes. The smoothing parameters are then chosen for the linearised model, and the user is told.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.newton import maximise, prior_for
from nestgam_cli.engine.point import Point

LONGEST_STEP = 4.0
_HALVINGS = 6
_RETREATS = 8  # trials with no mode, after which LAML is taken to lead only over an edge
_FIRM = 0.1
_ROUNDING = 3e-6  # in LAML, from the tolerance of the mode
_BRACKETED = 0.01
_INNER_STEPS = 60


class Status(Enum):
    CONVERGED = "converged"
    OUT_OF_ITERATIONS = "the smoothing parameters were still moving at the last iteration; raise fit.max_iterations"
    STALLED = (
        "no step in the smoothing parameters improved the fit; try more fit.starts, or simplify the terms "
        "that the checks name"
    )
    NO_MODE = (
        "the coefficients did not settle at a maximum; look for extreme responses, or for a model "
        "that can fit some rows exactly, and reduce k or the terms in the scale and shape"
    )


@dataclass(frozen=True)
class Settings:
    optimizer: str = "newton"
    starts: int = 1
    seed: int = 0
    max_iterations: int = 100
    tolerance: float = 1e-5  # the rise in LAML that a further step may still promise

    def roughly(self) -> "Settings":
        """For a fit that is only a start."""
        return replace(self, optimizer="newton", tolerance=max(self.tolerance, 0.05))


@dataclass(frozen=True)
class Bounds:
    lower: Array
    upper: Array  # equal to `lower` for a fixed λ

    def free(self, log_lambdas: Array, gradient: Array) -> Array:
        return np.where(gradient > 0, log_lambdas < self.upper, log_lambdas > self.lower)


@dataclass(frozen=True)
class Outcome:
    laml: Laml
    status: Status
    iterations: int

    def moved_to(self, point: Point) -> "Outcome":
        """The same fit, at other coefficients that give the same predictors."""
        mode = maximise(point, self.laml.prior, max_steps=_INNER_STEPS * self.laml.mode.converged)
        return replace(self, laml=type(self.laml)(mode), status=self.status if mode.converged else Status.NO_MODE)


Progress = Callable[[int, float], None]


def optimise(start: Laml, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    if not start.mode.converged:
        return Outcome(start, Status.NO_MODE, 0)
    if (bounds.lower == bounds.upper).all():
        return Outcome(start, Status.CONVERGED, 0)
    climbed = _climb(Outcome(start, Status.STALLED, 0), bounds, settings, progress)
    if climbed.status is not Status.STALLED:
        return climbed
    settled = _settle_linearised(climbed, bounds, settings, progress)
    if settled.status is not Status.CONVERGED or (exact := Laml(settled.laml.mode)).firmness < 3 * _FIRM:
        return settled
    # The weak spot may have lain only on the way.
    briefly = replace(settings, max_iterations=min(settled.iterations + 15, settings.max_iterations))
    again = _climb(replace(settled, laml=exact), bounds, briefly, progress)
    return again if again.status is Status.CONVERGED else settled


def _climb(sofar: Outcome, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    current, iteration = sofar.laml, sofar.iterations
    secant, promised = _definite(-current.curvature), np.inf
    retreats = 0
    while current.firmness > _FIRM and retreats < _RETREATS:
        progress(iteration, current.value)
        gradient = current.gradient
        free = bounds.free(current.log_lambdas, gradient)
        step, stranded = _newton_step(-current.curvature, gradient, free), _stranded(current, free)
        before, promised = promised, float(0.5 * gradient @ step)
        if promised < settings.tolerance and not stranded.any():
            return Outcome(current, Status.CONVERGED, iteration)
        # Near the top, slow progress means that the curvature is off, unless a λ is only creeping to its limit.
        is_slow = before / 4 < promised < 0.5 and np.abs(step[gradient * step > promised / 2]).max(initial=0) < 0.7
        if iteration >= settings.max_iterations:
            return Outcome(current, Status.OUT_OF_ITERATIONS, iteration)
        if settings.optimizer == "bfgs":
            step = _newton_step(secant, gradient, free)
        elif is_slow:
            step = _newton_step(-current.hessian(free), gradient, free)
        following, failed = _line_search(current, bounds, step, _along_tails(current, step, stranded))
        retreats += failed
        if following is None:
            # A promise this small is lost in the rounding of LAML itself.
            is_lost = promised < _ROUNDING * 100 and not stranded.any()
            return Outcome(current, Status.CONVERGED if is_lost else Status.STALLED, iteration)
        if settings.optimizer == "bfgs":
            moved = following.log_lambdas - current.log_lambdas
            secant = _bfgs_update(secant, moved, gradient - following.gradient)
        current, iteration = following, iteration + 1
    return Outcome(current, Status.STALLED, iteration)


def _settle_linearised(sofar: Outcome, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    """Iterate to a zero of the linearised gradient, or to a point where it changes sign by a jump of the mode."""
    current, problem = LinearisedLaml(sofar.laml.mode), sofar.laml.point.problem
    reach, last = np.full(len(bounds.lower), LONGEST_STEP / 2), np.zeros(len(bounds.lower))
    failures = 0
    for iteration in range(sofar.iterations, settings.max_iterations):
        progress(iteration, current.value)
        gradient = current.gradient
        free = bounds.free(current.log_lambdas, gradient) & (reach > _BRACKETED)
        step, stranded = _newton_step(-current.curvature, gradient, free), _stranded(current, free)
        if 0.5 * gradient @ step < 10 * settings.tolerance and not stranded.any():
            return Outcome(current, Status.CONVERGED, iteration)
        step = _along_tails(current, step, stranded)
        # Each turn back halves a parameter's reach, so that a cycle closes in on its middle.
        reach[step * last < 0] /= 2
        last = np.clip(step, -reach, reach)
        mode = maximise(
            current.point, prior_for(problem, np.clip(current.log_lambdas + last, bounds.lower, bounds.upper))
        )
        if mode.converged:
            current = LinearisedLaml(mode)
        elif (failures := failures + 1) < 4:
            reach = np.minimum(reach, np.abs(last).max() / 3)
        else:
            return Outcome(current, Status.STALLED, iteration)
    return Outcome(current, Status.OUT_OF_ITERATIONS, settings.max_iterations)


def _definite(matrix: Array) -> Array:
    """The matrix with its eigenvalues made positive, after scaling so that flat directions keep their accuracy."""
    size = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-9))
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    vectors *= size[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-4)) @ vectors.T


def _newton_step(hessian: Array, gradient: Array, free: Array) -> Array:
    step = np.zeros(len(gradient))
    if free.any():
        definite = _definite(hessian[np.ix_(free, free)])
        # Damping each direction by its own gradient caps its step without shortening the others'.
        damping = np.maximum(np.abs(gradient[free]) / LONGEST_STEP - np.diag(definite), 0)
        for _ in range(30):
            step[free] = np.linalg.solve(definite + np.diag(damping), gradient[free])
            too_long = np.abs(step[free]) > 1.001 * LONGEST_STEP
            if not too_long.any():
                break
            damping += too_long * (damping + 0.01 * np.diag(definite))
    return step


def _tails(current: Laml) -> tuple[Array, Array]:
    """For each penalty, the way (±1) to the nearer limit of λ, and the degrees of freedom between here and there."""
    to_infinity, to_zero = current.freedom, current.ranks - current.freedom
    return np.where(to_infinity < to_zero, 1.0, -1.0), np.abs(np.minimum(to_infinity, to_zero))


def _stranded(current: Laml, free: Array) -> Array:
    """Penalties so far out that LAML is flat, though it would rise if they came back."""
    way, distance = _tails(current)
    return free & (distance < 0.02) & (-way * current.gradient > 0.1 * distance + 1e-8)


def _along_tails(current: Laml, step: Array, stranded: Array) -> Array:
    """The step, lengthened where LAML nears a limit exponentially and Newton would crawl a unit at a time.

    There LAML is close to quadratic in x = exp(−|Δρ|), and a Newton step s puts its peak at 1 − s/(1 − s).
    """
    way = np.sign(current.gradient)
    distance = np.where(way > 0, current.freedom, current.ranks - current.freedom)
    outward = np.minimum(way * step, 0.5)
    leaving = (distance < 0.5) & (outward > 0)
    peak = np.maximum(1 - outward / (1 - outward), np.exp(-LONGEST_STEP))
    step = np.where(leaving, way * np.maximum(-np.log(peak), way * step), step)
    return np.where(stranded, way * LONGEST_STEP, step)


def _line_search(current: Laml, bounds: Bounds, step: Array, bold: Array) -> tuple[Laml | None, int]:
    """The first trial at which LAML rises, and how many before it had no mode."""
    failed = 0
    problem = current.point.problem
    for trial_step in (bold, *(step / 2**halvings for halvings in range(np.allclose(bold, step), _HALVINGS))):
        log_lambdas = np.clip(current.log_lambdas + trial_step, bounds.lower, bounds.upper)
        mode = maximise(current.point, prior_for(problem, log_lambdas), max_steps=_INNER_STEPS)
        rise = 0.1 * max(current.gradient @ (log_lambdas - current.log_lambdas), 0)
        if mode.converged and (trial := Laml(mode)).value > current.value + rise - _ROUNDING:
            return trial, failed
        failed += not mode.converged
    return None, failed


def _bfgs_update(hessian: Array, step: Array, fall: Array) -> Array:
    """Powell's damping keeps the update positive definite where the secant has the wrong curvature."""
    pushed = hessian @ step
    expected = step @ pushed
    if expected <= 0:
        return hessian
    if (seen := step @ fall) < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        fall = share * fall + (1 - share) * pushed
    return hessian - np.outer(pushed, pushed) / expected + np.outer(fall, fall) / (step @ fall)
