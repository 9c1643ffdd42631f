"""The log prior at given smoothing parameters: penalties, weak Gaussian priors, pinned scales and a barrier.

−½ Σ_g λ_g ‖R_g ζ‖²  −  ½ Σ_i τ_i (ζ_i − c_i)²  −  κ Σ_u (a_uᵀ Σ_u a_u − 1)²  +  Σ_j μ_j log(C_j ζ)
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nestgam_cli.algebra import Covariance, Symmetric, zeros
from nestgam_cli.arrays import Array
from nestgam_cli.engine.barrier import Barrier
from nestgam_cli.engine.coefficients import Coefficients, Constraint, Pin

PIN_STRENGTH = 1e5


class Prior:
    def __init__(
        self,
        coefficients: Coefficients,
        log_lambdas: Array,
        pins: Sequence[Pin] | None = None,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        """By default it has all the pins, and none of the constraints."""
        self.coefficients, self.log_lambdas = coefficients, log_lambdas
        self.lambdas = np.exp(log_lambdas)
        self.penalties = coefficients.penalties_at(self.lambdas)
        self.pins = coefficients.pins if pins is None else pins
        self.barrier = Barrier(constraints, len(coefficients)) if constraints else None

    @cached_property
    def gaussian_precision(self) -> Symmetric:
        """Of the penalties and weak priors."""
        precision = zeros(len(self.coefficients), self.coefficients.pattern)
        precision.add_prior(self.coefficients.precision, self.penalties, self.lambdas)
        return precision

    def rooted(self, values: Array) -> Array:
        """E @ values, where E stacks every √λ_g R_g."""
        return self.penalties.times(values, self.lambdas)

    def penalty_gradients(self, zeta: Array) -> Array:
        """b_g = λ_g S_g ζ, a column for each penalty."""
        apart = np.zeros((len(self.penalties.owner), len(self.penalties)))
        apart[np.arange(len(apart)), self.penalties.owner] = self.rooted(zeta)
        return self.penalties.transposed_times(apart, self.lambdas)

    def roughness(self, zeta: Array) -> Array:
        """λ_g ζᵀS_g ζ, through the roots so that a large λ does not magnify rounding."""
        return self.penalties.totals(self.rooted(zeta) ** 2)

    def value(self, zeta: Array) -> float:
        weak = self.coefficients.precision @ (zeta - self.coefficients.centre) ** 2
        pinned = sum((_variance(pin, zeta) - 1) ** 2 for pin in self.pins)
        inside = self.barrier.value(zeta) if self.barrier else 0.0
        return float(-0.5 * (self.roughness(zeta).sum() + weak) - PIN_STRENGTH * pinned + inside)

    def gradient(self, zeta: Array) -> Array:
        gradient = self.free_gradient(zeta)
        return gradient + self.barrier.gradient(zeta) if self.barrier else gradient

    def free_gradient(self, zeta: Array) -> Array:
        """Without the barrier."""
        gradient = self.coefficients.precision * (self.coefficients.centre - zeta)
        gradient -= self.penalties.transposed_times(self.rooted(zeta), self.lambdas)
        for pin in self.pins:
            gradient[pin.columns] -= 4 * PIN_STRENGTH * (_variance(pin, zeta) - 1) * _normal(pin, zeta)
        return gradient

    def precision(self, zeta: Array, linearised: bool = False) -> Symmetric:
        """The negative Hessian, as a new matrix. `linearised` leaves out the pins' curvature, which may be negative."""
        precision = self.free_precision(zeta, linearised)
        return self.barrier.add_precision(precision, zeta) if self.barrier else precision

    def free_precision(self, zeta: Array, linearised: bool = False) -> Symmetric:
        """Without the barrier."""
        return self._add_pins(self.gaussian_precision * 1, zeta, linearised)

    def pin_precision(self, zeta: Array, columns: Array, linearised: bool = True) -> Array:
        """The pins' part of `precision`, on these columns."""
        if not any(pin.columns.start in columns for pin in self.pins):
            return np.zeros((len(columns),) * 2)
        return self._add_pins(zeros(len(zeta), self.coefficients.pattern), zeta, linearised).on(columns)

    def _add_pins(self, precision: Symmetric, zeta: Array, linearised: bool) -> Symmetric:
        for pin in self.pins:
            normal = _normal(pin, zeta)
            own = 2 * np.outer(normal, normal) + (not linearised) * (_variance(pin, zeta) - 1) * pin.covariance
            precision.add_at(pin.columns, pin.columns, 4 * PIN_STRENGTH * own)
        return precision

    def trace_gradient(self, zeta: Array, covariance: Covariance) -> Array:
        """∇tr(V ∇² log prior) without the barrier, to which only the pins contribute."""
        gradient = np.zeros(len(zeta))
        for pin in self.pins:
            normal, product = _normal(pin, zeta), pin.covariance @ covariance.on(pin.columns)
            gradient[pin.columns] = -8 * PIN_STRENGTH * (2 * product @ normal + np.trace(product) * normal)
        return gradient

    def moved(self, zeta: Array, step: Array) -> Array:
        """ζ + step, bent back to the variance that the step aims at, lest a stiff pin refuse every long step."""
        step = self.barrier.shortened(zeta, step) if self.barrier else step
        moved = zeta + step
        for pin in self.pins:
            aim = _variance(pin, zeta) + 2 * _normal(pin, zeta) @ step[pin.columns]
            moved[pin.columns] *= np.sqrt(max(aim, 0.25) / _variance(pin, moved))
        return moved

    def log_determinant(self) -> tuple[float, Array, Array]:
        """log|S^λ|₊ with its gradient and Hessian in log λ."""
        count = len(self.penalties)
        value, gradient, hessian = 0.0, np.zeros(count), np.zeros((count, count))
        for block, own in self.coefficients.penalty_spans:
            part, gradient[own], hessian[own, own] = block.log_determinant(self.lambdas[own])
            value += part
        return value, gradient, hessian


def _normal(pin: Pin, zeta: Array) -> Array:
    return pin.covariance @ zeta[pin.columns]


def _variance(pin: Pin, zeta: Array) -> float:
    return float(zeta[pin.columns] @ _normal(pin, zeta))


def normalised(zeta: Array, pins: Sequence[Pin]) -> Array:
    zeta = zeta.copy()
    for pin in pins:
        zeta[pin.columns] /= np.sqrt(_variance(pin, zeta))
    return zeta
