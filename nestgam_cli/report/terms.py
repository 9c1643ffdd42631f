"""Asks each term of a run for its figures."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.effects.effect import Effect
from nestgam_cli.effects.fitted import Learnt
from nestgam_cli.effects.panel import Axis, Section, axis_of
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.report.sample import Training
from nestgam_cli.rows import Rows

ODDS = "multiplies the odds by"


def term_section(placed: PlacedTerm, training: Training, transformations: pd.DataFrame) -> Section:
    model, rows, predictor = training.model, training.sample, placed.predictor.name
    is_own = (transformations["predictor"] == predictor) & (transformations["term"] == placed.name)
    results = transformations.loc[is_own, ["estimate", "lower", "upper"]].to_numpy(dtype=float)
    inner, covariance = model.coefficients[placed.inner], model.uncertainty(corrected=True).on(placed.inner)
    learnt = Learnt(inner, covariance, results, rows, training, partial(_beside, placed, training), placed.name)
    panels = placed.term.all_panels(effect_of(model, placed, rows), learnt)
    return Section(f"term-{placed.key}", f"Terms of {predictor}", placed.key, panels, placed.term.label)


def _beside(placed: PlacedTerm, training: Training, covariates: Sequence[str]) -> dict[str, Array]:
    rows = training.sample
    return {
        other.name: other.term.values(rows, effect_of(training.model, other, rows).coefficients)
        for other in training.model.terms()
        if other.predictor is placed.predictor and not other.term.curve
        if sorted(each.label for each in other.term.covariates()) == sorted(covariates)
    }


def effect_of(model: Model, placed: PlacedTerm, rows: Rows) -> Effect:
    """A term's fixed columns and then its outer curves, on the scale of the link."""
    chosen, axis = np.r_[placed.linear, placed.outer], effect_axis(model, placed.predictor.name, rows)
    factor, freedom = placed.predictor.unit * ~model.is_aliased[chosen], model.freedoms.get(placed.key, np.inf)
    return Effect(model.coefficients, model.uncertainty(corrected=True), chosen, factor, axis, freedom=freedom)


def effect_axis(model: Model, parameter: str, rows: Rows) -> Axis:
    family, response = model.family, axis_of(model.data.response, rows)
    link = family.links[family.parameters.index(parameter)].name
    if family.ordered and parameter == "mu":
        return Axis("effect on log-odds of a higher level", "factor", ODDS)
    if family.categorical and not family.ordered:
        return Axis(f"effect on log-odds of {parameter} against {family.levels[0]}", "factor", ODDS)
    if link == "identity" and parameter == "mu":
        label = f"effect on {response.label}"
        return Axis(label, "factor", f"multiplies {response.plain} by") if response.undo == "exp" else Axis(label)
    if link == "log" and parameter != "nu":  # nu's link is the log of nu − 2
        return Axis(f"effect on log {parameter}", "factor", f"multiplies {parameter} by")
    if link == "logit" and parameter in ("mu", "pi"):
        return Axis(f"effect on logit {parameter}", "factor", ODDS)
    return Axis(f"effect on {parameter}" + ("" if link == "identity" else f" ({link} scale)"))
