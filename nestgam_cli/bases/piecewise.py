"""Piecewise cubics, the form in which every basis of one covariate is evaluated.

Mixing a basis's functions mixes their polynomial coefficients, so a row costs one interval look-up and
one Horner step for each mixed function, however many knots there are.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import Basis, Evaluator, row_chunks

_CHUNK_ENTRIES = 2**14
_CELLS_A_KNOT = 16


class PiecewiseCubic:
    """Several functions that are cubic between the same knots, and go on as straight lines beyond them."""

    def __init__(self, knots: Array, unit: float, pieces: Array) -> None:
        """`pieces[p, i, j]` multiplies ((x − knots[i]) / unit)ᵖ in function j, up to the next knot."""
        self._knots, self._unit = knots, unit
        self._origins = np.concatenate([knots[:1], knots])
        self._table = np.zeros((4, len(knots) + 1, pieces.shape[2]))
        self._table[:, 1:-1] = pieces
        self._table[:2, 0] = pieces[:2, 0]
        a, b, c, d = pieces[:, -1]
        width = (knots[-1] - knots[-2]) / unit
        self._table[0, -1] = a + width * (b + width * (c + width * d))
        self._table[1, -1] = b + width * (2 * c + 3 * width * d)

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """The interval at each point of an even grid, and the ends of every interval."""
        points = np.linspace(self._knots[0], self._knots[-1], _CELLS_A_KNOT * len(self._knots))
        return np.searchsorted(self._knots, points, side="right"), np.r_[-np.inf, self._knots, np.inf]

    def _intervals(self, points: Array) -> Array:
        """How many knots are at or below each point. A guess from the grid spares most points a bisection."""
        guesses, ends = self._grid
        shares = (np.fmin(np.fmax(points, ends[1]), ends[-2]) - ends[1]) / (ends[-2] - ends[1])
        intervals = guesses.take((shares * (len(guesses) - 1)).astype(int))
        missed = np.flatnonzero(~((ends.take(intervals) <= points) & (points < ends[1:].take(intervals))))
        intervals[missed] = np.searchsorted(self._knots, points[missed], side="right")
        return intervals

    def __call__(self, x: Array) -> Array:
        """The functions at the rows of the (n, 1) array `x`: (functions, n)."""
        count = self._table.shape[2]
        result = np.empty((count, len(x)))
        intervals = self._intervals(x[:, 0])
        offsets = (x - self._origins[intervals, None]) / self._unit
        for rows in row_chunks(len(x), max(32, _CHUNK_ENTRIES // max(count, 1))):
            # Broadcasting along so short an axis would be slower than repeating.
            interval, offset = intervals[rows], offsets[rows].repeat(count, axis=1)
            total = self._table[3].take(interval, axis=0, mode="clip")
            for power in (2, 1, 0):
                total *= offset
                total += self._table[power].take(interval, axis=0, mode="clip")
            result[:, rows] = total.T
        return result


def interpolating_pieces(widths: Array, values: Array, curvatures: Array) -> Array:
    """The pieces of the cubic splines with these values and second derivatives at the knots."""
    h = widths[:, None]
    left, right = curvatures[:-1], curvatures[1:]
    slopes = np.diff(values, axis=0) / h - h * (2 * left + right) / 6
    return np.stack([values[:-1], slopes, left / 2, (right - left) / (6 * h)])


@dataclass(eq=False)
class UnivariateSpline(Basis):
    """A basis of one covariate that needs only to say what its mixed functions are."""

    @abstractmethod
    def evaluator(self, mix: Array) -> Evaluator: ...

    @cached_property
    def _unmixed(self) -> Evaluator:
        return self.evaluator(np.eye(self.size))

    def design(self, x: Array) -> Array:
        return self._unmixed(x).T
