"""Steps in ρ = log λ."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.criterion import Criterion
from nestgam_cli.engine.laml import Laml

LONGEST_STEP = 4.0
_FORESEEN_STEPS = 5


@dataclass(frozen=True)
class Bounds:
    lower: Array
    upper: Array  # equal to `lower` for a fixed λ

    def free(self, log_lambdas: Array, gradient: Array) -> Array:
        return np.where(gradient > 0, log_lambdas < self.upper, log_lambdas > self.lower)


def definite(matrix: Array) -> Array:
    """The matrix with its eigenvalues made positive, after scaling so that flat directions keep their accuracy."""
    size = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-9))
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    vectors *= size[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-4)) @ vectors.T


def newton_step(hessian: Array, gradient: Array, free: Array) -> Array:
    step = np.zeros(len(gradient))
    if free.any():
        curvature = definite(hessian[np.ix_(free, free)])
        # Damping each direction by its own gradient caps its step without shortening the others'.
        damping = np.maximum(np.abs(gradient[free]) / LONGEST_STEP - np.diag(curvature), 0)
        for _ in range(30):
            step[free] = np.linalg.solve(curvature + np.diag(damping), gradient[free])
            too_long = np.abs(step[free]) > 1.001 * LONGEST_STEP
            if not too_long.any():
                break
            damping += too_long * (damping + 0.01 * np.diag(curvature))
    return step


def _tails(current: Criterion) -> tuple[Array, Array]:
    """For each penalty, the way (±1) to the nearer limit of λ, and the degrees of freedom between here and there."""
    to_infinity, to_zero = current.freedom, current.ranks - current.freedom
    return np.where(to_infinity < to_zero, 1.0, -1.0), np.abs(np.minimum(to_infinity, to_zero))


def stranded_penalties(current: Criterion, free: Array) -> Array:
    """Penalties so far out that LAML is flat, though it would rise if they came back."""
    way, distance = _tails(current)
    return free & (distance < 0.02) & (-way * current.gradient > 0.1 * distance + 1e-8)


def recalled(current: Criterion, step: Array, stranded: Array) -> Array:
    return np.where(stranded, np.sign(current.gradient) * LONGEST_STEP, step)


def along_tails(current: Criterion, step: Array) -> Array:
    """The step, lengthened where LAML nears a limit exponentially and Newton would crawl a unit at a time.

    There LAML is close to quadratic in x = exp(−|Δρ|), and a Newton step s puts its peak at 1 − s/(1 − s).
    """
    way = np.sign(current.gradient)
    distance = np.where(way > 0, current.freedom, current.ranks - current.freedom)
    outward = np.minimum(way * step, 0.5)
    leaving = (distance < 0.5) & (outward > 0)
    peak = np.maximum(1 - outward / (1 - outward), np.exp(-LONGEST_STEP))
    return np.where(leaving, way * np.maximum(-np.log(peak), way * step), step)


def bfgs_update(hessian: Array, step: Array, fall: Array) -> Array:
    """Powell's damping keeps the update positive definite where the secant has the wrong curvature."""
    pushed = hessian @ step
    expected = step @ pushed
    if expected <= 0:
        return hessian
    if (seen := step @ fall) < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        fall = share * fall + (1 - share) * pushed
    return hessian - np.outer(pushed, pushed) / expected + np.outer(fall, fall) / (step @ fall)


def foreseen_step(current: Laml, bounds: Bounds, step: Array, tolerance: float) -> Array:
    """The step to the top of the criterion that `current` foresees, which costs no pass over rows to find."""
    here = current.log_lambdas
    box = Bounds(np.maximum(bounds.lower, here - LONGEST_STEP), np.minimum(bounds.upper, here + LONGEST_STEP))
    best: Criterion = current
    for _ in range(_FORESEEN_STEPS):
        tries = (along_tails(best, step), step / 2, step / 8)
        trials = (current.foreseen(np.clip(best.log_lambdas + each, box.lower, box.upper)) for each in tries)
        height = current.settled_value if best is current else best.value
        if (higher := next((trial for trial in trials if trial and trial.value > height), None)) is None:
            break
        best = higher
        step = newton_step(-best.curvature, best.gradient, box.free(best.log_lambdas, best.gradient))
        if 0.5 * best.gradient @ step < max(0.003 * (best.value - current.settled_value), tolerance / 3):
            break
    return step if best is current else best.log_lambdas - here
