"""A basis rewritten in its principal functions: uncorrelated under some weights, with a diagonal penalty.

This is the form of Demmler and Reinsch (1975). The unpenalised functions come first, and then the smoothest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.bases.base import Basis, Evaluator
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.records import Record

# A function whose spread is below this share of the largest is, on these rows, rounding.
_UNSEEN = 1e-7
_FINER, _FEWEST_FINE = 2, 24  # the size of the spline that a learnt margin's functions are chosen from


def unit_penalty(basis: Basis) -> Array:
    """Combinations of the basis: its null space, and then functions on which the penalties sum to the identity."""
    values, mix = np.linalg.eigh(np.sum(basis.penalties(), axis=0))
    mix[:, basis.null_dimension :] /= np.sqrt(np.maximum(values, 1e-15 * values[-1])[basis.null_dimension :])
    return mix


def principal(values: Array, null: int, weights: Array) -> tuple[Array, Array]:
    """Uncorrelated combinations of functions whose penalty is the identity after the first `null`, and their roughness.

    Roughness is the penalty of a function of unit variance, relative to the least. It is zero for the unpenalised,
    which have unit variance, and are left out if constant. The others keep equal penalties, so their variances
    are its inverse.
    """
    shares = weights / weights.sum()
    size = np.sqrt((values**2 @ shares).max())
    # The triangle has the functions' covariance, without the loss of precision in squaring.
    root = np.asarray(np.linalg.qr(((values - (values @ shares)[:, None]) * np.sqrt(shares)).T, mode="r"))
    seen, spreads, axes = np.linalg.svd(root[:, :null], full_matrices=False)
    varying = spreads > _UNSEEN * size
    free, explained = axes[varying].T / spreads[varying], seen[:, varying].T @ root[:, null:]
    spreads, axes = np.linalg.svd(root[:, null:] - seen[:, varying] @ explained)[1:]
    spreads = np.maximum(np.pad(spreads, (0, len(axes) - len(spreads))), _UNSEEN * max(spreads[0], _UNSEEN * size))
    curved = np.vstack([-free @ explained, np.eye(len(axes))]) @ axes.T / spreads[0]
    mix = np.hstack([np.pad(free, ((0, len(axes)), (0, 0))), curved])
    return mix, np.r_[np.zeros(free.shape[1]), (spreads[0] / spreads) ** 2]


def _orthonormal(values: Array, null: int, weights: Array) -> tuple[Array, Array, Array]:
    """The constant and then the principal functions at unit variance, as a mix and a shift; and their roughness."""
    mix, roughness = principal(values, null, weights)
    mix = mix * np.sqrt(np.maximum(roughness, 1))
    return np.pad(mix, ((0, 0), (1, 0))), np.r_[1, -weighted_mean(values, weights) @ mix], np.r_[0, roughness]


@dataclass(eq=False)
class Margin(Record, tag="basis.margin"):
    """A basis of one covariate that is orthonormal on the training rows. Its first function is 1."""

    basis: Basis
    mix: Array
    shift: Array
    roughness: Array

    @classmethod
    def build(cls, basis: Basis, x: Array, weights: Array) -> "Margin":
        separated = unit_penalty(basis)
        mix, shift, roughness = _orthonormal(basis.evaluator(separated)(x[:, None]), basis.null_dimension, weights)
        return cls(basis, separated @ mix, shift, roughness)

    @cached_property
    def _evaluate(self) -> Evaluator:
        return self.basis.evaluator(self.mix)

    def at(self, x: Array) -> Array:
        """(functions, points)."""
        return self._evaluate(x[:, None]) + self.shift[:, None]

    @property
    def degrees(self) -> Array:
        """As of polynomials. With no straight line, as in a cycle, functions come in pairs like sine and cosine."""
        order = np.arange(len(self.roughness))
        return (order + 1) // 2 if self.roughness[1] else order


def learnt_margin(size: int, knot_range: float) -> OuterSpline:
    """1, z and the smoothest curves that are orthonormal for a standard normal z. They are even and odd in turn.

    The values of a learnt covariate move in the fit, so the normal stands in for them.
    """
    fine = OuterSpline.build(max(_FINER * size, _FEWEST_FINE), knot_range)
    z = np.linspace(-knot_range, knot_range, 8 * fine.size)
    mix, shift, _ = _orthonormal(fine.at(z).basis(), 1, np.exp(-z * z / 2))
    functions = (mix.T @ fine.mix + shift[:, None])[:size]  # the B-splines sum to one
    return OuterSpline(knot_range, functions * np.sign(functions[:, -1:]))
