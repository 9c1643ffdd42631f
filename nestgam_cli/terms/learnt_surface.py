"""The nested part of a tensor product that has learnt margins: every product in which one of them varies.

The products of the other margins alone do not move in the fit, so they are the term's fixed columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from math import prod
from typing import Any, ClassVar

import numpy as np

from nestgam_cli.arrays import Array, consecutive, weighted_covariance
from nestgam_cli.bases.principal import Margin, learnt_margin
from nestgam_cli.bases.products import Products
from nestgam_cli.engine.coefficients import VAGUE_SPREAD, Coefficients, PenaltyBlock, fixed_lambdas
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.surface import NestedSurface
from nestgam_cli.graph import Node, Parameters
from nestgam_cli.rows import Rows
from nestgam_cli.terms.curve import LearntCurve
from nestgam_cli.terms.levels import copied
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.base import Function
from nestgam_cli.transforms.stack import Stack

_MOST_GROWN = 800  # coefficients of one surface, beyond which a finer one is too dear to try
_SETTLED = ("moments", "moment_gradients", "limits")


@dataclass(eq=False)
class LearntSurface(LearntCurve, tag="term.surface"):
    """`transformation` is the one learnt margin, or a `Stack` of several. They share the functions of `spline`.

    Here the learnt margins come first, and then the `others`.
    """

    usual_size: ClassVar[int] = 7
    size_name: ClassVar[str] = "a learnt margin's k"

    others: list[Transformation] = field(default_factory=list)
    bases: list[Margin] = field(default_factory=list)  # of the others
    order: list[int] = field(default_factory=list)  # where each margin of the spec stands here
    sizes: list[int] = field(default_factory=list)  # of the learnt margins, if the spec gives them
    interaction_only: bool = False
    is_isotropic: bool = False  # with one smoothing parameter for all its margins
    settled: list[dict[str, Any]] = field(default_factory=list)  # each learnt margin's standardisation

    @cached_property
    def _margins(self) -> list[LearntCurve]:
        parts = self.transformation.margins if isinstance(self.transformation, Stack) else [self.transformation]
        return [LearntCurve(part, self.spline, **own) for part, own in zip(parts, self.settled or [{}] * len(parts))]

    @property
    def margins(self) -> list[LearntCurve]:
        return self._margins

    @property
    def spans(self) -> list[slice]:
        """Of each learnt margin's parameters."""
        return consecutive([len(margin.transformation.parameters) for margin in self.margins])

    def products(self) -> tuple[Products, Products]:
        """Those of the fixed columns, and those of the nested part."""
        roughness = np.r_[0, 0, self.spline.roughness[2:] / self.spline.roughness[2]]
        sizes = self.sizes or [self.spline.size] * len(self.margins)
        every = Products.of(
            [*(roughness[:size] for size in sizes), *(basis.roughness for basis in self.bases)],
            [*(np.arange(size) for size in sizes), *(basis.degrees for basis in self.bases)],
        )
        if self.interaction_only:
            every = every[every.functions.all(axis=0)]
        elif self.by is None or self.by.factor is not None:  # a number times the constant is no intercept
            every = every[every.functions.any(axis=0)]
        is_nested = every.functions[: len(sizes)].any(axis=0)
        return every[~is_nested], every[is_nested]

    def described(self, products: Products, name: str = "") -> Coefficients:
        """The coefficients of every copy of some products, whose penalties go under `name`."""
        size, free, roots = len(products), int((~products.is_curved).sum()), products.roots()
        # For each penalty, its place in `lambda`, which lists the spec's margins and then `shrink`.
        places = [place for place, margin in enumerate(self.order) if len(roots[margin])]
        own = [roots[self.order[place]] for place in places]
        places = [0] * bool(places) if self.is_isotropic else places
        blocks = [PenaltyBlock("", slice(free, size), own if len(places) > 1 else ())] * bool(places)
        if self.shrink and free:
            blocks, places = [*blocks, PenaltyBlock("shrink", slice(0, free))], [*places, -1]
        spread = [np.inf if self.shrink else VAGUE_SPREAD] * free + [np.inf] * (size - free)
        one = Coefficients.named(products.names, spread=spread, penalties=blocks).prefixed(name, names=False)
        lambdas = self._lambdas()
        return copied(one, self.by, None if lambdas is None or not places else lambdas[:, places].ravel().tolist())

    def _lambdas(self) -> Array | None:
        """The spec's, a row for each copy. `shrink` has one unless an interaction has no straight part."""
        if self.fixed_lambda is None:
            return None
        is_shrunk = self.shrink and not self.products()[1].is_curved.all()
        count, copies = (1 if self.is_isotropic else len(self.order)) + is_shrunk, len(self.by.copies) if self.by else 1
        given = self.fixed_lambda * copies if len(self.fixed_lambda) == count else self.fixed_lambda
        return np.reshape(fixed_lambdas(given, count * copies) or [], (copies, count))

    def outer_coefficients(self) -> Coefficients:
        return self.described(self.products()[1])

    def other_margins(self, rows: Rows) -> Callable[[slice], list[Array]]:
        """The functions of each margin that is not learnt, on any block of these rows."""
        values = [basis.at(other.values(rows)) for basis, other in zip(self.bases, self.others)]
        return lambda block: [each[:, block] for each in values]

    def _stacked(self, functions: list[Function]) -> Function:
        return self.transformation.stacked(functions) if isinstance(self.transformation, Stack) else functions[0]

    def moving_z(self, rows: Rows) -> Function:
        return self._stacked([margin.moving_z(rows) for margin in self.margins])

    def settled_z(self, rows: Rows, parameters: Parameters) -> Node:
        return self._stacked([partial(margin.settled_z, rows) for margin in self.margins])(parameters)

    def settle(self, rows: Rows, inner: Array) -> None:
        for margin, span in zip(self.margins, self.spans):
            margin.settle(rows, inner[span])
        self.settled = [{name: getattr(margin, name) for name in _SETTLED} for margin in self.margins]

    def orient(self, inner: Array, outer: Array) -> bool:
        before, products, flipped = inner.copy(), self.products()[1], False
        for margin, span, functions in zip(self.margins, self.spans, products.functions):
            if margin.transformation.orient(inner[span]) < 0:
                outer *= np.resize((-1.0) ** functions, len(outer))
                flipped = True
        return flipped or bool((before != inner).any())

    def finer_sizes(self, most: float) -> list[int]:
        size = 2 * self.spline.size
        count = size ** len(self.margins) * prod(len(basis.roughness) for basis in self.bases)
        return [size] if count <= min(most, _MOST_GROWN) else []

    def resized(self, size: int) -> "LearntSurface":
        return replace(self, spline=learnt_margin(size, self.spline.knot_range), sizes=[])

    def nearest(self, other: LearntCurve, outer: Array) -> Array:
        """A larger spline begins with nearly the same functions."""
        known = dict(zip(other.outer_coefficients().names, outer))
        return np.array([known.get(name, 0.0) for name in self.outer_coefficients().names])

    def for_fitting(self, rows: Rows, first: int) -> Nested:
        term = super().for_fitting(rows, first)
        assert isinstance(term, NestedSurface)
        return replace(term, leak_signs=[self._leak_sign(margin.transformation, rows) for margin in self.margins])

    def _leak_sign(self, margin: Transformation, rows: Rows) -> float:
        """The guard has its sign from the first margin that averages the response. Another may go the other way."""
        if margin is self.transformation:
            return 1.0
        if not (own := margin.mutual_average) or not (first := self.transformation.mutual_average):
            return 0.0
        values, firsts = (np.nan_to_num(rows.numbers(expression)) for expression in (own, first))
        return float(np.sign(weighted_covariance(values, firsts, rows.weights)))

    def nested(self, transform: Function, rows: Rows, first: int) -> Nested:
        curve = super().nested(transform, rows, first)
        return NestedSurface(
            **{each.name: getattr(curve, each.name) for each in fields(Nested)},
            products=self.products()[1],
            spans=self.spans,
            fixed_margins=self.other_margins(rows),
        )
