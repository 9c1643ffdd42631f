"""A fitted model's predictors on any complete rows, with delta-method uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.model.assemble import stacked_columns
from nestgam_cli.model.model import Model, PlacedPredictor, PlacedTerm
from nestgam_cli.support.parallel import in_order, row_blocks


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


def predictors_at(
    model: Model, rows: TableRows, covariance: Array | None = None, by_term: bool = False, with_freedom: bool = False
) -> Predictors:
    """Variances come with a `covariance` of the coefficients. They carry inner and outer uncertainty alike."""
    count, n = len(model.layout), len(rows)
    keys = [
        key for placed in model.layout for key in (f"{placed.predictor.name}.intercept", *(t.key for t in placed.terms))
    ]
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
    unseen_by_penalty: dict[str, Array] = {}
    evaluators = [
        _evaluator(model, placed, rows, covariance, result, j, unseen_by_penalty)
        for j, placed in enumerate(model.layout)
    ]

    def fill(block: slice) -> None:
        jacobians = [evaluate(block) for evaluate in evaluators]
        if covariance is None:
            return
        for j, k in combinations_with_replacement(range(count), 2):
            own = covariance[model.layout[j].columns, model.layout[k].columns]
            result.covariance[j, k, block] += column_dot(jacobians[j], own @ jacobians[k])
            result.covariance[k, j, block] = result.covariance[j, k, block]
        if with_freedom and model.variances:
            result.log_variance_errors[:, block] = _log_variance_errors(model, jacobians, unseen_by_penalty, block)

    list(in_order(fill, row_blocks(n, len(model.coefficients))))
    return result


def _evaluator(
    model: Model,
    placed: PlacedPredictor,
    rows: TableRows,
    covariance: Array | None,
    result: Predictors,
    j: int,
    unseen: dict[str, Array],
) -> Callable[[slice], Array]:
    """A function that fills in one predictor on a block of rows, and returns its Jacobian there."""
    predictor, first, zeta = placed.predictor, placed.columns.start, model.coefficients
    columns = stacked_columns(placed, rows)
    nested, offsets = {}, {}
    for each in placed.terms:
        own = rows.about(each.key)
        if each.term.curve:
            nested[each.key] = each.term.curve.for_predicting(own, zeta[each.inner])
            _ = covariance is None or nested[each.key][1].jacobian  # here, so that threads do not each compute it
        if (offset := each.term.offset(own)) is not None:
            offsets[each.key] = offset
        if (spread := each.term.unseen_spread(own)) is not None and spread.any():
            unseen[each.key] = (predictor.unit * spread) ** 2 / _lambda_of(model, each)
            result.unseen[j] += unseen[each.key]

    def evaluate(block: slice) -> Array:
        design = columns(block)
        design[predictor.aliased] = 0
        design *= predictor.unit
        curves = {
            each.key: NestedBlock(*nested[each.key], zeta[each.outer], block)
            for each in placed.terms
            if each.key in nested
        }
        extra = {key: predictor.unit * curve.curve() for key, curve in curves.items()}
        extra |= {key: offset[block] for key, offset in offsets.items()}
        result.eta[j, block] = predictor.origin + zeta[placed.linear] @ design + sum(extra.values())
        jacobian = design
        if covariance is not None:
            parts = [predictor.unit * part for curve in curves.values() for part in curve.jacobian_parts()]
            jacobian = np.concatenate([design, *parts])
            result.covariance[j, j, block] = result.unseen[j, block]
        if result.terms:
            intercept = f"{predictor.name}.intercept"
            extra[intercept] = np.array(predictor.origin)
            spans = {intercept: (np.array([first]),) * 2} | {t.key: (np.r_[t.linear], t.columns) for t in placed.terms}
            for key, (linear, every) in spans.items():
                result.terms[key][block] = zeta[linear] @ design[linear - first] + extra.get(key, 0)
                if covariance is not None:
                    own = jacobian[every - first]
                    variance = column_dot(own, covariance[np.ix_(every, every)] @ own)
                    result.term_variances[key][block] = variance + (unseen[key][block] if key in unseen else 0)
        return jacobian

    return evaluate


def _log_variance_errors(model: Model, jacobians: list[Array], unseen: dict[str, Array], block: slice) -> Array:
    """A variance is a share for each random effect, and a rest that moves with the scale. Their errors add."""
    uncertainty, errors = model.variances, []
    assert uncertainty is not None
    random = [each for each in model.terms() if each.term.coefficients.penalties[:1] and each.key in _random(model)]
    for placed, jacobian in zip(model.layout, jacobians):
        turned = model.covariance[:, placed.columns] @ jacobian
        total, parts = column_dot(jacobian, turned[placed.columns]), {}
        for each in random:
            is_own = each.predictor is placed.predictor and each.key in unseen
            new = unseen[each.key][block] if is_own else 0.0
            parts[each.key] = _lambda_of(model, each) * column_dot(turned[each.linear], turned[each.linear]) + new
            total += new
        shares = {key: part / np.maximum(total, 1e-300) for key, part in parts.items()}
        error = sum((share**2 * _random(model)[key] for key, share in shares.items()), np.zeros(len(total)))
        if placed is model.layout[0] and len(columns := uncertainty.scale_columns):
            k = next(k for k, other in enumerate(model.layout) if other.columns.start == columns[0])
            design = jacobians[k][columns - columns[0]] / model.layout[k].predictor.unit
            error += (1 - sum(shares.values())) ** 2 * column_dot(design, uncertainty.scale_covariance @ design)
        errors.append(error)
    return np.array(errors)


def _random(model: Model) -> dict[str, float]:
    assert model.variances is not None
    blocks = model.described().penalties
    spans = consecutive([block.count for block in blocks])
    variances = model.variances.log_lambda_variances
    return {block.name: variances[own.start] for block, own in zip(blocks, spans) if variances[own.start]}


def _lambda_of(model: Model, placed: PlacedTerm) -> float:
    blocks = model.described().penalties
    spans = consecutive([block.count for block in blocks])
    return next(
        float(np.exp(model.log_lambdas[own.start])) for block, own in zip(blocks, spans) if block.name == placed.key
    )
