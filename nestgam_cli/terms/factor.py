"""A coefficient for each level of a factor but the reference; for several columns, for each combination."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import MinLen

from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.options import Expression, Level, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.terms.base import TERMS, Columns, Term
from nestgam_cli.terms.levels import Levels


@TERMS.register
@dataclass(eq=False)
class Factor(Term):
    name = "factor"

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
    def label(self) -> str:
        return f"factor({self.factor.label})"

    @property
    def overlaps_by_design(self) -> bool:
        return len(self.factor.columns) > 1

    def reads_response(self, rows: Rows) -> bool:
        return self.factor.reads_response(rows)

    def screen(self, rows: Rows) -> None:
        self.factor.screen(rows)

    def learn(self, rows: Rows) -> None:
        self.factor.learn(rows, self.reference)
        if len(self.factor) == 1:
            rows.warn(f"{self.factor.label} is constant on the training rows, so the term has no effect")

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients.named((self.factor.levels or [])[1:])

    def design(self, rows: Rows) -> Columns:
        return self.factor.indicators(rows, first=1)
