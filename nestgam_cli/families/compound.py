"""The series of the Tweedie family: a Poisson number j of gamma amounts, each of shape α.

The summands that matter form one smooth bump in j. Where it is wide, every few of them give its sum to
full precision, so the cost does not grow with the counts.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.numerics import ragged_blocks
from nestgam_cli.families.poisson import mean_of_lesser
from nestgam_cli.jets import Jet, Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI

_DEPTH = 38.0
"""Summands below exp(−_DEPTH) of the largest are left out."""


def log_series(log_mode: Value, log_shape: Value) -> Value:
    """log Σⱼ exp(−(1 + α)(j log(j/m) − j + m) − δ(j) − δ(jα)), where δ is Stirling's error."""
    order = log_mode.order if isinstance(log_mode, Jet) else 0
    u, a = jets.value_of(log_mode), jets.value_of(log_shape)
    mode, sharpness = np.exp(u), 1 + np.exp(a)
    low, high = _window(mode, _DEPTH / sharpness)
    stride = _stride(low, sharpness)
    wide = mode > np.maximum(3e4, 4 * sharpness)

    def at(rows: Array) -> list[Jet]:
        return jets.variables([u[rows], a if a.size == 1 else a[rows]], order)

    parts = [(np.flatnonzero(wide), _wide_series(*at(wide)))] if wide.any() else []
    for rows, nodes in ragged_blocks(np.where(wide, np.nan, (high - low) // stride + 1)):
        counts = low[rows] + stride[rows] * np.arange(nodes)[:, None]
        parts.append((rows, _summed_series(counts, *at(rows)) + np.log(stride[rows])))
    series = Jet(np.full(len(u), np.nan), {}, order)
    for rows, part in parts:
        series.value[rows] = part.value
        for key, term in part.terms.items():
            if key not in series.terms:
                series.terms[key] = np.zeros(len(u))
            series.terms[key][rows] = term
    return jets.compose(series, [log_mode, log_shape]) if order else series.value


def _summed_series(counts: Array, log_mode: Jet, log_shape: Jet) -> Jet:
    mode, shape = np.exp(log_mode.value), jets.exp(log_shape)
    distance = jets.chain(log_mode, [counts * jets.exp_excess(np.log(mode / counts)), mode - counts, mode, mode])
    if shape.value.size == 1 and counts.max() < counts.size:
        # Rows that share α share these, and they are the costly part.
        index = counts.astype(int) - 1
        errors = _stirling_errors(np.arange(1, counts.max() + 1), shape).map(lambda entry: entry[index])
    else:
        errors = _stirling_errors(counts, shape)
    logs = distance * (-1 - shape) - errors
    # Taking out the largest summand, derivatives and all, leaves small numbers whose powers do not cancel.
    top = logs.value.argmax(axis=0)[None]
    largest = logs.map(lambda entry: np.take_along_axis(np.broadcast_to(entry, counts.shape), top, 0)[0])
    return largest + jets.log(jets.exp(logs - largest).map(lambda entry: entry.sum(axis=0)))


def _wide_series(log_mode: Jet, log_shape: Jet) -> Jet:
    """Laplace's method to second order, with a relative error near 1/m²: the sum itself would cancel."""
    mode, shape = jets.exp(log_mode), jets.exp(log_shape)
    variance = jets.exp(jets.log_expit(-log_shape) - log_mode)
    nodes = (mode * (1 + variance / 2 + sign * jets.sqrt(variance)) for sign in (-1, 1))
    average = sum(jets.exp(-_stirling_errors(counts, shape)) for counts in nodes) / 2
    return jets.log(average) + 0.5 * (log_mode + jets.log_expit(-log_shape)) - variance / 24 + HALF_LOG_TWO_PI


def _stirling_errors(counts: Value, shape: Jet) -> Jet:
    return jets.stirling_error(counts * shape) + jets.stirling_error(counts)


def mixture(summand: Callable[[Array, Array], Array], x: Array, rate: Array, shape: Array) -> Array:
    """Σⱼ Poisson(j; rate) summand(jα, x) over j ≥ 1, also where x is far out in a tail."""
    x, rate, shape = np.broadcast_arrays(x, rate, shape)
    likeliest = np.clip(rate * (x / (rate * shape)) ** (shape / (1 + shape)), *_window(rate, 750.0))
    low, high = _window(rate, _DEPTH)
    low_given_x, high_given_x = _window(likeliest, _DEPTH / (1 + shape))
    low, high = np.minimum(low, low_given_x), np.maximum(high, high_given_x)
    stride = _stride(low, 1 + shape)
    total = np.full(x.shape, np.nan)
    for rows, nodes in ragged_blocks((high - low) // stride + 1):
        counts = low[rows] + stride[rows] * np.arange(nodes)[:, None]
        summands = _poisson(counts, rate[rows]) * summand(counts * shape[rows], x[rows])
        total[rows] = stride[rows] * summands.sum(axis=0)
    return total


def mean_of_lesser_sum(rate: Array, shape: Array) -> Array:
    """E min(X, X′) of two such sums with unit scale, for a small rate or nearly equal amounts.

    It is α E min(j, j′), less E(G − G′)₊ for the few pairs j ≤ j′ whose gamma sums G, G′ overlap.
    """
    rate, shape = np.broadcast_arrays(rate, shape)
    low, high = _window(rate, 20.0)
    high = np.where(rate < 0.01, 5, high)
    reach = np.minimum(high - low, np.ceil(9 * np.sqrt(high / shape) + 40 / shape))
    total = shape * mean_of_lesser(rate)
    for rows, nodes in ragged_blocks(high - low + 1):
        counts = low[rows] + np.arange(nodes)[:, None]
        for gap in range(int(reach[rows].max()) + 1):
            a, b = counts * shape[rows], (counts + gap) * shape[rows]
            overlap = a * special.betainc(b, a + 1, 0.5) - b * special.betainc(b + 1, a, 0.5)
            chance = _poisson(counts, rate[rows]) * _poisson(counts + gap, rate[rows])
            total[rows] -= (2 if gap else 1) * np.sum(chance * overlap, axis=0)
    return total


def _poisson(counts: Array, rate: Array) -> Array:
    exponent = counts * jets.exp_excess(np.log(rate / counts)) + jets.stirling_error(counts)
    return np.exp(-exponent) / np.sqrt(2 * np.pi * counts)


def _window(mode: Array, depth: Array | float) -> tuple[Array, Array]:
    """The j ≥ 1 with j log(j/m) − j + m ≤ depth, by Bernstein's bounds."""
    low = np.floor(mode - np.sqrt(2 * depth * mode))
    high = mode + depth / 3 + np.sqrt(depth * (depth / 9 + 2 * mode))
    # A Newton step tightens the upper one and, the function being convex, leaves it a bound.
    high = np.fmin(high, np.where(mode < 100, (depth + high - mode) / np.log(high / mode), np.inf))
    return np.maximum(low, 1), np.ceil(high) + 1


def _stride(low: Array, sharpness: Array) -> Array:
    """Steps of h over a bump of standard deviation s err by exp(−2π²s²/h²)."""
    return np.maximum(np.floor(np.sqrt(low / sharpness) / 1.4), 1)
