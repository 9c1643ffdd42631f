"""The outer iteration: the smoothing parameters, and a marginal scale, that maximise LAML.

Each iteration takes the exact gradient, stops if Newton's step promises too little, and otherwise searches along
the step that the chosen optimiser proposes.

Where a nested effect is weak, LAML may have no maximum: it rises without bound as the mode flattens
and vanishes. The smoothing parameters are then chosen for the linearised model, and the user is told.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml, LinearisedLaml, mode_from
from nestgam_cli.engine.line_search import INNER_STEPS, ROUNDING, line_search, moved_to, with_best_dispersion
from nestgam_cli.engine.newton import TIGHT
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.smoothness import Bounds
from nestgam_cli.engine.steps import LONGEST_STEP, OPTIMISERS, Slope, along_tails

_MOST_SETBACKS = 8  # trials with no mode, and idle steps, after which LAML is taken to lead only over an edge
_IDLE = 1e-3  # the share of its promised rise that an idle step keeps, as when the dispersion cannot move
_LEAST_CURVATURE = 0.1  # below it, LAML rises because the mode is vanishing and not because the fit is better
_RETRY_CURVATURE = 0.3  # a linearised fit this firm may have had its weak spot only on the way
_RETRY_ITERATIONS = 15
_STIFF_ITERATIONS = 1  # after which other terms are free enough to show whether a slope against the neighbours leaks
# Where a dispersion is weakly determined, taking its curvature afresh at every step can set up a cycle.
_REFRESHED_ITERATIONS, _SETTLING = 8, 0.5
_LOST_IN_ROUNDING = 100 * ROUNDING  # a promised rise that a line search may fail to find

# The linearised iteration has no objective to search, so each ρ has a trust radius instead.
_FIRST_RADIUS, _LEAST_RADIUS, _RADIUS_GROWTH = LONGEST_STEP / 2, 0.01, 1.15
_LINEARISED_FAILURES = 4
_LINEARISED_PATIENCE = 30  # iterations that come no nearer to a zero, after which another start is the better hope
_LINEARISED_SLACK = 10  # times the tolerance, since it converges only linearly


class Status(Enum):
    CONVERGED = "converged"
    OUT_OF_ITERATIONS = "the smoothing parameters were still moving at the last iteration; raise fit.max_iterations"
    STALLED = (
        "no step in the smoothing parameters improved the fit; try more fit.starts, or simplify the terms "
        "that the checks name"
    )
    LEAKS = "a term recovers each row's own response from its neighbours'"
    NO_MODE = (
        "the coefficients did not settle at a maximum; look for extreme responses, or for a model "
        "that can fit some rows exactly, and reduce k or the terms in the scale and shape"
    )


@dataclass(frozen=True)
class Settings:
    optimizer: str = "newton"
    scale: str = "marginal"
    starts: int = 1
    seed: int = 0
    max_iterations: int = 100
    tolerance: float = 1e-5  # the rise in LAML that a further step may still promise

    is_rough: bool = False
    keeps_lambdas: bool = False  # so that only the coefficients are found

    def roughly(self) -> "Settings":
        """For a fit that is only a start."""
        return replace(self, optimizer="newton", tolerance=max(self.tolerance, 0.05), is_rough=True)


@dataclass(frozen=True)
class SharedScores:
    """Σ Cov(sᵢ, sⱼ) over pairs of different rows, for the scores s of some coefficients. The information omits it."""

    columns: Array
    covariance: Array


@dataclass(frozen=True)
class Outcome:
    laml: Laml
    status: Status
    iterations: int
    rivals: tuple[Laml, ...] = ()  # other modes, nearly as high
    shared: SharedScores | None = None  # where rows read each other's responses

    def moved_to(self, point: Point) -> "Outcome":
        """The same fit, at other coefficients that give the same predictors."""
        laml = self.laml.near(point, self.laml.log_lambdas, TIGHT, INNER_STEPS * self.laml.mode.converged)
        return replace(self, laml=laml, status=self.status if laml.mode.converged else Status.NO_MODE)


Progress = Callable[[int, Slope], None]
"""Is shown each iteration's number and state."""


def optimise(start: Laml, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    if not start.mode.converged:
        return Outcome(start, Status.NO_MODE, 0)
    if settings.keeps_lambdas:
        return Outcome(start, Status.CONVERGED, 0)
    climbed = _climb(Outcome(start, Status.STALLED, 0), bounds, settings, progress)
    if climbed.status is not Status.STALLED:
        return climbed
    settled = _solve_linearised(climbed, bounds, settings, progress)
    if settled.status is not Status.CONVERGED:
        return settled
    exact = Laml(settled.laml.mode)
    if not exact.mode.converged or exact.relative_curvature < _RETRY_CURVATURE:
        return settled
    briefly = replace(settings, max_iterations=min(settled.iterations + _RETRY_ITERATIONS, settings.max_iterations))
    again = _climb(replace(settled, laml=exact), bounds, briefly, progress)
    return again if again.status is Status.CONVERGED else settled


def _climb(sofar: Outcome, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    current, iteration, setbacks = sofar.laml, sofar.iterations, 0
    propose = OPTIMISERS[settings.optimizer](bounds, settings.tolerance)
    # A model with nothing for LAML to choose is at its answer, however weak the mode.
    is_fixed = (bounds.lower == bounds.upper).all() and not current.point.problem.dispersion
    while is_fixed or (current.relative_curvature > _LEAST_CURVATURE and setbacks < _MOST_SETBACKS):
        slope = Slope.at(current, bounds.free(current.log_lambdas, current.gradient))
        progress(iteration, slope)
        if slope.is_within(settings.tolerance):
            if settings.is_rough:
                return Outcome(current, Status.CONVERGED, iteration)
            if current.mode.is_tight:
                # The scale enters every standard error, so it is found more exactly than LAML needs.
                current = with_best_dispersion(current, TIGHT, settings.tolerance / 10)
                return Outcome(current.refreshed(), Status.CONVERGED, iteration)
            if not (tight := moved_to(current, current.log_lambdas, TIGHT)).mode.converged:
                break
            current = tight
            continue
        if iteration > _STIFF_ITERATIONS and current.leaking:
            return Outcome(current, Status.LEAKS, iteration)
        if iteration >= settings.max_iterations:
            return Outcome(current, Status.OUT_OF_ITERATIONS, iteration)
        following, failed = line_search(slope, bounds, *propose(slope))
        if following is None:
            is_done = slope.is_within(_LOST_IN_ROUNDING) and current.mode.is_tight
            return Outcome(current, Status.CONVERGED if is_done else Status.STALLED, iteration)
        is_idle = following.value - current.value < _IDLE * slope.promised_rise and slope.promised_rise > _SETTLING
        iteration, setbacks = iteration + 1, setbacks + failed + is_idle
        is_settling = iteration - sofar.iterations > _REFRESHED_ITERATIONS and slope.promised_rise < _SETTLING
        current = following if is_settling else following.refreshed()
    return Outcome(current, Status.STALLED, iteration)


def _solve_linearised(sofar: Outcome, bounds: Bounds, settings: Settings, progress: Progress) -> Outcome:
    """Iterate to a zero of the linearised gradient, or to a point where it changes sign by a jump of the mode."""
    current: Laml = LinearisedLaml(mode_from(sofar.laml.point, sofar.laml.log_lambdas, TIGHT, 3 * INNER_STEPS))
    if not current.mode.converged:
        return sofar
    radius: Array = np.full(len(bounds.lower), _FIRST_RADIUS)
    last, failures, nearest = np.zeros(len(bounds.lower)), 0, (np.inf, sofar.iterations)
    for iteration in range(sofar.iterations, settings.max_iterations):
        slope = Slope.at(current, bounds.free(current.log_lambdas, current.gradient) & (radius > _LEAST_RADIUS))
        progress(iteration, slope)
        if slope.is_within(_LINEARISED_SLACK * settings.tolerance):
            return Outcome(current, Status.CONVERGED, iteration)
        if iteration - (nearest := min(nearest, (slope.promised_rise, iteration)))[1] > _LINEARISED_PATIENCE:
            return Outcome(current, Status.STALLED, iteration)
        step = slope.off_plateaus(along_tails(current, slope.step))
        # Each turn back halves a parameter's radius, so that a cycle closes in on its middle. A run regains it.
        grown = np.minimum(radius * np.where(np.abs(last) < radius, 1, _RADIUS_GROWTH), _FIRST_RADIUS)
        radius = np.where(step * last < 0, radius / 2, grown)
        last = np.clip(step, -radius, radius)
        trial = moved_to(current, bounds.clip(current.log_lambdas + last), TIGHT, 3 * INNER_STEPS)
        if trial.mode.converged:
            current = with_best_dispersion(trial, TIGHT, slope.promised_rise).refreshed()
        elif (failures := failures + 1) < _LINEARISED_FAILURES:
            radius = np.minimum(radius, np.abs(last).max(initial=0) / 3)
        else:
            return Outcome(current, Status.STALLED, iteration)
    return Outcome(current, Status.OUT_OF_ITERATIONS, settings.max_iterations)
