"""A model as the engine sees it: a likelihood, its predictors and the coefficients' prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any
from weakref import WeakSet

import numpy as np

from nestgam_cli.algebra import Jacobian, Pattern, Symmetric, zeros
from nestgam_cli.arrays import Array
from nestgam_cli.engine.autoregression import SerialErrors
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.nested import Nested
from nestgam_cli.families import Family, Given
from nestgam_cli.support.parallel import in_order, row_blocks, summed

_HOLDING = 1e12  # the prior precision that holds a coefficient at zero


@dataclass(frozen=True)
class Likelihood:
    """Predictor j is `origin[j] + offset + unit[j] · (terms)`, so coefficients carry no units."""

    family: Family
    response: Array
    weights: Array
    given: Given
    origin: Array
    unit: Array

    @cached_property
    def _unweighted(self) -> bool:
        return bool((self.weights == 1).all())

    def derivatives(self, terms: Sequence[Array], rows: slice, order: int) -> dict[tuple[int, ...], Any]:
        """The unweighted log-density and its derivatives in the unit-free predictors, by sorted indices."""
        # Taking a location's origin from the response spares both the rounding of a large shift.
        shift = self.origin[0] if self.family.location else 0.0
        origin = [self.origin[0] - shift, *self.origin[1:]]
        eta = [start + unit * part for start, unit, part in zip(origin, self.unit, terms)]
        jet = self.family.derivatives(self.response[rows] - shift, eta, order, self.given[rows].shifted(shift))
        scaled: dict[tuple[int, ...], Any] = {(): jet.value}
        for key, value in jet.terms.items():
            factor = prod(self.unit[j] for j in key)
            scaled[key] = np.atleast_1d(value if factor == 1 else value * factor)
        return scaled

    def weighted(self, values: Array, rows: slice) -> Array:
        if self._unweighted:
            count = rows.stop - rows.start
            return values if len(values) == count else np.full(count, values[0])
        return values * self.weights[rows]


class Design:
    """A predictor's fixed columns, by blocks of rows. The first `kept_rows` stay in memory."""

    def __init__(self, evaluate: Callable[[slice], Jacobian], size: int, kept_rows: float = np.inf) -> None:
        self.size = size
        self._evaluate: Callable[[slice], Jacobian] | None = evaluate
        self._kept_rows = kept_rows
        self._kept: dict[tuple[int, int], Jacobian] = {}
        self._factors: Array | None = None

    def block(self, rows: slice) -> Jacobian:
        block = self._kept.get((rows.start, rows.stop))
        if block is None:
            block = self._evaluate(rows) if self._evaluate else self._from_kept(rows)
            if self._factors is not None:
                block.scale(self._factors)
            if rows.stop <= self._kept_rows:
                self._kept[rows.start, rows.stop] = block
        return block

    def fill(self, blocks: Sequence[slice]) -> None:
        """If all the blocks fit, evaluate them now, and let go of what they are made from."""
        if blocks[-1].stop <= self._kept_rows:
            list(in_order(self.block, blocks))
            self._evaluate = None

    def _from_kept(self, rows: slice) -> Jacobian:
        """A problem that takes over this design may divide its rows otherwise."""
        pieces, reached = [], rows.start
        for (start, stop), block in sorted(self._kept.copy().items(), key=lambda item: item[0]):
            if start <= reached < (end := min(stop, rows.stop)):
                pieces.append(block.rows(slice(reached - start, end - start)))
                reached = end
        return Jacobian.of_consecutive(pieces)

    def silence(self, is_silent: Array) -> None:
        """Set the columns of these coefficients to zero, which leaves them at the prior's centre."""
        if is_silent.any():
            self._factors = 1.0 * ~is_silent
            for block in self._kept.values():
                block.scale(self._factors)


@dataclass(frozen=True)
class Predictor:
    """Its coefficients are the design's, the intercept first, and then each nested term's."""

    columns: slice
    design: Design
    nested: Sequence[Nested] = ()
    offset: Array | None = None  # in the predictor's unit
    has_latent_series: bool = False

    @property
    def linear(self) -> slice:
        return slice(self.columns.start, self.columns.start + self.design.size)

    @property
    def is_constant(self) -> bool:
        return self.design.size == 1 and not self.nested and self.offset is None and not self.has_latent_series


@dataclass(frozen=True)
class Problem:
    likelihood: Likelihood
    predictors: Sequence[Predictor]
    coefficients: Coefficients
    dispersion: tuple[int, ...] = ()  # the predictors that the marginal likelihood estimates; none in a joint fit
    errors: SerialErrors | None = None
    dormant: frozenset[Nested] = frozenset()  # terms that contribute nothing until they have a start
    held: frozenset[Nested] = frozenset()  # terms whose curves are held at zero
    condensed: "Problem | None" = None  # a few rows with the same log-likelihood at any coefficients
    in_use: WeakSet[Any] = field(default_factory=WeakSet)  # the point that holds arrays over rows
    _grams: dict[int, Symmetric] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.coefficients)

    @property
    def row_count(self) -> int:
        return len(self.likelihood.response)

    @cached_property
    def blocks(self) -> list[slice]:
        return blocks_for(self.row_count, self.size, self.coefficients.pattern)

    def span_of(self, rows: slice) -> slice:
        """A block's rows, after those that they look back at."""
        return slice(max(rows.start - self.errors.reach, 0), rows.stop) if self.errors else rows

    @cached_property
    def nested(self) -> list[Nested]:
        return [term for predictor in self.predictors for term in predictor.nested]

    @cached_property
    def awake(self) -> list[Nested]:
        return [term for term in self.nested if term not in self.dormant]

    @cached_property
    def is_inner(self) -> Array:
        """Marks the parameters of transformations."""
        mask = np.zeros(self.size, dtype=bool)
        for term in self.awake:
            mask[term.inner] = True
        return mask

    @cached_property
    def predictor_of(self) -> Array:
        """For each coefficient, the predictor that it belongs to."""
        sizes = [predictor.columns.stop - predictor.columns.start for predictor in self.predictors]
        # Beyond the predictors' own stand those of the errors, which go with the scale's, or of a latent series.
        owners = [*range(len(sizes)), self.errors.scale if self.errors else 0]
        return np.repeat(owners, [*sizes, self.size - sum(sizes)])

    @cached_property
    def dispersion_columns(self) -> Array:
        return np.flatnonzero(np.isin(self.predictor_of, self.dispersion))

    def nested_at(self, inner: slice) -> Nested:
        return next(term for term in self.nested if term.first == inner.start)

    def with_dormant(self, terms: Sequence[Nested]) -> "Problem":
        return replace(self, dormant=frozenset(terms))

    def holding(self, terms: Sequence[Nested]) -> "Problem":
        is_held = np.zeros(self.size, dtype=bool)
        for term in terms:
            is_held[term.outer] = True
        precision = np.where(is_held & ~self.coefficients.is_penalised, _HOLDING, self.coefficients.precision)
        penalties = [
            replace(block, fixed=[_HOLDING] * block.count) if is_held[block.columns.start] else block
            for block in self.coefficients.penalties
        ]
        coefficients = replace(self.coefficients, precision=precision, penalties=penalties)
        return replace(self, coefficients=coefficients, held=self.held | set(terms))

    def zeros(self) -> Symmetric:
        return zeros(self.size, self.coefficients.pattern)

    def gram(self, j: int) -> Symmetric:
        """Σ wᵢ xᵢ xᵢᵀ for the design of predictor j."""

        def part(rows: slice) -> list[Symmetric]:
            total, design = self.zeros(), self.predictors[j].design.block(rows)
            total.add_products(design, design, self.likelihood.weights[rows])
            return [total]

        if j not in self._grams:
            self._grams[j] = summed(part, self.blocks)[0]
        return self._grams[j]


def blocks_for(rows: int, size: int, pattern: Pattern | None) -> list[slice]:
    """Each block gives sums over every level, so it must have as many rows for the cost to stay linear."""
    return row_blocks(rows, size) if pattern is None else row_blocks(rows, len(pattern.rest), len(pattern.members))
