"""The outer curve of a nested term: the paper's constrained sextic spline, or a straight line.

The spline has equally spaced knots on [−ξ, ξ]. Seven constraints leave its free coefficients:
s(0) = 0, and derivatives 2 to 4 vanish at both ends, so that it continues linearly with four
continuous derivatives. The first coefficient is the slope; the penalty ∫s″² is a multiple of the
identity on the rest.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial

import numpy as np
from numpy.polynomial import polynomial

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import row_chunks
from nestgam_cli.records import Record

DEGREE = 6
_CHUNK_POINTS = 4096  # whose arrays stay in the cache


@dataclass(eq=False)
class OuterSpline(Record, tag="basis.outer"):
    knot_range: float
    mix: Array  # (free coefficients, B-splines)

    @classmethod
    def build(cls, size: int, knot_range: float) -> "OuterSpline":
        """A basis of `size` functions; one is the straight line alone."""
        raw = cls(knot_range, np.eye(size + DEGREE + 1))
        ends = np.array([-knot_range, knot_range])
        line = raw._spacing * (np.arange(len(raw.mix)) - (DEGREE - 1) / 2) - knot_range
        # Curved functions have no slope at zero either, which sets them apart from the line.
        constraints = [raw.at(np.zeros(1)).basis(order) for order in (0, 1)]
        constraints += [raw.at(ends).basis(order) * raw._spacing**order for order in (2, 3, 4)]
        curved = np.linalg.svd(np.hstack(constraints))[0][:, DEGREE + 2 :].T
        if size > 1:
            roughness, rotation = np.linalg.eigh(curved @ raw._roughness() @ curved.T)
            curved = (rotation / np.sqrt(roughness)).T @ curved
            curved *= np.sign(curved @ np.exp(np.linspace(0, 1, curved.shape[1])))[:, None]
        return cls(knot_range, np.vstack([line, curved]))

    @property
    def size(self) -> int:
        return len(self.mix)

    @property
    def _intervals(self) -> int:
        return self.mix.shape[1] - DEGREE

    @property
    def _spacing(self) -> float:
        return 2 * self.knot_range / self._intervals

    def _roughness(self) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(DEGREE - 1)
        z = self._spacing * (np.arange(self._intervals)[:, None] + (nodes + 1) / 2) - self.knot_range
        second = self.at(z.ravel()).basis(2)
        return (second * np.tile(weights, self._intervals)) @ second.T * self._spacing / 2

    @cached_property
    def roughness(self) -> Array:
        """∫s″² for each function."""
        return self._roughness().diagonal()

    def at(self, z: Array) -> "OuterValues":
        return OuterValues(self, z)

    def nearest(self, other: "OuterSpline", coefficients: Array) -> Array:
        """The coefficients that come closest to another spline's curves, along the last axis."""
        z = np.linspace(-self.knot_range, self.knot_range, 4 * self._intervals)
        return np.linalg.lstsq(self.at(z).basis().T, (coefficients @ other.at(z).basis()).T, rcond=None)[0].T

    def mirrored(self, coefficients: Array) -> Array:
        """The coefficients of z ↦ s(−z), along the last axis."""
        return np.linalg.lstsq(self.mix.T, (coefficients @ self.mix)[..., ::-1].T, rcond=None)[0].T


class OuterValues:
    """The basis located at some points, ready to give any derivative there."""

    def __init__(self, spline: OuterSpline, z: Array) -> None:
        self._spline = spline
        inside = np.clip(z, -spline.knot_range, spline.knot_range)
        beyond = z - inside
        self._beyond = beyond if beyond.any() else None
        position = (inside + spline.knot_range) / spline._spacing
        self._interval = np.clip(position.astype(np.intp), 0, spline._intervals - 1)
        self._fraction = position - self._interval

    def _pieces(self, order: int) -> Array:
        return _cardinal_pieces(order) / self._spline._spacing**order

    def basis(self, order: int = 0) -> Array:
        """A derivative of every function: (functions, points)."""
        mix, count = self._spline.mix, len(self._fraction)
        if len(mix) == 1:  # the line, which needs no pieces
            return self.curve(np.ones(1), order)[None]
        result = np.empty((len(mix), count))
        for rows in row_chunks(count, _CHUNK_POINTS):
            local, interval = self._local(rows, order), self._interval[rows]
            # Standardised values seldom reach the outer knots, whose B-splines can then be left out.
            lowest, width = interval.min(), len(interval)
            splines = np.zeros((interval.max() - lowest + DEGREE + 1, width))
            first = (interval - lowest) * width + np.arange(width)
            for offset, values in enumerate(local):
                splines.ravel()[offset * width :][first] = values
            np.matmul(mix[:, lowest : lowest + len(splines)], splines, out=result[:, rows])
        return result

    def _local(self, rows: slice, order: int) -> Array:
        """A derivative of the B-splines that are not zero at each point."""
        fraction = self._fraction[rows]
        powers = np.empty((DEGREE + 1 - order, len(fraction)))
        powers[0] = 1
        for power in range(1, len(powers)):
            np.multiply(powers[power - 1], fraction, out=powers[power])
        local = self._pieces(order) @ powers
        if order == 0 and self._beyond is not None:
            local += self._beyond[rows] * (self._pieces(1) @ powers[:-1])
        return local

    def curve(self, coefficients: Array, order: int = 0) -> Array:
        """A derivative of the curve with these coefficients."""
        weights = coefficients @ self._spline.mix
        windows = np.arange(DEGREE + 1)[:, None] + np.arange(self._spline._intervals)
        table = self._pieces(order).T @ weights[windows]
        total = table[-1].take(self._interval)
        for row in table[-2::-1]:
            total *= self._fraction
            total += row.take(self._interval)
        if order == 0 and self._beyond is not None:
            total += self._beyond * self.curve(coefficients, 1)
        return total


@cache
def _cardinal_pieces(order: int) -> Array:
    """A derivative of the seven unit-spaced B-splines that cover [0, 1], as polynomial coefficients."""
    pieces = np.zeros((DEGREE + 1, DEGREE + 1))
    for spline in range(DEGREE + 1):
        # B(x) = Σₖ (−1)ᵏ C(7, k) (x − k)₊⁶ / 6!, on the piece x = u + 6 − spline.
        for k in range(DEGREE - spline + 1):
            shifted = polynomial.polypow([DEGREE - spline - k, 1], DEGREE)
            pieces[spline] += (-1) ** k * comb(DEGREE + 1, k) * shifted
    return polynomial.polyder(pieces, order, axis=1) / factorial(DEGREE)
