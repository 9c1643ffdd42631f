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
from nestgam_cli.engine.newton import TIGHT, maximise, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.steps import (
    LONGEST_STEP,
    Bounds,
    along_tails,
    bfgs_update,
    definite,
    foreseen_step,
    newton_step,
    recalled,
    stranded_penalties,
)

_HALVINGS = 6
_SHORT_STEP = 0.3  # over which LAML is as good as quadratic
_RETREATS = 8  # trials with no mode, after which LAML is taken to lead only over an edge
_FIRM = 0.1
_ROUNDING = 3e-6  # in LAML, from the tolerance of the mode
_REACH, _BRACKETED = LONGEST_STEP / 2, 0.01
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

    is_rough: bool = False

    def roughly(self) -> "Settings":
        """For a fit that is only a start."""
        return replace(self, optimizer="newton", tolerance=max(self.tolerance, 0.05), is_rough=True)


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
        return Outcome(start, Status.CONVERGED, 0).moved_to(start.point)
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
    secant, promised = definite(-current.curvature), np.inf
    retreats = 0
    while current.firmness > _FIRM and retreats < _RETREATS:
        progress(iteration, current.value)
        gradient = current.gradient
        free = bounds.free(current.log_lambdas, gradient)
        step, stranded = newton_step(-current.curvature, gradient, free), stranded_penalties(current, free)
        before, promised = promised, float(0.5 * gradient @ step)
        if promised < settings.tolerance and not stranded.any():
            if current.mode.is_tight or settings.is_rough:
                return Outcome(current, Status.CONVERGED, iteration)
            if not (mode := maximise(current.point, current.prior)).converged:
                break
            current, promised = Laml(mode), np.inf
            continue
        # Near the top, slow progress means that the curvature is off, unless a λ is only creeping to its limit.
        is_slow = before / 4 < promised < 0.5 and np.abs(step[gradient * step > promised / 2]).max(initial=0) < 0.7
        if iteration >= settings.max_iterations:
            return Outcome(current, Status.OUT_OF_ITERATIONS, iteration)
        if settings.optimizer == "bfgs":
            step = newton_step(secant, gradient, free)
        elif is_slow:
            step = newton_step(-current.hessian(free), gradient, free)
        if settings.optimizer == "bfgs" or is_slow or np.abs(step).max() < _SHORT_STEP:
            bold = along_tails(current, step)
        else:
            bold = foreseen_step(current, bounds, step, settings.tolerance)
        # Far from the top a rough mode will do: its error in LAML is about the root of its tolerance.
        tolerance = TIGHT if promised < 0.1 else 1e-4 * min(promised, 10) ** 2
        following, failed = _line_search(current, bounds, step, recalled(current, bold, stranded), tolerance)
        retreats += failed
        if following is None:
            # A promise this small is lost in the rounding of LAML itself.
            is_lost = promised < _ROUNDING * 100 and not stranded.any() and current.mode.is_tight
            return Outcome(current, Status.CONVERGED if is_lost else Status.STALLED, iteration)
        if settings.optimizer == "bfgs":
            moved = following.log_lambdas - current.log_lambdas
            secant = bfgs_update(secant, moved, gradient - following.gradient)
        current, iteration = following, iteration + 1
    return Outcome(current, Status.STALLED, iteration)


def _settle_linearised(sofar: Outcome, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    """Iterate to a zero of the linearised gradient, or to a point where it changes sign by a jump of the mode."""
    if not (mode := maximise(sofar.laml.point, sofar.laml.prior)).converged:
        return sofar
    current, problem = LinearisedLaml(mode), mode.point.problem
    reach, last = np.full(len(bounds.lower), _REACH), np.zeros(len(bounds.lower))
    failures = 0
    for iteration in range(sofar.iterations, settings.max_iterations):
        progress(iteration, current.value)
        gradient = current.gradient
        free = bounds.free(current.log_lambdas, gradient) & (reach > _BRACKETED)
        step, stranded = newton_step(-current.curvature, gradient, free), stranded_penalties(current, free)
        if 0.5 * gradient @ step < 10 * settings.tolerance and not stranded.any():
            return Outcome(current, Status.CONVERGED, iteration)
        step = recalled(current, along_tails(current, step), stranded)
        # Each turn back halves a parameter's reach, so that a cycle closes in on its middle. A run regains it.
        reach = np.where(
            step * last < 0, reach / 2, np.minimum(reach * np.where(np.abs(last) < reach, 1, 1.15), _REACH)
        )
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


def _line_search(current: Laml, bounds: Bounds, step: Array, bold: Array, tolerance: float) -> tuple[Laml | None, int]:
    """The first trial at which LAML rises, and how many before it had no mode."""
    failed = 0
    problem = current.point.problem
    for trial_step in (bold, *(step / 2**halvings for halvings in range(np.allclose(bold, step), _HALVINGS))):
        log_lambdas = np.clip(current.log_lambdas + trial_step, bounds.lower, bounds.upper)
        mode = maximise(current.point, prior_for(problem, log_lambdas), tolerance, _INNER_STEPS)
        rise = 0.1 * max(current.gradient @ (log_lambdas - current.log_lambdas), 0)
        if mode.converged and (trial := Laml(mode)).value > current.settled_value + rise - _ROUNDING:
            return trial, failed
        failed += not mode.converged
    return None, failed
