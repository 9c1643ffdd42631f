"""How much each term matters, and how much of that the other terms could supply in its place."""

import numpy as np

from nestgam_cli.arrays import weighted_spread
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

    Dropping it costs some log-likelihood if only the intercept moves, and less if all the other coefficients do,
    under their penalties. The overlap is the share saved, by the quadratic approximation at the fit.
    """
    intercepts = {each.key: placed.columns.start for placed in model.layout for each in placed.terms}
    return [_overlap(each, intercepts[each.key], laml, posterior) for each in model.terms()]


def _overlap(placed: PlacedTerm, intercept: int, laml: Laml, posterior: Posterior) -> float:
    information, change = posterior.information, np.zeros(len(laml.coefficients))
    diagonal, own = information.diagonal(), np.r_[placed.linear, placed.outer]
    change[own] = laml.coefficients[own] * (diagonal[own] != 0)
    if not change.any():
        return 0.0 if len(own) else np.nan
    moved = information @ change
    alone = change @ moved - moved[intercept] ** 2 / diagonal[intercept]
    columns = placed.columns
    if placed.term.grouping() is None:  # the blocked algebra needs every level to keep all its columns
        columns = columns[diagonal[columns] != 0]
    penalty = laml.prior.gaussian_precision.take(columns)
    _, left = score_at_zero(change[columns], posterior.covariance.take(columns), penalty)
    # Where the likelihood curves upwards, as it may along a term that has shrunk away, dropping it costs nothing.
    return float(np.clip(1 - change[columns] @ (left @ change[columns]) / alone, 0, 1)) if alone > 0 else 0.0
