"""The share of the deviance that the first predictor's terms explain."""

from collections.abc import Callable, Sequence

import numpy as np

from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.data.rows import TableRows
from nestgam_cli.model.design import total_offset
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import Response

_EDGE = 1e-12  # how near to 0 or 1 a parameter is put, for a response that is on that bound
_SETTLED, _UNBOUNDED = 1e-8, 1e-3  # a rise in log-likelihood that ends a search, and one that must not be left over
_MOST_STEPS = 60

Curve = Callable[[Array, Array], Array]
"""Values, slopes and curvatures at some points, given the positions of the searches that they belong to."""


def deviance_explained(model: Model, rows: TableRows, response: Response, eta: Sequence[Array]) -> float | None:
    """1 − D/D₀, where the null model keeps the intercept and offsets, and the other parameters stay as fitted.

    None if the saturated or the null model has no maximum.
    """
    family, y, trials, weights = model.family, response.values, response.trials, rows.weights
    fitted = weights @ family.at(list(eta), trials).log_density(y)
    if family.categorical:
        counts = np.bincount(y.astype(int), weights)
        return float(1 - fitted / (counts[counts > 0] @ np.log(counts[counts > 0] / counts.sum())))

    def by_row(first: Array, at: Array | slice) -> Array:
        own = None if trials is None else trials[at]
        jet = family.derivatives(y[at], [first, *(each[at] for each in eta[1:])], 2, own)
        return np.array(np.broadcast_arrays(jet.value, jet.terms.get((0,), 0.0), jet.terms.get((0, 0), 0.0)))

    share, link = y if trials is None else y / np.maximum(trials, 1), family.links[0]
    start = np.asarray(link.forward(share), dtype=float)
    start = np.where(np.isfinite(start), start, link.forward(np.clip(share, _EDGE, 1 - _EDGE)))
    unit = model.predictors[0].unit
    saturated = weights @ _highest(by_row, [start, eta[0]], unit)

    offset = total_offset(model.layout[0], rows)
    offset = np.zeros(len(y)) if offset is None else offset
    starts = [model.predictors[0].origin, weighted_mean(eta[0] - offset, weights), np.min(eta[0] - offset)]
    starts.append(np.max(eta[0] - offset))  # where the support moves with the parameter, only an end may hold all rows
    [null] = _highest(lambda level, _: (by_row(level + offset, slice(None)) @ weights)[:, None], np.c_[starts], unit)
    return float((fitted - null) / (saturated - null)) if np.isfinite(saturated - null) and saturated > null else None


def _highest(curve: Curve, starts: Sequence[Array] | Array, unit: float) -> Array:
    """The maxima of many curves by Newton's method, each from the first start that it is finite at; else nan."""
    x, found = np.array(starts[0]), np.full((3, len(starts[0])), np.nan)
    for start in starts:
        if len(at := np.flatnonzero(~np.isfinite(found).all(axis=0))):
            x[at], found[:, at] = start[at], curve(start[at], at)
    reach = np.full(len(x), unit)
    for _ in range(_MOST_STEPS):
        step = np.clip(found[1] / np.maximum(np.abs(found[2]), 1e-300), -reach, reach)
        if not len(at := np.flatnonzero(step * found[1] > _SETTLED)):
            break
        tried = curve(x[at] + step[at], at)
        rose = np.isfinite(tried).all(axis=0) & (tried[0] > found[0, at])
        reach[at] = np.abs(step[at]) * np.where(rose, 2, 0.25)
        x[at[rose]] += step[at[rose]]
        found[:, at[rose]] = tried[:, rose]
    return np.where(step * found[1] > _UNBOUNDED, np.nan, found[0])
