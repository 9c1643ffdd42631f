"""A least-squares problem on as many rows as it has coefficients.

With a normal response of constant scale, the log-likelihood sees the rows only through their total weight and the
Gram matrix of the design beside the response. Any rows with the same two give the same fit, so one pass over the data
serves for the whole iteration.
"""

from dataclasses import replace
from weakref import WeakSet

import numpy as np

from nestgam_cli.algebra import Jacobian
from nestgam_cli.arrays import Array
from nestgam_cli.engine.problem import Design, Problem
from nestgam_cli.support.parallel import summed

# The residual sum of squares is a difference of Gram entries, and keeps ten digits if it is this share of the total.
_LEAST_UNEXPLAINED = 1e-6


def condensed(problem: Problem) -> Problem | None:
    """None if the response is so nearly explained that only its own rows give the residuals."""
    likelihood, (mean, *others) = problem.likelihood, problem.predictors

    def part(rows: slice) -> list[Array]:
        response = (likelihood.response[rows] - likelihood.origin[0]) / likelihood.unit[0]
        response -= 0 if mean.offset is None else mean.offset[rows]
        both = mean.design.block(rows).extended(slice(0, mean.design.size + 1), [response[None]])
        return [both.dense_product(both, likelihood.weights[rows])]

    (gram,) = summed(part, problem.blocks)
    if not np.isfinite(gram).all():
        return None
    size = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    # The last entry of the inverse is the total sum of squares over the residual one.
    if _LEAST_UNEXPLAINED * np.sum(vectors[-1] ** 2 / np.maximum(values, 1e-15)) > 1:
        return None
    count, weight = len(gram), likelihood.weights.sum() / len(gram)
    root = (size * (gram.diagonal() > 0))[:, None] * vectors * np.sqrt(np.maximum(values, 0) / weight)
    return replace(
        problem,
        likelihood=replace(
            likelihood,
            response=likelihood.unit[0] * root[-1],
            weights=np.full(count, weight),
            origin=np.r_[0, likelihood.origin[1:]],
        ),
        predictors=[
            replace(mean, design=_design(mean.linear, root[:-1]), offset=None),
            *(replace(each, design=_design(each.linear, np.ones((1, count)))) for each in others),
        ],
        in_use=WeakSet(),
        _grams={},
    )


def _design(columns: slice, values: Array) -> Design:
    return Design(lambda rows: Jacobian(columns, [values[:, rows].copy()]), len(values))
