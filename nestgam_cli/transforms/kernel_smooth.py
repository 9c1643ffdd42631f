"""Kernel smoothing of a column, another table's, or the response."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from annotated_types import MinLen

from nestgam_cli.arrays import Array, weighted_covariance
from nestgam_cli.effects import Axis, Learnt, Panel, TermFit, axis_of
from nestgam_cli.errors import InputError
from nestgam_cli.options import Count, Expression, Positive, Reach, TransformationOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import TRANSFORMS
from nestgam_cli.transforms.kernel_average import CLEAR_EFFECT, KernelAverage
from nestgam_cli.transforms.kernel_options import (
    HELP,
    Profile,
    Shape,
    VaryingBandwidth,
    check_kernel_options,
    kernel_fields,
)
from nestgam_cli.transforms.kernel_panels import effect_maps, kernel_panels, with_unit_slope


@TRANSFORMS.register
@dataclass(eq=False)
class KernelSmooth(KernelAverage):
    name = "kernel_smooth"

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        kernel_smooth: Expression = option(help="What to average: the response, a column or `table.column`.")
        over: Annotated[list[Expression], MinLen(1)] = option(help="The coordinates, in both tables if two.")
        neighbours: Count | None = option(None, help=HELP["neighbours"])
        bandwidth: Shape | VaryingBandwidth = option("isotropic", help=HELP["bandwidth"])
        geographic: bool = option(False, help=HELP["geographic"])
        match: Expression | None = option(None, help=HELP["match"])
        before: Expression | None = option(None, help=HELP["before"])
        start: list[Positive] | None = option(None, help=HELP["start"])
        fixed: list[Positive] | None = option(None, help=HELP["fixed"])
        kernel: Profile = option("gaussian", help=HELP["kernel"])

        def __post_init__(self) -> None:
            check_kernel_options(self, self.over, "over")
            if self.neighbours == 1 and self.fixed is None:
                raise InputError("With one neighbour the bandwidth changes nothing. Use more, or set `fixed`.")

        @property
        def reach(self) -> Reach:
            return Reach(averaged=self.kernel_smooth, within=self.match)

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "KernelSmooth":
        fields, value = kernel_fields(options, options.over, rows), options.kernel_smooth
        is_response = rows.reads_response(value, partly=True)
        return cls(value, **fields, leaves_out_own=is_response, place_scale=np.ones(len(fields["over"])))

    @property
    def caveat(self) -> str | None:
        if not self.leaves_out_own:
            return None
        return (
            f"the neighbours' {self.value} carries their covariates' effects too, so other effects are conditional on "
            "the neighbours, and as a rule smaller than the whole effect; to estimate those, use residual_smooth in "
            "its place"
        )

    def checks(self, fit: TermFit, parameters: Array) -> Iterator[str]:
        """An effect that goes against the neighbours' responses is how a fit recovers the row's own."""
        if not self.mutual_average or fit.mean is None or not fit.p_value < CLEAR_EFFECT:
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
