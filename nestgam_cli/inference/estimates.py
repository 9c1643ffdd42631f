"""A fitted model's estimates as tidy tables, in the user's units."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.prior import Prior
from nestgam_cli.inference.checks import nested_of
from nestgam_cli.inference.nested_significance import nested_test
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import variance_component_test, wald_test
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


def term_table(model: Model, laml: Laml, posterior: Posterior) -> pd.DataFrame:
    records = [
        (
            each.predictor.name,
            each.name,
            posterior.edf[each.columns].sum(),
            _p_value(each, laml, posterior),
            len(each.columns),
            each.term.label,
        )
        for each in model.terms()
    ]
    return pd.DataFrame(records, columns=["predictor", "term", "edf", "p_value", "coefficients", "description"])


def _p_value(placed: PlacedTerm, laml: Laml, posterior: Posterior) -> float:
    if placed.term.curve:
        return nested_test(laml, nested_of(laml, placed), posterior.edf.sum())
    information = laml.information
    columns = placed.columns[np.diag(information)[placed.columns] != 0]
    if not len(columns):
        return 1.0
    own, estimate = np.ix_(columns, columns), laml.coefficients[columns]
    is_penalised = laml.point.problem.coefficients.is_penalised[columns]
    if is_penalised.all():
        penalty = laml.prior.precision(laml.coefficients)[own]
        return variance_component_test(estimate, posterior.covariance[own], penalty, _fixed_penalty(laml)[own])
    if not is_penalised.any():
        return wald_test(estimate, posterior.covariance[own], np.eye(len(columns)), len(columns))
    return wald_test(estimate, posterior.covariance[own], information[own], posterior.reference_edf[columns].sum())


def _fixed_penalty(laml: Laml) -> Array:
    """The penalties at λ = 1, whose ratios, unlike the fitted ones, owe nothing to the response."""
    return Prior(laml.prior.coefficients, np.zeros(len(laml.log_lambdas)), pins=()).precision(laml.coefficients)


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
