"""Cubic regression splines: the natural spline through the values β at k knots, penalised by ∫ f″².

A continuous slope ties the second derivatives γ at the inner knots to the values by Bγ = Dβ, and then
∫ f″² = γᵀBγ = βᵀDᵀB⁻¹Dβ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import BASES, Evaluator, unit_scaled
from nestgam_cli.bases.knots import distinct_rows, quantile_knots
from nestgam_cli.bases.piecewise import PiecewiseCubic, UnivariateSpline, interpolating_pieces


def continuity_system(widths: Array) -> tuple[Array, Array]:
    """B and D for all the knots; the first and last rows hold only their one interval's part."""
    gram = np.diag(np.pad(widths, (0, 1)) + np.pad(widths, (1, 0))) / 3
    gram += (np.diag(widths, 1) + np.diag(widths, -1)) / 6
    slopes = np.diff(np.eye(len(widths) + 1), axis=0) / widths[:, None]
    return gram, np.diff(np.pad(slopes, ((1, 1), (0, 0))), axis=0)


@BASES.register
@dataclass(eq=False)
class Cubic(UnivariateSpline, tag="basis.cubic"):
    """mgcv's `cr`: knots at quantiles of the distinct values, and linear beyond them."""

    name = "cubic"
    cardinal = True
    takes_shape = True

    knots: Array

    @classmethod
    def build(cls, x: Array, k: int, period: Sequence[float] | None = None) -> Self:
        return cls(quantile_knots(distinct_rows(x)[:, 0], k))

    @property
    def size(self) -> int:
        return len(self.knots)

    @property
    def null_dimension(self) -> int:
        return 2

    @cached_property
    def _inner_system(self) -> tuple[Array, Array]:
        gram, slope_changes = continuity_system(np.diff(self.knots) / np.ptp(self.knots))
        return gram[1:-1, 1:-1], slope_changes[1:-1]

    def _unscaled_pieces(self, mix: Array) -> Array:
        """In units of the knots' whole span."""
        gram, slope_changes = self._inner_system
        curvatures = np.zeros(mix.shape)
        curvatures[1:-1] = np.linalg.solve(gram, slope_changes @ mix)
        return interpolating_pieces(np.diff(self.knots) / np.ptp(self.knots), mix, curvatures)

    def pieces(self, mix: Array) -> Array:
        widths = np.diff(self.knots) / np.ptp(self.knots)
        return self._unscaled_pieces(mix) * (widths ** np.c_[:4])[..., None]

    def evaluator(self, mix: Array) -> Evaluator:
        return PiecewiseCubic(self.knots, np.ptp(self.knots), self._unscaled_pieces(mix))

    def penalties(self) -> list[Array]:
        gram, slope_changes = self._inner_system
        return [unit_scaled(slope_changes.T @ np.linalg.solve(gram, slope_changes))]

    def constant(self) -> Array:
        return np.ones(self.size)
