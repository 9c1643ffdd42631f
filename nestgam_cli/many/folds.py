"""The job of `backtest`.

A fold's fit is given tables that end before its origin, so nothing later can reach it by any path.
Later folds all start from one early fold's fit, which makes each independent of the others' order.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import quote
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import DAY_SECONDS, is_time, on_clock
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.reads import Reads
from nestgam_cli.inference.scores import scores
from nestgam_cli.jobs.fitting import fit_tables
from nestgam_cli.many.backtest import Backtest, lead_scores, naive_figures
from nestgam_cli.many.by_group import plan_groups
from nestgam_cli.many.fold_scoring import Later, forecast_rows, predicted_rows
from nestgam_cli.many.grouped_run import GroupedRun
from nestgam_cli.many.inputs import Inputs, subset
from nestgam_cli.many.naive import SeasonalNaive
from nestgam_cli.many.origins import Schedule, just_before, schedule_of
from nestgam_cli.many.parts import SCORED, Job, Part, Task, file_bytes
from nestgam_cli.many.runner import Execution, Runner, running
from nestgam_cli.many.status import Status
from nestgam_cli.many.text import score_figures
from nestgam_cli.model.train import hints_from
from nestgam_cli.run import Run, Tally, describe_reasons

_COLD_FOLDS = 3  # how many of the first folds are tried, one at a time, for a fit to start the rest from
_MOST_ORIGINS, _MOST_FORECASTS = 1e9, 100_000
_HINTS = "hints.json"
_HOUR = 3600


@dataclass
class FoldJob(Job):
    schedule: Schedule
    by: str | None
    steps: list[int]  # of the refits that have rows to predict
    times: Array
    other_times: dict[str, Array]  # of the other tables that have any
    interpolation: float  # how far after a row another table's record may be read
    clock: str  # an expression for the time, in days if it is a date
    unit: float  # of `clock`

    def options(self) -> dict[str, Any]:
        return {"schedule": repr(self.schedule), "by": self.by}

    def fit(self, task: Task) -> Part:
        refits, step, tally = self.schedule.refits, self.steps[task.index], Tally()
        past = np.flatnonzero(refits.steps(self.times) < step)
        run, fits = self._fitted(past, step, task, tally)
        hints = {label: [inner.tolist() for inner in hints_from(each.model)] for label, each in fits.items()}
        for each in fits.values():  # a later row is never a training row, however alike they look to a kernel smooth
            each.model.data.held_out = f"{self.clock} > {float(self.times[past].max()) / self.unit!r}"
        scored, season = self._scored(run, next(iter(fits.values())), step, tally)
        figures = score_figures(scores(scored)) | naive_figures(scored) | season
        contents, warnings = file_bytes({SCORED: scored.assign(fold=task.index + 1), _HINTS: hints}), list[str]()
        run.tell(tally, "scored", warnings.append, warn_of_fit=False)
        if isinstance(run, Run):
            return Part.of(run, figures, list(dict.fromkeys([*run.info["warnings"], *warnings])), contents)
        return Part.of_groups({f"{self.by} = {k}": each for k, each in fits.items()}, figures, warnings, contents)

    def _fitted(self, past: Array, step: int, task: Task, tally: Tally) -> tuple[Run | GroupedRun, dict[str, Run]]:
        """The run, and its models by group."""
        refits, window, recent = self.schedule.refits, self.schedule.window, np.ones(len(past), dtype=bool)
        if window is not None:
            recent = self.times[past] >= just_before(window.after(refits.at(step), -1), refits.at(step))
        if not recent.any():
            raise InputError("There are no rows to train on. Choose a later --from, or a longer --window.")
        table, tables = subset(self.inputs.table, past), dict(self.inputs.tables)
        for name, times in self.other_times.items():
            tables[name] = subset(tables[name], np.flatnonzero(refits.steps(times) < step))
        if self.by is None:
            with self.inputs.local_spec() as spec:
                run = fit_tables(spec, table, tables, only=recent, hints=task.hints.get(""))
            return run, {"": run}
        job, fits, faults = plan_groups(self.inputs.with_tables(table, tables), self.by)[0], {}, {}
        for label in job.positions:
            try:
                fits[label] = job.fitted(label, recent, task.hints.get(label))
            except InputError as error:
                faults[label] = f"{self.by} = {label} could not be fitted: {error}"
        if not fits:
            raise InputError(next(iter(faults.values())))
        tally.notes.update(dict.fromkeys(faults.values(), 0))
        return GroupedRun.in_memory(job.grouping, fits, list(faults)), fits

    def _scored(
        self, run: Run | GroupedRun, first: Run, step: int, tally: Tally
    ) -> tuple[pd.DataFrame, dict[str, str]]:
        """With the naive forecast's season, where there is one."""
        schedule, model, reads = self.schedule, first.model, Reads(first.model)
        refits, last = schedule.refits, float(np.nanmax(self.times))

        def unfitted(times: Array) -> Array:
            return np.where(refits.steps(times) >= step, times, np.nan)

        def before(time: float) -> float:
            return float(just_before(time, refits.first))

        tables = {name: (self.inputs.tables[name], unfitted(times)) for name, times in self.other_times.items()}
        later = Later(self.inputs.table, unfitted(self.times), tables, reads.longest_lead + self.interpolation)
        if schedule.horizon is None:
            scored = predicted_rows(run, later, min(before(refits.at(step + 1)), schedule.stop), tally)
        elif model.family.categorical:
            raise InputError("Categories have no paths to score. Leave out --horizon.")
        else:
            spans = [(origin, before(origin), schedule.end_of(origin)) for origin in schedule.forecasts_in(step, last)]
            scored = forecast_rows(run, later, spans, tally)
        if not len(scored):
            raise InputError(
                f"No row of {self.inputs.table.name} can be scored. {describe_reasons(tally.reasons)}".strip()
            )
        if model.family.categorical:
            return scored, {}

        times = scored["instant"].to_numpy()
        known = np.flatnonzero(self.times <= times.max())
        table = subset(self.inputs.table, known)
        groups = run.grouping.labels(table, list(run.groups))[0] if isinstance(run, GroupedRun) else None
        naive = SeasonalNaive(model, reads, table, groups)
        if schedule.horizon is None:  # it knows what the model does, and all that was fitted
            leads = np.minimum(times - naive.last_before(before(refits.at(step))), reads.horizon)
        else:
            leads = times - scored["origin"].map({x: naive.last_before(at) for x, at, _ in spans}).to_numpy()
            scored["lead"] = (leads / (_HOUR if self.unit == DAY_SECONDS else 1)).round(9)
        season = naive.learn(before(refits.at(step)), leads)
        scored["naive"] = naive.forecast(np.searchsorted(known, scored["row"]), leads)
        return scored, {"naive_season": season}


def run_backtest(inputs: Inputs, given: Mapping[str, Any], execution: Execution) -> Backtest:
    """`given` has the flags by name: from, every, window, to, horizon, refit and by."""
    notes = ["the spec's split is ignored: a backtest holds out by time"] if inputs.spec.split else []
    inputs = inputs.without_split()
    if not inputs.spec.data.time:
        raise InputError(inputs.spec.fault(("data", "time"), "A backtest goes by time, so set data.time."))
    rows = inputs.rows()
    with inputs.at("data", "time"):
        _ = rows.source.times
    clock = rows.source.value(inputs.spec.data.time)
    job = _plan(inputs, rows, schedule := schedule_of(clock, given), given["by"], notes)
    starts = on_clock(np.array([schedule.refits.at(step) for step in job.steps]), clock)
    ends = on_clock(np.array([min(schedule.refits.at(step + 1), schedule.stop) for step in job.steps]), clock)
    shown = _written(starts)
    tasks = [Task(str(index), index, f"fold {index + 1} ({origin})") for index, origin in enumerate(shown)]
    with running(job, len(tasks), execution) as runner:
        tasks, warm_start = _perform(runner, tasks)
        predictions = runner.pooled(tasks)
        info = {key: None if each is None else str(each) for key, each in given.items()}
        own_info: dict[str, Any] = {"warm_start_fold": warm_start, **info, **naive_figures(predictions)}
        if schedule.horizon is None:
            origins = starts.array.take(predictions["fold"].to_numpy() - 1)
        else:
            predictions = predictions.sort_values(["origin", "row"], ignore_index=True)
            origins = on_clock(predictions["origin"].to_numpy(), clock).array
            own_info |= {"leads": lead_scores(predictions, is_time(clock)), "lead_in_hours": is_time(clock)}
        leading = {"fold": predictions["fold"], "origin": origins, "time": clock.array.take(predictions["row"])}
        labels = [{"origin": origin, "end": end} for origin, end in zip(shown, _written(ends))]
        return Backtest.gathered(runner, tasks, predictions, leading, labels, notes, own_info)


def _perform(runner: Runner, tasks: list[Task]) -> tuple[list[Task], int | None]:
    """The tasks as they were run, and the fold that the later ones started from."""
    for done, task in enumerate(tasks[:_COLD_FOLDS], start=1):
        runner.perform([task])
        if runner.parts[task.key].status is Status.OK:
            hints = {label: [*map(np.array, own)] for label, own in json.loads(runner.read(task, _HINTS)).items()}
            later = [replace(each, key=f"{each.key}-from-{task.key}", hints=hints) for each in tasks[done:]]
            runner.perform(later[::-1])  # the longest first
            return tasks[:done] + later, done
    runner.perform(tasks[_COLD_FOLDS:][::-1])
    return tasks, None


def _plan(inputs: Inputs, rows: TableRows, schedule: Schedule, by: str | None, notes: list[str]) -> FoldJob:
    source, spec, stop = rows.source, inputs.spec, schedule.stop
    times, clock = source.times, source.value(source.time_expression)
    if np.isnan(times).all():
        raise InputError(spec.fault(("data", "time"), "No row has a time."))
    if missing := int(np.isnan(times).sum()):
        notes.append(f"rows with no time are in no fold ({missing:,} row{'s' * (missing > 1)})")
    steps, wanted = schedule.refits.steps(times), inputs.selected(rows) & (times < stop)
    with suppress(InputError):  # a bad cell is for the folds that read it to report
        wanted &= source.value(spec.response).notna().to_numpy()
    span = "The table runs from {} to {}.".format(*_written(pd.Series([clock.min(), clock.max()])))
    if not (steps < 0).any():
        raise InputError(f"--from: There are no earlier rows to train on. {span}")
    if not len(ahead := np.unique(steps[wanted & (steps >= 0)])):
        raise InputError(f"--from: There are no rows to score from then{' to --to' * (stop < np.inf)}. {span}")
    if schedule.forecasts.steps(times[wanted]).max() > (_MOST_FORECASTS if schedule.horizon else _MOST_ORIGINS):
        raise InputError(f"--every is too short to tell the origins apart. {span}")
    folds = [int(step) for step in ahead]
    if schedule.horizon and not (folds := _folds_with_forecasts(schedule, np.unique(times[wanted]), folds)):
        raise InputError("--horizon: No row is that soon after an origin. Choose a longer one.")
    if by is not None:
        plan_groups(inputs, by)  # so that a fault in it is told once
    other_times, interpolation = {}, 0.0
    for name, other in rows.dataset.tables.items():
        if (own := spec.data.tables[name]).time or other.has(source.time_expression):
            with inputs.at("data", "tables", name):
                other_times[name] = other.times
                if own.align == "linear":
                    longest = np.diff(np.unique(other.times[~np.isnan(other.times)])).max(initial=0)
                    interpolation = max(interpolation, min(longest, rows.duration(own.within) or np.inf))
        else:
            notes.append(f"the table '{name}' has no time, so every fold reads all of it")
    return FoldJob(inputs, schedule, by, folds, times, other_times, interpolation, *_clock_expression(source))


def _folds_with_forecasts(schedule: Schedule, times: Array, folds: list[int]) -> list[int]:
    def reaches_a_row(origin: float) -> bool:
        start, end = np.searchsorted(times, [just_before(origin, schedule.refits.first), schedule.end_of(origin)])
        return bool(start < end)

    return [fold for fold in folds if any(map(reaches_a_row, schedule.forecasts_in(fold, times[-1])))]


def _clock_expression(source: TableScope) -> tuple[str, float]:
    written = source.time_expression
    written = quote(written) if source.has(written) else written
    return (f"({written})", 1.0) if source.time_is_numeric else (f"days({written})", 86400.0)


def _written(times: pd.Series) -> list[str]:
    return list(times.astype(str)) if is_time(times) else [f"{time:.15g}" for time in times]
