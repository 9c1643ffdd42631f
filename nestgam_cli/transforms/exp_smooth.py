"""Adaptive exponential smoothing: sₜ = ωₜ sₜ₋₁ + (1 − ωₜ) xₜ, with logit ωₜ linear in the `rate` covariates.

A series starts at its first value. The covariates are centred where `gap` is zero and the others
average, so the intercept is logit ω at the usual step.
"""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Gt, Lt

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Constant, Node, Parameters, Recurrence, apply, combine, concatenate, take
from nestgam_cli.options import Argument, Duration, Expression, TermOptions, TransformationOptions, option
from nestgam_cli.rows import Rows, Series
from nestgam_cli.transforms.base import TRANSFORMS, Function, Quantity, Transformation
from nestgam_cli.transforms.column import Column, declare_argument
from nestgam_cli.transforms.entries import Entries, refuse_inner_terms

# The prior on logit ω is centred on a memory of about eight steps, and spans from none to thousands.
_CENTRE, _SPREAD = 2.0, 4.0
_STALE_STEPS = 5

Memory = Annotated[float, Gt(0), Lt(1)]


@TRANSFORMS.register
@dataclass(eq=False)
class ExpSmooth(Transformation):
    name = "exp_smooth"

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        exp_smooth: Argument = option(help="The series to smooth: a column, `table.column` or a transformation.")
        rate: list[Expression] | dict[str, TermOptions] | None = option(
            None,
            help="Covariates of logit ω, or a mapping of terms. `gap` is the step over the usual one, less 1.",
        )
        delay: Duration | None = option(None, help="How long before its own time a row reads the smooth.")
        by: Expression | None = option(None, help="For a panel, the column that tells its series apart.")
        start: Memory | None = option(None, help="The ω to start from.")
        fixed: Memory | None = option(None, help="The ω to use as it is.")

        def __post_init__(self) -> None:
            if self.fixed is not None and (self.rate or self.start is not None):
                raise InputError("`fixed` leaves nothing to estimate, so `rate` and `start` have no use.")
            if isinstance(self.rate, dict):
                refuse_inner_terms(self.rate.values())
            inner = self.exp_smooth
            if isinstance(inner, type(self)) and inner.fixed is None is self.fixed and not (inner.rate or self.rate):
                raise InputError(
                    "An exponential smooth of another cannot be identified: exchanging the two rates gives "
                    "the same series. Fix one of them."
                )

    source: Transformation
    rate: Entries
    table: str | None = None
    by: str | None = None
    delay: str | None = None
    start: float | None = None
    fixed: float | None = None
    step: float = 0.0  # the usual one, in seconds unless time is numeric; zero until learnt
    time_is_numeric: bool = False
    length: int = 0
    centre: Array = field(default_factory=lambda: np.zeros(0))
    scale: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros(0))  # of the scaled covariates

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "ExpSmooth":
        source = declare_argument(options.exp_smooth, rows)
        table = source.home(rows)
        records = rows.table(table).with_column("gap", 1.0)
        rate = Entries.declare(options.rate or [], records)
        smooth = cls(source, rate, table, options.by, options.delay, options.start, options.fixed)
        if not rows.duration(options.delay) and (source.reads_response(records) or rate.reads_response(records)):
            raise InputError(
                "Smoothing the response with no delay would give each row its own answer. "
                "Set `delay` to how old the latest known value is."
            )
        return smooth

    @property
    def label(self) -> str:
        return f"exp_smooth({self.source.label})"

    def parts(self) -> dict[str, Transformation]:
        return {"source" if isinstance(self.source, ExpSmooth) else "": self.source}

    def home(self, rows: Rows) -> str | None:
        return self.table

    def reads_response(self, rows: Rows) -> bool:
        return bool(self.by and rows.reads_response(self.by))

    def series(self, rows: Rows) -> Series:
        return rows.remembered(self, lambda: rows.series(self.table, self._screen_records, self.by, self.delay))

    def screen(self, rows: Rows) -> None:
        series = rows.series(self.table, self._screen_records, self.by, self.delay)
        rows.exclude(series.reading < 0, f"no earlier value of {self.source.label} to smooth")

    def _screen_records(self, records: Rows) -> None:
        self.source.screen(records)
        self.rate.screen(records.with_column("gap", 1.0))

    def _with_gaps(self, series: Series) -> Rows:
        # Rounding keeps the noise of fractional times from passing for gaps.
        return series.records.with_column("gap", np.nan_to_num(series.steps / self.step - 1).round(9))

    def learn(self, rows: Rows) -> None:
        series = self.series(rows)
        self.step, self.time_is_numeric, self.length = (
            series.usual_step,
            rows.time_is_numeric,
            len(series.steps),
        )
        self.source.learn(series.records)
        self.rate.learn(self._with_gaps(series))
        for member in (
            *self.rate.covariates.values(),
            *(c for t in self.rate.terms.values() for c in t.covariates()),
        ):
            if isinstance(member, Column):
                member.limits = None  # ω is bounded, so a long gap is no extrapolation
        self.centre = self.rate.matrix(series.records.with_column("gap", 0.0)).mean(axis=1)
        matrix = self.rate.matrix(self._with_gaps(series)) - self.centre[:, None]
        matrix[np.abs(matrix) <= 1e-13 * np.abs(self.centre)[:, None]] = 0
        # Scaled by a typical departure, so that a rare long gap is one unit and not fifty.
        self.scale = np.sqrt((matrix**2).sum(axis=1) / np.maximum((matrix != 0).sum(axis=1), 1))
        self.scale[(self.scale == 0) | (np.arange(len(matrix)) >= len(self.rate.covariates))] = 1
        self.covariance = (
            np.atleast_2d(np.cov(matrix / self.scale[:, None], bias=True)) if len(matrix) else matrix[:, :0]
        )

    def own_parameters(self) -> Coefficients:
        if self.fixed is not None:
            return Coefficients.named([])
        intercept = Coefficients.named(["logit_omega"], centre=_CENTRE, spread=_SPREAD)
        return Coefficients.join([intercept, self.rate.coefficients(self.scale, _SPREAD).prefixed("rate")])

    def smoother(self, series: Series) -> Function:
        """The smooth at every record of the series."""
        source = self.source.bind(series.records)
        matrix = (self.rate.matrix(self._with_gaps(series)) - self.centre[:, None]) / self.scale[:, None]
        # ω is computed once for each distinct row of covariates, where those are cheap to find.
        if len(matrix) <= 1:
            distinct, positions = np.unique(matrix.sum(axis=0), return_inverse=True)
            matrix = distinct[None][: len(matrix)]
        else:
            positions = np.arange(matrix.shape[1])
        design = np.vstack([np.ones(matrix.shape[1]), matrix])
        positions = np.where(np.isnan(series.steps), 0, positions + 1)

        def smooth(parameters: Parameters) -> Node:
            own, fed = (parameters[span] for span in self.spans)
            memory = Constant(self.fixed) if self.fixed else apply(jets.expit, combine(own, design))
            return Recurrence(take(concatenate(Constant(0.0), memory), positions), source(fed))

        return smooth

    def bind(self, rows: Rows) -> Function:
        series = self.series(rows)
        if stale := int((series.staleness > _STALE_STEPS * self.step).sum()):
            rows.warn(
                f"the latest value of {self.source.label} is more than {_STALE_STEPS} steps old, so its "
                "smooth is out of date; supply the series up to the row's time",
                stale,
            )
        smooth = self.smoother(series)
        return lambda parameters: take(smooth(parameters), series.reading)

    @property
    def origin(self) -> float:
        return self.source.origin

    def own_candidates(self, rng: np.random.Generator) -> Array:
        """Memories from a fraction of a step to a tenth of the series."""
        if self.fixed is not None:
            return np.zeros((1, 0))
        logits = np.arange(-1.0, max(np.log(self.length / 10), 3.5))
        candidates = np.zeros((len(logits), len(self.scale) + 1))
        candidates[:, 0] = logits[np.argsort(np.abs(logits - _CENTRE), kind="stable")]
        return candidates

    def own_start(self) -> Array | None:
        if self.start is None:
            return None
        return np.array([np.log(self.start / (1 - self.start)), *np.zeros(len(self.scale))])

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        name, per_step = ("half_life", self.step) if self.time_is_numeric else ("half_life_hours", self.step / 3600)
        found = [
            Quantity(["omega"], own[0], jets.expit),
            Quantity([name], own[0], lambda logit: -per_step * np.log(2) / jets.log_expit(logit)),
        ]
        for each in self.rate.quantities(own[1:], self.scale, self.covariance):
            found.append(Quantity([f"rate.{name}" for name in each.names], each.node, each.to_user))
        return found

    def orient(self, values: Array) -> float:
        return self.source.orient(values[self.spans[1]])
