"""A curve's shape, as linear inequalities on its coefficients.

A polynomial on an interval is a weighted average of its Bernstein coefficients. So if those of a spline's first or
second derivative have one sign on every interval, the derivative has that sign everywhere between the knots. Beyond
them the spline is a straight line, which keeps the shape.
"""

from math import comb
from typing import Literal

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.outer import DEGREE, OuterSpline

Shape = Literal["increasing", "decreasing", "convex", "concave"]

# The derivative that each shape restricts, and its sign.
_DERIVATIVES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
# A free spline makes a sharp turn by overshooting on either side. One with a shape cannot, so it needs closer knots.
SHAPED_SIZE = 20
_ROUNDING = 1e-9  # relative to the largest entry


def is_monotone(shape: str | None) -> bool:
    return shape is not None and _DERIVATIVES[shape][0] == 1


def inequalities(pieces: Array, shape: str) -> Array:
    """C, with rows of unit length, such that the curve with coefficients β has the shape if Cβ ≥ 0.

    `pieces[p, i, j]` multiplies tᵖ in function j, as t runs from 0 to 1 over interval i, in units of its width.
    """
    order, sign = _DERIVATIVES[shape]
    derivative = np.polynomial.polynomial.polyder(pieces, order)
    count = len(derivative)
    to_bernstein = np.array([[comb(j, p) / comb(count - 1, p) for p in range(count)] for j in range(count)])
    points = np.einsum("jp,pif->ijf", to_bernstein, derivative)
    # An interval ends as the next begins. A spline's own conditions make the curvature vanish at its ends.
    rows = np.vstack([points[:, :-1].reshape(-1, pieces.shape[2]), points[-1, -1]])
    lengths = np.linalg.norm(rows, axis=1)
    sizes = np.abs(pieces[1:]).max(axis=(0, 2))
    kept = lengths > _ROUNDING * np.r_[np.repeat(sizes, count - 1), sizes[-1]]
    return sign * rows[kept] / lengths[kept, None]


def outer_pieces(spline: OuterSpline) -> Array:
    """Those of a nested term's spline, from its derivatives in the middle of each interval."""
    count = spline.mix.shape[1] - DEGREE
    width = 2 * spline.knot_range / count
    middles = spline.at(width * (np.arange(count) + 0.5) - spline.knot_range)
    pieces, term = np.zeros((DEGREE + 1, count, spline.size)), np.ones(1)
    for order in range(DEGREE + 1):
        pieces[: order + 1] += term[:, None, None] * middles.basis(order).T
        term = np.polynomial.polynomial.polymul(term, [-0.5, 1]) * width / (order + 1)
    return pieces
