"""A Gaussian random effect for each level of a factor, or with `slope` a random slope through zero.

With `curve`, it is the term of `level_curves`.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Len, MinLen

from nestgam_cli.effects import Effect, Panel, interval_panel
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, fixed_lambdas
from nestgam_cli.errors import InputError
from nestgam_cli.options import BasisName, Count, Expression, TermOptions, option
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.terms.base import TERMS, Lambdas, Term
from nestgam_cli.terms.level_curves import LevelCurves
from nestgam_cli.terms.levels import By, Levels, copied, copies_of, ones
from nestgam_cli.terms.smooth import Smooth


@TERMS.register
@dataclass(eq=False)
class Random(Term):
    name = "random"
    is_random = True

    @dataclass(frozen=True)
    class Options(TermOptions):
        random: Annotated[list[Expression], MinLen(1)] = option(help="The grouping column, or several crossed.")
        slope: Expression | None = option(None, help="A covariate whose slope varies, in place of the level.")
        lambda_: Lambdas | None = option(None, help="A fixed smoothing parameter; for a `curve`, one or one each.")
        curve: Expression | None = option(None, help="A covariate of which each level has a curve, with its height.")
        k: Count | None = option(None, help="The size of each curve's basis; 10 by default.")
        basis: BasisName | None = option(None, help="The curves' basis; thin_plate by default.")
        period: Annotated[list[float], Len(2, 2)] | None = option(None, help="Where a cyclic curve's ends meet.")

        def __post_init__(self) -> None:
            if self.curve is None:
                if any(each is not None for each in (self.k, self.basis, self.period)):
                    raise InputError("`k`, `basis` and `period` describe a `curve`. Name its covariate too.")
            elif self.slope is not None:
                raise InputError("Give `curve` or `slope`, not both. A curve has a slope of its own.")
            else:
                self.of_one_curve()  # which checks the basis

        def of_one_curve(self) -> Smooth.Options:
            return Smooth.Options([self.curve or ""], basis=self.basis, k=self.k, period=self.period)

    factor: Levels
    slope: By | None = None
    fixed_lambda: list[float] | None = None

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        if options.curve is not None:
            return LevelCurves(Levels(options.random), options.of_one_curve().declare(rows), options.lambda_)
        slope = By.declare(options.slope, rows)
        if slope and slope.factor is not None:
            raise InputError(f"`slope` must be a number, and '{options.slope}' is text. List it in `random`.")
        return cls(Levels(options.random), slope, fixed_lambdas(options.lambda_, 1))

    @property
    def label(self) -> str:
        return f"random({f'{self.slope.expression} | ' if self.slope else ''}{self.factor.label})"

    def levels(self) -> Levels:
        return self.factor

    def multiplier(self) -> By | None:
        return self.slope

    @property
    def coefficients(self) -> Coefficients:
        block = PenaltyBlock("", slice(0, len(self.factor)), fixed=self.fixed_lambda, is_random_effect=True)
        own = Coefficients.named(self.factor.levels or [], spread=float("inf"), penalties=[block])
        return copied(own, self.slope)

    def columns(self, rows: Rows) -> Columns:
        return ones

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        [effect], label = copies_of(effect, self.slope, rows).effects, self.factor.label
        title = f"Random {f'slope of {self.slope.expression} by' if self.slope else 'effect of'} {label}"
        table = {"name": np.array(self.factor.levels, dtype=object), **effect.each()}
        return [interval_panel("", title, table, effect.axis, label, reference=effect.neutral)]
