"""The predictors' gradients in the coefficients, on any rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from nestgam_cli.algebra import Jacobian
from nestgam_cli.algebra.functionals import as_functions
from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, predictors_at, screen_terms
from nestgam_cli.support.machine import require_memory

AS_FITTED = "this is of the model as it was fitted, without the correction of `adapt`"


def with_jacobians(
    model: Model, rows: TableRows, corrected: bool = True, with_freedom: bool = False
) -> tuple[Predictors, list[Jacobian]]:
    """On complete rows, of which there is at least one."""
    blocks: dict[int, list[Jacobian]] = {}
    covariance = model.uncertainty(corrected)
    predictors = predictors_at(
        model, rows, covariance, False, with_freedom, lambda block, own: blocks.update({block.start: own})
    )
    return predictors, [joined(own) for own in zip(*(blocks[start] for start in sorted(blocks)))]


def joined(jacobians: Sequence[Jacobian]) -> Jacobian:
    """Of one predictor, on one set of rows after another."""
    from scipy.sparse import vstack

    sparse = None if jacobians[0].sparse is None else vstack([each.sparse for each in jacobians], format="csr")
    return Jacobian(jacobians[0].columns, [np.hstack([each.dense for each in jacobians])], sparse)


def combined(jacobian: Jacobian, weights: Sparse) -> Jacobian:
    """That of some combinations of its rows, which are the rows of a sparse matrix."""
    sparse = None if jacobian.sparse is None else (weights @ jacobian.sparse).tocsr()
    return replace(jacobian, parts=[np.ascontiguousarray((weights @ jacobian.dense.T).T)], sparse=sparse)


def lpmatrix(model: Model, rows: TableRows, labels: Sequence[str]) -> pd.DataFrame:
    """In the units of coefficients.csv, with a column for each of `labels`, which are the covariance files'."""
    require_memory(
        3 * len(rows) * len(labels), f"A matrix of {len(rows):,} rows by {len(labels):,}", "Give fewer rows."
    )
    screen_terms(model, rows)
    written = np.arange(model.size) if len(labels) == model.size or not model.pattern else model.pattern.rest
    matrix = np.full((len(rows), len(labels)), np.nan)
    if len(usable := rows.complete()):
        predictors, jacobians = with_jacobians(model, usable)
        if count := int(predictors.unseen.any(axis=0).sum()):
            rows.warn("a level that was not fitted has no coefficient, so the matrix leaves out its variance", count)
        functions = reduce(add, (as_functions(each, model.size) for each in jacobians))
        if functions.count_nonzero() > (own := functions[:, written]).count_nonzero():
            names = " and ".join(model.eliminated)
            raise InputError(f"The coefficients of {names} are too many for a matrix. Exclude them, or use `effect`.")
        matrix[~rows.excluded] = _in_users_units(model, own.toarray(), written)
    return pd.DataFrame(matrix, columns=list(labels))


def _in_users_units(model: Model, matrix: Array, written: Array) -> Array:
    """Users see each coefficient on its own scale, and an intercept at covariates of zero."""
    scale, at_zero = model.described().scale.copy(), np.zeros(model.size)
    intercepts = np.zeros(model.size, dtype=int)
    for placed in model.layout:
        scale[placed.columns.start], intercepts[placed.columns] = placed.predictor.unit, placed.columns.start
        for each in placed.terms:
            scale[np.r_[each.linear, each.outer]] *= placed.predictor.unit
            at_zero[each.linear] = placed.predictor.terms[each.name].at_zero
    matrix = matrix - at_zero[written] * matrix[:, np.searchsorted(written, intercepts[written])]
    return np.where(model.is_aliased[written], 0, matrix / scale[written])
