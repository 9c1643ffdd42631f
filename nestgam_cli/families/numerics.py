"""Means, scores and quantiles for families that have no closed form.

Tables over quadrature nodes have the nodes on the first axis, so that parameters broadcast along the last.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value

Formula = Callable[[Array, FamilyParameters], Array]

_TABLE_SIZE = 2**14
_NEGLIGIBLE = 1e-12
_SMALLEST, _LARGEST = 1e-300, 1 - 2**-53

# The tanh-sinh rule on (0, 1), which is not troubled by a quantile function's poles at the ends.
_STEPS = np.arange(-32, 33)[:, None] / 10
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi / 10 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


def row_blocks(rows: int, nodes: int) -> Iterator[slice]:
    """Blocks whose tables fit in the processor's cache."""
    step = max(1, _TABLE_SIZE // nodes)
    return (slice(start, start + step) for start in range(0, rows, step))


def ragged_blocks(nodes: Array) -> Iterator[tuple[Array, int]]:
    """Blocks of rows that need about as many nodes, each with the most that it needs. Skips nan and inf."""
    size_class = np.ceil(2 * np.log2(np.maximum(nodes, 1)))
    for size in np.unique(size_class[np.isfinite(size_class)]):
        rows = np.flatnonzero(size_class == size)
        most = max(1, int(nodes[rows].max()))
        for block in row_blocks(len(rows), most):
            yield rows[block], most


def by_case(condition: Array, chosen: Formula, otherwise: Formula, y: Array, p: FamilyParameters) -> Array:
    """As `np.where`, but each formula is worked out only for its own rows."""
    result = np.empty(len(y))
    condition = np.broadcast_to(condition, y.shape)
    for rows, formula in ((condition, chosen), (~condition, otherwise)):
        if rows.any():
            result[rows] = formula(y[rows], p.take(rows))
    return result


def normal_score(below: Array, above: Array) -> Array:
    """Φ⁻¹(below), from the smaller tail. It stops at ±37, where probabilities underflow."""
    score = special.ndtri(np.maximum(np.minimum(below, above), _SMALLEST))
    return np.where(below < above, score, -score)


def log_rising_excess(log_shape: Value, count: Array) -> Value:
    """log Γ(a + count) − log Γ(a) − count log a, by Stirling's series, so that it vanishes smoothly as a grows."""
    shape, ratio = jets.exp(log_shape), count * jets.exp(-log_shape)
    errors = jets.stirling_error(count + shape) - jets.stirling_error(shape)
    return count * (jets.log1p_ratio(ratio) - 1) + (count - 0.5) * jets.log1p(ratio) + errors


def half_mean_difference(log_modulus: Formula, centre: Array, p: FamilyParameters, step: float = 0.2) -> Array:
    """½ E|Y − Y′| from the characteristic function φ, at a cost that does not grow with the spread.

    It is (1/π) ∫ (1 − |φ|²)/t² dt over t > 0, with φ taken at t for a continuous Y and at 2 atan(t/2) for
    a count. `log_modulus(t, p)` gives that log |φ|², and `centre` is a t near which it starts to fall.
    """
    grid = np.arange(-9, 9 + step, step)[:, None] / 3
    ratios = np.exp(3 * np.sinh(grid))
    weights = (step / np.pi * np.cosh(grid) / ratios)[:, 0]
    centre = np.broadcast_to(centre, p.rows)
    result = np.empty(p.rows)
    for rows in row_blocks(len(result), len(grid)):
        result[rows] = -weights @ np.expm1(log_modulus(ratios * centre[rows], p.take(rows))) / centre[rows]
    return result


def mean_from_quantiles(quantile: Formula, p: FamilyParameters) -> Array:
    """∫ Q(u) du."""
    mean = np.empty(p.rows)
    for rows in row_blocks(len(mean), len(_NODES)):
        mean[rows] = np.sum(_WEIGHTS * quantile(np.minimum(_NODES, _LARGEST), p.take(rows)), axis=0)
    return mean


def crps_from_quantiles(cdf: Formula, quantile: Formula, y: Array, p: FamilyParameters) -> Array:
    """Twice the pinball loss, integrated over the levels on each side of its kink at F(y)."""
    score = np.zeros(len(y))
    for rows in row_blocks(len(y), len(_NODES)):
        block = p.take(rows)
        kink = cdf(y[rows], block)
        for low, width in ((0, kink), (kink, 1 - kink)):
            level = np.clip(low + width * _NODES, _SMALLEST, _LARGEST)
            error = y[rows] - quantile(level, block)
            score[rows] += 2 * width * np.sum(_WEIGHTS * error * (level - (error < 0)), axis=0)
    return score


def sum_over_counts(summand: Callable[[Array, Array], Array], low: Array, high: Array) -> Array:
    """Σ summand(k, rows) for k from each row's `low` to its `high`."""
    total = np.where(np.isfinite(high - low), 0.0, np.nan)
    for rows, most in ragged_blocks(high - low + 1):
        for start in range(0, most, _TABLE_SIZE):
            counts = low[rows] + np.arange(start, min(most, start + _TABLE_SIZE))[:, None]
            total[rows] += np.where(counts <= high[rows], summand(counts, rows), 0).sum(axis=0)
    return total


def bulk_of_counts(quantile: Formula, p: FamilyParameters, rows: int) -> tuple[Array, Array]:
    """The counts between which all but a negligible probability lies."""
    return quantile(np.full(rows, _NEGLIGIBLE), p), quantile(np.full(rows, 1 - _NEGLIGIBLE), p)


def count_quantile(cdf: Formula, level: Array, p: FamilyParameters, guess: Array | float = 0.0) -> Array:
    """The least whole k from 0 with F(k) ≥ level: gallop away from the guess, then bisect."""
    level, probe, _ = np.broadcast_arrays(level, np.maximum(np.round(guess), 0), np.empty(p.rows))
    low, high = np.full(level.shape, -1.0), np.full(level.shape, np.inf)
    rows, step = np.arange(len(level)), np.float64(1)
    while len(rows):
        reached = cdf(probe, p.take(rows))
        enough = reached >= level[rows]
        low[rows[~enough]], high[rows[enough]] = probe[~enough], probe[enough]
        high[rows[np.isnan(reached)]] = np.nan
        below, above = low[rows], high[rows]
        step = np.maximum(step, np.spacing(probe))
        middle = np.floor((below + above) / 2)
        probe = np.where(enough, np.maximum(middle, above - step), np.minimum(middle, below + step))
        open_ = (below < probe) & (probe < above)
        rows, probe, step = rows[open_], probe[open_], 2 * step[open_]
    return high
