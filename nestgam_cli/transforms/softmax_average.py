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

_LEAST_LOG_WEIGHT = -200  # a floor that avoids slow subnormal numbers


@dataclass(frozen=True)
class Neighbourhoods:
    """A run of rows. A row with few neighbours repeats its first, with a weight of zero."""

    rows: slice
    features: Array  # (features, neighbours, rows)
    values: Array  # (neighbours, rows)
    weights: Array | None  # likewise, factors on the kernel's; None if all are one

    def log_weights(self, multipliers: list[Array]) -> Array:
        """Σ_c u_c F_c, where each multiplier u_c has one entry, or one for every row."""
        first, *others = (u if len(u) == 1 else u[self.rows] for u in multipliers)
        logs = first * self.features[0]
        for multiplier, feature in zip(others, self.features[1:]):
            logs += multiplier * feature
        return logs

    def exponentiated(self, logs: Array, is_relative: bool) -> Array:
        """In place. If relative to the nearest record's, a row whose neighbours are all far away still has weights."""
        if is_relative:
            logs -= logs.max(axis=0)
        if logs.min() < _LEAST_LOG_WEIGHT:
            np.maximum(logs, _LEAST_LOG_WEIGHT, out=logs)
        np.exp(logs, out=logs)
        return logs if self.weights is None else np.multiply(logs, self.weights, out=logs)


def softmax_average(tables: Sequence[Neighbourhoods], multipliers: Sequence[Node]) -> Node:
    def partials(inputs: list[Array], order: int) -> dict[tuple[int, ...], Array]:
        parts = list(in_order(lambda table: _cumulants(table, inputs, order), tables))
        return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}

    return Pointwise(partials, multipliers)


def _cumulants(table: Neighbourhoods, multipliers: list[Array], order: int) -> dict[tuple[int, ...], Array]:
    weights, values = table.exponentiated(table.log_weights(multipliers), is_relative=True), table.values
    inverse = 1 / weights.sum(axis=0)
    found: dict[tuple[int, ...], Array] = {(): column_dot(weights, values) * inverse}
    if order == 0:
        return found
    weights *= inverse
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
