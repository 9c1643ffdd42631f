"""Passes over a whole graph, which give the contractions that the engine asks for."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.graph.node import Node, Parameters, Seed

_NO_TRACE = np.zeros(1)


def _inputs_first(node: Node, ordered: dict[Node, None]) -> dict[Node, None]:
    # Not a closure: one that calls itself would keep every graph alive until a garbage collection.
    if node not in ordered and not node.is_constant:
        for each in node.inputs:
            _inputs_first(each, ordered)
        ordered[node] = None
    return ordered


def curvature(result: Node, weights: Array, size: int) -> Array:
    """Σ wᵢ ∇²vᵢ, for the rows vᵢ of `result` and their `weights`, over all `size` parameters.

    >>> curvature(Parameters(np.array([2.0])) ** 3, np.ones(1), size=1)
    array([[12.]])
    """
    total = np.zeros((size, size))
    waiting = {result: weights}
    for node in reversed(_inputs_first(result, {})):
        if node.is_linear or node not in waiting:
            continue
        for each, passed in zip(node.inputs, node.hessian_adjoint(waiting.pop(node), total)):
            if passed is not None:
                waiting[each] = waiting[each] + passed if each in waiting else passed
    return total


class Contraction:
    """A graph's second and third derivatives, contracted with a fixed covariance V.

    >>> Contraction(Parameters(np.array([2.0])) ** 3, np.array([[0.5]])).trace
    array([6.])
    """

    def __init__(self, result: Node, covariance: Array) -> None:
        self._result, self._covariance = result, covariance
        self._nodes = _inputs_first(result, {})
        self._traces: dict[Node, Array] = {}
        for node in self._nodes:
            if not node.is_linear:
                self._traces[node] = node.trace(covariance, self._input_traces(node))

    def _input_traces(self, node: Node) -> list[Array]:
        return [self._traces.get(each, _NO_TRACE) for each in node.inputs]

    @property
    def trace(self) -> Array:
        """cᵢ = tr(V ∇²vᵢ)."""
        return np.broadcast_to(self._traces.get(self._result, _NO_TRACE), len(self._result))

    def gradient(self, on_value: Array, on_jacobian: Array | None, on_trace: Array) -> Array:
        """The gradient of Σ (v̄ᵢ vᵢ + J̄ᵢ·∇vᵢ + c̄ᵢ cᵢ). A linear result needs no J̄."""
        gradient = np.zeros(len(self._covariance))
        own_rows = None if on_jacobian is None else on_jacobian[self._result.span]
        waiting = {self._result: Seed(on_value, own_rows, on_trace)}
        for node in reversed(self._nodes):
            seed = waiting.pop(node)
            if isinstance(node, Parameters):
                gradient[node.span] += seed.value
                continue
            for each, passed in zip(node.inputs, node.trace_adjoint(seed, self._covariance, self._input_traces(node))):
                if passed is not None:
                    waiting[each] = _added(waiting[each], passed, each) if each in waiting else passed
        return gradient


def _added(first: Seed, second: Seed, node: Node) -> Seed:
    if node.is_linear:
        return Seed(first.value + second.value)
    return Seed(first.value + second.value, first.jacobian + second.jacobian, first.trace + second.trace)
