"""Fixed linear maps across rows, which act on a node's derivatives as they do on its value."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.graph.node import Node, Parameters, Seed

Map = Callable[[Array], Array]


class _Mapped(Node):
    """`forward` and its transpose `backward` act along the last axis."""

    def __init__(self, source: Node, forward: Map, backward: Map) -> None:
        super().__init__(forward(source.value), [source], source.is_linear)
        self._forward, self._backward = forward, backward

    def _differentiate(self) -> Array:
        return self._forward(self.inputs[0].jacobian)

    def trace(self, covariance: Array, traces: Sequence[Array]) -> Array:
        return self._forward(traces[0])

    def hessian_adjoint(self, weights: Array, total: Array) -> Sequence[Any]:
        return [self._backward(weights)]

    def trace_adjoint(self, seed: Seed, covariance: Array, traces: Sequence[Array]) -> Sequence[Seed | None]:
        if self.is_linear:
            return [Seed(self._backward(seed.value))]
        return [Seed(*map(self._backward, (seed.value, seed.jacobian, seed.trace)))]


def combine(weights: Node, columns: Array) -> Node:
    """Σⱼ weightsⱼ · columns[j], for `columns` of shape (len(weights), rows).

    >>> combine(Parameters(np.array([2.0, 3.0])), np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]])).value
    array([2., 3., 5.])
    """
    node = _Mapped(weights, lambda x: x @ columns, lambda x: x @ columns.T)
    if isinstance(weights, Parameters):
        node.jacobian = columns
    return node


def mean(node: Node, weights: Array) -> Node:
    """The weighted mean over rows, as a node of one row.

    >>> mean(Parameters(np.array([2.0, 6.0])), np.array([3.0, 1.0])).value
    array([3.])
    """
    shares = weights / weights.sum()
    return _Mapped(node, lambda x: (x @ shares)[..., None], lambda x: x * shares)


def take(node: Node, positions: Array) -> Node:
    """The node's rows at `positions`, which may repeat.

    >>> take(Parameters(np.array([2.0, 6.0])), np.array([1, 1, 0])).value
    array([6., 6., 2.])
    """

    def scatter(weights: Array) -> Array:
        totals = [np.bincount(positions, row, minlength=len(node)) for row in np.atleast_2d(weights)]
        return np.array(totals) if weights.ndim == 2 else totals[0]

    return _Mapped(node, lambda x: x.take(positions, axis=-1), scatter)


def concatenate(first: Node, second: Node) -> Node:
    """The rows of one node, then those of another.

    >>> a = Parameters(np.array([2.0, 6.0]))
    >>> concatenate(a[1], a).value
    array([6., 2., 6.])
    """
    size = len(first) + len(second)

    def placed(node: Node, where: slice) -> Node:
        def forward(values: Array) -> Array:
            padded = np.zeros((*values.shape[:-1], size))
            padded[..., where] = values
            return padded

        return _Mapped(node, forward, lambda x: x[..., where])

    return placed(first, slice(0, len(first))) + placed(second, slice(len(first), size))
