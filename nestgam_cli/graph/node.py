"""Nodes: a value for each row, as a function of the parameters a.

For row i write vᵢ for the value, Jᵢ = ∇vᵢ, Kᵢ = ∇²vᵢ and, given a fixed symmetric V, cᵢ = tr(V Kᵢ).
A node computes J and c from its inputs', and passes two kinds of weight back to them:

- `hessian_adjoint`, towards Σ wᵢ Kᵢ, which the Hessian needs;
- `trace_adjoint`, towards the gradient of Σ (v̄ᵢ vᵢ + J̄ᵢ·Jᵢ + c̄ᵢ cᵢ), which the LAML gradient needs.

Jacobians are (parameters, rows), and cover only `span`, the parameters that the node depends on.
A node with one row broadcasts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array, column_dot

# Partial derivatives by sorted input positions, () being the value; an absent key is zero.
Partials = Mapping[tuple[int, ...], Any]


@dataclass
class Seed:
    """The weights v̄, J̄ and c̄. A linear node has constant J and c, so it is given v̄ alone."""

    value: Array
    jacobian: Any = None
    trace: Any = None


class Node:
    """A `value` for each row, with its `jacobian`. Arithmetic with nodes, arrays and numbers gives new nodes.

    >>> a = Parameters(np.array([2.0, 3.0]))
    >>> node = a[0] * np.array([1.0, 10.0]) + a[1]
    >>> node.value.tolist(), node.jacobian.tolist()
    ([5.0, 23.0], [[1.0, 10.0], [1.0, 1.0]])
    """

    __array_ufunc__ = None
    span: slice

    def __init_subclass__(cls) -> None:
        for former, name in (("bend", "hessian_adjoint"), ("pull", "trace_adjoint")):  # in plug-ins of release 1
            if former in vars(cls):
                setattr(cls, name, vars(cls)[former])

    def __init__(self, value: Array, inputs: Sequence["Node"] = (), is_linear: bool = False) -> None:
        self.value = value
        self.inputs = tuple(inputs)
        spans = [node.span for node in inputs if not node.is_constant]
        self.span = slice(min(s.start for s in spans), max(s.stop for s in spans)) if spans else slice(0, 0)
        self.is_linear = is_linear or not spans

    @property
    def width(self) -> int:
        return self.span.stop - self.span.start

    @property
    def is_constant(self) -> bool:
        return self.width == 0

    def __len__(self) -> int:
        return len(self.value)

    def within(self, node: "Node") -> slice:
        """The rows of this node's Jacobian that an input's parameters take."""
        if node.is_constant:
            return slice(0, 0)
        return slice(node.span.start - self.span.start, node.span.stop - self.span.start)

    @cached_property
    def jacobian(self) -> Array:
        return np.zeros((0, len(self))) if self.is_constant else self._differentiate()

    def full_jacobian(self, size: int) -> Array:
        """The Jacobian over all `size` parameters."""
        if self.width == size:
            return self.jacobian
        padded = np.zeros((size, len(self)))
        padded[self.span] = self.jacobian
        return padded

    def _differentiate(self) -> Array:
        raise NotImplementedError

    def trace(self, covariance: Array, traces: Sequence[Array]) -> Array:
        """c, from the inputs' c."""
        raise NotImplementedError

    def hessian_adjoint(self, weights: Array, total: Array) -> Sequence[Any]:
        """Add the node's own part of Σ wᵢ Kᵢ to `total`; return each input's weights."""
        raise NotImplementedError

    def trace_adjoint(self, seed: Seed, covariance: Array, traces: Sequence[Array]) -> Sequence[Seed | None]:
        """Each input's seed."""
        raise NotImplementedError

    def __add__(self, other: Any) -> "Node":
        return Pointwise(lambda x, _: {(): x[0] + x[1], (0,): 1.0, (1,): 1.0}, [self, _as_node(other)])

    def __sub__(self, other: Any) -> "Node":
        return Pointwise(lambda x, _: {(): x[0] - x[1], (0,): 1.0, (1,): -1.0}, [self, _as_node(other)])

    def __mul__(self, other: Any) -> "Node":
        return Pointwise(lambda x, _: {(): x[0] * x[1], (0,): x[1], (1,): x[0], (0, 1): 1.0}, [self, _as_node(other)])

    def __rsub__(self, other: Any) -> "Node":
        return _as_node(other) - self

    def __neg__(self) -> "Node":
        return self * -1.0

    def __truediv__(self, other: Any) -> "Node":
        return self * other**-1.0

    def __pow__(self, power: float) -> "Node":
        return apply(lambda x: x**power, self)

    __radd__ = __add__
    __rmul__ = __mul__


class Constant(Node):
    """A number or an array that depends on no parameter."""

    def __init__(self, value: Any) -> None:
        super().__init__(np.atleast_1d(np.asarray(value, dtype=float)))


def _as_node(value: Any) -> Node:
    return value if isinstance(value, Node) else Constant(value)


class Parameters(Node):
    """A run of the parameters themselves, one a row, from position `first` among all. Indexing gives a shorter run."""

    def __init__(self, values: Array, first: int = 0) -> None:
        super().__init__(values)
        self.span = slice(first, first + len(values))

    def __getitem__(self, index: int | slice) -> "Parameters":
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            chosen = range(chosen, chosen + 1)
        return Parameters(self.value[chosen.start : chosen.stop], self.span.start + chosen.start)

    def _differentiate(self) -> Array:
        return np.eye(len(self))


class Pointwise(Node):
    """f(u₁, …, uₘ) row by row. `partials(values, order)` gives f's derivatives up to at least that order."""

    def __init__(self, partials: Callable[[list[Array], int], Partials], inputs: Sequence[Node]) -> None:
        self._evaluate = partials
        self._known, self._order = partials([node.value for node in inputs], 0), 0
        super().__init__(np.atleast_1d(self._known[()]), inputs)
        self._varying = [(a, node) for a, node in enumerate(inputs) if not node.is_constant]

    def _partial(self, *positions: int) -> Any:
        if len(positions) > self._order:
            # The second order nearly always follows the first, and comes cheaper with it.
            self._order = max(len(positions), 2)
            self._known = self._evaluate([node.value for node in self.inputs], self._order)
        return self._known.get(tuple(sorted(positions)))

    def _pairs(self, *fixed: int) -> list[tuple[Any, Node, Node]]:
        """Each ordered pair of inputs with the non-zero derivative in them and in `fixed`."""
        every = ((self._partial(a, b, *fixed), u, v) for a, u in self._varying for b, v in self._varying)
        return [entry for entry in every if entry[0] is not None]

    def _differentiate(self) -> Array:
        jacobian = np.zeros((self.width, len(self)))
        for a, node in self._varying:
            if (slope := self._partial(a)) is not None:
                jacobian[self.within(node)] += slope * node.jacobian
        return jacobian

    def _second_order(self, covariance: Array, traces: Sequence[Array], *fixed: int) -> Array:
        # For g = f, or a derivative of f: Σ gₐ cₐ + Σ gₐᵦ Jₐᵀ V Jᵦ.
        total = np.zeros(len(self))
        for second, u, v in self._pairs(*fixed):
            total += second * column_dot(u.jacobian, covariance[u.span, v.span] @ v.jacobian)
        for a, node in self._varying:
            if not node.is_linear and (slope := self._partial(a, *fixed)) is not None:
                total += slope * traces[a]
        return total

    def trace(self, covariance: Array, traces: Sequence[Array]) -> Array:
        self._partial(0, 0, 0)  # `trace_adjoint` follows, so evaluate once
        return self._second_order(covariance, traces)

    def hessian_adjoint(self, weights: Array, total: Array) -> Sequence[Any]:
        for second, u, v in self._pairs():
            total[u.span, v.span] += weighted_outer(u.jacobian, weights * second, v.jacobian)
        return [
            None if node.is_linear or self._partial(a) is None else gathered(weights * self._partial(a), node)
            for a, node in enumerate(self.inputs)
        ]

    def trace_adjoint(self, seed: Seed, covariance: Array, traces: Sequence[Array]) -> Sequence[Seed | None]:
        seeds: list[Seed | None] = [None] * len(self.inputs)
        for a, node in self._varying:
            slope = 0.0 if self._partial(a) is None else self._partial(a)
            seconds = [(self._partial(a, b), other) for b, other in self._varying]
            seconds = [entry for entry in seconds if entry[0] is not None]
            value = seed.value * slope + seed.trace * self._second_order(covariance, traces, a)
            for second, other in seconds:
                value += second * column_dot(seed.jacobian[self.within(other)], other.jacobian)
            seeds[a] = own = Seed(gathered(value, node))
            if not node.is_linear:
                jacobian = seed.jacobian[self.within(node)] * slope
                for second, other in seconds:
                    jacobian += 2 * seed.trace * second * (covariance[node.span, other.span] @ other.jacobian)
                own.jacobian, own.trace = gathered(jacobian, node), gathered(seed.trace * slope, node)
        return seeds


def apply(function: Callable[..., Any], *inputs: Node) -> Node:
    """`function` of the `inputs`, row by row. Write it with arithmetic and the functions of `nestgam_cli.jets`.

    >>> apply(jets.log, Parameters(np.array([4.0]))).jacobian
    array([[0.25]])
    """

    def partials(values: list[Array], order: int) -> Partials:
        result = function(*jets.variables(values, order))
        return {(): result.value, **result.terms}

    return Pointwise(partials, inputs)


def gathered(weights: Array, node: Node) -> Array:
    """Weights on a result's rows as weights on an input's, which may have been broadcast."""
    return weights.sum(axis=-1, keepdims=True) if len(node) == 1 else weights


def weighted_outer(left: Array, weights: Array, right: Array) -> Array:
    """Σ wᵢ leftᵢ rightᵢᵀ, where a side with one column broadcasts."""
    if right.shape[1] == 1:
        summed = left * weights.sum() if left.shape[1] == 1 else left @ weights
        return np.outer(summed, right)
    return (left * weights) @ right.T
