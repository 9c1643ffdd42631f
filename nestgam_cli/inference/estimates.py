"""A fitted model's estimates as tidy tables, in the user's units."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import NONE, Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.nested_significance import nested_test
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.shapes import free_estimate, least_p_value
from nestgam_cli.inference.significance import (
    NullScale,
    curves_test,
    log_f_tail,
    score_at_zero,
    score_inflation,
    variance_component_test,
    wald_test,
)
from nestgam_cli.inference.small_samples import term_freedoms
from nestgam_cli.model.memory import MOST_WRITTEN
from nestgam_cli.model.model import Model, PlacedTerm


def coefficient_tables(model: Model, posterior: Posterior) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The coefficients, their covariance and their corrected covariance."""
    described = model.described()
    scale, shift = described.scale.copy(), described.shift.copy()
    owners = np.empty((len(described), 2), dtype=object)
    at_zero = np.zeros((len(model.layout), len(described)))
    for placed, shares in zip(model.layout, at_zero):
        predictor, intercept = placed.predictor, placed.columns.start
        owners[intercept] = predictor.name, "intercept"
        scale[intercept], shift[intercept], shares[intercept] = predictor.unit, predictor.origin, 1
        for each in placed.terms:
            owners[each.columns] = predictor.name, each.name
            scale[np.r_[each.linear, each.outer]] *= predictor.unit
            shares[each.linear] = each.term.at_zero
        held = intercept + np.array(predictor.aliased, dtype=int)
        scale[held] = shares[held] = 0
    intercepts = [placed.columns.start for placed in model.layout]
    table: dict[str, Any] = {"predictor": owners[:, 0].tolist(), "term": owners[:, 1].tolist(), "name": described.names}
    written = np.delete(np.arange(len(described)), _unwritten(model))
    labels = pd.Index(_distinct([".".join([*owners[row], described.names[row]]) for row in written]))

    def converted(values: Array, columns: Array) -> Array:
        """Along the last axis, but for the shift."""
        values = values.copy()
        values[..., np.searchsorted(columns, intercepts)] = values @ at_zero[:, columns].T
        return values * scale[columns]

    table["estimate"] = shift + converted(model.coefficients, np.arange(len(described)))
    covariances = []
    for name, covariance in (("std_error", posterior.uncorrected), ("std_error_corrected", posterior.corrected)):
        own, variances = (
            converted(converted(covariance.on(written), written).T, written),
            covariance.diagonal()[: len(scale)] * scale**2,
        )
        variances[written] = own.diagonal()
        table[name] = np.sqrt(np.abs(variances))
        covariances.append(pd.DataFrame((own + own.T) / 2, labels.rename("coefficient"), labels))
    return pd.DataFrame(table), covariances[0], covariances[1]


def _unwritten(model: Model) -> Array:
    if model.pattern is None or len(model.pattern) <= MOST_WRITTEN:
        return NONE
    return np.flatnonzero(model.pattern.level >= 0)


def covariance_notes(model: Model) -> list[str]:
    if not len(left_out := _unwritten(model)):
        return []
    return [
        f"the covariance files leave out the {len(left_out):,} coefficients of {' and '.join(model.eliminated)}, "
        "which are too many to write; coefficients.csv has their standard errors"
    ]


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return numbered


def _tested_columns(placed: PlacedTerm, laml: Laml) -> Array:
    return (
        np.r_[placed.outer] if placed.term.curve else placed.columns[laml.information.diagonal()[placed.columns] != 0]
    )


def denominator_freedoms(model: Model, laml: Laml, posterior: Posterior) -> dict[str, float]:
    """For each term, the degrees of freedom of the variance that it is judged against."""
    columns = {each.key: _tested_columns(each, laml) for each in model.terms()}
    return dict(zip(columns, term_freedoms(laml, posterior, list(columns.values())).tolist()))


def term_table(model: Model, laml: Laml, posterior: Posterior, freedoms: Mapping[str, float]) -> pd.DataFrame:
    records = [
        (
            each.predictor.name,
            each.name,
            posterior.edf[each.columns].sum(),
            max(
                _p_value(each, laml, posterior, freedoms[each.key]),
                least_p_value(laml, posterior, np.r_[each.linear, each.outer], freedoms[each.key]),
            ),
            len(each.columns),
            each.term.label,
        )
        for each in model.terms()
    ]
    return pd.DataFrame(records, columns=["predictor", "term", "edf", "p_value", "coefficients", "description"])


def _p_value(placed: PlacedTerm, laml: Laml, posterior: Posterior, freedom: float) -> float:
    if placed.term.curve:
        return nested_test(laml, posterior, laml.point.problem.nested_at(placed.inner), freedom)
    if not len(columns := _tested_columns(placed, laml)):
        return 1.0
    is_penalised, by = laml.prior.coefficients.is_penalised, placed.term.multiplier()
    copies = len(by.copies) if by and is_penalised[columns].any() else 1
    columns = placed.columns if copies > 1 else columns
    estimate, is_free = free_estimate(laml, columns), ~is_penalised[columns]
    if copies == 1 and is_free.any() and not is_free.all():
        rank = posterior.reference_edf[columns].sum()
        return wald_test(estimate, posterior.uncorrected.on(columns), laml.information.on(columns), rank, freedom)
    penalty = laml.prior.gaussian_precision.take(columns)
    if is_free.all():
        score = score_at_zero(estimate, posterior.uncorrected.take(columns), penalty)[0]
        return float(np.exp(log_f_tail(float(score @ estimate), len(columns), freedom)))
    score, information = score_at_zero(estimate, posterior.covariance.take(columns), penalty)
    score /= np.sqrt(score_inflation(posterior.excess[columns], information, penalty))
    if copies == 1:
        return variance_component_test(score, information, freedom)
    scale = NullScale.without(laml, posterior, columns, float(score @ estimate), freedom)
    return curves_test(score, information, is_free[: len(columns) // copies], scale)


def smoothing_parameters(model: Model) -> dict[str, Any]:
    """Each λ by name, and each random effect's standard deviation in the predictor's units."""
    described = model.described()
    lambdas, spreads = dict(zip(described.lambda_names, np.exp(model.log_lambdas).tolist())), {}
    for each in model.terms():
        for _, block in model.random_penalties(each):
            scale = each.predictor.unit * described.scale[block.covered][0]
            spreads[block.name] = float(scale / lambdas[block.name] ** 0.5)
    return {"smoothing_parameters": lambdas, "random_effect_std": spreads}
