"""How much each term matters, and how much of that the other terms could supply in its place."""

from functools import cache

import numpy as np

from nestgam_cli.algebra import Factor
from nestgam_cli.arrays import Array, weighted_spread
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects.panel import thinned
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import score_at_zero
from nestgam_cli.model.model import Model, PlacedTerm

_MOST_ROWS = 10_000  # which give a standard deviation to about 1%
_WIDE, _ROWS_IF_WIDE = 100, 2_500  # a smooth of more columns is slow to evaluate, and these rows give about 2%


def importances(model: Model, laml: Laml, rows: TableRows) -> list[float]:
    """The standard deviation of each term's part of its predictor, over the training rows.

    Learnt transformations are read off the fit, since finding their neighbours or series again would cost the most.
    """
    problem, coefficients = laml.point.problem, model.coefficients

    def importance(placed: PlacedTerm) -> float:
        is_wide = placed.term.covariates() and not placed.term.grouping() and len(np.r_[placed.linear]) > _WIDE
        chosen = thinned(len(rows), _ROWS_IF_WIDE if is_wide else _MOST_ROWS)
        own = (rows if len(chosen) == len(rows) else rows.take(chosen)).about(placed.key)
        values = placed.term.values(own, (coefficients * ~model.is_aliased)[placed.linear])
        if placed.term.curve and (z := laml.point.z.get(term := problem.nested_at(placed.inner))) is not None:
            curves = [NestedBlock(term, z, coefficients[placed.outer], block).curve() for block in problem.blocks]
            values += np.concatenate(curves)[chosen]
        offset = placed.term.offset(own)
        return float(weighted_spread(placed.predictor.unit * values + (0 if offset is None else offset), own.weights))

    with rows.dataset.notes.muted():
        return [importance(each) for each in model.terms()]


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
            return 0.0 if len(own) else np.nan
        others, factor = background(range(own[0], own[-1] + 1) if is_background[own[0]] else range(0))
        moved = information @ change
        alone = change @ moved - moved[others] @ factor.solve(moved[others])
        columns = placed.columns
        if placed.term.grouping() is None:  # the blocked algebra needs every level to keep all its columns
            columns = columns[diagonal[columns] != 0]
        penalty = laml.prior.gaussian_precision.take(columns)
        _, left = score_at_zero(change[columns], posterior.covariance.take(columns), penalty)
        # Where the likelihood curves upwards, as it may along a term that has shrunk away, dropping it costs nothing.
        return float(np.clip(1 - change[columns] @ (left @ change[columns]) / alone, 0, 1)) if alone > 0 else 0.0

    return [overlap(each) for each in model.terms()]
