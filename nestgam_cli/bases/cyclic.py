"""Cyclic cubic regression splines: a cubic spline whose last knot is its first, penalised by ∫ f″²."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import BASES, Evaluator, unit_scaled
from nestgam_cli.bases.cubic import continuity_system
from nestgam_cli.bases.knots import quantile_knots
from nestgam_cli.bases.piecewise import PiecewiseCubic, UnivariateSpline, interpolating_pieces
from nestgam_cli.errors import InputError

# Joining two values that are a smaller share of the cycle apart hardly bends a curve.
_COARSE = 0.01
# A scale from zero to one of these, or as wide about zero, already names one point twice.
_WHOLE_TURNS = (1, 2 * np.pi, 12, 24, 60, 360)


def period_of_grid(x: Array) -> tuple[float, float] | None:
    """If the values are coarse steps whose ends differ, as months do, the period that puts one step between those."""
    values = np.unique(x)
    low, high, step = float(values[0]), float(values[-1]), float(np.diff(values).min())
    steps = (values - low) / step
    if step < _COARSE * (high - low) or not np.allclose(steps, steps.round(), atol=0.05):
        return None
    if low in (0, -high) and np.isclose(high - low, _WHOLE_TURNS, rtol=1e-3).any():
        return None
    return low - step / 2, high + step / 2


@BASES.register
@dataclass(eq=False)
class Cyclic(UnivariateSpline, tag="basis.cyclic"):
    """mgcv's `cc`: k knots give k − 1 functions. Values outside the period wrap around."""

    name = "cyclic"
    cardinal = True

    start: float
    length: float
    phases: Array  # the knots as shares of the period, from 0 to 1

    @classmethod
    def min_size(cls, dimension: int) -> int:
        return 4

    @classmethod
    def build(cls, x: Array, k: int, period: Sequence[float] | None = None) -> Self:
        start, end = map(float, (x.min(), x.max()) if period is None else period)
        length = end - start
        if not 0 < length < np.inf:
            raise InputError(f"period: [{start:g}, {end:g}] must be two finite numbers, the smaller first.")
        phases = np.unique(np.concatenate([[0.0, 1.0], (x[:, 0] - start) / length % 1]))
        # One phase, met in different cycles, differs by rounding and must count once.
        rounding = 8 * np.finfo(float).eps * max(np.abs(x).max(), abs(start), abs(end)) / length
        phases = phases[np.concatenate([[True], np.diff(phases) > rounding])]
        return cls(start, length, quantile_knots(np.concatenate([[0.0], phases[1:-1], [1.0]]), k))

    @property
    def size(self) -> int:
        return len(self.phases) - 1

    @property
    def null_dimension(self) -> int:
        return 1

    def _closed_system(self) -> tuple[Array, Array]:
        gram, slope_changes = continuity_system(np.diff(self.phases))
        for matrix in (gram, slope_changes):
            matrix[0] += matrix[-1]
            matrix[:, 0] += matrix[:, -1]
        return gram[:-1, :-1], slope_changes[:-1, :-1]

    def evaluator(self, mix: Array) -> Evaluator:
        gram, slope_changes = self._closed_system()
        curvatures = np.linalg.solve(gram, slope_changes @ mix)
        around = np.arange(self.size + 1) % self.size
        pieces = interpolating_pieces(np.diff(self.phases), mix[around], curvatures[around])
        spline = PiecewiseCubic(self.phases, 1.0, pieces)
        return lambda x: spline((x - self.start) / self.length % 1)

    def penalties(self) -> list[Array]:
        gram, slope_changes = self._closed_system()
        return [unit_scaled(slope_changes.T @ np.linalg.solve(gram, slope_changes))]

    def constant(self) -> Array:
        return np.ones(self.size)
