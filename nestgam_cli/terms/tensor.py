"""A tensor product smooth, with a basis and a smoothing parameter for each covariate."""

from dataclasses import dataclass
from math import prod
from typing import Annotated, Any, TypeVar

from annotated_types import Len, MinLen

from nestgam_cli.arrays import Array
from nestgam_cli.bases import Basis, Tensor
from nestgam_cli.errors import InputError
from nestgam_cli.options import Argument, AsFactor, BasisName, Count, Expression, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.support.machine import require_memory
from nestgam_cli.terms.base import TERMS, Lambdas, Term
from nestgam_cli.terms.levels import By
from nestgam_cli.terms.spline import Spline, check_basis
from nestgam_cli.terms.surface import SurfaceTerm, is_learnt
from nestgam_cli.transforms import Transformation, declare_argument

Item = TypeVar("Item")

DEFAULT_BASIS, DEFAULT_SIZE = "cubic", 5
_FEWEST = 3  # functions in a margin: a constant, a line and a curve


def per_margin(given: list[Item] | None, default: Item, count: int, key: str) -> list[Item]:
    if given is not None and len(given) not in (1, count):
        raise InputError(f"Give one `{key}` for all {count} margins, or one for each.")
    return given if given and len(given) == count else (given or [default]) * count


def checked_margins(bases: list[str] | None, sizes: list[int] | None, count: int) -> tuple[list[str], list[int]]:
    bases, sizes = (
        per_margin(bases, DEFAULT_BASIS, count, "basis"),
        per_margin(sizes, DEFAULT_SIZE, count, "k"),
    )
    for basis, size in zip(bases, sizes):
        if basis == "adaptive":
            raise InputError("A margin has one smoothing parameter, so it cannot be adaptive.")
        check_basis(basis, 1, size, has_period=False)
    require_memory(8 * prod(sizes) ** 2, f"A tensor of {prod(sizes):,} functions", "Reduce `k`.")
    return bases, sizes


def learnt_bases(arguments: list[Argument], given: list[str] | None) -> list[str]:
    """A learnt margin has a spline of its own, so one `basis` is for the other margins."""
    bases = per_margin(given, DEFAULT_BASIS, len(arguments), "basis")
    if len(arguments) == 1 and is_learnt(arguments[0]):
        raise InputError("A tensor of one learnt transformation is a `smooth` of it; write that.")
    is_one_for_others = len(given or ()) == 1 and not all(map(is_learnt, arguments))
    for argument, basis in zip(arguments, bases):
        if is_learnt(argument) and basis != DEFAULT_BASIS and not is_one_for_others:
            raise InputError(
                f"A learnt margin has its own spline, so it cannot be {basis}. Write {DEFAULT_BASIS} in its place in "
                "`basis`, or set `fixed`."
            )
    return [DEFAULT_BASIS if is_learnt(argument) else basis for argument, basis in zip(arguments, bases)]


@TERMS.register
@dataclass(eq=False)
class TensorSmooth(Spline):
    name = "tensor"

    @dataclass(frozen=True)
    class Options(TermOptions):
        tensor: Annotated[list[Argument], MinLen(1)] = option(
            help="The covariates, one for each margin: columns, expressions or transformations."
        )
        basis: list[BasisName] | None = option(None, help="One basis, or one for each margin; cubic by default.")
        k: list[Count] | None = option(None, help="One size, or one for each margin; 5 by default, or 7 if learnt.")
        period: list[Annotated[list[float], Len(2, 2)]] | None = option(
            None, help="[from, to] for each cyclic margin, in order."
        )
        interaction_only: bool = option(False, help="Leave out the main effects, to be terms of their own.")
        by: Expression | AsFactor | None = option(
            None, help="A number that multiplies the smooth, or a factor that gives each level its own."
        )
        lambda_: Lambdas | None = option(None, help="Fixed smoothing parameters: one, or one for each margin.")
        shrink: bool = option(False, help="Penalise the null space too, so that the term can vanish.")

        def __post_init__(self) -> None:
            bases, _ = checked_margins(learnt_bases(self.tensor, self.basis), self.k, len(self.tensor))
            if self.period is not None and len(self.period) != bases.count("cyclic"):
                raise InputError("`period` gives [from, to] for each margin whose basis is cyclic.")

    interaction_only: bool = False

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        bases, sizes = checked_margins(learnt_bases(options.tensor, options.basis), options.k, len(options.tensor))
        periods = iter(options.period or [])
        declared = cls(
            [declare_argument(argument, rows) for argument in options.tensor],
            bases,
            [*sizes],
            By.declare(options.by, rows),
            options.lambda_,
            options.shrink,
            [next(periods, None) if basis == "cyclic" else None for basis in bases],
            interaction_only=options.interaction_only,
        )
        if not options.is_learnt:
            return declared
        return SurfaceTerm.of(declared, options.tensor, options.k is None, options.interaction_only)

    @property
    def overlaps_by_design(self) -> bool:
        return True

    def build(self, x: Array, rows: Rows) -> Basis:
        margins = [self.margin(j, x[:, j : j + 1], [argument], rows) for j, argument in enumerate(self.arguments)]
        return Tensor.build_from(margins, x, rows.weights, self.interaction_only)


def check_isotropic(options: Any) -> None:
    """Refuse what a `smooth` of several arguments cannot do when one of them is learnt."""
    for key in ("basis", "period", "knot_range", "shape"):
        if getattr(options, key, None) is not None:
            raise InputError(f"A smooth of several, of which one is learnt, has its own basis, so it takes no `{key}`.")
    if options.k is not None and options.k < (least := _FEWEST ** len(options.smooth)):
        raise InputError(f"`k` must be at least {least} for a smooth of {len(options.smooth)} with a learnt margin.")


def isotropic_surface(options: Any, arguments: list[Transformation], by: By | None) -> Term:
    """A `smooth` with learnt margins: their tensor, with one smoothing parameter and about `k` functions in all."""
    count = len(arguments)
    size = round(options.k ** (1 / count)) if options.k else DEFAULT_SIZE
    plain = Spline(arguments, [DEFAULT_BASIS] * count, [size] * count, by, options.lambda_, options.shrink)
    plain.periods = [None] * count
    return SurfaceTerm.of(plain, options.smooth, options.k is None, is_isotropic=True)
