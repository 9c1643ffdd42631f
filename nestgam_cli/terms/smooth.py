"""A smooth of one covariate, an isotropic smooth of several, or a nested smooth of a transformation."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Len, MinLen

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.bases import Basis
from nestgam_cli.errors import InputError
from nestgam_cli.options import (
    Argument,
    AsFactor,
    BasisName,
    Count,
    Expression,
    Positive,
    TermOptions,
    option,
)
from nestgam_cli.rows import Rows
from nestgam_cli.terms.base import TERMS, Lambdas, Term
from nestgam_cli.terms.levels import By
from nestgam_cli.terms.nested import NestedTerm
from nestgam_cli.terms.spline import Spline, check_basis
from nestgam_cli.terms.tensor import check_isotropic, isotropic_surface
from nestgam_cli.transforms import declare_argument

_NESTED_SIZES = range(2, 201)


@TERMS.register
@dataclass(eq=False)
class Smooth(Spline):
    name = "smooth"

    @dataclass(frozen=True)
    class Options(TermOptions):
        smooth: Annotated[list[Argument], MinLen(1)] = option(
            help="A column, an expression or a transformation; or a list, for an isotropic smooth."
        )
        basis: BasisName | None = option(None, help="The basis of an ordinary smooth; thin_plate by default.")
        k: Count | None = option(None, help="The basis size: 10, or 30 in two dimensions.")
        period: Annotated[list[float], Len(2, 2)] | None = option(None, help="Where a cyclic smooth's ends meet.")
        by: Expression | AsFactor | None = option(
            None, help="A number that multiplies the smooth, or a factor that gives each level its own."
        )
        lambda_: Lambdas | None = option(None, help="Fixed smoothing parameters: one, or one for each penalty.")
        shrink: bool = option(False, help="Penalise the straight part too, so that the term can vanish.")
        knot_range: Positive | None = option(
            None, help="A nested smooth's knots span this many standard deviations each way; 6 by default."
        )

        def __post_init__(self) -> None:
            if not self.is_learnt:
                if self.knot_range is not None:
                    raise InputError("`knot_range` is for a smooth of a learnt transformation.")
                check_basis(self.basis or "thin_plate", len(self.smooth), self.k, self.period is not None)
            elif len(self.smooth) > 1:
                check_isotropic(self)
            elif self.basis is not None or self.period is not None:
                raise InputError(
                    "A smooth of a learnt transformation has its own spline, so it takes no `basis` or `period`."
                )
            elif self.k is not None and self.k not in _NESTED_SIZES:
                raise InputError(f"A nested smooth's `k` runs from {_NESTED_SIZES[0]} to {_NESTED_SIZES[-1]}.")

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        arguments = [declare_argument(argument, rows) for argument in options.smooth]
        by = By.declare(options.by, rows)
        if options.is_learnt and len(arguments) > 1:
            return isotropic_surface(options, arguments, by)
        if options.is_learnt:
            return NestedTerm.of(arguments[0], by, options.k, options.knot_range, options.lambda_, options.shrink)
        basis = options.basis or "thin_plate"
        return cls(arguments, [basis], [options.k], by, options.lambda_, options.shrink, [options.period])

    def build(self, x: Array, rows: Rows) -> Basis:
        for argument, values in zip(self.arguments, x.T):
            if is_constant(values):
                raise InputError(f"'{argument.label}' is constant on the training rows. Take it out of the model.")
        return self.margin(0, x, self.arguments, rows)
