"""A coefficient for each level of a factor but the reference; for several columns, for each combination."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import MinLen

from nestgam_cli.effects import Effect, Panel, interval_panel
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.options import Expression, Level, TermOptions, option
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.terms.base import TERMS, Term
from nestgam_cli.terms.levels import Levels, ones


@TERMS.register
@dataclass(eq=False)
class Factor(Term):
    name = "factor"
    reference_levels = 1

    @dataclass(frozen=True)
    class Options(TermOptions):
        factor: Annotated[list[Expression], MinLen(1)] = option(help="A column, or several for their interaction.")
        reference: list[Level] | None = option(
            None,
            help="The level that the others are compared with, one for each column; by default the first.",
        )

    factor: Levels
    reference: list[str] | str | None = None  # older runs hold it joined, as `a:b`

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        return cls(Levels(options.factor), options.reference or None)

    @property
    def overlaps_by_design(self) -> bool:
        return len(self.factor.columns) > 1

    def levels(self) -> Levels:
        return self.factor

    def learn(self, rows: Rows) -> None:
        self.factor.learn(rows, self.reference)
        if len(self.factor) == 1:
            rows.warn(f"{self.factor.label} is constant on the training rows, so the term has no effect")

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients.named((self.factor.levels or [])[1:])

    def columns(self, rows: Rows) -> Columns:
        return ones

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        levels, label = np.array(self.factor.levels, dtype=object), self.factor.label
        table = {"name": levels, **effect.each(with_reference=True), **effect.centred(self.copy_codes(rows))}
        note = f"Against the average training row. The table also has each level against the reference, {levels[0]}."
        return [interval_panel("", f"Effect of {label}", table, effect.axis, label, note, effect.neutral)]
