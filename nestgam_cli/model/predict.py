"""A fitted model's predictors on any complete rows, with delta-method uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from nestgam_cli.algebra import Covariance, Jacobian
from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects import Axis, Effect
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.engine.problem import blocks_for
from nestgam_cli.model.design import fixed_columns
from nestgam_cli.model.model import Model, PlacedPredictor
from nestgam_cli.support.parallel import in_order


@dataclass(frozen=True)
class Predictors:
    """All on the scale of the links, with rows along the last axis."""

    eta: Array  # (predictors, rows)
    covariance: Array  # (predictors, predictors, rows); empty unless asked for
    terms: dict[str, Array]  # each term's part of η, by `predictor.term`; empty unless asked for
    term_variances: dict[str, Array]
    unseen: Array  # (predictors, rows): the variance of unseen levels, which `covariance` includes
    log_variance_errors: Array  # (predictors, rows): var(log v) for each one's variance v, where that is estimated


def screen_terms(model: Model, rows: TableRows) -> None:
    for each in model.terms():
        each.term.screen(rows.about(each.key))
    if model.errors:
        model.errors.screen(rows)
    if model.adaptation:
        model.adaptation.screen(rows)


def predictors_at(
    model: Model,
    rows: TableRows,
    covariance: Covariance | None = None,
    by_term: bool = False,
    with_freedom: bool = False,
    observe: Callable[[slice, list[Jacobian]], None] = lambda block, jacobians: None,
) -> Predictors:
    """Variances come with a `covariance` of the coefficients. They carry inner and outer uncertainty alike.

    With one, `observe` is shown each block's Jacobians.
    """
    count, n = len(model.layout), len(rows)
    keys = [key for placed in model.layout for key in _term_columns(placed)]
    result = Predictors(
        np.empty((count, n)),
        np.zeros((count, count, 0 if covariance is None else n)),
        {key: np.zeros(n) for key in keys if by_term},
        {key: np.zeros(n) for key in keys if by_term and covariance is not None},
        np.zeros((count, n)),
        np.zeros((count, n)),
    )
    if not n:
        return result
    unseen = _unseen_variances(model, rows)
    totals = {key: parts.sum(axis=0) for key, parts in unseen.items()}
    evaluators = [_evaluator(model, j, rows, covariance, result, totals) for j in range(count)]
    errors = variance_errors(model, unseen) if with_freedom and model.variances else None

    def fill(block: slice) -> None:
        jacobians = [evaluate(block) for evaluate in evaluators]
        if covariance is None:
            return
        observe(block, jacobians)
        for j, k in combinations_with_replacement(range(count), 2):
            own = covariance.form(jacobians[j], jacobians[k]) + (j == k) * result.unseen[j, block]
            result.covariance[j, k, block] = result.covariance[k, j, block] = own
        if errors:
            result.log_variance_errors[:, block] = errors(jacobians, block)

    list(in_order(fill, blocks_for(n, model.size, model.pattern)))
    return result


def _term_columns(placed: PlacedPredictor) -> dict[str, Array]:
    intercept = {f"{placed.predictor.name}.intercept": np.array([placed.columns.start])}
    return intercept | {each.key: each.columns for each in placed.terms}


def _unseen_variances(model: Model, rows: TableRows) -> dict[str, Array]:
    """For each random term that has rows of a level that was not fitted, as (its penalties, rows)."""
    found = {}
    for each in model.terms():
        if each.term.is_random:
            lambdas, own = np.exp(model.log_lambdas[model.penalties_of(each)]), np.r_[each.linear]
            fitted = Effect(model.coefficients, model.uncertainty(False), own, 1.0 * ~model.is_aliased[own], Axis(""))
            if (variances := each.term.unseen_variances(rows.about(each.key), lambdas, fitted)) is not None:
                found[each.key] = each.predictor.unit**2 * variances
    return found


def _evaluator(
    model: Model, j: int, rows: TableRows, covariance: Covariance | None, result: Predictors, unseen: dict[str, Array]
) -> Callable[[slice], Jacobian]:
    """A function that fills in one predictor on a block of rows, and returns its Jacobian there."""
    placed, zeta = model.layout[j], model.coefficients
    predictor, columns = placed.predictor, fixed_columns(model, placed, rows)
    factors, nested, offsets = predictor.unit * ~model.is_aliased, {}, {}
    masks = {key: np.isin(np.arange(model.size), own) for key, own in _term_columns(placed).items() if result.terms}
    for each in placed.terms:
        if each.term.curve:
            term, z = each.term.curve.for_predicting(rows.about(each.key), zeta[each.inner])
            nested[each.key] = term, z, zeta[each.outer]
            _ = covariance is None or z.jacobian  # here, so that threads do not each compute it
        if (offset := each.term.offset(rows.about(each.key))) is not None:
            offsets[each.key] = offset
        result.unseen[j] += unseen.get(each.key, 0)

    def evaluate(block: slice) -> Jacobian:
        jacobian = design = columns(block)
        design.scale(factors)
        curves = {key: NestedBlock(*own, block) for key, own in nested.items()}
        extra: dict[str, Any] = {f"{predictor.name}.intercept": predictor.origin}
        extra |= {key: predictor.unit * curve.curve() for key, curve in curves.items()}
        extra |= {key: offset[block] for key, offset in offsets.items()}
        result.eta[j, block] = design.along(zeta) + sum(extra.values())
        if covariance is not None:
            parts = []
            for each in placed.terms:
                if each.key in curves:
                    parts += [predictor.unit * part for part in curves[each.key].jacobian_parts()]
                elif size := each.outer.stop - each.inner.start:  # of a nested term that is left out
                    parts.append(np.zeros((size, block.stop - block.start)))
            jacobian = design.extended(slice(placed.linear.stop, placed.columns.stop), parts).joined()
        for key, is_own in masks.items():
            result.terms[key][block] = design.restricted(is_own).along(zeta) + extra.get(key, 0)
            if covariance is not None:
                own = jacobian.restricted(is_own)
                variance = covariance.form(own, own)
                result.term_variances[key][block] = variance + (unseen[key][block] if key in unseen else 0)
        return jacobian

    return evaluate


def variance_errors(model: Model, unseen: dict[str, Array]) -> Callable[[list[Jacobian], slice], Array]:
    """A variance is a share for each random effect, and a rest that moves with the scale. Their errors add."""
    uncertainty, covariance, random = model.variances, model.uncertainty(corrected=False), []
    assert uncertainty is not None
    for each in model.terms():
        for position, (g, block) in enumerate(model.random_penalties(each)):
            if variance := uncertainty.log_lambda_variances[g]:
                penalty = np.isin(np.arange(model.size), np.r_[block.covered]) * np.exp(model.log_lambdas[g])
                random.append((each.key, position, covariance.sandwich(penalty), variance))

    def errors(jacobians: list[Jacobian], block: slice) -> Array:
        found = np.zeros((len(jacobians), block.stop - block.start))
        for placed, jacobian, error in zip(model.layout, jacobians, found):
            new = {each.key: unseen[each.key][:, block] for each in placed.terms if each.key in unseen}
            rest = np.ones(len(error))
            total = (
                covariance.form(jacobian, jacobian) + sum(own.sum(axis=0) for own in new.values()) if random else 1.0
            )
            for key, position, part, variance in random:
                share = (part.form(jacobian, jacobian) + (new[key][position] if key in new else 0)) / np.maximum(
                    total, 1e-300
                )
                error += share**2 * variance
                rest -= share
            if placed is model.layout[0] and len(columns := uncertainty.scale_columns):
                k = next(k for k, other in enumerate(model.layout) if other.columns.start == columns[0])
                design = jacobians[k].dense[columns - columns[0]] / model.layout[k].predictor.unit
                error += rest**2 * column_dot(design, uncertainty.scale_covariance @ design)
        found[0] = np.maximum(found[0], uncertainty.least)
        return found

    return errors
