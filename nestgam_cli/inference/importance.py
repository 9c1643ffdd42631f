"""How much each term matters, and how much of that the other terms could supply in its place."""

from functools import cache

import numpy as np

from nestgam_cli.algebra import Factor
from nestgam_cli.arrays import Array, weighted_spread
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects.panel import thinned
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import score_at_zero
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.predict import predictors_at

_MOST_ROWS = 10_000  # which give a standard deviation to about 1%


def importances(model: Model, rows: TableRows) -> list[float]:
    """The standard deviation of each term's part of its predictor, over the training rows."""
    if len(rows) > _MOST_ROWS:
        rows = rows.take(thinned(len(rows), _MOST_ROWS))
    with rows.dataset.notes.muted():
        parts = predictors_at(model, rows, by_term=True).terms
    return [float(weighted_spread(parts[each.key], rows.weights)) for each in model.terms()]


def overlaps(model: Model, laml: Laml, posterior: Posterior) -> list[float]:
    """For each term, the share of its effect that the others would take over if it were dropped.

    Dropping it costs some log-likelihood if only the background is fitted again, and less if all the other
    coefficients are, under their penalties. The overlap is the share saved, by the quadratic approximation at the fit.

    The background is the intercepts, the errors and the random effects. Those stand in by design for whatever is
    common to their levels, so as rivals they would give every term of a mixed model a high overlap.
    """
    is_background = np.ones(len(laml.coefficients), dtype=bool)
    for each in model.terms():
        is_background[each.columns] = each.term.is_random and each.term.grouping() is not None
    precision = laml.prior.gaussian_precision * 1
    precision += posterior.information

    @cache
    def background(without: range) -> tuple[Array, Factor]:
        columns = np.flatnonzero(is_background)
        columns = columns[(columns < without.start) | (columns >= without.stop)]
        return columns, precision.take(columns).repaired(0 * columns)

    def overlap(placed: PlacedTerm) -> float:
        information, change = posterior.information, np.zeros(len(laml.coefficients))
        diagonal, own = information.diagonal(), np.r_[placed.linear, placed.outer]
        change[own] = laml.coefficients[own] * (diagonal[own] != 0)
        if not change.any():
            return np.nan
        others, factor = background(range(own[0], own[-1] + 1) if is_background[own[0]] else range(0))
        moved = information @ change
        alone = change @ moved - moved[others] @ factor.solve(moved[others])
        columns = placed.columns
        if placed.term.grouping() is None:  # the blocked algebra needs every level to keep all its columns
            columns = columns[diagonal[columns] != 0]
        penalty = laml.prior.gaussian_precision.take(columns)
        _, left = score_at_zero(change[columns], posterior.covariance.take(columns), penalty)
        return float(np.clip(1 - change[columns] @ (left @ change[columns]) / alone, 0, 1)) if alone > 0 else np.nan

    return [overlap(each) for each in model.terms()]
