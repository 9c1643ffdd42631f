"""The share of the deviance that the first predictor's terms explain."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.model.design import total_offset
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import Response
from nestgam_cli.support.parallel import row_blocks, summed

_EDGE = 1e-12  # how near to 0 or 1 a parameter is put, for a response that is on that bound
_SETTLED, _UNBOUNDED = 1e-8, 1e-3  # a rise in a row's log-likelihood that ends a search, and one too large to leave
_MOST_STEPS = 60

Curve = Callable[[Array, Array], Array]
"""Values, slopes and curvatures at some points, given the positions of the searches that they belong to."""


def deviance_explained(model: Model, rows: TableRows, response: Response, eta: Sequence[Array]) -> float | None:
    """1 − D/D₀, where the null model keeps the intercept and offsets, and the other parameters stay as fitted.

    None if the saturated or the null model has no maximum.
    """
    family, y, shares = model.family, response.values, rows.weights / rows.weights.sum()
    unit, blocks = model.predictors[0].unit, row_blocks(len(y), 1)

    def likelihood(first: Array, at: Array | slice, order: int = 2) -> Array:
        """Of some rows, with its derivatives in the first predictor."""
        jet = family.derivatives(y[at], [first, *(each[at] for each in eta[1:])], order, response.given[at])
        return np.array(np.broadcast_arrays(jet.value, *(jet.terms.get((0,) * (k + 1), 0.0) for k in range(order))))

    def mean(of_block: Callable[[slice], Array]) -> Array:
        return summed(lambda at: [of_block(at) @ shares[at]], blocks)[0]

    def at_best_level(shape: Array, *starts: float) -> float:
        def curve(level: Array, _: Array) -> Array:
            return mean(lambda at: likelihood(level + shape[at], at))[:, None]

        return float(_highest(curve, np.c_[list(starts)], unit)[0])

    def saturated_rows(block: slice) -> Array:
        own, found = response.take(block), np.zeros(block.stop - block.start)
        # The saturated model makes a censored row certain.
        seen = (bounds[0] < own.values) & (own.values < bounds[1]) if (bounds := own.given.bounds) else found == 0
        share = (own.values if own.trials is None else own.values / np.maximum(own.trials, 1))[seen]
        start, at = np.asarray(family.links[0].forward(share), dtype=float), np.r_[block][seen]
        if (is_on_edge := ~np.isfinite(start)).any():
            start[is_on_edge] = family.links[0].forward(np.clip(share[is_on_edge], _EDGE, 1 - _EDGE))
        if seen.any():
            found[seen] = _highest(lambda x, chosen: likelihood(x, at[chosen]), [start, eta[0][at]], unit)
        return found

    # Without their errors, the predictors are not at the level that suits the rows one by one, as the null model is.
    fitted = at_best_level(eta[0], 0.0) if model.errors else mean(lambda at: likelihood(eta[0][at], at, 0))[0]
    if family.categorical:
        frequencies = np.bincount(y.astype(int), shares)
        return float(1 - fitted / special.xlogy(frequencies, frequencies).sum())
    offset = total_offset(model.layout[0], rows)
    offset = np.zeros(len(y)) if offset is None else offset
    rest = eta[0] - offset
    # Where the support moves with the parameter, only an end may hold all the rows.
    null = at_best_level(offset, model.predictors[0].origin, shares @ rest, rest.min(), rest.max())
    saturated = mean(saturated_rows)
    explained = (fitted - null) / (saturated - null)
    return float(explained) if np.isfinite(explained) and saturated > null else None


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
