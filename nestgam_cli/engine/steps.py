"""The direction of a step in ρ = log λ, by each optimiser."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra.small import absolute
from nestgam_cli.arrays import Array
from nestgam_cli.engine.criterion import Criterion
from nestgam_cli.engine.differences import second_order
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.smoothness import Bounds

LONGEST_STEP = 4.0
_SHORT_STEP = 0.3  # over which LAML is as good as quadratic
_LEAST_CURVATURE = 1e-4  # of a Hessian scaled to a unit diagonal
_DAMPING_ROUNDS = 30
_POWELL = 0.2  # the least share of the expected curvature that a BFGS update may keep
_MODEL_STEPS = 5
_MODEL_ACCURACY = 0.003  # the share of the model's rise that is not worth a further step in it

# A penalty is on a plateau if under this many degrees of freedom lie between it and a limit of λ.
_PLATEAU = 0.02
_TAIL = 0.5  # likewise, where LAML is closer to an exponential in ρ than to a quadratic

# Newton's method should cut the promised rise by more than this factor a step, once that is below `_NEAR`.
_EXPECTED_FALL, _NEAR = 4, 0.5
_CREEPING_STEP = 0.7  # a λ on its way to a limit takes steps of about one, and is slow for no fault of the curvature


@dataclass(frozen=True)
class Slope:
    """The state of one iteration: where it is, and what Newton's step from there promises."""

    laml: Laml
    free: Array
    step: Array
    promised_rise: float
    on_plateau: Array  # penalties so far out that LAML is flat, though it would rise if they came back

    @classmethod
    def at(cls, laml: Laml, free: Array) -> "Slope":
        step = newton_step(-laml.curvature, laml.gradient, free)
        to_infinity, to_zero = laml.freedom, laml.ranks - laml.freedom
        inward, distance = np.where(to_infinity < to_zero, -1.0, 1.0), np.abs(np.minimum(to_infinity, to_zero))
        on_plateau = free & (distance < _PLATEAU) & (inward * laml.gradient > 0.1 * distance + 1e-8)
        return cls(laml, free, step, float(0.5 * laml.gradient @ step) + laml.dispersion_gain, on_plateau)

    def is_within(self, tolerance: float) -> bool:
        return self.promised_rise < tolerance and not self.on_plateau.any()

    def __str__(self) -> str:
        """A line of the trace."""
        laml, gradient = self.laml, self.laml.gradient * self.free
        parts = [f"LAML {laml.value:,.4f}", f"promised rise {self.promised_rise:.2g}"]
        if len(gradient):
            steepest = np.abs(gradient).argmax()
            parts.append(
                f"largest gradient {gradient[steepest]:z.2g} ({laml.prior.coefficients.lambda_names[steepest]})"
            )
        parts.append(f"relative curvature {laml.relative_curvature:.2g}")
        return ", ".join(parts) + ", linearised" * isinstance(laml, LinearisedLaml)

    def off_plateaus(self, step: Array) -> Array:
        return np.where(self.on_plateau, np.sign(self.laml.gradient) * LONGEST_STEP, step)


class Newton:
    """Proposes a step, and a bolder one to try first: to the top of LAML's quadratic model."""

    def __init__(self, bounds: Bounds, tolerance: float) -> None:
        self._bounds, self._tolerance, self._promised = bounds, tolerance, np.inf

    def __call__(self, slope: Slope) -> tuple[Array, Array]:
        laml, step = slope.laml, slope.step
        leading = np.abs(step[laml.gradient * step > slope.promised_rise / 2]).max(initial=0)
        is_slow = self._promised / _EXPECTED_FALL < slope.promised_rise < _NEAR and leading < _CREEPING_STEP
        self._promised = slope.promised_rise
        if is_slow:  # so the approximate curvature is off
            step = newton_step(-second_order(laml, slope.free).hessian, laml.gradient, slope.free)
        if is_slow or np.abs(step).max(initial=0) < _SHORT_STEP:
            return step, slope.off_plateaus(along_tails(laml, step))
        return step, slope.off_plateaus(self._to_top_of_model(laml, step))

    def _to_top_of_model(self, laml: Laml, step: Array) -> Array:
        """This costs no pass over the rows."""
        here, base = laml.log_lambdas, laml.settled_value + laml.dispersion_gain
        box = Bounds(self._bounds.clip(here - LONGEST_STEP), self._bounds.clip(here + LONGEST_STEP))
        best: Criterion = laml
        for _ in range(_MODEL_STEPS):
            tries = (along_tails(best, step), step / 2, step / 8)
            trials = (laml.quadratic_model(box.clip(best.log_lambdas + each)) for each in tries)
            height = base if best is laml else best.value
            if (higher := next((trial for trial in trials if trial and trial.value > height), None)) is None:
                break
            best = higher
            step = newton_step(-best.curvature, best.gradient, box.free(best.log_lambdas, best.gradient))
            if 0.5 * best.gradient @ step < max(_MODEL_ACCURACY * (best.value - base), self._tolerance / 3):
                break
        return step if best is laml else best.log_lambdas - here


class Bfgs:
    """Starts from the approximate curvature, and updates it by secants."""

    def __init__(self, bounds: Bounds, tolerance: float) -> None:
        self._last: tuple[Array, Array, Array] | None = None

    def __call__(self, slope: Slope) -> tuple[Array, Array]:
        laml = slope.laml
        if self._last is None:
            hessian = absolute(-laml.curvature, _LEAST_CURVATURE)
        else:
            hessian, log_lambdas, gradient = self._last
            hessian = bfgs_update(hessian, laml.log_lambdas - log_lambdas, gradient - laml.gradient)
        self._last = hessian, laml.log_lambdas, laml.gradient
        step = newton_step(hessian, laml.gradient, slope.free)
        return step, slope.off_plateaus(along_tails(laml, step))


OPTIMISERS: dict[str, type[Newton | Bfgs]] = {"newton": Newton, "bfgs": Bfgs}


def newton_step(hessian: Array, gradient: Array, free: Array) -> Array:
    step = np.zeros(len(gradient))
    if free.any():
        curvature = absolute(hessian[np.ix_(free, free)], _LEAST_CURVATURE)
        # Damping each direction by its own gradient caps its step without shortening the others'.
        damping = np.maximum(np.abs(gradient[free]) / LONGEST_STEP - np.diag(curvature), 0)
        for _ in range(_DAMPING_ROUNDS):
            step[free] = np.linalg.solve(curvature + np.diag(damping), gradient[free])
            too_long = np.abs(step[free]) > 1.001 * LONGEST_STEP
            if not too_long.any():
                break
            damping += too_long * (damping + 0.01 * np.diag(curvature))
    return step


def along_tails(current: Criterion, step: Array) -> Array:
    """The step, lengthened where LAML nears a limit exponentially and Newton would crawl a unit at a time.

    There LAML is close to quadratic in x = exp(−|Δρ|), and a Newton step s puts its peak at 1 − s/(1 − s).
    """
    way = np.sign(current.gradient)
    distance = np.where(way > 0, current.freedom, current.ranks - current.freedom)
    outward = np.minimum(way * step, 0.5)
    leaving = (distance < _TAIL) & (outward > 0)
    peak = np.maximum(1 - outward / (1 - outward), np.exp(-LONGEST_STEP))
    return np.where(leaving, way * np.maximum(-np.log(peak), way * step), step)


def bfgs_update(hessian: Array, step: Array, fall: Array) -> Array:
    """Powell's damping keeps the update positive definite where the secant has the wrong curvature."""
    pushed = hessian @ step
    expected = step @ pushed
    if expected <= 0:
        return hessian
    if (seen := step @ fall) < _POWELL * expected:
        share = (1 - _POWELL) * expected / (expected - seen)
        fall = share * fall + (1 - share) * pushed
    return hessian - np.outer(pushed, pushed) / expected + np.outer(fall, fall) / (step @ fall)
