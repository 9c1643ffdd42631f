"""A nested term, Σ_g m_g · s_g(z(a)), and its derivatives on a block of rows.

z is the standardised transformation, each curve s_g = b_gᵀB has its own coefficients, and the
multipliers m come from `by`. Below, f is the whole term as a function of z, B stands for every
curve's basis times its multiplier, and Z = ∇z. The term's Jacobian is [f′Z; B], and its Hessian is

    K = [ f″ Z Zᵀ + f′ ∇²z    Z B′ᵀ ]
        [ B′ Zᵀ               0     ].

A surface may have several learnt margins. Their values are then the rows of one node, margin after margin, and
each product above is a sum over margins: f″ Z Zᵀ stands for Σ_lm f_lm Z_l Z_mᵀ.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array, column_dot, weighted_mean
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.graph import Node, Parameters


class Located(Protocol):
    """One curve's functions on some rows. Both give a derivative, whose order along each learnt margin comes last."""

    @property
    def basis(self) -> Callable[..., Array]: ...

    @property
    def curve(self) -> Callable[..., Array]: ...


class Slope(NamedTuple):
    """A straight line along a margin that averages other rows' responses."""

    margin: int
    position: int | None  # of its coefficient among the outer ones; an interaction alone has none
    sign: float  # a factor on the sign of the term's `leakage`


def waves(z: Array, degree: int) -> Array:
    """The line and then bounded curves, so that no single row can carry a test."""
    angle = np.pi * special.ndtr(z / 1.5)
    return np.array([z, *(np.cos(order * angle) for order in range(2, degree + 1))])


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
        return len(self.parameters) <= 2 and not self.parameters.pins and len(self.margins) == 1

    def by_curve(self, features: Array, rows: slice) -> Array:
        """Features of z, repeated for each curve and times its multiplier."""
        if self.multipliers is None:
            return features
        return (self.multipliers(rows)[:, None] * features).reshape(-1, features.shape[1])

    def by_margin(self, values: Array) -> Array:
        """Values along the rows of z, as (…, margins, rows)."""
        count = len(self.margins)
        return values.reshape(*values.shape[:-1], count, values.shape[-1] // count)

    def basis(self, z: Array, rows: slice) -> Array:
        """B on a block of rows, given z on them all."""
        return self.by_curve(self.locate(z, rows).basis(), rows)

    def is_among(self, z: Array, others: Iterable[Array], weights: Array, correlation: float) -> bool:
        """Whether each margin of z is, up to its sign, so much like a margin of one of the `others`."""
        known = [values for other in others for values in other.reshape(-1, len(weights))]
        return all(
            any(abs(weighted_mean(own * values, weights)) > correlation for values in known)
            for own in self.by_margin(z)
        )

    @cached_property
    def copies(self) -> int:
        """The number of curves."""
        return len(self.curves) // len(self.is_curved)

    # What a surface must refine.

    @property
    def margins(self) -> Sequence[slice]:
        """Where each learnt margin's parameters stand among the inner ones."""
        return (slice(0, len(self.parameters)),)

    @property
    def is_curved(self) -> Array:
        """For each function of one curve."""
        return np.arange(self.spline.size) > 0

    def locate(self, z: Array, rows: slice) -> Located:
        return self.spline.at(z[rows])

    def mirrored(self, outer: Array, margin: int = 0) -> Array:
        """The coefficients that give the same term when this margin's z changes its sign."""
        return self.spline.mirrored(outer.reshape(-1, self.spline.size)).ravel()

    @property
    def probe_degrees(self) -> Array:
        """Those of all its `probes`, rising from 1."""
        return np.arange(self.spline.size) + 1

    def probes(self, z: Array, rows: slice, degree: int) -> Array:
        """Simple functions of z, up to this degree, that a test tries in place of one curve."""
        return waves(z[rows], degree)

    @property
    def guarded_slopes(self) -> list[Slope]:
        return [Slope(0, 0, 1.0)] * bool(self.leakage.sign)


@cache
def _orders(count: int, *margins: int) -> tuple[int, ...]:
    """The order along each of `count` margins, of a derivative in these."""
    return tuple(map(margins.count, range(count)))


def _total(parts: Iterable[Any]) -> Array:
    return reduce(np.add, parts)


def _stacked(parts: list[Array]) -> Array:
    """One for each margin, as (…, margins, rows)."""
    return parts[0][..., None, :] if len(parts) == 1 else np.stack(parts, axis=-2)


class NestedBlock:
    """One term on one block of rows, at given coefficients."""

    def __init__(self, term: Nested, z: Node, outer: Array, rows: slice) -> None:
        self.term, self._z, self._rows = term, z, rows
        self.margins = range(len(term.margins))
        self._outer = outer.reshape(term.copies, -1)
        self._located = term.locate(z.value, rows)
        self._curves: dict[tuple[int, ...], Array] = {}
        self._bases: dict[tuple[int, ...], Array] = {}

    def curve(self, *orders: int) -> Array:
        """f, or its derivative of an order along each margin."""
        if orders not in self._curves:
            if self.term.multipliers is None:
                self._curves[orders] = self._located.curve(self._outer[0], *orders)
            else:
                each = self._outer @ self._located.basis(*orders)
                self._curves[orders] = column_dot(each, self.term.multipliers(self._rows))
        return self._curves[orders]

    def basis(self, *orders: int) -> Array:
        if orders not in self._bases:
            self._bases[orders] = self.term.by_curve(self._located.basis(*orders), self._rows)
        return self._bases[orders]

    def curve_along(self, *margins: int) -> Array:
        """f differentiated once for each of these margins, which may repeat."""
        return self.curve(*_orders(len(self.margins), *margins))

    def basis_along(self, *margins: int) -> Array:
        return self.basis(*_orders(len(self.margins), *margins))

    @property
    def inner_jacobians(self) -> list[Array]:
        """Z for each margin."""
        own = self.term.by_margin(self._z.jacobian)[..., self._rows]
        if self._z.width < len(self.term.parameters):
            padded = np.zeros((len(self.term.parameters), *own.shape[1:]))
            padded[self._z.span], own = own, padded
        return [own[:, m] for m in self.margins]

    def jacobian_parts(self) -> list[Array]:
        return [_total(inner * self.curve_along(m) for m, inner in enumerate(self.inner_jacobians)), self.basis()]

    def hessian_adjoint(self, weights: Array) -> tuple[Array, Array]:
        """Σ wᵢ Kᵢ without its ∇²z part, and the weights that this part gives to each margin's ∇²z."""
        inner, size = self.inner_jacobians, len(self.term.parameters)
        total = np.zeros((size + self._outer.size,) * 2)
        for m in self.margins:
            weighted = inner[m] * weights
            for k in self.margins:
                total[:size, :size] += (weighted * self.curve_along(m, k)) @ inner[k].T
            total[size:, :size] += self.basis_along(m) @ weighted.T
        total[:size, size:] = total[size:, :size].T
        return total, _stacked([weights * self.curve_along(m) for m in self.margins])


class NestedContraction:
    """The term's part in ∇tr(V ∇²L), on one block.

    `covariance` is V for the term's own coefficients, and `inner_traces` is tr(V ∇²z) for each margin.
    """

    def __init__(self, block: NestedBlock, covariance: Array, inner_traces: Array) -> None:
        self._block, self._inner_traces = block, inner_traces
        self._inner = block.inner_jacobians
        self._size = size = len(block.term.parameters)
        self._cross = covariance[:size, size:]
        turned = [covariance[:, :size] @ inner for inner in self._inner]
        self._turned_inner, self._turned_outer = [each[:size] for each in turned], [each[size:] for each in turned]
        pairs = product(block.margins, block.margins)
        self._spreads = {(m, k): column_dot(self._inner[m], self._turned_inner[k]) for m, k in pairs}

    def trace(self, *along: int) -> Array:
        """tr(V K) = f″ ZᵀVZ + f′ tr(V ∇²z) + 2 B′ᵀVZ, or its derivative along a margin's z alone."""
        block, margins = self._block, self._block.margins
        return (
            _total(block.curve_along(*pair, *along) * spread for pair, spread in self._spreads.items())
            + _total(block.curve_along(m, *along) * self._inner_traces[m] for m in margins)
            + 2 * _total(column_dot(block.basis_along(m, *along), self._turned_outer[m]) for m in margins)
        )

    def trace_adjoint(
        self, on_jacobian: Array, on_trace: Array, linear: bool
    ) -> tuple[Array, Array, Array | None, Array]:
        """Differentiate Σ (J̄·J + c̄ tr(VK)): its gradient in b, then its weights on z, Z and tr(V ∇²z) by margin."""
        block, margins = self._block, self._block.margins
        on_inner, on_outer = on_jacobian[: self._size], on_jacobian[self._size :]
        along = [column_dot(on_inner, inner) for inner in self._inner]
        gradient = _total(block.basis_along(m) @ (along[m] + on_trace * self._inner_traces[m]) for m in margins)
        gradient += _total(block.basis_along(*pair) @ (on_trace * spread) for pair, spread in self._spreads.items())
        to_value, to_jacobian = [], []
        for m in margins:
            bend = _total(block.curve_along(m, k) * along[k] for k in margins)
            to_value.append(bend + column_dot(on_outer, block.basis_along(m)) + on_trace * self.trace(m))
            if not linear:
                turned = _total(block.curve_along(m, k) * self._turned_inner[k] for k in margins)
                turned += self._cross @ block.basis_along(m)
                to_jacobian.append(block.curve_along(m) * on_inner + 2 * on_trace * turned)
        to_trace = [on_trace * block.curve_along(m) for m in margins]
        return gradient, _stacked(to_value), None if linear else _stacked(to_jacobian), _stacked(to_trace)
