"""The length of a step in ρ, and the dispersion that goes with it."""

import numpy as np

from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.newton import TIGHT
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.smoothness import Bounds
from nestgam_cli.engine.steps import Slope, bfgs_update

ROUNDING = 3e-6  # in LAML, from the tolerance of the mode
INNER_STEPS = 60  # of Newton's method, beyond which a trial has no mode nearby
_HALVINGS = 6
_ARMIJO = 0.1  # the share of the gradient's promise that a step must keep
_NEAR_TOP = 0.1  # a promised rise below which each mode is found to full accuracy
_DISPERSION_SHARE = 0.05  # of the rise promised by a step, that the dispersion may leave to the next one
_DISPERSION_STEPS = 12
_LONGEST_DISPERSION_STEP = 2.0


def line_search(slope: Slope, bounds: Bounds, step: Array, bold: Array) -> tuple[Laml | None, int]:
    """The first trial at which LAML rises, of `bold`, `step` and its halves; and how many before it had no mode."""
    current, promised, failed = slope.laml, slope.promised_rise, 0
    # Far from the top a rough mode will do: its error in LAML is about the root of its tolerance.
    tolerance = TIGHT if promised < _NEAR_TOP else 1e-4 * min(promised, 10) ** 2
    steps = [bold, *(step / 2**halvings for halvings in range(np.allclose(bold, step), _HALVINGS))]
    for position, trial_step in enumerate(steps):
        log_lambdas = bounds.clip(current.log_lambdas + trial_step)
        # If the tilt is what misleads, the shorter trials do without it.
        trial = moved_to(current, log_lambdas, tolerance, is_tilted=position < 2)
        if not trial.mode.converged:
            failed += 1
            continue
        rise = max(current.gradient @ (log_lambdas - current.log_lambdas), 0)
        bar = current.settled_value + _ARMIJO * rise - ROUNDING
        if trial.value + 2 * trial.dispersion_gain > bar:
            trial = with_best_dispersion(trial, tolerance, promised)
            if trial.value > bar:
                return trial, failed
    return None, failed


def moved_to(
    current: Laml, log_lambdas: Array, tolerance: float, max_steps: int = INNER_STEPS, is_tilted: bool = True
) -> Laml:
    """At other smoothing parameters. The dispersion moves with the other coefficients, where that has a mode."""
    if is_tilted and current.point.problem.dispersion:
        trial = current.near(current.point, log_lambdas, tolerance, max_steps, current.tilt)
        if trial.mode.converged:
            return trial
    return current.near(current.point, log_lambdas, tolerance, max_steps)


def with_best_dispersion(current: Laml, tolerance: float, beside: float) -> Laml:
    """Quasi-Newton steps in the dispersion's coefficients alone, until they promise little `beside` that rise."""
    if current.dispersion_gain <= _DISPERSION_SHARE * beside:
        return current
    root, problem = current.partition.curvature_factor.root, current.point.problem
    curvature, fraction = root @ root.T + np.diag(current.partition.damping(current.tilt.slope)), 1.0
    for _ in range(_DISPERSION_STEPS):
        gradient = current.dispersion_gradient
        step = Cholesky.repaired(curvature).solve(gradient)
        if max(0.5 * float(gradient @ step), current.dispersion_gain) <= _DISPERSION_SHARE * beside:
            break
        step *= fraction / max(np.abs(step).max() / _LONGEST_DISPERSION_STEP, 1)
        start = Point(problem, current.prior.moved(current.coefficients, current.partition.response @ step))
        trial = None
        if start.is_finite:
            trial = current.near(start, current.log_lambdas, tolerance, INNER_STEPS)
            if not trial.mode.converged:  # LAML is rising only towards an edge
                break
        if trial and _has_risen(current, trial, step):
            curvature = bfgs_update(curvature, step, gradient - trial.dispersion_gradient)
            current, fraction = trial, min(2 * fraction, 1.0)
        else:
            fraction /= 4
    return current


def _has_risen(current: Laml, trial: Laml, step: Array) -> bool:
    if isinstance(current, LinearisedLaml):  # its gradient is not that of its value, so use the trapezium rule
        return bool((current.dispersion_gradient + trial.dispersion_gradient) @ step > 0)
    return trial.settled_value > current.settled_value - ROUNDING
