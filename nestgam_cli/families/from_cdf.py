"""Quantiles and CRPS of any distribution, from its distribution function alone. Each row is worked out by itself."""

from collections.abc import Callable

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array

Cdf = Callable[[Array, Array], Array]
"""F(x) for each x and the position of its row. Positions may repeat."""

_TINY = 1e-300
_QUANTILE_TOLERANCE = 1e-5  # in normal scores; one more secant step follows
_SECANT_STEPS = 8  # a smooth F needs fewer, so from here every other step is a bisection
_MOST_STEPS = 300
_NEGLIGIBLE_TAIL = 1e-4  # CRPS integrates its square
_CELL_TOLERANCE = 2e-3  # Simpson's rule less the trapezoid, as a share of the score; Simpson's own error is far less
_MOST_SPLITS = 60


def quantile_from_cdf(cdf: Cdf, level: float, guess: Array, scale: Array, discrete: bool) -> Array:
    """The least x with F(x) ≥ level, by secants of Φ⁻¹(F) kept within a bracket. `scale` is a rough spread."""
    result, rows = np.full(len(guess), np.nan), np.arange(len(guess))
    low, high = np.full(len(guess), -1.0 if discrete else -np.inf), np.full(len(guess), np.inf)
    x, before, error_before, stride = guess, result.copy(), result.copy(), scale
    for iteration in range(_MOST_STEPS):
        reached = cdf(x, rows)
        error = special.ndtri(np.clip(reached, 0, 1)) - special.ndtri(level)
        low, high = np.where(reached < level, x, low), np.where(reached >= level, x, high)
        probe = x - error * ((x - before) / (error - error_before) if iteration else scale)
        usable = (low <= probe) & (probe <= high) & (probe != x) & (iteration < _SECANT_STEPS or iteration % 2 == 0)
        is_open = np.isinf(high - low)
        outward = x + np.where(reached < level, stride, -stride)
        usable &= ~is_open | (np.abs(probe - x) <= 4 * stride)
        probe = np.where(usable, probe, np.where(is_open, outward, _between(low, high, discrete)))
        if discrete:
            probe, is_close = np.clip(np.ceil(probe), low + 1, high - 1), np.zeros(len(x), dtype=bool)
        else:
            is_close = np.abs(error) < _QUANTILE_TOLERANCE
        is_closed = high - low <= np.maximum(1 if discrete else _TINY, 4 * np.spacing(np.abs(x)))
        result[rows] = np.where(is_close, np.where(usable, probe, x), np.where(np.isnan(reached), np.nan, high))
        if not (going := ~(is_close | is_closed | np.isnan(reached))).any():
            break
        state = (rows, low, high, probe, x, error, 2 * stride)
        rows, low, high, x, before, error_before, stride = (each[going] for each in state)
    return result


def _between(low: Array, high: Array, discrete: bool) -> Array:
    """Halves a bracket in orders of magnitude, and tries zero, where supports end and atoms lie."""
    if discrete:
        return (low + high) / 2
    geometric = np.sign(low + high) * np.sqrt(np.maximum(np.abs(low), _TINY)) * np.sqrt(np.maximum(np.abs(high), _TINY))
    return np.where((low < 0) & (high > 0), 0.0, np.where(high == 0, -_TINY, geometric))


def crps_from_cdf(cdf: Cdf, y: Array, centre: Array, scale: Array, discrete: bool, less: Cdf | None = None) -> Array:
    """∫ (F(x) − 1[x ≥ y])² dx by adaptive Simpson's rule, or for counts the sum.

    With `less`, it is the excess over that distribution's score, which has a far smaller error if the two are close.
    """

    def both(x: Array, rows: Array) -> Array:
        return np.array([each(x, rows) for each in (cdf, less) if each])

    def integrand(values: Array, is_above: Array) -> Array:
        squares = (values - is_above) ** 2
        return squares[0] - squares[1] if less else squares[0]

    rows, x, values = _edges(both, y, centre, scale)
    cells = np.flatnonzero(rows[:-1] == rows[1:])
    rows, low, high = rows[cells], x[cells], x[cells + 1]
    is_above = low >= y[rows]
    size = (high - low) * np.mean([(values[0, cells + end] - is_above) ** 2 for end in (0, 1)], axis=0)
    tolerance = _CELL_TOLERANCE * np.bincount(rows, size, len(y))
    left, right = integrand(values[:, cells], is_above), integrand(values[:, cells + 1], is_above)
    total, unit = np.zeros(len(y)), float(discrete)
    for split in range(_MOST_SPLITS):
        width = high - low
        middle = np.floor(low + width / 2) if discrete else low + width / 2
        inner, mid = (low < middle) & (middle < high), left.copy()
        mid[inner] = integrand(both(middle[inner], rows[inner]), is_above[inner])
        # The parabola through three points, integrated or, by Euler–Maclaurin, summed from `low` to `high` − 1.
        curvature = np.where(inner, (right - mid) / (high - middle) - (mid - left) / (middle - low), 0)
        correction = -curvature * (width * width - unit) / 6
        estimate = width * (left + right) / 2 + unit * (left - right) / 2 + correction
        # The second test catches a rise that lies evenly about the middle.
        rough = np.maximum(np.abs(correction), width * np.abs(right - left) / 50) > tolerance[rows]
        rough &= inner & (width > 2 * unit) & (split < _MOST_SPLITS - 1)
        total += np.bincount(rows[~rough], estimate[~rough], len(y))
        if not rough.any():
            break
        halves = ((rows, rows), (is_above, is_above), (low, middle), (middle, high), (left, mid), (mid, right))
        rows, is_above, low, high, left, right = (np.r_[first[rough], second[rough]] for first, second in halves)
    return total


def _edges(cdfs: Cdf, y: Array, centre: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Rows, points and F, in order: y, and points that double their distance from the centre until past it all."""
    every = np.arange(len(y))
    found = [(every, x, cdfs(x, every)) for x in (centre, y)]
    for side in (-1, 1):
        rows, distance = every, scale
        while len(rows):
            x = centre[rows] + side * distance
            found.append((rows, x, values := cdfs(x, rows)))
            tail = np.abs(values[0] - (side > 0))
            going = (tail > _NEGLIGIBLE_TAIL) | ((tail > _NEGLIGIBLE_TAIL**2) & (side * (y[rows] - x) > 0))
            going &= distance < 1 / _TINY
            rows, distance = rows[going], 2 * distance[going]
    rows, x, values = (np.concatenate(each, axis=-1) for each in zip(*found))
    order = np.lexsort((x, rows))
    return rows[order], x[order], values[:, order]
