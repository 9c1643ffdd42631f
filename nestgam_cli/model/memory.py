"""How much of a design stays in memory, and the most that a fit will hold at once."""

import numpy as np

from nestgam_cli.engine.problem import blocks_for
from nestgam_cli.families.averaging import is_normal
from nestgam_cli.model.model import Model
from nestgam_cli.support.parallel import thread_count

# The numbers of the design that stay in memory. Rows beyond are evaluated afresh in every pass,
# which costs a wide design more, so that one may keep up to three times as many.
DESIGN_BUDGET = 48_000_000
_WIDE = 600
_CONDENSED_BUDGET = 8_000_000  # such a design is read only twice
_ROWS_TO_CONDENSE = 10  # for each coefficient
# With more coefficients than this, a covariance takes over 70 MB, and is written without the eliminated levels.
MOST_WRITTEN = 3000

# All in numbers of 8 bytes.
_PROCESS = 39_000_000  # Python and its libraries
_MATRICES = 26  # Hessians, factors and covariances that are alive at once, as in a line search
_FOR_A_LAMBDA, _GRAMS = 12, 3  # each smoothing parameter's sensitivities, and its part in blocked traces
_WRITTEN_COPIES, _BLOCK_COPIES = 6, 4
_FOR_ERRORS, _FOR_ADAPT = 30, 250  # for a row; `adapt` tries its filters at a dozen rates at once
_FOR_A_ROW, _FOR_A_PREDICTOR = 40, 5  # the table, and the scored rows


def is_condensable(model: Model, rows: int) -> bool:
    """Whether it is least squares on so many rows that `engine.condensed` pays."""
    is_normal_alone = is_normal(model.family) and not model.censored and not model.errors and model.pattern is None
    is_linear = all(each.predictor is model.predictors[0] and not each.term.curve for each in model.terms())
    return is_normal_alone and is_linear and rows > _ROWS_TO_CONDENSE * model.size


def rows_kept(model: Model, rows: int) -> float:
    width = _design_width(model)
    budget = _CONDENSED_BUDGET if is_condensable(model, rows) else DESIGN_BUDGET
    return budget * float(np.clip(width / _WIDE, 1, 3)) / width


def _design_width(model: Model) -> int:
    fixed = sum(placed.linear.stop - placed.linear.start for placed in model.layout)
    if (pattern := model.pattern) is None:
        return fixed
    return fixed - (len(pattern) - len(pattern.rest)) + 2 * pattern.members.shape[1]


def peak_numbers(model: Model, rows: int) -> float:
    """An allowance for the whole process, which the benchmark holds against the measured peaks."""
    dense = model.size if model.pattern is None else len(model.pattern.rest)
    block = blocks_for(rows, model.size, model.pattern)[0].stop * min(thread_count(), 4)
    of_terms = sum(each.numbers_per_row for placed in model.terms() for each in placed.term.covariates())
    latent = rows * bool(model.errors and model.errors.is_latent)
    of_terms += 0 if model.errors is None else _FOR_ERRORS * model.errors.order
    of_terms += 0 if model.adaptation is None else _FOR_ADAPT
    lambdas = len(model.penalty_columns)
    return (
        _PROCESS
        + _MATRICES * (model.size + latent) * dense
        + lambdas * (_FOR_A_LAMBDA * model.size + _MATRICES * lambdas + _GRAMS * dense**2 * (dense < model.size))
        + _WRITTEN_COPIES * (model.size if model.size <= MOST_WRITTEN else dense) ** 2
        + _BLOCK_COPIES * block * dense
        + min(rows, rows_kept(model, rows)) * _design_width(model)
        + rows * (_FOR_A_ROW + _FOR_A_PREDICTOR * len(model.layout) + of_terms)
    )
