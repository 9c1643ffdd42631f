"""A Gaussian random effect for each level of a factor, or with `slope` a random slope through zero."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import MinLen

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, fixed_lambdas
from nestgam_cli.errors import InputError
from nestgam_cli.options import Expression, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.terms.base import TERMS, Columns, Lambdas, Term
from nestgam_cli.terms.levels import By, Levels, copied, multiplied


@TERMS.register
@dataclass(eq=False)
class Random(Term):
    name = "random"

    @dataclass(frozen=True)
    class Options(TermOptions):
        random: Annotated[list[Expression], MinLen(1)] = option(help="The grouping column, or several crossed.")
        slope: Expression | None = option(None, help="A covariate whose slope varies, in place of the level.")
        lambda_: Lambdas | None = option(None, help="A fixed smoothing parameter.")

    factor: Levels
    slope: By | None = None
    fixed_lambda: list[float] | None = None

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        slope = By.declare(options.slope, rows)
        if slope and slope.factor is not None:
            raise InputError(f"`slope` must be a number, and '{options.slope}' is text. List it in `random`.")
        return cls(Levels(options.random), slope, fixed_lambdas(options.lambda_, 1))

    @property
    def label(self) -> str:
        return f"random({f'{self.slope.expression} | ' if self.slope else ''}{self.factor.label})"

    def reads_response(self, rows: Rows) -> bool:
        return self.factor.reads_response(rows)

    def screen(self, rows: Rows) -> None:
        self.factor.screen(rows, known_only=False)
        if self.slope:
            self.slope.screen(rows)

    def learn(self, rows: Rows) -> None:
        self.factor.learn(rows)
        if self.slope:
            self.slope.learn(rows)

    @property
    def coefficients(self) -> Coefficients:
        block = PenaltyBlock("", slice(0, len(self.factor)), fixed=self.fixed_lambda, is_random_effect=True)
        own = Coefficients.named(self.factor.levels or [], spread=float("inf"), penalties=[block])
        return copied(own, self.slope)

    def design(self, rows: Rows) -> Columns:
        return multiplied(self.factor.indicators(rows), self.slope, rows)

    def unseen_spread(self, rows: Rows) -> Array:
        unseen = (self.factor.codes(rows) < 0).astype(float)
        return multiplied(lambda block: unseen[None, block], self.slope, rows)(slice(0, len(rows)))[0]
