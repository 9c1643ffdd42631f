"""Rules for the mean of a function of standard normal variables. A row's rule depends on that row alone."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array

_TOLERANCE = 1e-4  # the relative error allowed in what the uncertainty adds, which is itself only approximate
_SCATTERED_POINTS = 2048
_STEP, _SPACING = 0.4, 0.8  # of the refined rule, in its own variable and in z: each leaves an error below 1e-5
_BULK, _FAR = 6.0, 40.0  # beyond these, the normal's probability is negligible, and underflows
_SHARE_OF_RISE = 0.35  # an interval that holds less of a step's rise than this is narrower than the step
_SPACING_AT_STEP, _SPACING_FOR_DENSITY = 0.6, 0.3  # in such intervals; skewed and peaked densities need less than 1
_MOST_HALVINGS = 50


def hermite_order(sensitivity: Array, most: int) -> Array:
    """The nodes for a step whose width is 1/sensitivity. Each divides the error by 1 + 2/sensitivity²."""
    order = np.ceil(-np.log(_TOLERANCE) / np.log1p(2 / np.clip(sensitivity, 1e-6, 1e3) ** 2))
    return np.where(sensitivity > 0, np.clip(order, 2, most), 1).astype(int)


@cache
def hermite_product(orders: tuple[int, ...]) -> tuple[Array, Array]:
    """Gauss–Hermite nodes as (variables, nodes), and their log weights."""
    rules = [special.roots_hermitenorm(order) for order in orders]
    nodes = np.meshgrid(*(z for z, _ in rules), indexing="ij")
    weights = np.meshgrid(*(np.log(w / w.sum()) for _, w in rules), indexing="ij")
    return np.reshape(nodes, (len(orders), -1)), np.sum(weights, axis=0).ravel()


def product_or_scattered(orders: tuple[int, ...]) -> tuple[Array, Array]:
    """As `hermite_product`, for any number of variables."""
    count = len(orders)
    if max(orders) <= 2 < count:  # the same degree from 2k nodes as from 2^k
        return np.sqrt(count) * np.hstack([np.eye(count), -np.eye(count)]), np.full(2 * count, -np.log(2 * count))
    return hermite_product(orders) if math.prod(orders) <= 2 * _SCATTERED_POINTS else _scattered(count)


@cache
def _scattered(variables: int) -> tuple[Array, Array]:
    """Fixed Sobol points, with exact moments up to the third."""
    from scipy.stats import qmc

    count = _SCATTERED_POINTS // 2
    half = special.ndtri(qmc.Sobol(variables, scramble=False).random(count) + 0.5 / count).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / count), half)
    return np.hstack([half, -half]), np.full(2 * count, -np.log(2 * count))


def lower_factor(covariance: Array) -> Array:
    """Each row's Cholesky factor, as (variables, variables, rows). A variable may have no variance of its own."""
    factor, rest = np.zeros_like(covariance), covariance.copy()
    for j in range(len(covariance)):
        has_own = rest[j, j] > 1e-12 * covariance[j, j]
        factor[j:, j] = np.where(has_own, rest[j:, j], 0) / np.sqrt(np.where(has_own, rest[j, j], 1))
        rest -= factor[:, None, j] * factor[None, :, j]
    return factor


def refined(step: Callable[[Array, Array], Array], count: int, far: bool) -> tuple[Array, Array, Array]:
    """For each of `count` rows, a trapezoid rule in z that is finer where `step(z, rows)` rises, however sharply.

    The nodes are z = centre + c asinh(ε sinh t) at even t, so their number grows only as log(1/ε). `far` follows
    a step out into the tails. Returns each node's row, its z and its log weight.
    """
    rows = np.arange(count)
    centre, width = _locate(step, rows, _BULK)
    low, high = np.full(count, -_BULK), np.full(count, _BULK)
    if far:
        outlying = rows[(np.abs(centre) > _BULK - 2) | (width > _BULK)]
        centre[outlying], width[outlying] = _locate(step, outlying, _FAR)
        low, high = np.minimum(centre, -2) - 5, np.maximum(centre, 2) + 5
    scale, fineness = (
        _SPACING / _STEP,
        np.minimum((_SPACING_FOR_DENSITY if far else _SPACING_AT_STEP) * width / _SPACING, 1),
    )
    first, last = (np.round(np.arcsinh(np.sinh((end - centre) / scale) / fineness) / _STEP) for end in (low, high))
    counts = (last - first + 1).astype(int)
    owner = np.repeat(rows, counts)
    t = _STEP * (np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner])
    sinh, fineness = np.sinh(t), fineness[owner]
    z = centre[owner] + scale * np.arcsinh(fineness * sinh)
    squared = fineness * fineness
    slope = squared * (1 + sinh * sinh) / (1 + squared * sinh * sinh)
    return owner, z, 0.5 * (np.log(slope * (_SPACING**2 / (2 * np.pi))) - z * z)


def _locate(step: Callable[[Array, Array], Array], rows: Array, reach: float) -> tuple[Array, Array]:
    """The centre and width of a step, by keeping the half in which it rises most."""
    centre, width = np.zeros(len(rows)), np.full(len(rows), 2 * reach)
    if not len(rows):
        return centre, width
    left, right = step(centre - reach, rows), step(centre + reach, rows)
    enough = _SHARE_OF_RISE * np.abs(right - left)
    for _ in range(_MOST_HALVINGS):
        if not len(at := np.flatnonzero(np.abs(right - left) > enough)):
            break
        middle = step(centre[at], rows[at])
        is_left = np.abs(middle - left[at]) > np.abs(right[at] - middle)
        left[at], right[at] = np.where(is_left, left[at], middle), np.where(is_left, middle, right[at])
        width[at] /= 2
        centre[at] += np.where(is_left, -0.5, 0.5) * width[at]
    return centre, width
