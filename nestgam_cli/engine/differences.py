"""LAML's second derivatives in ρ, made exact where it matters by differences of its gradient.

`Criterion.curvature` takes H as fixed, and has only an approximation of how the dispersion γ follows ρ. Each
difference costs a pass over the rows.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.newton import Mode, prior_for
from nestgam_cli.engine.point import Point

_DIFFERENCE = 1e-4
_MOST_DIFFERENCED = 24  # a `by` may have hundreds of smoothing parameters
_FLAT = 1e-3  # a curvature below which ρ_g is at a limit, and the fit does not depend on it
_MATERIAL_LAG = 0.02  # a share of the curvature in ρ_g, below which γ follows it closely enough


@dataclass(frozen=True)
class SecondOrder:
    hessian: Array
    sensitivity: Array  # dζ̂/dρ


def second_order(laml: Laml, among: Array, accuracy: float = 0.01) -> SecondOrder:
    """With differences for those of `among` that need them.

    Where the part of the gradient that comes through H is below `accuracy` times the curvature, so as a rule
    is its derivative.
    """
    own, through_hessian = np.abs(np.diag(laml.curvature)), np.abs(0.5 * laml.trace_gradient @ laml.sensitivity)
    errors = np.where(among & (own > _FLAT), through_hessian / np.maximum(own, _FLAT), 0)
    return differenced(laml, errors > max([accuracy, *np.sort(errors)[:-_MOST_DIFFERENCED]]))


def differenced(laml: Laml, wanted: Array) -> SecondOrder:
    """With differences in the `wanted` rows and columns."""
    hessian, done = laml.curvature.copy(), np.zeros_like(wanted)
    lags = np.zeros((len(laml.partition.columns), len(wanted)))
    for g in np.flatnonzero(wanted):
        if near := _nudged(laml, np.eye(len(wanted))[g], laml.sensitivity[:, g]):
            column = (near.gradient - laml.gradient) / _DIFFERENCE
            hessian[g] = hessian[:, g] = np.where(done, (hessian[g] + column) / 2, column)
            lags[:, g] = (near.dispersion_gradient - laml.dispersion_gradient) / _DIFFERENCE
            done[g] = True
    moves = _catching_up(laml, lags, np.abs(hessian.diagonal()))
    return SecondOrder(hessian + lags.T @ moves, laml.sensitivity + laml.partition.response @ moves)


def _nudged(laml: Laml, of_log_lambdas: Array | float, of_coefficients: Array) -> Laml | None:
    """A predicted mode is wrong only in the step's square, so no iteration is needed."""
    prior = prior_for(laml.point.problem, laml.log_lambdas + _DIFFERENCE * of_log_lambdas)
    point = Point(laml.point.problem, prior.moved(laml.coefficients, _DIFFERENCE * of_coefficients))
    near = Laml(Mode(point, prior, None, True), laml.of_dispersion)
    return near if near.mode.converged else None


def _catching_up(laml: Laml, lags: Array, curvatures: Array) -> Array:
    """The further moves of γ that undo `lags`, the growth of its gradient along each ρ's approximate sensitivity.

    They matter where a dispersion and a variance can stand in for each other, so that LAML has a ridge.
    """
    rough = laml.partition.curvature_factor.solve(lags)
    matters = column_dot(rough, lags) > _MATERIAL_LAG * np.maximum(curvatures, _FLAT)
    if matters.any():
        axes = np.linalg.qr(rough[:, matters])[0]
        nears = [_nudged(laml, 0.0, laml.partition.response @ axis) for axis in axes.T]
        falls = [laml.dispersion_gradient - near.dispersion_gradient for near in nears if near]
        if len(falls) == len(nears) and (factor := Cholesky.of(np.array(falls) @ axes / _DIFFERENCE)):
            return axes @ factor.solve(axes.T @ lags)
    return np.zeros_like(lags)
