"""A model as a run stores it: its terms, what it remembers of the data, and its posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nestgam_cli.algebra import Covariance, Dense, LowRank, Pattern
from nestgam_cli.arrays import Array
from nestgam_cli.data.history import DataMemory
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock
from nestgam_cli.families import Family, make_family
from nestgam_cli.model.adaptation import Adaptation, Updates
from nestgam_cli.model.serial import Errors
from nestgam_cli.records import Record
from nestgam_cli.terms import Term


@dataclass(eq=False)
class PredictorModel(Record, tag="model.predictor"):
    """η = origin + offsets + unit · (intercept + terms)."""

    name: str
    terms: dict[str, Term]
    origin: float = 0.0
    unit: float = 1.0
    aliased: list[int] = field(default_factory=list)  # columns of the design that are held at zero


@dataclass(frozen=True)
class PlacedTerm:
    """A term, and where its coefficients stand among the model's."""

    predictor: PredictorModel
    name: str
    term: Term
    linear: slice
    inner: slice
    outer: slice

    @property
    def key(self) -> str:
        return f"{self.predictor.name}.{self.name}"

    @property
    def by(self) -> str | None:
        return by.expression if (by := self.term.multiplier()) else None

    @property
    def columns(self) -> Array:
        return np.r_[self.linear, self.inner, self.outer]


@dataclass(frozen=True)
class PlacedPredictor:
    """The intercept, then every term's fixed columns, then each nested term's inner and outer coefficients."""

    predictor: PredictorModel
    columns: slice
    linear: slice
    terms: list[PlacedTerm]


@dataclass(eq=False)
class VarianceUncertainty(Record, tag="model.variances"):
    """How well the scale and the random effects' variances are known, for intervals by Student's t."""

    scale_columns: Array  # the scale's unpenalised coefficients
    scale_covariance: Array  # theirs, in units of the log variance of the first predictor's estimates
    log_lambda_variances: Array  # zero for a penalty that is no random effect
    least: float = 0.0  # var(log v) of the first predictor's estimates is at least this


@dataclass(eq=False)
class Model(Record, tag="model"):
    family_name: str
    links: dict[str, str]
    family_options: dict[str, Any]
    levels: list[str] | None
    trials: str | None
    where: str | None
    data: DataMemory
    predictors: list[PredictorModel] = field(default_factory=list)
    coefficients: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array | LowRank = field(default_factory=lambda: np.zeros((0, 0)))  # given λ
    corrected_covariance: Array | LowRank = field(
        default_factory=lambda: np.zeros((0, 0))
    )  # allowing for λ's uncertainty
    log_lambdas: Array = field(default_factory=lambda: np.zeros(0))
    variances: VarianceUncertainty | None = None  # None if they count as known
    predictive: str = "plug_in"
    freedoms: dict[str, float] = field(default_factory=dict)  # of the variance that each term is judged against
    eliminated: list[str] = field(default_factory=list)  # the terms whose levels the blocked algebra eliminates
    errors: Errors | None = None
    censored: dict[str, str] = field(default_factory=dict)  # the expressions of the `lower` and `upper` bounds
    proportions: bool = False  # the response is the share of `trials` that succeed
    adaptation: Adaptation | None = None
    updates: Updates | None = None

    @property
    def has_state(self) -> bool:
        """Whether earlier rows' responses reach a prediction by more than its terms."""
        return self.errors is not None or self.adaptation is not None

    def uncertainty(self, corrected: bool) -> Covariance:
        stored = self.corrected_covariance if corrected else self.covariance
        return stored if isinstance(stored, LowRank) else Dense(stored)

    @cached_property
    def family(self) -> Family:
        return make_family(self.family_name, self.links, self.family_options, self.levels, bool(self.censored))

    @cached_property
    def layout(self) -> list[PlacedPredictor]:
        """Known once every term has learnt."""
        placed, position = [], 0

        def claim(size: int) -> slice:
            nonlocal position
            position += size
            return slice(position - size, position)

        for predictor in self.predictors:
            first = claim(1).start
            fixed = [claim(len(term.coefficients)) for term in predictor.terms.values()]
            linear, terms = slice(first, position), []
            for (name, term), own in zip(predictor.terms.items(), fixed):
                inner = claim(len(term.curve.transformation.parameters) if term.curve else 0)
                outer = claim(len(term.curve.outer_coefficients()) if term.curve else 0)
                terms.append(PlacedTerm(predictor, name, term, own, inner, outer))
            placed.append(PlacedPredictor(predictor, slice(first, position), linear, terms))
        return placed

    @cached_property
    def pattern(self) -> Pattern | None:
        if not self.eliminated:
            return None
        level = np.full(self.size, -1)
        for each in self.terms():
            if each.key in self.eliminated:
                level[each.linear] = each.term.coefficient_levels()
        return Pattern(level)

    @property
    def size(self) -> int:
        return self.layout[-1].columns.stop

    @property
    def is_aliased(self) -> Array:
        mask = np.zeros(self.size, dtype=bool)
        mask[[placed.columns.start + column for placed in self.layout for column in placed.predictor.aliased]] = True
        return mask

    def resized(self) -> None:
        """To be called when a term's number of coefficients has changed."""
        for name in ("layout", "pattern", "penalty_columns"):
            vars(self).pop(name, None)

    def terms(self) -> Iterator[PlacedTerm]:
        return (term for placed in self.layout for term in placed.terms)

    @cached_property
    def penalty_columns(self) -> Array:
        """Where each smoothing parameter's coefficients begin."""
        return self.described().stacked_penalties.first_columns

    def penalties_of(self, placed: PlacedTerm) -> Array:
        """The positions of a term's smoothing parameters."""
        return np.flatnonzero(np.isin(self.penalty_columns, placed.columns))

    def random_penalties(self, placed: PlacedTerm) -> list[tuple[int, PenaltyBlock]]:
        """A random term's variances: the position of each one's smoothing parameter, and its block."""
        spans = self.described().penalty_spans if placed.term.is_random else []
        own = range(placed.linear.start, placed.linear.stop)
        return [(span.start, block) for block, span in spans if block.columns.start in own and block.count == 1]

    def described(self) -> Coefficients:
        """All the coefficients, with penalties named `predictor.term`. Slopes take their units once fitted."""
        parts = []
        for placed in self.layout:
            parts.append(Coefficients.named(["intercept"]))
            parts += [each.term.coefficients.prefixed(each.key, names=False) for each in placed.terms]
            for each in placed.terms:
                if each.term.curve:
                    parts.append(each.term.curve.coefficients().prefixed(each.key, names=False))
        return replace(Coefficients.join(parts), pattern=self.pattern)
