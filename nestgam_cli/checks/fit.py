"""Checks of a fitted model, each a warning in plain words with its remedy."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.checks.autocorrelation import check_in_row_order, check_in_time
from nestgam_cli.checks.dispersion import check_overdispersion, check_weights, dispersion_of
from nestgam_cli.checks.overlaps import check_overlaps
from nestgam_cli.checks.own_response import HELD, check_alike_rows, check_own_response
from nestgam_cli.checks.residuals import by_of, levels_of, lies_within, residuals_of
from nestgam_cli.checks.spread import check_spread
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.nested import Nested
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import Model, PlacedPredictor, PlacedTerm
from nestgam_cli.model.predict import predictors_at
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.resolution import check_resolution
from nestgam_cli.terms.spline import Spline

_CHECKED_ROWS = 100_000
_WEAK = 0.05  # the p-value above which a nested effect may be no effect


def nested_of(laml: Laml, placed: PlacedTerm) -> Nested:
    return laml.point.problem.nested_at(placed.inner)


def check_fit(
    prepared: Prepared, laml: Laml, posterior: Posterior, p_values: Mapping[str, float], training: pd.DataFrame
) -> list[str]:
    """Every warning about a fit. `training` has the scored training rows, in the order of `prepared.train`."""
    model, rows = prepared.model, prepared.train

    def errors() -> Array:
        with prepared.dataset.notes.muted():  # training has already given these rows' warnings
            covariance = predictors_at(model, rows, model.covariance).covariance
        return np.sqrt(np.abs(np.einsum("jjn->jn", covariance)))

    eta = laml.point.predictors()
    found = model.family.limits(eta, errors)
    found += check_terms(model, laml, posterior, p_values, rows)
    found += check_resolution(prepared, laml)
    found += check_alike_rows(model, rows)
    with prepared.dataset.notes.muted():
        found += _check_residuals(prepared, laml, posterior, eta, training, found)
    if isinstance(laml, LinearisedLaml):
        found.append(_linearised(model, p_values))
    return found


def _check_residuals(
    prepared: Prepared, laml: Laml, posterior: Posterior, eta: list[Array], training: pd.DataFrame, earlier: list[str]
) -> list[str]:
    model = prepared.model
    residuals = residuals_of(model, laml, posterior, prepared.train, training["residual"].to_numpy())
    dispersion = dispersion_of(model, eta, prepared.response, residuals)
    found = check_weights(prepared.train.weights, dispersion) + check_overdispersion(model.family, dispersion)
    found += check_spread(model, laml, residuals, any("basis may be too small" in message for message in earlier))
    if "instant" in training:
        return found + check_in_time(model, residuals, training["instant"].to_numpy())
    return found + check_in_row_order(model, residuals, prepared.response.values)


def _linearised(model: Model, p_values: Mapping[str, float]) -> str:
    weak = [each.key for each in model.terms() if each.term.curve and p_values[each.key] > _WEAK]
    cause = ", as happens when a nested effect is weak" if weak else ""
    remedy = f"drop or simplify {', '.join(weak)}" if weak else "take them as approximate, and check them on test rows"
    return (
        f"the marginal likelihood has no firm maximum{cause}, so the smoothing parameters and intervals are those of "
        f"the linearised model; {remedy}"
    )


def check_terms(
    model: Model, laml: Laml, posterior: Posterior, p_values: Mapping[str, float], rows: TableRows
) -> list[str]:
    found = []
    for placed, own_scores in zip(model.layout, laml.point.scores):
        for each in placed.terms:
            if each.term.curve and nested_of(laml, each) in laml.point.problem.held:
                found.append(f"{each.key}: {HELD}")
                continue
            messages = [
                *_small_basis(each, posterior, own_scores, rows),
                *_missing_levels(each, placed, rows),
            ]
            if placed is model.layout[0] and p_values[each.key] < 0.01:
                messages += check_own_response(each, laml, rows)
            if each.term.curve:
                messages += [*_unidentified(each, laml, posterior, p_values[each.key]), *_beyond_knots(each, laml)]
            found += [f"{each.key}: {message}" for message in messages]
        found += check_overlaps(placed, laml, posterior, rows)
    return found


def _small_basis(placed: PlacedTerm, posterior: Posterior, scores: Array, rows: TableRows) -> Iterator[str]:
    """In one dimension, look for a pattern left in the residuals; otherwise, for a basis nearly used up."""
    term = placed.term
    if not isinstance(term, Spline):
        return
    own, by = placed.linear, term.by
    x = term.inputs(rows)[:, 0] if len(term.arguments) == 1 else np.zeros(0)
    size, used = own.stop - own.start, posterior.edf[own].sum()
    if by or not len(x):
        if used > 0.85 * size:
            yield f"the basis may be too small: it uses {used:.1f} of {size} degrees of freedom; raise k and compare"
        return
    every = slice(None, None, -(-len(x) // _CHECKED_ROWS))
    x, scores, weights = x[every], scores[every], rows.weights[every]
    edges = np.unique(np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 20, 2, max(4 * size, 40))) + 1)))[1:-1]
    bins = np.searchsorted(edges, x, side="right")
    totals, counts = np.bincount(bins, scores), np.bincount(bins, weights)
    squares = np.maximum(np.bincount(bins, scores**2 / weights), counts * np.sum(scores**2 / weights) / counts.sum())
    statistic = np.sum(totals**2 / np.maximum(squares, 1e-300))
    share = (statistic - len(totals)) / counts.sum()
    if len(totals) > size + 1 and special.chdtrc(len(totals), statistic) < 1e-4 and share > 0.01:
        yield (
            f"the basis may be too small: a pattern along its covariate still holds {share:.0%} of the "
            "residual variance; raise k and compare"
        )


def _missing_levels(placed: PlacedTerm, predictor: PlacedPredictor, rows: TableRows) -> Iterator[str]:
    by = by_of(placed.term)
    if not by or by.factor is None:
        return
    own = by.factor.codes(rows)
    for each in predictor.terms:
        if (factor := levels_of(each.term)) is not None and lies_within(factor.codes(rows), own):
            return
    yield f"each level's curve is centred, so the levels share one height; add the term factor: {by.expression}"


def _unidentified(placed: PlacedTerm, laml: Laml, posterior: Posterior, p_value: float) -> Iterator[str]:
    term = nested_of(laml, placed)
    covariance, parameters = posterior.covariance[term.inner, term.inner], term.parameters
    z = laml.point.z[term]
    jacobian = z.full_jacobian(len(parameters))[:, :: -(-len(z) // _CHECKED_ROWS)]
    wobble = column_dot(jacobian, covariance @ jacobian).mean()  # beside z's own variance of one
    if p_value > _WEAK or wobble > 0.25:
        remedy = "drop the term" if p_value > _WEAK else "the effect itself is there, so give it fewer parameters"
        yield (
            "the effect is too weak for the transformation's parameters to be identified, so do not read "
            f"their estimates or intervals; {remedy}, or set `fixed`"
        )
        return
    # Where the prior holds over a quarter of a parameter's precision, the data have little to say.
    loose = (np.diag(covariance) * parameters.precision > 0.25) & (np.abs(jacobian).max(axis=1) > 0)
    names = [name for name, yes in zip(parameters.names, loose) if yes and not _is_ordinary_at_bound(name)]
    if names:
        yield (
            f"{', '.join(names[:5])}{', …' if len(names) > 5 else ''} not identified: the fit hardly changes over a "
            "wide range, so read the interval and not the estimate, or fix it or leave it out"
        )


def _is_ordinary_at_bound(name: str) -> bool:
    return "log_weight." in name or "atanh_ratio." in name


def _beyond_knots(placed: PlacedTerm, laml: Laml) -> Iterator[str]:
    term = nested_of(laml, placed)
    beyond = int((np.abs(laml.point.z[term].value) > term.spline.knot_range).sum())
    if beyond and term.spline.size > 1:
        yield (
            f"{beyond:,} training row{'s lie' if beyond > 1 else ' lies'} beyond the knots, where the curve is a "
            "straight line; raise knot_range, or tame the outlying values with a log or a root"
        )
