"""Checks of a fitted model, each a warning in plain words with its remedy."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.checks.autocorrelation import check_in_row_order, check_in_time, check_innovations
from nestgam_cli.checks.dispersion import check_overdispersion, check_weights, dispersion_of, scale_of
from nestgam_cli.checks.overlaps import check_overlaps
from nestgam_cli.checks.residuals import residuals_of
from nestgam_cli.checks.spread import check_spread
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects import TermFit
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.nested import Nested, NestedBlock
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.predictive import LARGEST_LINK_SD
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.predict import predictors_at
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.resolution import check_resolution
from nestgam_cli.terms.nested import WEAK

_HELD = (
    "the effect is held at zero. The fit could use the neighbours only to recover each row's own response, from an "
    "average that leaves it out; drop the term, use fewer `neighbours`, or make other terms of the place coarser"
)


def check_fit(
    prepared: Prepared, laml: Laml, posterior: Posterior, p_values: Mapping[str, float], training: pd.DataFrame
) -> list[str]:
    """Every warning about a fit. `training` has the scored training rows, in the order of `prepared.train`."""
    model, rows = prepared.model, prepared.train

    def errors() -> Array:
        with prepared.dataset.notes.muted():  # training has already given these rows' warnings
            covariance = predictors_at(model, rows, model.uncertainty(corrected=False)).covariance
        return np.sqrt(np.abs(np.einsum("jjn->jn", covariance)))

    eta = laml.point.predictors()
    found = model.family.limits(eta, errors) or _check_latent_noise(model, posterior)
    found += check_estimates(prepared, laml, posterior, p_values)
    with prepared.dataset.notes.muted():
        return found + _check_residuals(prepared, laml, posterior, eta, training, found)


def check_estimates(prepared: Prepared, laml: Laml, posterior: Posterior, p_values: Mapping[str, float]) -> list[str]:
    """The warnings that need no residuals."""
    model, rows = prepared.model, prepared.train
    found = _check_terms(model, laml, posterior, p_values, rows, laml.point.predictors()[0])
    found += check_resolution(prepared, laml) + _check_alike_rows(model, rows)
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
    if model.errors:
        return found + check_innovations(model.errors, residuals)
    if "instant" in training:
        return found + check_in_time(model, residuals, training["instant"].to_numpy())
    return found + check_in_row_order(model, residuals, prepared.response.values)


def _check_latent_noise(model: Model, posterior: Posterior) -> list[str]:
    """A dispersion that has run to its limit has a standard error with no meaning."""
    if not (model.errors and model.errors.is_latent and (scale := scale_of(model.family))):
        return []
    intercept = model.layout[model.family.parameters.index(scale)].columns.start
    if posterior.covariance.diagonal()[intercept] < LARGEST_LINK_SD**2:
        return []
    return [
        f"the latent series has taken up all the noise, so {scale} is not identified, and the errors' phi may be too "
        "low and its interval too narrow; use more rows, or fit a transformed response with `family: gaussian`"
    ]


def _linearised(model: Model, p_values: Mapping[str, float]) -> str:
    weak = [each.key for each in model.terms() if each.term.curve and p_values[each.key] > WEAK]
    cause = ", as happens when a nested effect is weak" if weak else ""
    remedy = f"drop or simplify {', '.join(weak)}" if weak else "take them as approximate, and check them on test rows"
    return (
        f"the marginal likelihood has no firm maximum{cause}, so the smoothing parameters and intervals are those of "
        f"the linearised model; {remedy}"
    )


def _check_terms(
    model: Model, laml: Laml, posterior: Posterior, p_values: Mapping[str, float], rows: TableRows, mean: Array
) -> list[str]:
    found, problem = [], laml.point.problem
    for placed, scores in zip(model.layout, laml.point.scores):
        # Those of a marginal scale fall short of zero by the rows' leverage, which is no pattern.
        scores = scores - rows.weights * (scores.sum() / rows.weights.sum())
        for each in placed.terms:
            nested = problem.nested_at(each.inner) if each.term.curve else None
            fit = TermFit(
                rows,
                [other.term for other in placed.terms],
                p_values[each.key],
                float(posterior.edf[each.columns].sum()),
                scores,
                partial(_values, each, nested, laml, rows),
                mean if placed is model.layout[0] else None,
                laml.coefficients[each.inner],
                posterior.covariance.on(each.inner),
                laml.point.z[nested] if nested else None,
            )
            found += [
                f"{each.key}: {message}" for message in ([_HELD] if nested in problem.held else each.term.checks(fit))
            ]
        found += check_overlaps(placed, laml, posterior, rows)
    return found


def _values(placed: PlacedTerm, nested: Nested | None, laml: Laml, rows: TableRows) -> Array:
    if nested is None:
        return placed.term.values(rows, laml.coefficients[placed.linear])
    return NestedBlock(nested, laml.point.z[nested], laml.coefficients[placed.outer], slice(0, len(rows))).curve()


def _check_alike_rows(model: Model, rows: TableRows) -> list[str]:
    """Without `data.id`, rows that are alike in every covariate cannot be each other's neighbours."""
    if model.data.id or not rows.source.usage.needs_identities:
        return []
    counts = np.unique(rows.identities(), return_counts=True)[1]
    if (alike := int(counts[counts > 1].sum())) <= len(rows) / 10:
        return []
    return [
        f"{alike:,} training rows equal another in every covariate, so the kernel smooth of the response takes them "
        "for one row and leaves them all out; set data.id to a column that tells them apart"
    ]
