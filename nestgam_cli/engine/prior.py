"""The log prior at given smoothing parameters: penalties, weak Gaussian priors and pinned scales.

−½ Σ_g λ_g ‖R_g ζ‖²  −  ½ Σ_i τ_i (ζ_i − c_i)²  −  κ Σ_u (a_uᵀ Σ_u a_u − 1)²
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, Pin, consecutive

PIN_STRENGTH = 1e5


@dataclass(frozen=True)
class Penalty:
    columns: slice
    root: Array | None  # None for the identity

    @property
    def rank(self) -> int:
        return self.columns.stop - self.columns.start if self.root is None else len(self.root)

    def rooted(self, values: Array) -> Array:
        """R @ values, for `values` with a row for every coefficient."""
        own = values[self.columns]
        return own if self.root is None else self.root @ own

    def spread(self, values: Array) -> Array:
        """Rᵀ @ values, on the penalty's own columns."""
        return values if self.root is None else self.root.T @ values


def penalties_of(blocks: Sequence[PenaltyBlock]) -> list[Penalty]:
    return [Penalty(block.columns, root) for block in blocks for root in (block.roots or [None])]  # type: ignore[list-item]


class Prior:
    def __init__(self, coefficients: Coefficients, log_lambdas: Array, pins: Sequence[Pin] | None = None) -> None:
        self.coefficients, self.log_lambdas = coefficients, log_lambdas
        self.lambdas = np.exp(log_lambdas)
        self.penalties = penalties_of(coefficients.penalties)
        self.pins = coefficients.pins if pins is None else pins
        self._precision = np.diag(coefficients.precision)
        for strength, penalty in zip(self.lambdas, self.penalties):
            matrix = np.eye(penalty.rank) if penalty.root is None else penalty.root.T @ penalty.root
            self._precision[penalty.columns, penalty.columns] += strength * matrix

    def gaussian_precision(self, columns: Array) -> Array:
        """Of the penalties and weak priors on these columns."""
        return self._precision[np.ix_(columns, columns)]

    def penalty_gradients(self, zeta: Array) -> Array:
        """b_g = λ_g S_g ζ, a column for each penalty."""
        gradients = np.zeros((len(zeta), len(self.penalties)))
        for g, penalty in enumerate(self.penalties):
            gradients[penalty.columns, g] = self.lambdas[g] * penalty.spread(penalty.rooted(zeta))
        return gradients

    def roughness(self, zeta: Array) -> Array:
        """λ_g ζᵀS_g ζ, through the roots so that a large λ does not magnify rounding."""
        return self.lambdas * [np.sum(penalty.rooted(zeta) ** 2) for penalty in self.penalties]

    def value(self, zeta: Array) -> float:
        weak = self.coefficients.precision @ (zeta - self.coefficients.centre) ** 2
        pinned = sum((_variance(pin, zeta) - 1) ** 2 for pin in self.pins)
        return float(-0.5 * (self.roughness(zeta).sum() + weak) - PIN_STRENGTH * pinned)

    def gradient(self, zeta: Array) -> Array:
        gradient = self.coefficients.precision * (self.coefficients.centre - zeta) - self.penalty_gradients(zeta).sum(
            axis=1
        )
        for pin in self.pins:
            gradient[pin.columns] -= 4 * PIN_STRENGTH * (_variance(pin, zeta) - 1) * _normal(pin, zeta)
        return gradient

    def precision(self, zeta: Array, linearised: bool = False) -> Array:
        """The negative Hessian, as a new array. `linearised` leaves out the pins' curvature, which may be negative."""
        return self._add_pins(self._precision.copy(), zeta, linearised)

    def pin_precision(self, zeta: Array, columns: Array) -> Array:
        """The pins' linearised part of `precision`, on these columns."""
        if not any(pin.columns.start in columns for pin in self.pins):
            return np.zeros((len(columns),) * 2)
        return self._add_pins(np.zeros_like(self._precision), zeta, True)[np.ix_(columns, columns)]

    def _add_pins(self, precision: Array, zeta: Array, linearised: bool) -> Array:
        for pin in self.pins:
            normal = _normal(pin, zeta)
            own = 2 * np.outer(normal, normal) + (not linearised) * (_variance(pin, zeta) - 1) * pin.covariance
            precision[pin.columns, pin.columns] += 4 * PIN_STRENGTH * own
        return precision

    def trace_gradient(self, zeta: Array, covariance: Array) -> Array:
        """∇tr(V ∇² log prior), to which only the pins contribute."""
        gradient = np.zeros(len(zeta))
        for pin in self.pins:
            normal, product = _normal(pin, zeta), pin.covariance @ covariance[pin.columns, pin.columns]
            gradient[pin.columns] = -8 * PIN_STRENGTH * (2 * product @ normal + np.trace(product) * normal)
        return gradient

    def moved(self, zeta: Array, step: Array) -> Array:
        """ζ + step, bent back to the variance that the step aims at, lest a stiff pin refuse every long step."""
        moved = zeta + step
        for pin in self.pins:
            aim = _variance(pin, zeta) + 2 * _normal(pin, zeta) @ step[pin.columns]
            moved[pin.columns] *= np.sqrt(max(aim, 0.25) / _variance(pin, moved))
        return moved

    def log_determinant(self) -> tuple[float, Array, Array]:
        """log|S^λ|₊ with its gradient and Hessian in log λ."""
        count = len(self.penalties)
        value, gradient, hessian = 0.0, np.zeros(count), np.zeros((count, count))
        blocks = self.coefficients.penalties
        for block, own in zip(blocks, consecutive([block.count for block in blocks])):
            if block.count > 1:
                part, gradient[own], hessian[own, own] = _overlapping(block.roots, self.lambdas[own])
                value += part
            else:
                gradient[own] = rank = self.penalties[own.start].rank
                value += rank * self.log_lambdas[own.start]
                value += sum(np.linalg.slogdet(root @ root.T)[1] for root in block.roots)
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


def _overlapping(roots: Sequence[Array], lambdas: Array) -> tuple[float, Array, Array]:
    """The log-determinant of Σ λ_g R_gᵀR_g, from a QR factorisation of the stacked √λ_g R_g.

    With rows sorted by size and columns pivoted, Householder QR errs in each row only in proportion
    to that row (Cox and Higham 1998), so a small λ is not lost beside a large one.
    """
    from scipy.linalg import qr

    stacked = np.vstack([np.sqrt(strength) * root for strength, root in zip(lambdas, roots)])
    order = np.argsort(-np.abs(stacked).max(axis=1), kind="stable")
    sorted_q, triangle, _ = qr(stacked[order], mode="economic", pivoting=True, check_finite=False)
    q = sorted_q[np.argsort(order)]
    shares = np.array([q[own].T @ q[own] for own in consecutive([len(root) for root in roots])])
    gradient = np.trace(shares, axis1=1, axis2=2)
    flat = shares.reshape(len(roots), -1)
    return 2 * np.log(np.abs(np.diag(triangle))).sum(), gradient, np.diag(gradient) - flat @ flat.T
