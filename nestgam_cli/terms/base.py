"""What a term is: fixed columns with their penalties, and perhaps an offset or a nested part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge

from nestgam_cli.arrays import Array
from nestgam_cli.effects import Effect, Learnt, Panel, TermFit, curve_panels, interval_panel
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.records import Record, adopt_options, named_tag
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.support.parallel import row_blocks
from nestgam_cli.support.registry import Registry
from nestgam_cli.terms.curve import LearntCurve
from nestgam_cli.terms.levels import By, Levels, copies_of, indicators, lies_within
from nestgam_cli.transforms import Transformation

TERMS: Registry[type["Term"]] = Registry("term", "nestgam_cli.terms", "nestgam.terms")

Lambdas = list[Annotated[float, Ge(0)]]


@dataclass(eq=False)
class Term(Record, tag="term"):
    """Give `name`, `Options`, `declare`, what it reads, `coefficients` and `columns`; the rest have defaults.

    What it reads is declared by `covariates`, `levels` and `multiplier`. From those it is screened, copied for
    each level, eliminated where the levels are many, checked and drawn. docs/extending.md has an example.
    """

    name: ClassVar[str]
    Options: ClassVar[Any]
    is_random: ClassVar[bool] = False  # its levels are a sample, so a row of another one can still be predicted
    reference_levels: ClassVar[int] = 0  # how many of the first levels have no coefficients

    def __init_subclass__(cls, tag: str | None = None, formerly: str | Sequence[str] = ()) -> None:
        super().__init_subclass__(tag=tag or named_tag(cls, "term"), formerly=formerly)
        adopt_options(cls)

    @classmethod
    def declare(cls, options: Any, rows: Rows) -> "Term":
        """An instance that knows what it reads, but has learnt nothing yet."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        """Such as "smooth(temp)"."""
        read = [each.label for each in (*self.covariates(), self.levels()) if each is not None]
        return f"{self.name}({', '.join(read)})"

    @property
    def overlaps_by_design(self) -> bool:
        """Whether columns that repeat other terms' are to be expected, and dropped without a warning."""
        return False

    def covariates(self) -> list[Transformation]:
        """Its numeric arguments."""
        return []

    def levels(self) -> Levels | None:
        """The factor whose levels have coefficients of their own, and so a height of their own."""
        return None

    def multiplier(self) -> By | None:
        """A number that multiplies it, or a factor that gives it a copy for each level."""
        return None

    @property
    def curve(self) -> LearntCurve | None:
        """Its nested part."""
        return None

    def reads_response(self, rows: Rows) -> bool:
        factor = self.levels()
        is_in_levels = factor is not None and factor.reads_response(rows)
        return is_in_levels or any(each.reads_response(rows) for each in self.covariates())

    def screen(self, rows: Rows) -> None:
        """Require all that it reads."""
        for each in self.covariates():
            each.screen(rows)
        if (factor := self.levels()) is not None:
            factor.screen(rows, known_only=not self.is_random)
        if by := self.multiplier():
            by.screen(rows)

    def learn(self, rows: Rows) -> None:
        """Take constants, such as knots, from the training rows."""
        for each in (*self.covariates(), self.levels(), self.multiplier()):
            if each is not None:
                each.learn(rows)

    @property
    def coefficients(self) -> Coefficients:
        """Those of its fixed columns, level by level."""
        return Coefficients.named([])

    def columns(self, rows: Rows) -> Columns:
        """The fixed columns of one level or copy, before any multiplier. Keep them of order one."""
        return lambda block: np.zeros((0, block.stop - block.start))

    @property
    def at_zero(self) -> Array:
        """What each column adds to the intercept that users see, which is at covariates of zero."""
        return np.zeros(len(self.coefficients))

    def offset(self, rows: Rows) -> Array | None:
        """A known part of the predictor."""
        return None

    def checks(self, fit: TermFit) -> Iterator[str]:
        """Warnings about its fit, each with a remedy."""
        if (by := self.multiplier()) and by.factor is not None:
            factors = (factor for term in fit.terms if (factor := term.levels()) is not None)
            if not any(lies_within(factor.codes(fit.rows), by.factor.codes(fit.rows)) for factor in factors):
                remedy = f"add the term factor: {by.expression}"
                yield f"each level's curve is centred, so the levels share one height; {remedy}"
        for each in self.covariates():
            yield from each.checks(fit, fit.parameters)

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        """Figures of its effect. By default, a curve if it has one covariate, and else its coefficients."""
        if len(self.covariates()) != 1 or self.levels() is not None:
            table = {"name": np.array(self.coefficients.names, dtype=object), **effect.each()}
            panel = interval_panel("", f"Coefficients of {self.label}", table, effect.axis, "coefficient")
            return [panel] if len(effect.chosen) else []
        [covariate] = self.covariates()
        values, axis = covariate.values(rows), covariate.axis(rows)
        shown = values, covariate.training_range(values), axis
        copies = copies_of(effect, self.multiplier(), rows)
        return curve_panels("", f"Effect of {axis.label}", copies, lambda x: self.columns_along(x, rows), *shown)

    def columns_along(self, grid: Array, rows: Rows) -> Array:
        """`columns` on a grid of its one covariate. By default they are interpolated between the rows."""
        x, first = np.unique(self.covariates()[0].values(rows), return_index=True)
        return np.array([np.interp(grid, x, column[first]) for column in self.columns(rows)(slice(0, len(rows)))])

    # What follows from the above, and needs no help from a subclass.

    def grouping(self) -> Levels | None:
        """The factor for whose levels its columns are copied."""
        by, factor = self.multiplier(), self.levels()
        return by.factor if factor is None and by else factor

    def copy_codes(self, rows: Rows) -> Array:
        """Each row's copy, or a negative number if it has none."""
        factor = self.grouping()
        return np.zeros(len(rows), dtype=int) if factor is None else factor.codes(rows) - self.reference_levels

    def copy_columns(self, rows: Rows) -> Columns:
        columns, by = self.columns(rows), self.multiplier()
        if by is None or by.factor is not None:
            return columns
        multiplier = by.multipliers(rows)
        return lambda block: multiplier(block) * columns(block)

    def coefficient_levels(self) -> Array:
        levels = np.arange(self.reference_levels, len(self.grouping() or ()))
        return np.repeat(levels, len(self.coefficients) // len(levels))

    def design(self, rows: Rows) -> Columns:
        """Every copy's columns."""
        columns = self.copy_columns(rows)
        if (factor := self.grouping()) is None:
            return columns
        chosen = indicators(self.copy_codes(rows), len(factor) - self.reference_levels)
        return lambda block: (chosen(block)[:, None] * columns(block)).reshape(-1, block.stop - block.start)

    def values(self, rows: Rows, coefficients: Array) -> Array:
        """Those of its fixed columns."""
        columns, codes, values = self.copy_columns(rows), self.copy_codes(rows), np.zeros(len(rows))
        for block in row_blocks(len(rows), len(coefficients)) if len(coefficients) else ():
            own = columns(block)
            values[block] = np.einsum("ij,ji->j", own, coefficients.reshape(-1, len(own))[np.maximum(codes[block], 0)])
        return values * (codes >= 0)

    def unseen_spread(self, rows: Rows) -> Array | None:
        """For rows of a level that was not fitted, the size of the columns that its coefficients would have had."""
        if not self.is_random or not (unseen := self.copy_codes(rows) < 0).any():
            return None
        return unseen * np.linalg.norm(self.copy_columns(rows)(slice(0, len(rows))), axis=0)

    def unseen_variances(self, rows: Rows, lambdas: Array, fitted: Effect) -> Array | None:
        """(penalties, rows): the variance of its value that no coefficient holds, as for a level that was not fitted.

        It is in the unit of the coefficients, as `fitted` is. None stands for zeros.
        """
        if (spread := self.unseen_spread(rows)) is None:
            return None
        return np.eye(len(lambdas), 1) * spread**2 / lambdas[0]

    def all_panels(self, effect: Effect, learnt: Learnt) -> list[Panel]:
        """Those of any fixed transformations that it reads, and then its own."""
        inside = [panel for each in reversed(self.covariates()) for panel in each.panels(learnt)]
        return [*inside, *self.panels(effect, learnt.rows)]
