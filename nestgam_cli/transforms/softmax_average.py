"""The average of z over each row's neighbours, with weights ∝ exp(Σ_c u_c F_c).

The log-weights are linear in u, so the average's derivatives in u are joint cumulants of z and F
under the weights. With tildes for centred values:

    ∂_c = E[z̃ F̃_c],    ∂_cd = E[z̃ F̃_c F̃_d],    ∂_cde = E[z̃ F̃_c F̃_d F̃_e] − Σ₃ E[z̃ F̃_c] E[F̃_d F̃_e].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.graph import Node, Pointwise
from nestgam_cli.support.parallel import in_order

LEAST_LOG_WEIGHT = -200  # a floor that avoids slow subnormal numbers


@dataclass(frozen=True)
class Neighbourhoods:
    """A run of rows. A row with few neighbours repeats its first, and `present` marks the real ones."""

    rows: slice
    record_values: Array
    neighbours: Array  # (neighbours, rows), positions among the records
    features: Array  # (features, neighbours, rows)
    present: Array | None


def softmax_average(tables: Sequence[Neighbourhoods], multipliers: Sequence[Node]) -> Node:
    """Each multiplier u_c has one row, or one for every row."""

    def partials(inputs: list[Array], order: int) -> dict[tuple[int, ...], Array]:
        def part(table: Neighbourhoods) -> dict[tuple[int, ...], Array]:
            return _cumulants(table, [u if len(u) == 1 else u[table.rows] for u in inputs], order)

        parts = list(in_order(part, tables))
        return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}

    return Pointwise(partials, multipliers)


def _cumulants(table: Neighbourhoods, multipliers: list[Array], order: int) -> dict[tuple[int, ...], Array]:
    weights = multipliers[0] * table.features[0]
    for multiplier, feature in zip(multipliers[1:], table.features[1:]):
        weights += multiplier * feature
    # Relative to the nearest, so that a row whose neighbours are all far away still has weights.
    weights -= weights.max(axis=0)
    np.exp(np.maximum(weights, LEAST_LOG_WEIGHT, out=weights), out=weights)
    if table.present is not None:
        weights *= table.present
    weights /= weights.sum(axis=0)
    values = table.record_values.take(table.neighbours, mode="wrap")
    found: dict[tuple[int, ...], Array] = {(): column_dot(weights, values)}
    if order == 0:
        return found
    centred = [feature - column_dot(weights, feature) for feature in table.features]
    weighted = weights * (values - found[()])
    indices = range(len(centred))
    for c in indices:
        found[c,] = column_dot(weighted, centred[c])
    covariances = {}
    for c, d in combinations_with_replacement(indices, 2):
        product = centred[c] * centred[d]
        found[c, d] = column_dot(weighted, product)
        if order == 3:
            covariances[c, d] = column_dot(weights, product)
            product *= weighted
            found.update({(c, d, e): column_dot(product, centred[e]) for e in indices[d:]})
    for c, d, e in combinations_with_replacement(indices, 3) if order == 3 else ():
        found[c, d, e] -= sum(found[i,] * covariances[j, k] for i, j, k in ((c, d, e), (d, c, e), (e, c, d)))
    return found
