"""A nested term, Σ_g m_g · s_g(z(a)), and its derivatives on a block of rows.

z is the standardised transformation, each curve s_g = b_gᵀB has its own coefficients, and the
multipliers m come from `by`. Below, f is the whole term as a function of z, B stands for every
curve's basis times its multiplier, and Z = ∇z. The term's Jacobian is [f′Z; B], and its Hessian is

    K = [ f″ Z Zᵀ + f′ ∇²z    Z B′ᵀ ]
        [ B′ Zᵀ               0     ].
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.graph import Node, Parameters


@dataclass(frozen=True, eq=False)
class Nested:
    first: int  # the position of its first coefficient; the inner parameters come before the outer
    parameters: Coefficients
    curves: Coefficients
    transform: Callable[[Parameters], Node]
    spline: OuterSpline
    multipliers: Callable[[slice], Array] | None  # (curves, rows)
    candidates: Callable[[np.random.Generator], Array]  # (count, parameters), spread over all that is plausible
    start: Callable[[Array], Array]  # overwrites, in candidates, the starts that the user gave
    leakage: Leakage = field(default_factory=Leakage)

    @property
    def inner(self) -> slice:
        return slice(self.first, self.first + len(self.parameters))

    @property
    def outer(self) -> slice:
        return slice(self.inner.stop, self.inner.stop + len(self.curves))

    @property
    def columns(self) -> slice:
        return slice(self.first, self.outer.stop)

    @property
    def is_gridded(self) -> bool:
        """Whether it has so few parameters that a grid can cover them."""
        return len(self.parameters) <= 2 and not self.parameters.pins

    def by_curve(self, features: Array, rows: slice) -> Array:
        """Features of z, repeated for each curve and times its multiplier."""
        if self.multipliers is None:
            return features
        return (self.multipliers(rows)[:, None] * features).reshape(-1, features.shape[1])


class NestedBlock:
    """One term on one block of rows, at given coefficients."""

    def __init__(self, term: Nested, z: Node, outer: Array, rows: slice) -> None:
        self.term, self._z, self._rows = term, z, rows
        self._outer = outer.reshape(-1, term.spline.size)
        self._located = term.spline.at(z.value[rows])
        self._curves: dict[int, Array] = {}
        self._bases: dict[int, Array] = {}

    def curve(self, order: int = 0) -> Array:
        """A derivative of f."""
        if order not in self._curves:
            if self.term.multipliers is None:
                self._curves[order] = self._located.curve(self._outer[0], order)
            else:
                each = self._outer @ self._located.basis(order)
                self._curves[order] = column_dot(each, self.term.multipliers(self._rows))
        return self._curves[order]

    def basis(self, order: int = 0) -> Array:
        if order not in self._bases:
            self._bases[order] = self.term.by_curve(self._located.basis(order), self._rows)
        return self._bases[order]

    @property
    def inner_jacobian(self) -> Array:
        """Z."""
        own = self._z.jacobian[:, self._rows]
        if self._z.width == len(self.term.parameters):
            return own
        padded = np.zeros((len(self.term.parameters), own.shape[1]))
        padded[self._z.span] = own
        return padded

    def jacobian_parts(self) -> list[Array]:
        return [self.inner_jacobian * self.curve(1), self.basis()]

    def hessian_adjoint(self, weights: Array) -> tuple[Array, Array]:
        """Σ wᵢ Kᵢ without its ∇²z part, and the weights that this part gives to ∇²z."""
        inner = self.inner_jacobian
        size = len(inner)
        weighted = inner * weights
        total = np.zeros((size + self._outer.size,) * 2)
        total[:size, :size] = (weighted * self.curve(2)) @ inner.T
        total[size:, :size] = self.basis(1) @ weighted.T
        total[:size, size:] = total[size:, :size].T
        return total, weights * self.curve(1)


class NestedContraction:
    """The term's part in ∇tr(V ∇²L), on one block. `covariance` is V for the term's own coefficients."""

    def __init__(self, block: NestedBlock, covariance: Array, inner_trace: Array) -> None:
        self._block, self._inner_trace = block, inner_trace
        self._inner = block.inner_jacobian
        self._size = size = len(self._inner)
        self._cross = covariance[:size, size:]
        turned = covariance[:, :size] @ self._inner
        self._turned_inner, self._turned_outer = turned[:size], turned[size:]
        self._spread = column_dot(self._inner, self._turned_inner)

    def trace(self, order: int = 0) -> Array:
        """tr(V K) = f″ ZᵀVZ + f′ tr(V ∇²z) + 2 B′ᵀVZ, or its derivative along z alone."""
        block = self._block
        return (
            block.curve(2 + order) * self._spread
            + block.curve(1 + order) * self._inner_trace
            + 2 * column_dot(block.basis(1 + order), self._turned_outer)
        )

    def trace_adjoint(
        self, on_jacobian: Array, on_trace: Array, linear: bool
    ) -> tuple[Array, Array, Array | None, Array]:
        """Differentiate Σ (J̄·J + c̄ tr(VK)): its gradient in b, then its weights on z, Z and tr(V ∇²z)."""
        block = self._block
        on_inner, on_outer = on_jacobian[: self._size], on_jacobian[self._size :]
        along = column_dot(on_inner, self._inner)
        gradient = block.basis(1) @ (along + on_trace * self._inner_trace)
        gradient += block.basis(2) @ (on_trace * self._spread)
        to_value = block.curve(2) * along + column_dot(on_outer, block.basis(1)) + on_trace * self.trace(1)
        to_jacobian = None
        if not linear:
            turned = block.curve(2) * self._turned_inner + self._cross @ block.basis(1)
            to_jacobian = block.curve(1) * on_inner + 2 * on_trace * turned
        return gradient, to_value, to_jacobian, on_trace * block.curve(1)
