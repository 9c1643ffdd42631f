"""The likelihood of censored responses: log P(Y ≤ y) and log P(Y ≥ y), with three orders of derivatives in η.

A family may write them with jets, in `log_tail`. For any other, a tail is the integral of the density, and so its
derivatives are integrals of the density's, which the family's own jets give. The quadrature is refined until it
returns the family's distribution function, so each row's accuracy is checked and nothing is differenced.
"""

from collections.abc import Sequence
from functools import cache
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.numerics import row_blocks
from nestgam_cli.jets import Jet

Family: TypeAlias = Any  # `base.Family`, which calls this module

_UNDERFLOW = 1e-280  # a smaller tail is known only from the quadrature
# Each attempt's step; whether it takes the larger tail, as the smaller may lie in a pole that floats cannot reach; and
# the error that it may leave, as a share of the smaller tail. A coarse rule's third derivatives err 10⁵ times as much.
_ATTEMPTS = ((0.13, False, 1e-12), (0.065, False, 1e-10), (0.065, True, 1e-10), (0.03, False, 1e-9), (0.03, True, 1e-9))


def censored_derivatives(family: Family, y: Array, eta: Sequence[Array], order: int, lower: Array, upper: Array) -> Jet:
    """As `Family.derivatives`, but a row at or past a bound has the log-probability of being so."""
    is_low, is_high, parts = y <= lower, y >= upper, []
    if len(rows := np.flatnonzero(~(is_low | is_high))):
        parts.append((rows, family.derivatives(y[rows], _take(eta, rows), order)))
    for is_upper, mask, bound in ((False, is_low, lower), (True, is_high, upper)):
        if len(rows := np.flatnonzero(mask)):
            parts.append((rows, log_tail(family, bound[rows], _take(eta, rows), order, is_upper)))
    return _joined(parts, len(y), order)


def log_tail(family: Family, y: Array, eta: Sequence[Array], order: int, upper: bool) -> Jet:
    """The log-probability above each y, or at and below it."""
    closed = family.log_tail(y, family.bind(jets.variables(eta, order) if order else eta), upper)
    if closed is not None:
        return closed if order else Jet(closed, {}, 0)
    p = family.bind(eta)
    below, above = family.cdf(y, p), family.survival(y, p)
    wanted, other = (above, below) if upper else (below, above)
    value = np.where(wanted < other, np.log(wanted), np.log1p(-other))
    result = Jet(value.copy(), {}, order)
    # A tail that holds everything has no derivatives.
    rows = np.flatnonzero((wanted < _UNDERFLOW) | ((other >= _UNDERFLOW) & (order > 0) & ~np.isnan(value)))
    least_error = np.full(len(y), np.inf)
    for step, on_larger, tolerance in _ATTEMPTS:
        unsettled = []
        for is_upper, mass, rest in ((False, below, above), (True, above, below)):
            chosen = rows[((above < below)[rows] == is_upper) != on_larger]
            for block in row_blocks(len(chosen), len(_rule(step)[0])):
                at = chosen[block]
                found = _integral(family, y[at], _take(eta, at), order, is_upper, mass[at], step)
                is_known = mass[at] >= _UNDERFLOW
                error = np.abs(np.exp(found.value) - mass[at]) / np.minimum(mass[at], rest[at])
                error = np.where(is_known, np.nan_to_num(error, nan=np.finfo(float).max), 0)
                if is_upper != upper:
                    found = jets.chain(found, _log_complement(mass[at], rest[at]))
                better = error < least_error[at]
                least_error[at[better]] = error[better]
                _put(result, at[better], found.map(itemgetter(better)))
                unsettled.append(at[least_error[at] > tolerance])
        if not unsettled:
            break
        rows = np.concatenate(unsettled)
    return Jet(np.where(wanted < _UNDERFLOW, result.value, value), result.terms, order)


def _log_complement(mass: Array, rest: Array) -> list[Array]:
    """log(1 − eˣ) and its derivatives at x = log mass."""
    odds = mass / rest
    return [np.log(rest), -odds, -odds * (1 + odds), -odds * (1 + odds) * (1 + 2 * odds)]


@cache
def _rule(step: float) -> tuple[Array, Array]:
    """Nodes on (0, ∞) and their log weights, for a function of scale 1 that dies as fast as a normal or as t⁻³."""
    t = np.arange(-3.3, 6.6, step)[:, None]
    logs = t - np.exp(-t) + np.exp(t - 4)
    return np.exp(logs), logs + np.log(step * (1 + np.exp(-t) + np.exp(t - 4)))


def _integral(family: Family, y: Array, eta: Sequence[Array], order: int, upper: bool, mass: Array, step: float) -> Jet:
    """The log of the density's integral from y outwards, in a variable v that has the whole line for its range."""
    low, high = (np.broadcast_to(end, y.shape) for end in family.support_ends(family.bind(eta)))
    has_low, has_high, sign = np.isfinite(low), np.isfinite(high), 1 if upper else -1

    def response(v: Array) -> tuple[Array, Array]:
        """With log dy/dv."""
        if not (has_low | has_high).any():
            return v, np.zeros(v.shape)
        both, width = has_low & has_high, high - low
        x = np.select(
            [both, has_low, has_high], [low + width * special.expit(v), low + np.exp(v), high - np.exp(-v)], v
        )
        return x, np.select(
            [both, has_low, has_high], [np.log(width) + special.log_expit(v) + special.log_expit(-v), v, -v]
        )

    def log_height(v: Array) -> Array:
        x, log_slope = response(v)
        return family.derivatives(x, eta, 0).value + log_slope

    start = np.where(has_low, np.log(y - low), 0) - np.where(has_high, np.log(high - y), 0)
    start = np.where(has_low | has_high, start, y)
    height = log_height(start)
    scale = np.exp(np.log(mass) - height)
    if (is_far := mass < _UNDERFLOW).any():  # out there the density falls exponentially
        median = family.quantile(np.full(len(y), 0.5), family.bind(eta))
        nudge = 1e-7 * np.where(has_low | has_high, 1, np.abs(y - median))
        scale = np.where(is_far, nudge / (height - log_height(start + sign * nudge)), scale)

    distances, log_weights = _rule(step)
    x, log_slopes = response(start + sign * scale * distances)
    log_weights = np.where((low < x) & (x < high), log_weights + log_slopes + np.log(scale), -np.inf)
    if not upper and has_low.any():  # the least response may have a probability of its own
        has_atom = has_low & (family.cdf(low, family.bind(eta)) > 0)
        x, log_weights = np.vstack([x, low]), np.vstack([log_weights, np.where(has_atom, 0, -np.inf)])
    x = np.where(np.isfinite(log_weights), x, y)
    flat = family.derivatives(x.ravel(), _take(eta, np.tile(np.arange(len(y)), len(x))), order)
    return _log_sum(flat.map(lambda entry: np.broadcast_to(entry, x.size).reshape(x.shape)) + log_weights)


def _log_sum(logs: Jet) -> Jet:
    """log Σ exp over the first axis. The largest summand is taken out, derivatives and all, lest they cancel."""
    values = np.nan_to_num(logs.value, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    top = values.argmax(axis=0)[None]
    largest = Jet(values, logs.terms, logs.order).map(lambda entry: np.take_along_axis(entry, top, 0)[0])
    matters = values > largest.value - 100  # further out a derivative may overflow
    total = jets.exp(logs - largest).map(lambda entry: np.where(matters, entry, 0).sum(axis=0))
    return largest + jets.log(total)


def _take(eta: Sequence[Array], rows: Array) -> list[Array]:
    return [each if each.size == 1 else each[rows] for each in eta]


def _put(whole: Jet, rows: Array, part: Jet) -> None:
    whole.value[rows] = part.value
    for key, term in part.terms.items():
        if key not in whole.terms:
            whole.terms[key] = np.zeros(len(whole.value))
        whole.terms[key][rows] = term


def _joined(parts: list[tuple[Array, Jet]], count: int, order: int) -> Jet:
    whole = Jet(np.empty(count), {}, order)
    for rows, part in parts:
        _put(whole, rows, part)
    return whole
