"""A tensor product smooth, with a basis and a smoothing parameter for each covariate."""

from dataclasses import dataclass
from math import prod
from typing import Annotated, TypeVar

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
from nestgam_cli.transforms import declare_argument

Item = TypeVar("Item")

DEFAULT_BASIS, DEFAULT_SIZE = "cubic", 5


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


@TERMS.register
@dataclass(eq=False)
class TensorSmooth(Spline):
    name = "tensor"

    @dataclass(frozen=True)
    class Options(TermOptions):
        tensor: Annotated[list[Argument], MinLen(1)] = option(help="The covariates, one for each margin.")
        basis: list[BasisName] | None = option(None, help="One basis, or one for each margin; cubic by default.")
        k: list[Count] | None = option(None, help="One size, or one for each margin; 5 by default.")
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
            if self.is_learnt:
                raise InputError("A tensor takes no learnt transformation. Set `fixed`, or use `smooth`.")
            bases, _ = checked_margins(self.basis, self.k, len(self.tensor))
            if self.period is not None and len(self.period) != bases.count("cyclic"):
                raise InputError("`period` gives [from, to] for each margin whose basis is cyclic.")

    interaction_only: bool = False

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        bases, sizes = checked_margins(options.basis, options.k, len(options.tensor))
        periods = iter(options.period or [])
        return cls(
            [declare_argument(argument, rows) for argument in options.tensor],
            bases,
            [*sizes],
            By.declare(options.by, rows),
            options.lambda_,
            options.shrink,
            [next(periods, None) if basis == "cyclic" else None for basis in bases],
            interaction_only=options.interaction_only,
        )

    @property
    def overlaps_by_design(self) -> bool:
        return True

    def build(self, x: Array, rows: Rows) -> Basis:
        margins = [self.margin(j, x[:, j : j + 1], [argument], rows) for j, argument in enumerate(self.arguments)]
        return Tensor.build_from(margins, x, rows.weights, self.interaction_only)
