"""The engine's problem for a model on some training rows."""

from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import weighted_covariance, weighted_mean
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.condensed import condensed
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.engine.problem import Design, Likelihood, Predictor, Problem
from nestgam_cli.errors import InputError
from nestgam_cli.model.design import fixed_columns, total_offset
from nestgam_cli.model.memory import is_condensable, peak_numbers, rows_kept
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.response import Response
from nestgam_cli.support.machine import require_memory


def check_size(model: Model, rows: TableRows) -> None:
    described = model.described()
    size, free = len(described), int((~described.is_penalised).sum())
    largest = max(model.terms(), key=lambda each: len(each.columns), default=None)
    remedy = f"The largest term is {largest.key}, with {len(largest.columns):,}." if largest else ""
    require_memory(peak_numbers(model, len(rows)), f"A model of {size:,} coefficients", remedy)
    if free > len(rows):
        raise InputError(
            f"The model has more coefficients than rows: {free:,} that no penalty restrains, for {len(rows):,} "
            f"training rows. {remedy} Drop terms, or make a factor of many levels `random`."
        )
    if size > len(rows):
        rows.warn(
            f"the model has more coefficients ({size:,}) than training rows ({len(rows):,}), so only its "
            "penalties determine it; reduce k"
        )


def set_units(model: Model, rows: TableRows, response: Response) -> None:
    """Each predictor starts from the intercept-only fit, and is measured in the response's own spread."""
    family, values = model.family, response.values
    offsets = [total_offset(placed, rows) for placed in model.layout]
    if family.location and offsets[0] is not None:
        values, offsets[0] = values - offsets[0], None
    origins = family.start(values, rows.weights, response.trials)
    units = family.units(values, rows.weights, response.trials)
    for predictor, origin, unit, offset in zip(model.predictors, origins, units, offsets):
        predictor.origin = float(origin - (0 if offset is None else weighted_mean(offset, rows.weights)))
        predictor.unit = float(unit)


def assemble(model: Model, rows: TableRows, response: Response, dispersion: tuple[int, ...] = ()) -> Problem:
    coefficients, errors, latent = model.described(), None, None
    if model.errors and model.errors.is_latent:
        coefficients, latent = model.errors.latent(rows, coefficients)
    elif model.errors:
        coefficients, errors = model.errors.serial(rows, model.family, coefficients)
    kept_rows, predictors = rows_kept(model, len(rows)), []
    for placed in model.layout:
        own = latent if placed is model.layout[0] else None
        columns = fixed_columns(model, placed, rows, len(coefficients), own)
        design = Design(columns, placed.linear.stop - placed.linear.start, kept_rows)
        design.silence(np.pad(model.is_aliased, (0, len(coefficients) - model.size)))
        nested = []
        for each in placed.terms:
            if each.term.curve:
                try:
                    term = each.term.curve.for_fitting(rows.about(each.key), each.inner.start)
                except InputError as error:
                    raise InputError(f"predictors.{each.key}: {error} Take the term out.") from None
                leakage = each.term.curve.leakage or Leakage(_leak_sign(model, each, rows, response))
                nested.append(replace(term, leakage=leakage))
        offset = total_offset(placed, rows)
        offset = None if offset is None else offset / placed.predictor.unit
        predictors.append(Predictor(placed.columns, design, nested, offset, own is not None))
    origins, units = np.array([(each.origin, each.unit) for each in model.predictors]).T
    likelihood = Likelihood(model.family, response.values, rows.weights, response.given, origins, units)
    problem = Problem(likelihood, predictors, coefficients, dispersion, errors)
    for predictor in predictors:
        predictor.design.fill([*map(problem.span_of, problem.blocks)])
    return replace(problem, condensed=condensed(problem)) if is_condensable(model, len(rows)) else problem


def _leak_sign(model: Model, placed: PlacedTerm, rows: TableRows, response: Response) -> float:
    """The sign of a slope against the neighbours, for a curve of their responses in the first predictor."""
    curve, predictor = placed.term.curve, model.predictors[0]
    if (
        not curve
        or curve.by
        or placed.predictor is not predictor
        or (model.family.categorical and not model.family.ordered)
    ):
        return 0.0
    if not (expression := curve.transformation.mutual_average):
        return 0.0
    averaged = np.nan_to_num(rows.numbers(expression))
    observed = response.values if response.trials is None else response.values / np.maximum(response.trials, 1)
    agreement = weighted_covariance(averaged, observed, rows.weights)
    return -float(np.sign(agreement * np.ravel(model.family.links[0].slope(np.array([predictor.origin])))[0]))
