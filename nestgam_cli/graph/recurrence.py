"""The recurrence sₜ = ωₜ sₜ₋₁ + (1 − ωₜ) xₜ, with ω and x both nodes.

With Dₜ = sₜ₋₁ − xₜ it reads s = x + ω D. Its value and each of its derivatives solve one unit
bidiagonal system, A s = (1 − ω) x, with another right-hand side; weights pass back through Aᵀ.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.graph.node import Node, Seed, weighted_outer


class Recurrence(Node):
    """`memory` is ω and `source` is x, with a row for each step. Where ω is zero a series starts, as in the first row.

    >>> from nestgam_cli.graph import Constant
    >>> Recurrence(Constant([0, 0.5, 0.5]), Constant([8, 0, 0])).value
    array([8., 4., 2.])
    """

    def __init__(self, memory: Node, source: Node) -> None:
        self._band = np.ones((2, len(source)), order="F")
        np.negative(memory.value[1:], out=self._band[1, :-1])
        self._uptake = 1 - memory.value
        super().__init__(self._solve(self._uptake * source.value), [memory, source])

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        """Solves in place, along the last axis."""
        from scipy.linalg.lapack import dtbtrs

        if right.size == 0:
            return right
        trans = "T" if transposed else "N"
        solution, _ = dtbtrs(self._band, right.T, uplo="L", trans=trans, diag="U", overwrite_b=True)
        return solution.T

    @cached_property
    def _lead(self) -> Array:
        """D."""
        return _previous(self.value) - self.inputs[1].value

    @cached_property
    def _lead_jacobian(self) -> Array:
        source = self.inputs[1]
        jacobian = _previous(self.jacobian)
        jacobian[self.within(source)] -= source.jacobian
        return jacobian

    def _differentiate(self) -> Array:
        memory, source = self.inputs
        right = np.zeros((self.width, len(self)))
        np.multiply(self._lead, memory.jacobian, out=right[self.within(memory)])
        right[self.within(source)] += self._uptake * source.jacobian
        return self._solve(right)

    def trace(self, covariance: Array, traces: Sequence[Array]) -> Array:
        # A c = D c_ω + (1 − ω) c_x + 2 J_ωᵀ V J_D
        memory = self.inputs[0]
        self._turned_lead = covariance[memory.span, self.span] @ self._lead_jacobian
        right = 2 * column_dot(memory.jacobian, self._turned_lead)
        self._trace = self._solve(right + self._lead * traces[0] + self._uptake * traces[1])
        return self._trace

    def hessian_adjoint(self, weights: Array, total: Array) -> Sequence[Any]:
        memory, source = self.inputs
        carried = self._solve(weights.copy(), transposed=True)
        cross = weighted_outer(memory.jacobian, carried, self._lead_jacobian)
        total[memory.span, self.span] += cross
        total[self.span, memory.span] += cross.T
        return [carried * self._lead, None if source.is_linear else carried * self._uptake]

    def trace_adjoint(self, seed: Seed, covariance: Array, traces: Sequence[Array]) -> Sequence[Seed | None]:
        # The three equations in reverse: c = c_x + ω c_D + D c_ω + 2 J_ωᵀ V J_D, J = J_x + ω J_D + D J_ω, s.
        memory, source = self.inputs
        on_trace = self._solve(seed.trace.copy(), transposed=True)
        on_lead_jacobian = covariance[self.span, memory.span] @ (2 * on_trace * memory.jacobian)
        on_jacobian = self._solve(seed.jacobian + _next(on_lead_jacobian), transposed=True)
        on_own = on_jacobian[self.within(memory)]
        on_lead = column_dot(on_own, memory.jacobian) + on_trace * traces[0]
        on_value = self._solve(seed.value + _next(on_lead), transposed=True)

        lead_trace = _previous(self._trace) - traces[1]
        to_memory = Seed(
            on_value * self._lead + column_dot(on_jacobian, self._lead_jacobian) + on_trace * lead_trace,
            self._lead * on_own + 2 * on_trace * self._turned_lead,
            on_trace * self._lead,
        )
        if source.is_constant:
            return [to_memory, None]
        to_source = Seed(on_value * self._uptake - on_lead)
        if not source.is_linear:
            own = self.within(source)
            to_source.jacobian = on_jacobian[own] * self._uptake - on_lead_jacobian[own]
            to_source.trace = on_trace * self._uptake
        return [to_memory, to_source]


def _previous(values: Array) -> Array:
    shifted = np.empty_like(values)
    shifted[..., 0] = 0
    shifted[..., 1:] = values[..., :-1]
    return shifted


def _next(values: Array) -> Array:
    shifted = np.empty_like(values)
    shifted[..., -1] = 0
    shifted[..., :-1] = values[..., 1:]
    return shifted
