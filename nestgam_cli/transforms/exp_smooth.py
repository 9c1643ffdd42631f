"""Adaptive exponential smoothing: sₜ = ωₜ sₜ₋₁ + (1 − ωₜ) xₜ, with logit ωₜ linear in the `rate` covariates.

A series starts at its first value. The covariates are centred where `gap` is zero and the others
average, so the intercept is logit ω at the usual step. Over a step that is unlike training's
(see `series_steps`), memory fades by ω for each usual step of time that passed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from annotated_types import Gt, Lt
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.effects import Axis, Effect, Learnt, Panel, curve_panels
from nestgam_cli.effects.panel import thinned
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Constant, Node, Parameters, Recurrence, apply, combine, concatenate, take
from nestgam_cli.options import Argument, Duration, Expression, Reach, TermOptions, TransformationOptions, option
from nestgam_cli.rows import Rows, Series
from nestgam_cli.support.formatting import describe_duration, number
from nestgam_cli.transforms.base import TRANSFORMS, Function, Quantity, Transformation
from nestgam_cli.transforms.column import Column, declare_argument
from nestgam_cli.transforms.entries import Entries, refuse_inner_terms
from nestgam_cli.transforms.half_life import HalfLifeBounds, half_life_of
from nestgam_cli.transforms.series_steps import StepRule
from nestgam_cli.transforms.series_warnings import (
    history_check,
    warn_if_stale,
    warn_of_resolution,
    warn_of_training_steps,
)

# The prior on logit ω is centred on a memory of about eight steps, and spans from none to thousands.
_CENTRE, _SPREAD = 2.0, 4.0
_ROUNDING = 1e-9  # relative; a `start` that is meant to be on a bound may miss it by this
_HALF_LIVES_SHOWN, _FEWEST_SHOWN, _MOST_SHOWN = 20, 120, 5000  # in a figure of the series; the last two in steps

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
        half_life: list[Duration] | None = option(None, help="The shortest and the longest half-life to allow.")

        def __post_init__(self) -> None:
            if self.fixed is not None and (self.rate or self.start is not None):
                raise InputError("`fixed` leaves nothing to estimate, so `rate` and `start` have no use.")
            if self.half_life is not None and len(self.half_life) != 2:
                raise InputError("`half_life` takes two bounds, the shortest and the longest, as in [2h, 3d].")
            if self.half_life is not None and self.fixed is not None:
                raise InputError("`fixed` leaves nothing to estimate, so `half_life` has no use.")
            if isinstance(self.rate, dict):
                refuse_inner_terms(self.rate.values())
            inner = self.exp_smooth
            if isinstance(inner, type(self)) and inner.fixed is None is self.fixed and not (inner.rate or self.rate):
                raise InputError(
                    "An exponential smooth of another cannot be identified: exchanging the two rates gives "
                    "the same series. Fix one of them."
                )

        @property
        def reach(self) -> Reach:
            return Reach(series=self.by)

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
    half_life: list[float] | None = None  # its bounds, in the unit of `step`
    # The fields of a `StepRule`. A run that was stored without them reads the rule from its history.
    step_ranges: Array | None = None
    longest_run: int = 0
    break_length: float = 0.0
    models_gaps: bool = True  # whether `rate` tells training's steps apart

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "ExpSmooth":
        source = declare_argument(options.exp_smooth, rows)
        table = source.source_table(rows)
        records = rows.table(table).with_column("gap", 1.0)
        rate = Entries.declare(options.rate or [], records)
        smooth = cls(source, rate, table, options.by, options.delay, options.start, options.fixed)
        if options.half_life is not None:
            smooth.half_life = _half_life_bounds(options.half_life, rows)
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

    def source_table(self, rows: Rows) -> str | None:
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

    def _steps(self, series: Series) -> Array:
        """In usual steps. Rounding keeps the noise of fractional times from passing for gaps."""
        return (series.steps / self.step).round(9)

    def _rule(self, series: Series) -> StepRule:
        if self.step_ranges is not None:
            return StepRule(self.step_ranges, self.longest_run, self.break_length)
        was_fitted = series.is_known & np.roll(series.is_known, 1)
        return StepRule.learn(np.where(was_fitted, self._steps(series), np.nan), keeps_all=True)

    def gaps(self, series: Series) -> Array:
        """The `gap` that `rate` sees at each record, which stays within what training had."""
        ordinary = self._rule(series).ordinary_part(self._steps(series))
        return np.where(ordinary > 0, ordinary - 1, 0).round(9)

    @property
    def bounds(self) -> HalfLifeBounds | None:
        return None if self.half_life is None else HalfLifeBounds(*(each / self.step for each in self.half_life))

    def logit(self, first: jets.Value) -> jets.Value:
        """logit ω at the usual step and covariates, from the first parameter."""
        return first if self.bounds is None else self.bounds.logit(first)

    def learn(self, rows: Rows) -> None:
        series = self.series(rows)
        self.step, self.time_is_numeric, self.length = (
            series.usual_step,
            rows.time_is_numeric,
            len(series.steps),
        )
        self.source.learn(series.records)
        steps = self._steps(series)
        with_gaps = series.records.with_column("gap", np.nan_to_num(steps - 1).round(9))
        self.rate.learn(with_gaps)
        for member in (
            *self.rate.covariates.values(),
            *(c for t in self.rate.terms.values() for c in t.covariates()),
        ):
            if isinstance(member, Column):
                member.limits = None  # ω is bounded, so a long gap is no extrapolation
        without_gaps, matrix = self.rate.matrix(series.records.with_column("gap", 0.0)), self.rate.matrix(with_gaps)
        self.centre, self.models_gaps = without_gaps.mean(axis=1), bool((matrix != without_gaps).any())
        rule = StepRule.learn(steps, keeps_all=self.models_gaps)
        self.step_ranges, self.longest_run, self.break_length = rule.ranges, rule.longest_run, rule.break_length
        warn_of_training_steps(rows, series, steps, rule, self.source.label)
        self._check_start()
        matrix -= self.centre[:, None]
        matrix[np.abs(matrix) <= 1e-13 * np.abs(self.centre)[:, None]] = 0
        # Scaled by a typical departure, so that a rare long gap is one unit and not fifty.
        self.scale = np.sqrt((matrix**2).sum(axis=1) / np.maximum((matrix != 0).sum(axis=1), 1))
        self.scale[(self.scale == 0) | (np.arange(len(matrix)) >= len(self.rate.covariates))] = 1
        self.covariance = (
            np.atleast_2d(np.cov(matrix / self.scale[:, None], bias=True)) if len(matrix) else matrix[:, :0]
        )

    def _check_start(self) -> None:
        if self.start is None or (bounds := self.bounds) is None:
            return
        lowest, highest = 0.5 ** (1 / bounds.shortest), 0.5 ** (1 / bounds.longest)
        if not lowest * (1 - _ROUNDING) <= self.start <= highest * (1 + _ROUNDING):
            raise InputError(
                f"`start` is {self.start:g}, but at the series' usual step `half_life` allows ω from "
                f"{lowest:.6g} to {highest:.6g}. Move it inside, or leave it out."
            )

    def own_parameters(self) -> Coefficients:
        if self.fixed is not None:
            return Coefficients.named([])
        intercept = Coefficients.named(["logit_omega"], centre=_CENTRE, spread=_SPREAD)
        if self.bounds is not None:
            intercept = Coefficients.named(["half_life_position"], spread=_SPREAD)
        return Coefficients.join([intercept, self.rate.coefficients(self.scale, _SPREAD).prefixed("rate")])

    def _logits(self, records: Rows, gaps: Array | float) -> tuple[Function, Array]:
        """logit ω for each distinct row of covariates, where those are cheap to find; and each record's row."""
        matrix = (self.rate.matrix(records.with_column("gap", gaps)) - self.centre[:, None]) / self.scale[:, None]
        if len(matrix) <= 1:
            distinct, positions = np.unique(matrix.sum(axis=0), return_inverse=True)
            matrix = distinct[None][: len(matrix)]
        else:
            positions = np.arange(matrix.shape[1])
        design = np.vstack([np.ones(matrix.shape[1]), matrix])

        def logits(own: Parameters) -> Node:
            if self.fixed:
                return Constant(special.logit(self.fixed))
            if self.bounds is None:
                return combine(own, design)
            intercept = apply(self.bounds.logit, own[0])
            return combine(concatenate(intercept, own[1:]) if len(matrix) else intercept, design)

        return logits, positions

    def _memory(self, series: Series) -> Function:
        """The weight of the past at each record, as a function of its own parameters."""
        steps = self._steps(series)
        ordinary = self._rule(series).ordinary_part(steps)
        logits, positions = self._logits(series.records, self.gaps(series))
        chosen = np.where(np.isnan(steps), 0, positions + 1)
        if not len(unlike := np.flatnonzero(ordinary < steps)):
            return lambda own: take(concatenate(Constant(0.0), apply(jets.expit, logits(own))), chosen)

        # What `gap` has learnt holds for the ordinary part of a step, so memory is continuous in its length.
        learnt = ordinary[unlike] * self.models_gaps
        usual_logits, usual_positions = self._logits(series.records, 0.0)
        chosen[unlike] = positions.max() + 2 + np.arange(len(unlike))

        def memory(own: Parameters) -> Node:
            logit = logits(own)
            first = apply(jets.log_expit, take(logit, positions[unlike])) * (learnt > 0)
            rest = apply(jets.log_expit, take(usual_logits(own), usual_positions[unlike])) * (steps[unlike] - learnt)
            every = concatenate(apply(jets.expit, logit), apply(jets.exp, first + rest))
            return take(concatenate(Constant(0.0), every), chosen)

        return memory

    def smoother(self, series: Series, check: Callable[[Array, Array], None] | None = None) -> Function:
        """The smooth at every record of the series. `check` is shown each record's memory and usual ω."""
        source, memory = self.source.bind(series.records), self._memory(series)
        usual = self._logits(series.records, 0.0) if check else None

        def smooth(parameters: Parameters) -> Node:
            own, fed = (parameters[span] for span in self.spans)
            weights = memory(own)
            if check and usual:
                check(weights.value, special.expit(usual[0](own).value)[usual[1]])
            return Recurrence(weights, source(fed))

        return smooth

    def bind(self, rows: Rows) -> Function:
        series, label = self.series(rows), self.source.label
        steps, rule = self._steps(series), self._rule(series)
        warn_if_stale(rows, series, self.step, label)
        warn_of_resolution(rows, series, steps, rule, label)
        smooth = self.smoother(series, history_check(rows, series, steps, rule, label))
        return lambda parameters: take(smooth(parameters), series.reading)

    @property
    def origin(self) -> float:
        return self.source.origin

    def own_candidates(self, rng: np.random.Generator) -> Array:
        """Memories from a fraction of a step to a tenth of the series, or between the bounds."""
        if self.fixed is not None:
            return np.zeros((1, 0))
        if self.bounds is None:
            logits = np.arange(-1.0, max(np.log(self.length / 10), 3.5))
            firsts = logits[np.argsort(np.abs(logits - _CENTRE), kind="stable")]
        else:
            firsts = self.bounds.candidates(half_life_of(_CENTRE))
        return np.pad(firsts[:, None], ((0, 0), (0, len(self.scale))))

    def own_start(self) -> Array | None:
        if self.start is None:
            return None
        logit = np.log(self.start / (1 - self.start))
        first = logit if self.bounds is None else self.bounds.position(half_life_of(logit))
        return np.array([first, *np.zeros(len(self.scale))])

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        name, per_step = ("half_life", self.step) if self.time_is_numeric else ("half_life_hours", self.step / 3600)
        limits = np.array(self.half_life or (0, np.inf)) * per_step / self.step  # which rounding must not cross
        found = [
            Quantity(["omega"], own[0], lambda first: jets.expit(self.logit(first))),
            Quantity([name], own[0], lambda first: np.clip(per_step * half_life_of(self.logit(first)), *limits)),
        ]
        for each in self.rate.quantities(own[1:], self.scale, self.covariance):
            found.append(Quantity([f"rate.{name}" for name in each.names], each.node, each.to_user))
        return found

    def orient(self, values: Array) -> float:
        return self.source.orient(values[self.spans[1]])

    def axis(self, rows: Rows) -> Axis:
        return replace(self.source.axis(rows), label=self.label)  # an average has the unit of what it averages

    def rows_of_parts(self, rows: Rows) -> Rows:
        series = self.series(rows)
        # The longest gap is kept, since gaps are rare and are what ω is most often let vary with.
        chosen = np.union1d(thinned(len(series.records)), [np.nan_to_num(series.steps).argmax()])
        return series.records.take(chosen).with_column("gap", self.gaps(series)[chosen])

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        return [self._series_panel(learnt), *self._rate_panels(learnt, self.rows_of_parts(learnt.rows))]

    def _series_panel(self, learnt: Learnt) -> Panel:
        def written(duration: float) -> str:
            return describe_duration(duration, self.time_is_numeric)

        series, logit = (
            self.series(learnt.rows),
            special.logit(self.fixed) if self.fixed else self.logit(learnt.parameters[0]),
        )
        steps, note = half_life_of(logit), f"ω = {number(special.expit(logit), 4)} for a step of {written(self.step)}."
        if not self.fixed:
            low, high = learnt.results[1, 1:] * (1 if self.time_is_numeric else 3600)
            note += f" The half-life's 95% interval is {written(low)} to {written(high)}."
        if self.half_life:
            note += f" The spec holds it between {' and '.join(map(written, self.half_life))}."
        bounds = np.r_[np.flatnonzero(np.isnan(series.steps)), len(series.steps)]
        first, end = bounds[np.diff(bounds).argmax() :][:2]
        window = np.arange(max(first, end - int(np.clip(_HALF_LIVES_SHOWN * steps, _FEWEST_SHOWN, _MOST_SHOWN))), end)
        records = series.records.take(window)
        which = f" for {self.by} = {records.labels(self.by)[1][0]}" if self.by else ""
        note += f" The last {len(window):,} training values{which} are shown."
        times, label = records.clock()
        table = {"x": times, "value": self.source.values(records, learnt.parameters[self.spans[1]])}
        table["smooth"] = self.origin + self.smoother(series)(Parameters(learnt.parameters)).value[window]
        title = f"{self.source.label} and its smooth: half-life {written(steps * self.step)}"
        axes = Axis(label, is_date=not self.time_is_numeric), self.source.axis(records)
        return Panel("series", "series", title, table, *axes, note)

    def _rate_panels(self, learnt: Learnt, records: Rows) -> list[Panel]:
        if self.bounds is not None:  # the first parameter becomes logit ω, by the delta method
            logit = apply(self.bounds.logit, Parameters(learnt.parameters[:1].copy()))
            parameters, slopes = np.r_[logit.value, learnt.parameters[1:]], np.ones(len(learnt.parameters))
            slopes[0] = logit.jacobian[0, 0]
            learnt = replace(learnt, parameters=parameters, covariance=learnt.covariance * np.outer(slopes, slopes))

        def omega(span: slice) -> Effect:
            own, base = slice(span.start + 1, span.stop + 1), np.eye(len(learnt.parameters))[0]
            base[own] = -self.centre[span] / self.scale[span]
            return learnt.effect(own, self.scale[span], Axis("ω, the weight of the past"), base, special.expit)

        panels, note = [], "Any other covariates of the rate are at their usual values."
        note *= len(self.rate.covariates) + len(self.rate.terms) > 1
        for j, (name, covariate) in enumerate(self.rate.covariates.items()):
            if not is_constant(values := covariate.values(records)):
                axis = Axis("gap (steps missed)") if name == "gap" else covariate.axis(records)
                shown = omega(slice(j, j + 1)), np.atleast_2d, values, (values.min(), values.max()), axis
                panels += curve_panels(f"omega-{name}", f"ω against {name}", *shown, note)
        for (name, term), span in zip(self.rate.terms.items(), self.rate.term_spans):
            for panel in term.panels(omega(span), records):
                panels.append(replace(panel, name=f"omega-{name}", title=f"ω against {term.label}", note=note))
        return panels


def _half_life_bounds(written: list[str], rows: Rows) -> list[float]:
    bounds = [0.0 if each.strip().startswith("-") else rows.duration(each) for each in written]
    if not 0 < bounds[0] < bounds[1]:
        raise InputError(
            f"`half_life` needs a bound above zero and then a longer one, not {written[0]} and {written[1]}."
        )
    return bounds
