"""Kernel smoothing of a column, another table's, or the response."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from annotated_types import MinLen

from nestgam_cli.arrays import Array, weighted_covariance
from nestgam_cli.effects import Axis, Learnt, Panel, TermFit, axis_of
from nestgam_cli.errors import InputError
from nestgam_cli.options import Count, Expression, Positive, Reach, TransformationOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import TRANSFORMS
from nestgam_cli.transforms.entries import Entries
from nestgam_cli.transforms.kernel_average import KernelAverage
from nestgam_cli.transforms.kernel_panels import effect_maps, kernel_panels, with_unit_slope

_CLEAR_EFFECT = 0.01  # the p-value below which an effect's direction is more than noise


@dataclass(frozen=True)
class VaryingBandwidth:
    by: Annotated[list[Expression], MinLen(1)] = option(help="Covariates in which log h is linear.")


@TRANSFORMS.register
@dataclass(eq=False)
class KernelSmooth(KernelAverage):
    name = "kernel_smooth"

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        kernel_smooth: Expression = option(help="What to average: the response, a column or `table.column`.")
        over: Annotated[list[Expression], MinLen(1)] = option(help="The coordinates, in both tables if two.")
        neighbours: Count | None = option(None, help="Use only this many of the nearest records.")
        bandwidth: Literal["isotropic", "diagonal", "full"] | VaryingBandwidth = option(
            "isotropic", help="One bandwidth, one for each coordinate, any ellipse, or one that varies."
        )
        geographic: bool = option(False, help="The coordinates are longitude and latitude; distances are km.")
        match: Expression | None = option(None, help="Use only records with the row's value in this column.")
        before: Expression | None = option(None, help="Use only records with a smaller value in this column.")
        start: list[Positive] | None = option(None, help="The bandwidth to start from, or one per coordinate.")
        fixed: list[Positive] | None = option(None, help="The bandwidth to use as it is, or one per coordinate.")

        def __post_init__(self) -> None:
            if self.geographic and len(self.over) != 2:
                raise InputError("With `geographic`, `over` names two columns: longitude, then latitude.")
            if len(set(self.over)) < len(self.over):
                raise InputError("`over` lists a coordinate twice.")
            varies = isinstance(self.bandwidth, VaryingBandwidth)
            if self.fixed is not None and (self.start is not None or varies):
                raise InputError("`fixed` leaves nothing to estimate, so `start` and `bandwidth.by` have no use.")
            counts = (1, len(self.over)) if self.bandwidth in ("diagonal", "full") else (1,)
            if len(self.start or self.fixed or [0]) not in counts:
                raise InputError("Give one bandwidth, or with `diagonal` or `full` one for each coordinate.")
            if self.neighbours == 1 and self.fixed is None:
                raise InputError("With one neighbour the bandwidth changes nothing. Use more, or set `fixed`.")
            if self.match is not None and self.match == self.before:
                raise InputError("No record can both match a row and come before it in the same column.")

        @property
        def reach(self) -> Reach:
            return Reach(averaged=self.kernel_smooth, within=self.match)

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "KernelSmooth":
        by = options.bandwidth.by if isinstance(options.bandwidth, VaryingBandwidth) else []
        over = [expression for pattern in options.over for expression in rows.expand(pattern).values()]
        return cls(
            options.kernel_smooth,
            over,
            options.neighbours,
            "isotropic" if by or len(over) == 1 else str(options.bandwidth),
            Entries.declare(by, rows),
            options.geographic,
            options.match,
            options.before,
            options.start,
            options.fixed,
            leaves_out_own=rows.reads_response(options.kernel_smooth, partly=True),
            place_scale=np.ones(len(over)),
        )

    def checks(self, fit: TermFit, parameters: Array) -> Iterator[str]:
        """An effect that goes against the neighbours' responses is how a fit recovers the row's own."""
        if not self.mutual_average or fit.mean is None or not fit.p_value < _CLEAR_EFFECT:
            return
        covariance = partial(weighted_covariance, weights=fit.rows.weights)
        averages = fit.z.value if fit.z and parameters is fit.parameters else self.values(fit.rows, parameters)
        # The second factor allows for a link, or an averaged expression, that falls as the response rises.
        if covariance(averages, fit.values()) * covariance(np.nan_to_num(fit.rows.numbers(self.value)), fit.mean) < 0:
            yield (
                f"the effect goes against the neighbours' {self.value}, which is how a fit recovers each row's own "
                "response from an average that leaves it out. Then the spread, intervals, p-values and AIC are far too "
                "good, and only test rows tell the truth; try a small `start` or fewer `neighbours`, set `before`, "
                "or drop the term"
            )

    def axis(self, rows: Rows) -> Axis:
        return axis_of(self.value, rows, self.label)

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        return kernel_panels(self, learnt)

    def effect_panels(
        self, learnt: Learnt, curves: list[Panel], centre: float, effect: Callable[[], Array]
    ) -> list[Panel]:
        maps = effect_maps(self, learnt, effect(), curves[0].y) if len(self.over) == 2 else []
        if self.value == learnt.training.response and curves[0].y.label == f"effect on {self.value}":
            curves = [with_unit_slope(panel, centre) if not panel.legend else panel for panel in curves]
        return [*curves, *maps]
