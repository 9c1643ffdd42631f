"""A smooth of one covariate, an isotropic smooth of several, or a nested smooth of a transformation."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Len, MinLen

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.bases import BASES, Basis
from nestgam_cli.bases.shapes import SHAPED_SIZE, Shape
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
_SHAPED_BASIS = "pspline"


@TERMS.register
@dataclass(eq=False)
class Smooth(Spline):
    name = "smooth"

    @dataclass(frozen=True)
    class Options(TermOptions):
        smooth: Annotated[list[Argument], MinLen(1)] = option(
            help="A column, an expression or a transformation; or a list, for an isotropic smooth."
        )
        basis: BasisName | None = option(
            None, help="The basis of an ordinary smooth; thin_plate by default, or pspline with a `shape`."
        )
        k: Count | None = option(None, help="The basis size: 10; 30 in two dimensions; 20 with a `shape`.")
        period: Annotated[list[float], Len(2, 2)] | None = option(None, help="Where a cyclic smooth's ends meet.")
        by: Expression | AsFactor | None = option(
            None, help="A number that multiplies the smooth, or a factor that gives each level its own."
        )
        lambda_: Lambdas | None = option(None, help="Fixed smoothing parameters: one, or one for each penalty.")
        shrink: bool = option(False, help="Penalise the straight part too, so that the term can vanish.")
        knot_range: Positive | None = option(
            None, help="A nested smooth's knots span this many standard deviations each way; 6 by default."
        )

        shape: Shape | None = option(None, help="A shape that the curve keeps everywhere, beyond the data too.")

        @property
        def basis_name(self) -> str:
            return self.basis or (_SHAPED_BASIS if self.shape else "thin_plate")

        def __post_init__(self) -> None:
            if self.shape and len(self.smooth) > 1:
                raise InputError("`shape` is for a smooth of one covariate. Drop it, or split the term.")
            if self.shape and not self.is_learnt and not BASES[self.basis_name].takes_shape:
                able = ", ".join(sorted(name for name, kind in BASES.built_in().items() if kind.takes_shape))
                raise InputError(f"The {self.basis} basis cannot keep a `shape`. Leave `basis` out, or use {able}.")
            if not self.is_learnt:
                if self.knot_range is not None:
                    raise InputError("`knot_range` is for a smooth of a learnt transformation.")
                check_basis(self.basis_name, len(self.smooth), self.k, self.period is not None)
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
            size = options.k or (SHAPED_SIZE if options.shape else None)
            term = NestedTerm.of(arguments[0], by, size, options.knot_range, options.lambda_, options.shrink)
            term.learnt.shape, term.learnt.may_grow = options.shape, options.k is None
            return term
        bases, periods = [options.basis_name], [options.period]
        return cls(arguments, bases, [options.k], by, options.lambda_, options.shrink, periods, shape=options.shape)

    def build(self, x: Array, rows: Rows) -> Basis:
        for argument, values in zip(self.arguments, x.T):
            if is_constant(values):
                raise InputError(f"'{argument.label}' is constant on the training rows. Take it out of the model.")
        if self.shape and self.sizes == [None]:
            self.sizes = [max(min(SHAPED_SIZE, len(np.unique(x))), BASES[self.basis_names[0]].min_size(1))]
        return self.margin(0, x, self.arguments, rows)
