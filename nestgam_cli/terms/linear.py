"""A straight line in a covariate. The covariate is centred, so with `by` it does not matter where its zero is."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array, is_constant, weighted_mean, weighted_spread
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.options import Argument, AsFactor, Expression, TermOptions, option
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.terms.base import TERMS, Term
from nestgam_cli.terms.levels import By, copied
from nestgam_cli.terms.nested import NestedTerm
from nestgam_cli.transforms import Transformation, declare_argument


@TERMS.register
@dataclass(eq=False)
class Linear(Term):
    name = "linear"

    @dataclass(frozen=True)
    class Options(TermOptions):
        linear: Argument = option(help="A column, an expression or a transformation.")
        by: Expression | AsFactor | None = option(
            None, help="A number that multiplies the term, or a factor that gives it a slope for each level."
        )

    argument: Transformation
    by: By | None = None
    centre: float = 0.0
    scale: float = 1.0
    varies: bool = True

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        argument, by = declare_argument(options.linear, rows), By.declare(options.by, rows)
        return NestedTerm.of(argument, by, size=1) if options.is_learnt else cls(argument, by)

    def covariates(self) -> list[Transformation]:
        return [self.argument]

    def multiplier(self) -> By | None:
        return self.by

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        values = self.argument.values(rows)
        self.centre, self.varies = float(weighted_mean(values, rows.weights)), not is_constant(values)
        self.scale = float(weighted_spread(values, rows.weights)) if self.varies else 1.0

    @property
    def coefficients(self) -> Coefficients:
        return copied(Coefficients.named([self.argument.label], scale=1 / self.scale), self.by)

    def columns(self, rows: Rows) -> Columns:
        values = self.columns_along(self.argument.values(rows), rows)
        return lambda block: values[:, block]

    def columns_along(self, grid: Array, rows: Rows) -> Array:
        return (grid[None] - self.centre) * (self.varies / self.scale)

    @property
    def at_zero(self) -> Array:
        return super().at_zero if self.by else np.array([-self.centre / self.scale])
