"""P-splines (Eilers and Marx 1996): k cubic B-splines on even knots, penalised by Σ (Δ²β)²."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import BASES, Evaluator
from nestgam_cli.bases.piecewise import PiecewiseCubic, UnivariateSpline

# The share of the range by which the knots reach past each end of the data, as mgcv's do.
MARGIN = 0.001

# Row p: the coefficient of tᵖ in each of the four B-splines that are alive on an interval 0 ≤ t ≤ 1.
_SEGMENT = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@BASES.register
@dataclass(eq=False)
class PSpline(UnivariateSpline, tag="basis.pspline"):
    """mgcv's `ps`: linear beyond the data."""

    name = "pspline"
    takes_shape = True

    lower: float
    upper: float
    k: int

    @classmethod
    def min_size(cls, dimension: int) -> int:
        return 4

    @classmethod
    def build(cls, x: Array, k: int, period: Sequence[float] | None = None) -> Self:
        return cls(float(x.min()), float(x.max()), k)

    @property
    def size(self) -> int:
        return self.k

    @property
    def null_dimension(self) -> int:
        return 2

    def pieces(self, mix: Array) -> Array:
        return np.tensordot(_SEGMENT, np.stack([mix[first : first + self.k - 3] for first in range(4)]), 1)

    def evaluator(self, mix: Array) -> Evaluator:
        intervals = self.k - 3
        # Knots are held as shares of the range: far from zero they would round to uneven steps.
        knots = np.linspace(-MARGIN, 1 + MARGIN, intervals + 1)
        spline = PiecewiseCubic(knots, (1 + 2 * MARGIN) / intervals, self.pieces(mix))
        return lambda x: spline((x - self.lower) / (self.upper - self.lower))

    def second_differences(self) -> Array:
        """The (k − 2, k) matrix Δ²."""
        return np.diff(np.eye(self.k), 2, axis=0)

    def penalties(self) -> list[Array]:
        differences = self.second_differences()
        return [differences.T @ differences]

    def constant(self) -> Array:
        return np.ones(self.k)
