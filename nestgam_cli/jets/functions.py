"""Functions of a jet or an array. Each yields its value, then as many derivatives as are asked for."""

from collections.abc import Iterator
from itertools import cycle, repeat
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.jets.algebra import Jet, Value, chain, unary, value_of, where

HALF_LOG_TWO_PI = 0.5 * float(np.log(2 * np.pi))


@unary
def exp(x: Array) -> Iterator[Any]:
    return repeat(np.exp(x))


@unary
def expm1(x: Array) -> Iterator[Any]:
    yield np.expm1(x)
    yield from repeat(np.exp(x))


@unary
def exp_excess(x: Array) -> Iterator[Any]:
    """eˣ − 1 − x, of which deviances are made."""
    slope = np.expm1(x)
    yield slope - x
    yield slope
    yield from repeat(np.exp(x))


def _log_slopes(x: Array) -> Iterator[Any]:
    slope = 1 / x
    yield slope
    curvature = -slope * slope
    yield curvature
    yield -2 * slope * curvature


@unary
def log(x: Array) -> Iterator[Any]:
    yield np.log(x)
    yield from _log_slopes(x)


@unary
def log1p(x: Array) -> Iterator[Any]:
    yield np.log1p(x)
    yield from _log_slopes(1 + x)


def sqrt(x: Value) -> Value:
    return x**0.5


@unary
def sinh(x: Array) -> Iterator[Any]:
    yield (value := np.sinh(x))
    yield from cycle((np.cosh(x), value))


@unary
def cosh(x: Array) -> Iterator[Any]:
    yield (value := np.cosh(x))
    yield from cycle((np.sinh(x), value))


@unary
def tanh(x: Array) -> Iterator[Any]:
    yield (value := np.tanh(x))
    yield (slope := 4 * special.expit(2 * x) * special.expit(-2 * x))
    yield -2 * value * slope
    yield slope * (4 - 6 * slope)


@unary
def asinh(x: Array) -> Iterator[Any]:
    yield np.arcsinh(x)
    square = 1 / (1 + x * x)
    yield (slope := np.sqrt(square))
    cube = slope * square
    yield -x * cube
    yield (2 - 3 * square) * cube


@unary
def expit(x: Array) -> Iterator[Any]:
    """1/(1 + e⁻ˣ)."""
    yield (p := special.expit(x))
    q = special.expit(-x)
    yield (slope := p * q)
    yield slope * (q - p)
    yield slope * (1 - 6 * slope)


@unary
def log_expit(x: Array) -> Iterator[Any]:
    """−log(1 + e⁻ˣ), without overflow."""
    yield np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))
    yield (q := special.expit(-x))
    p = special.expit(x)
    yield (curvature := -p * q)
    yield curvature * (q - p)


def logaddexp(a: Value, b: Value) -> Value:
    """log(eᵃ + eᵇ), expanded about the larger so that the smaller's share is not lost."""
    first = value_of(a) >= value_of(b)
    larger, smaller = where(first, a, b), where(first, b, a)
    return larger - log_expit(larger - smaller)


@unary
def ndtr(x: Array) -> Iterator[Any]:
    """The standard normal distribution function."""
    yield special.ndtr(x)
    yield (density := np.exp(-0.5 * x * x - HALF_LOG_TWO_PI))
    yield -x * density
    yield (x * x - 1) * density


@unary
def log_ndtr(x: Array) -> Iterator[Any]:
    yield special.log_ndtr(x)
    yield (slope := np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)))
    yield (curvature := -slope * (x + slope))
    yield -curvature * (x + slope) - slope * (1 + curvature)


@unary
def gammaln(x: Array) -> Iterator[Any]:
    yield special.gammaln(x)
    yield special.digamma(x)
    yield special.zeta(2, x)
    yield -2 * special.zeta(3, x)


def log1p_ratio(x: Value) -> Value:
    """R(x) = log(1 + x)/x, smooth through x = 0, where the GEV, t and negative binomial have their limits."""
    at = np.asarray(value_of(x), dtype=float)
    order = x.order if isinstance(x, Jet) else 0
    near = np.abs(at) < 0.05 if order else at == 0
    # x R⁽ⁿ⁾ + n R⁽ⁿ⁻¹⁾ = log⁽ⁿ⁾(1 + x) is stable upwards far from 0, and downwards near it.
    far = np.where(near, 1.0, at)
    logs = [np.log1p(far), *(slope for _, slope in zip(range(order), _log_slopes(1 + far)))]
    ratios = [np.array(logs[0] / far)]
    for n in range(1, order + 1):
        ratios.append(np.array((logs[n] - n * ratios[-1]) / far))
    if near.any():
        small = at[near]
        slopes = list(_log_slopes(1 + small))
        series = [(-1) ** k * factorial(k) / factorial(k - order) / (k + 1) for k in range(order, order + 14)]
        ratios[order][near] = ratio = polyval(small, series)
        for n in range(order, 0, -1):
            ratios[n - 1][near] = ratio = (slopes[n - 1] - small * ratio) / n
    return chain(x, ratios)


_SERIES_FROM = 12
_STIRLING_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])


def _stirling_series(x: Array, order: int) -> Array:
    series, powers = _STIRLING_SERIES, -1 - 2 * np.arange(len(_STIRLING_SERIES))
    for n in range(order):
        series = series * (powers - n)
    inverse = 1 / x
    return inverse ** (order + 1) * polyval(inverse * inverse, series)


@unary
def stirling_error(x: Array) -> Iterator[Any]:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, about 1/12x: what is left when large log Γ cancel."""
    x = np.asarray(x, dtype=float)
    is_small = x < _SERIES_FROM
    if is_small.all():  # as a constant parameter may be, for which the series' overhead would be all the cost
        yield from _small_stirling_error(x)
        return
    large = x[~is_small]
    for order, direct in enumerate(_small_stirling_error(x[is_small])):
        result = np.empty(x.shape)
        result[is_small], result[~is_small] = direct, _stirling_series(large, order)
        yield result


def _small_stirling_error(x: Array) -> Iterator[Array]:
    log_x, inverse = np.log(x), 1 / x
    yield special.gammaln(x) - (x - 0.5) * log_x + x - HALF_LOG_TWO_PI
    yield special.digamma(x) - log_x + 0.5 * inverse
    # Γ(x + 1) = x Γ(x) carries x up to the series, several times faster than SciPy's polygamma.
    squares, cubes = np.zeros(x.shape), np.zeros(x.shape)
    for k in range(_SERIES_FROM):
        step = 1 / (x + k)
        squares += (square := step * step)
        cubes += square * step
    top = x + _SERIES_FROM
    yield _stirling_series(top, 2) + (1 + 0.5 / top) / top + squares - (1 + 0.5 * inverse) * inverse
    yield _stirling_series(top, 3) - (1 + 1 / top) / top**2 - 2 * cubes + (1 + inverse) * inverse**2
