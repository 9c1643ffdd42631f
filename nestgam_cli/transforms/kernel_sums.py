"""Sums over each row's neighbours of a kernel's weights, alone and times z, with their derivatives.

A weight is g(q), where q = Σ_c u_c F_c is linear in the multipliers u. So ∂_cd… Σ g(q) z = Σ g^(k)(q) F_c F_d … z.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.graph import Node, Pointwise
from nestgam_cli.support.parallel import in_order
from nestgam_cli.transforms.softmax_average import Neighbourhoods

_AT_THE_PLACE = 1e-60  # a floor under squared distances; the features are zero there, and cancel the root's pole

Partials = dict[tuple[int, ...], Array]


def kernel_sums(
    tables: Sequence[Neighbourhoods], multipliers: Sequence[Node], takes_root: bool, is_relative: bool
) -> tuple[Node, Node]:
    """Σ g w z and Σ g w, for g = exp(q) or, if it `takes_root`, exp(−√(−2q)).

    If g `is_relative` to the nearest record's, only the ratio of the two sums has a meaning.
    """
    known: dict[int, list[Partials]] = {}

    def partials(which: int) -> Callable[[list[Array], int], Partials]:
        def evaluate(inputs: list[Array], order: int) -> Partials:
            def part(table: Neighbourhoods) -> list[Partials]:
                return _sums(table, kernel_weights(table, inputs, takes_root, is_relative), order, takes_root)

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
    table: Neighbourhoods, multipliers: list[Array], takes_root: bool, is_relative: bool
) -> Iterator[Array]:
    """g w as (neighbours, rows), and then its first three derivatives in q."""
    logs = table.log_weights(multipliers)
    if not takes_root:
        yield from [table.exponentiated(logs, is_relative)] * 4
        return
    distances = np.sqrt(np.maximum(-2 * logs, _AT_THE_PLACE))
    yield (weights := table.exponentiated(-distances, is_relative))
    inverse = 1 / distances
    yield (first := weights * inverse)
    yield first * inverse * (1 + inverse)
    yield first * inverse**2 * (1 + 3 * inverse * (1 + inverse))


def _sums(table: Neighbourhoods, derivatives: Iterator[Array], order: int, takes_root: bool) -> list[Partials]:
    products: Partials = {}
    for degree, weights in zip(range(order + 1), derivatives):
        for key in combinations_with_replacement(range(len(table.features)), degree):
            if key and not takes_root:  # g is its own derivative
                products[key] = products[key[:-1]] * table.features[key[-1]]
            else:
                products[key] = weights * table.features[list(key)].prod(axis=0) if key else weights
    of_values = {key: column_dot(product, table.values) for key, product in products.items()}
    return [of_values, {key: product.sum(axis=0) for key, product in products.items()}]
