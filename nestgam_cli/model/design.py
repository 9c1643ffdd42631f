"""A predictor's fixed columns, and the choice of the terms whose columns are kept sparse."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nestgam_cli.algebra import Jacobian
from nestgam_cli.algebra.jacobian import sparse_columns
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.model.model import Model, PlacedPredictor, PlacedTerm
from nestgam_cli.rows import Columns
from nestgam_cli.terms.levels import lies_within, ones

# With fewer levels or coefficients than these, dense algebra is faster than the sparse one's overheads.
_FEWEST_LEVELS, _FEWEST_ELIMINATED = 10, 200


def terms_to_eliminate(model: Model, rows: TableRows, dispersion: tuple[int, ...]) -> list[str]:
    """Those of the factor with the most coefficients. The predictors in `dispersion` have an algebra of their own."""
    if model.errors and model.errors.is_latent:  # which is eliminated instead
        return []
    series = np.unique(model.errors.series_of(rows), return_inverse=True)[1] if model.errors else None
    by_factor: dict[tuple[str, ...], list[PlacedTerm]] = defaultdict(list)
    for j, placed in enumerate(model.layout):
        for each in placed.terms:
            factor = each.term.grouping()
            if not factor or len(factor) < _FEWEST_LEVELS or j in dispersion or not len(np.r_[each.linear]):
                continue
            # A row's errors tie it to the rows before it, which must then be of its own level.
            if series is None or lies_within(series, factor.codes(rows)):
                by_factor[(*factor.columns, *(factor.levels or ()))].append(each)

    def size(terms: list[PlacedTerm]) -> int:
        return sum(each.linear.stop - each.linear.start for each in terms)

    largest = max(by_factor.values(), key=size, default=[])
    return [each.key for each in largest] if size(largest) >= _FEWEST_ELIMINATED else []


def fixed_columns(
    model: Model, placed: PlacedPredictor, rows: TableRows, size: int = 0, latent: Array | None = None
) -> Callable[[slice], Jacobian]:
    """The intercept and every term's fixed columns, on a block of the rows.

    While fitting, a problem of this `size` may have more coefficients, such as each row's `latent` one.
    """
    dense, columns, size = [], placed.linear, size or model.size
    grouped: list[tuple[int, Array, Columns]] = [] if latent is None else [(0, latent, ones)]
    for each in placed.terms:
        own = rows.about(each.key)
        if each.key in model.eliminated:
            grouped.append((each.linear.start, each.term.copy_codes(own), each.term.copy_columns(own)))
        else:
            dense.append(each.term.design(own))
    index = np.r_[columns][model.pattern.level[columns] < 0] if grouped and model.pattern else columns

    def evaluate(block: slice) -> Jacobian:
        parts = [np.concatenate([np.ones((1, block.stop - block.start)), *(part(block) for part in dense)])]
        positions, values = [], []
        for first, codes, one_copy in grouped:
            values.append(one_copy(block) * (codes[block] >= 0))
            positions.append(first + np.maximum(codes[block], 0) * len(values[-1]) + np.c_[: len(values[-1])])
        return Jacobian(
            index, parts, sparse_columns(np.vstack(positions), np.vstack(values), size) if grouped else None
        )

    return evaluate


def total_offset(placed: PlacedPredictor, rows: TableRows) -> Array | None:
    offsets = [offset for each in placed.terms if (offset := each.term.offset(rows)) is not None]
    return np.sum(offsets, axis=0) if offsets else None
