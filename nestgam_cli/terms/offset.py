"""A known part of a predictor."""

from dataclasses import dataclass

from nestgam_cli.arrays import Array
from nestgam_cli.effects import Effect, Panel
from nestgam_cli.errors import InputError
from nestgam_cli.options import Argument, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.terms.base import TERMS, Term
from nestgam_cli.transforms import Column, Transformation, declare_argument


@TERMS.register
@dataclass(eq=False)
class Offset(Term):
    name = "offset"

    @dataclass(frozen=True)
    class Options(TermOptions):
        has_coefficients = False
        offset: Argument = option(help="Added to the predictor as it is, on the scale of the link.")

        def __post_init__(self) -> None:
            if self.is_learnt:
                raise InputError("An offset is known, not estimated. Use `linear`, or set `fixed`.")

    argument: Transformation

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        return cls(declare_argument(options.offset, rows))

    def covariates(self) -> list[Transformation]:
        return [self.argument]

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        if isinstance(self.argument, Column):
            self.argument.limits = None  # nothing was estimated, so no value is an extrapolation

    def offset(self, rows: Rows) -> Array:
        return self.argument.values(rows)

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        return []
