"""Σₗ f(xₗ, l): a tensor smooth of a value and its position among the lags, summed over them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import MinLen

from nestgam_cli.arrays import Array
from nestgam_cli.bases import Basis, Tensor
from nestgam_cli.effects import Axis, Effect, Panel, curve_panels
from nestgam_cli.effects.surfaces import GRID_SIDE
from nestgam_cli.errors import InputError
from nestgam_cli.options import BasisName, Count, Expression, Lags, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.support.formatting import number
from nestgam_cli.terms.base import TERMS, Lambdas, Term
from nestgam_cli.terms.spline import Spline
from nestgam_cli.terms.tensor import checked_margins
from nestgam_cli.transforms import Column
from nestgam_cli.transforms.entries import Entries


@TERMS.register
@dataclass(eq=False)
class DistributedLag(Spline):
    name = "distributed_lag"

    @dataclass(frozen=True)
    class Options(TermOptions):
        distributed_lag: Annotated[list[Expression | Lags], MinLen(1)] = option(
            help="Equally spaced lags of one series, in order: columns, a pattern or a range of lags."
        )
        basis: list[BasisName] | None = option(None, help="For the value and the lag; cubic by default.")
        k: list[Count] | None = option(None, help="For the value and the lag; [5, 5] by default.")
        lambda_: Lambdas | None = option(None, help="Fixed smoothing parameters: one, or one for each margin.")
        shrink: bool = option(False, help="Penalise the null space too, so that the term can vanish.")

        def __post_init__(self) -> None:
            checked_margins(self.basis, self.k, 2)

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        bases, sizes = checked_margins(options.basis, options.k, 2)
        lags = list(Entries.declare(options.distributed_lag, rows).covariates.values())
        if len(lags) < 3:
            raise InputError("A distributed lag needs at least three lags. Give fewer a `smooth` each.")
        return cls(lags, bases, [*sizes], lambdas=options.lambda_, shrink=options.shrink)

    @property
    def label(self) -> str:
        return f"distributed_lag({self.arguments[0].label} … {self.arguments[-1].label})"

    @property
    def positions(self) -> Array:
        return np.arange(1.0, len(self.arguments) + 1)

    def build(self, x: Array, rows: Rows) -> Basis:
        of_value = self.margin(0, x.reshape(-1, 1), [Column("the lagged value")], rows)
        of_lag = self.margin(1, self.positions[:, None], [Column("the lag")], rows)
        corners = np.array([[x.min(), 1], [x.max(), len(self.arguments)]])
        return Tensor.build_from([of_value, of_lag], corners, np.ones(2), interaction_only=False)

    def evaluator(self, mix: Array) -> Callable[[Array], Array]:
        basis, positions = self.basis, self.positions
        assert isinstance(basis, Tensor)
        return lambda x: mix.T @ basis.summed(x, positions).T

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        """A function of the lag alone sums to a constant, so the surface is known only against a reference value."""
        x, lags = self.inputs(rows), self.positions
        ranges = np.array([each.training_range(values) for each, values in zip(self.arguments, x.T)])
        limits, median = (ranges.min(), ranges.max()), float(np.median(x))
        values, positions = (each.ravel() for each in np.meshgrid(np.linspace(*limits, GRID_SIDE), lags))
        assert self.basis is not None
        evaluate = self.basis.evaluator(self.mix)
        columns = evaluate(np.c_[values, positions]) - evaluate(np.c_[np.full(len(values), median), positions])
        names = np.repeat([each.label for each in self.arguments], GRID_SIDE)
        axes = Axis(f"value of {names[0]} … {names[-1]}"), Axis(f"lag (1 is {names[0]})")
        table = {"x": values, "y": positions, "name": names, **effect.at(columns)}
        title, note = (
            "Effect of each value at each lag",
            f"Against the median value, {number(median)}, at the same lag.",
        )
        surface = Panel("surface", "surface", title, table, *axes, note, effect.axis, reference=effect.neutral)

        def held(grid: Array) -> Array:
            return self.columns_at(np.tile(grid[:, None], len(lags))) - self.columns_at(np.full((1, len(lags)), median))

        title, note = "Effect of a value held over all the lags", f"Against the median value, {number(median)}."
        return [surface, *curve_panels("total", title, effect, held, x[:, 0], limits, axes[0], note)]
