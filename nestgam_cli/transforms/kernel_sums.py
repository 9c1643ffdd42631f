"""Sums over each row's neighbours of a kernel's weights, alone and times z, with their derivatives.

A weight is g(q), where q = Σ_c u_c F_c is linear in the multipliers u. So ∂_cd… Σ g(q) z = Σ g^(k)(q) F_c F_d … z.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.graph import Node, Pointwise
from nestgam_cli.support.parallel import in_order
from nestgam_cli.transforms.softmax_average import LEAST_LOG_WEIGHT, Neighbourhoods

_AT_THE_PLACE = 1e-60  # a floor under squared distances; the features are zero there, and cancel the root's pole

Partials = dict[tuple[int, ...], Array]


def kernel_sums(
    tables: Sequence[Neighbourhoods],
    multipliers: Sequence[Node],
    takes_root: bool,
    record_weights: Array | None = None,
) -> tuple[Node, Node]:
    """Σ g w z and Σ g w, for g = exp(q) or, if it `takes_root`, exp(−√(−2q)).

    Without `record_weights` w, both sums are relative to the nearest record's g, and only their ratio has a meaning.
    """
    known: dict[int, list[Partials]] = {}

    def partials(which: int) -> Callable[[list[Array], int], Partials]:
        def evaluate(inputs: list[Array], order: int) -> Partials:
            def part(table: Neighbourhoods) -> list[Partials]:
                own = [u if len(u) == 1 else u[table.rows] for u in inputs]
                return _sums(table, own, order, takes_root, record_weights)

            if order not in known:  # one pass serves both sums
                known.clear()
                known[order] = [
                    {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}
                    for parts in zip(*in_order(part, tables))
                ]
            return known[order][which]

        return evaluate

    return Pointwise(partials(0), multipliers), Pointwise(partials(1), multipliers)


def kernel_weights(
    table: Neighbourhoods, multipliers: list[Array], takes_root: bool, record_weights: Array | None
) -> Iterator[Array]:
    """g w as (neighbours, rows), and then its first three derivatives in q."""
    logs = multipliers[0] * table.features[0]
    for multiplier, feature in zip(multipliers[1:], table.features[1:]):
        logs += multiplier * feature
    if takes_root:
        distances = np.sqrt(np.maximum(-2 * logs, _AT_THE_PLACE))
        logs = -distances
    if record_weights is None:
        logs -= logs.max(axis=0)
    weights = np.exp(np.maximum(logs, LEAST_LOG_WEIGHT, out=logs), out=logs)
    if record_weights is not None:
        weights *= record_weights.take(table.neighbours, mode="wrap")
    if table.present is not None:
        weights *= table.present
    yield weights
    if not takes_root:
        yield from [weights] * 3
        return
    inverse = 1 / distances
    yield (first := weights * inverse)
    yield first * inverse * (1 + inverse)
    yield first * inverse**2 * (1 + 3 * inverse * (1 + inverse))


def _sums(
    table: Neighbourhoods, multipliers: list[Array], order: int, takes_root: bool, record_weights: Array | None
) -> list[Partials]:
    values = table.record_values.take(table.neighbours, mode="wrap")
    of_values: Partials = {}
    of_weights: Partials = {}
    products: Partials = {}
    for degree, weights in zip(range(order + 1), kernel_weights(table, multipliers, takes_root, record_weights)):
        for key in combinations_with_replacement(range(len(multipliers)), degree):
            if key and not takes_root:  # g is its own derivative
                product = products[key[:-1]] * table.features[key[-1]]
            else:
                product = weights * table.features[list(key)].prod(axis=0) if key else weights
            products[key], of_values[key], of_weights[key] = product, column_dot(product, values), product.sum(axis=0)
    return [of_values, of_weights]
