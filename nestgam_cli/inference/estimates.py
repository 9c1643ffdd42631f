"""A fitted model's estimates as tidy tables, in the user's units."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.checks.fit import nested_of
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.prior import Prior
from nestgam_cli.inference.nested_significance import nested_test
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import NullScale, curves_test, score_at_zero, variance_component_test, wald_test
from nestgam_cli.inference.small_samples import term_freedoms
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.terms.random import Random


def coefficient_tables(model: Model) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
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

    def converted(values: Array) -> Array:
        """Along the last axis, but for the shift."""
        values = values.copy()
        values[..., intercepts] = values @ at_zero.T
        return values * scale

    table = pd.DataFrame(owners, columns=["predictor", "term"], dtype=str).assign(name=described.names)
    labels = _distinct([".".join(row) for row in table.itertuples(index=False)])
    plain, corrected = (converted(converted(each).T) for each in (model.covariance, model.corrected_covariance))
    table["estimate"] = shift + converted(model.coefficients)
    table["std_error"], table["std_error_corrected"] = (np.sqrt(np.abs(np.diag(each))) for each in (plain, corrected))
    index = pd.Index(labels, name="coefficient")
    return table, *(pd.DataFrame((each + each.T) / 2, index, labels) for each in (plain, corrected))  # type: ignore[return-value]


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return numbered


def _tested_columns(placed: PlacedTerm, laml: Laml) -> Array:
    return np.r_[placed.outer] if placed.term.curve else placed.columns[np.diag(laml.information)[placed.columns] != 0]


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
            _p_value(each, laml, posterior, freedoms[each.key]),
            len(each.columns),
            each.term.label,
        )
        for each in model.terms()
    ]
    return pd.DataFrame(records, columns=["predictor", "term", "edf", "p_value", "coefficients", "description"])


def _p_value(placed: PlacedTerm, laml: Laml, posterior: Posterior, freedom: float) -> float:
    if placed.term.curve:
        return nested_test(laml, posterior, nested_of(laml, placed), freedom)
    if not len(columns := _tested_columns(placed, laml)):
        return 1.0
    is_penalised = laml.point.problem.coefficients.is_penalised[columns]
    by = getattr(placed.term, "by", None)
    copies = len(by.copies) if by and is_penalised.any() else 1
    columns = placed.columns if copies > 1 else columns
    own, estimate = np.ix_(columns, columns), laml.coefficients[columns]
    covariance = posterior.covariance[own]
    if not is_penalised.any():
        return wald_test(estimate, covariance, np.eye(len(columns)), len(columns), freedom)
    if copies == 1 and not is_penalised.all():
        rank = posterior.reference_edf[columns].sum()
        return wald_test(estimate, covariance, laml.information[own], rank, freedom)
    score, information = score_at_zero(estimate, covariance, laml.prior.precision(laml.coefficients)[own])
    penalty = _fixed_penalty(laml)[own]
    if copies == 1:
        return variance_component_test(score, information, penalty, freedom)
    scale, size = NullScale.without(laml, posterior, columns, float(score @ estimate), freedom), len(columns) // copies
    return curves_test(score, information, penalty[:size, :size], copies, scale)


def _fixed_penalty(laml: Laml) -> Array:
    """The penalties at λ = 1, whose ratios, unlike the fitted ones, owe nothing to the response."""
    coefficients = replace(laml.prior.coefficients, precision=0 * laml.prior.coefficients.precision)
    return Prior(coefficients, np.zeros(len(laml.log_lambdas)), pins=()).precision(laml.coefficients)


def smoothing_parameters(model: Model) -> dict[str, Any]:
    """Each λ by name, and each random effect's standard deviation in the predictor's units."""
    blocks = model.described().penalties
    lambdas: dict[str, float] = {}
    for block, own in zip(blocks, consecutive([block.count for block in blocks])):
        names = [block.name] if block.count == 1 else [f"{block.name}.{g + 1}" for g in range(block.count)]
        lambdas |= dict(zip(names, np.exp(model.log_lambdas[own]).tolist()))
    spreads = {
        each.key: float(each.predictor.unit * each.term.coefficients.scale[0] / np.sqrt(lambdas[each.key]))
        for each in model.terms()
        if isinstance(each.term, Random)
    }
    return {"smoothing_parameters": lambdas, "random_effect_std": spreads}
