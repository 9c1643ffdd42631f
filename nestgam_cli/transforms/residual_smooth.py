"""A kernel average of other training rows' residuals, Σ g w r / (Σ g w + c), which fades where records are few.

g is the kernel's weight, w a residual's precision relative to the usual one, and c the shrinkage.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import MinLen

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_covariance, weighted_mean
from nestgam_cli.effects import Axis, Learnt, Panel, TermFit
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Node, Parameters, apply
from nestgam_cli.options import Count, Expression, Positive, TransformationOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import TRANSFORMS, Function, Quantity, Residuals
from nestgam_cli.transforms.kernel_average import CLEAR_EFFECT, KernelAverage
from nestgam_cli.transforms.kernel_options import (
    HELP,
    Profile,
    Shape,
    VaryingBandwidth,
    check_kernel_options,
    kernel_fields,
)
from nestgam_cli.transforms.kernel_panels import effect_maps, kernel_panels
from nestgam_cli.transforms.kernel_sums import kernel_sums, kernel_weights
from nestgam_cli.transforms.softmax_average import Neighbourhoods

_LOG_SHRINKAGE_SPREAD = 2.0  # about c = 1, at which a lone neighbour at the row's own place counts for half


class _OneSided(Leakage):
    """A fit pulls the residuals around a row away from that row's own, so any slope against them is a leak."""

    def leaks(self, score: float, information: float, alone: float, rows: float) -> bool:
        return bool(self.opposes(score))


@TRANSFORMS.register
@dataclass(eq=False)
class ResidualSmooth(KernelAverage):
    name = "residual_smooth"
    is_long_tailed = True  # beside an outlier, a row with few neighbours takes most of its residual

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        residual_smooth: Annotated[list[Expression], MinLen(1)] = option(help="The coordinates.")
        of: Literal["mean", "spread"] = option(
            "mean", help="Average the neighbours' residuals, for the mean, or their sizes, for the scale."
        )
        neighbours: Count = option(40, help=HELP["neighbours"])
        bandwidth: Shape | VaryingBandwidth = option("isotropic", help=HELP["bandwidth"])
        kernel: Profile = option("gaussian", help=HELP["kernel"])
        geographic: bool = option(False, help=HELP["geographic"])
        match: Expression | None = option(None, help=HELP["match"])
        before: Expression | None = option(None, help=HELP["before"])
        start: list[Positive] | None = option(None, help=HELP["start"])
        fixed: list[Positive] | None = option(None, help=HELP["fixed"])

        def __post_init__(self) -> None:
            check_kernel_options(self, self.residual_smooth, "residual_smooth")

        @property
        def is_learnt(self) -> bool:
            return True  # the shrinkage is, whatever the bandwidth

    of: str = "mean"
    # The fitted rows' positions in the training table, in order, and what is averaged of each.
    fitted: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    residuals: Array = field(default_factory=lambda: np.zeros(0))
    precisions: Array = field(default_factory=lambda: np.zeros(0))
    agreement: float = 1.0  # the sign of a slope that follows the neighbours

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "ResidualSmooth":
        if rows.is_text(rows.response):
            raise InputError(
                f"'{rows.response}' holds text, which has no residuals to average. Write ordered levels as numbers."
            )
        fields = kernel_fields(options, options.residual_smooth, rows)
        place_scale = np.ones(len(fields["over"]))
        return cls(rows.response, **fields, leaves_out_own=True, place_scale=place_scale, of=options.of)

    @property
    def label(self) -> str:
        return f"{self.name}({', '.join(self.over)}{'; spread' * (self.of == 'spread')})"

    @property
    def subject(self) -> str:
        return "the residuals" if self.of == "mean" else "the residuals' size"

    def _has_no_average(self, rows: Rows) -> Array:
        """With no neighbours it is zero. Looking for one still notes what the run must remember."""
        return super()._has_no_average(rows) & False

    def _records(self, rows: Rows) -> Rows:
        """A training row that another term set aside has no residual."""
        records = super()._records(rows)
        return records.take(np.isin(records.positions, self.fitted)) if len(self.fitted) else records

    def learn(self, rows: Rows) -> None:
        """Until there is a fit, the responses stand in for their residuals."""
        self.fitted = np.unique(rows.positions)
        super().learn(rows)
        self.mean, values = 0.0, np.nan_to_num(rows.numbers(self.value))
        self._keep(rows, values - weighted_mean(values, rows.weights), np.ones(len(rows)))

    def _keep(self, rows: Rows, residuals: Array, precisions: Array) -> None:
        self.residuals, self.precisions = np.zeros((2, len(self.fitted)))
        at = np.searchsorted(self.fitted, rows.positions)
        self.residuals[at], self.precisions[at] = residuals, precisions / precisions.mean()

    @property
    def reads_fit(self) -> bool:
        return True

    def check_predictor(self, position: int, parameters: tuple[str, ...]) -> None:
        if self.of == "mean" and position:
            raise InputError(
                f"The neighbours' residuals belong in {parameters[0]}. For {parameters[position]}, add `of: spread`."
            )
        if self.of == "spread" and not position:
            others = f"Put it in {parameters[1]}" if len(parameters) > 1 else "This family has none, so take it out"
            raise InputError(f"`of: spread` is for the scale, and not for {parameters[0]}. {others}.")

    def read_fit(self, rows: Rows, residuals: Residuals) -> None:
        if self.of == "mean":
            values, precisions = residuals.working, residuals.precisions
        else:  # squares would let one outlier set the spread of its whole street
            values, precisions = residuals.sizes(), rows.weights
        values = values - weighted_mean(values, precisions)
        self._keep(rows, values, precisions)
        if self.of == "spread":  # a parameter such as theta falls as the spread rises
            self.agreement = float(np.sign(values @ residuals.scores))

    @property
    def leakage(self) -> Leakage:
        return _OneSided(-self.agreement)

    def own_parameters(self) -> Coefficients:
        shrinkage = Coefficients.named(["log_shrinkage"], spread=_LOG_SHRINKAGE_SPREAD)
        return Coefficients.join([super().own_parameters(), shrinkage])

    def _places_in_fit(self, rows: Rows) -> Array:
        """Where each of the rows' neighbours stands among the `fitted`, as (rows, neighbours)."""
        found = self._neighbourhoods(rows)[0]
        return np.searchsorted(self.fitted, found.record_positions).astype(np.int32)[found.neighbours]

    def _residual_tables(self, rows: Rows) -> Callable[[], list[Neighbourhoods]]:
        """The tables with the present residuals, which each pass of a fit renews."""

        def bound() -> Callable[[], list[Neighbourhoods]]:
            tables, places, read = self._tables(rows), self._places_in_fit(rows), None
            present = [table.weights for table in tables]

            def current() -> list[Neighbourhoods]:
                nonlocal read
                for j, table in enumerate(tables if read is not self.residuals else ()):
                    own, is_real = np.ascontiguousarray(places[table.rows].T), present[j]
                    weights = self.precisions.take(own) * (1 if is_real is None else is_real)
                    tables[j] = replace(table, values=self.residuals.take(own), weights=weights)
                read = self.residuals
                return tables

            return current

        return rows.remembered((self, "residuals"), bound)

    def bind(self, rows: Rows) -> Function:
        multipliers = self._multipliers(rows)
        tables = self._residual_tables(rows)

        def average(own: Parameters) -> Node:
            total, weight = kernel_sums(tables(), multipliers(own[:-1]), self._takes_root, is_relative=False)
            return apply(lambda total, weight, log: total / (weight + jets.exp(log)), total, weight, own[-1])

        return average

    def moved_by(self, rows: Rows, parameters: Array, changes: Array) -> Array | None:
        from scipy.sparse import csr_array

        if self.of != "mean":
            return None
        multipliers = [each.value for each in self._multipliers(rows)(Parameters(parameters[:-1]))]
        shares = np.empty((places := self._places_in_fit(rows)).shape)
        for table in self._residual_tables(rows)():
            weights = next(kernel_weights(table, multipliers, self._takes_root, is_relative=False))
            shares[table.rows] = (weights / (weights.sum(axis=0) + np.exp(parameters[-1]))).T
        order, moves = np.argsort(rows.numbers(self.over[0])), np.empty(changes.shape)
        for piece in self._neighbourhoods(rows)[1]:  # across the map, so that neighbours are still in the cache
            own = order[piece]
            starts = np.arange(len(own) + 1, dtype=np.int32) * places.shape[1]
            moves[own] = csr_array((shares[own].ravel(), places[own].ravel(), starts), (len(own), len(rows))) @ changes
        return moves

    @property
    def numbers_per_row(self) -> float:
        return super().numbers_per_row + 11 * self.width  # measured: each pass renews the tables of residuals

    def may_reach_bound(self, parameter: str) -> bool:
        """Where every row has neighbours enough, the curve's slope does the same work."""
        return parameter.endswith("log_shrinkage")

    def own_candidates(self, rng: np.random.Generator) -> Array:
        return np.pad(super().own_candidates(rng), ((0, 0), (0, 1)))

    def own_start(self) -> Array | None:
        start = super().own_start()
        return None if start is None else np.append(start, np.nan)

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        bandwidths = super().own_quantities(own[:-1]) if self.fixed is None else []
        return [*bandwidths, Quantity(["shrinkage"], own[-1], np.exp)]

    def checks(self, fit: TermFit, parameters: Array) -> Iterator[str]:
        """For the places that the guard does not cover: under a `by`, or inside another transformation."""
        if fit.p_value < CLEAR_EFFECT:
            averages = fit.z.value if fit.z and parameters is fit.parameters else self.values(fit.rows, parameters)
            if self.agreement * weighted_covariance(averages, fit.values(), fit.rows.weights) < 0:
                yield (
                    "the effect goes against the neighbours' residuals, which is how a fit recovers each row's own "
                    "response; trust only test rows, or drop the term"
                )

    def axis(self, rows: Rows) -> Axis:
        return Axis("neighbours' residual" if self.of == "mean" else "neighbours' spread, less the usual")

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        """The map leads, since it is what a reader looks for."""
        panels = [replace(p, reference=0.0) if p.kind == "points" else p for p in kernel_panels(self, learnt)]
        return sorted(panels, key=lambda panel: panel.name != "map")

    def effect_panels(
        self, learnt: Learnt, curves: list[Panel], centre: float, effect: Callable[[], Array]
    ) -> list[Panel]:
        return [*curves, *(effect_maps(self, learnt, effect(), curves[0].y) if len(self.over) == 2 else [])]
