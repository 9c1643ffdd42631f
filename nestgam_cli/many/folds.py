"""The job of `backtest`.

A fold's fit is given tables that end before its origin, so nothing later can reach it by any path.
Later folds all start from one early fold's fit, which makes each independent of the others' order.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import quote
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import duration, instant, is_time
from nestgam_cli.errors import InputError
from nestgam_cli.inference.scores import scores
from nestgam_cli.jobs.fitting import fit_tables
from nestgam_cli.many.backtest import Backtest
from nestgam_cli.many.inputs import Inputs, subset
from nestgam_cli.many.parts import SCORED, Job, Part, Task, file_bytes
from nestgam_cli.many.runner import Execution, Runner, running
from nestgam_cli.many.status import Status
from nestgam_cli.many.text import score_figures
from nestgam_cli.model.train import hints_from
from nestgam_cli.store import files
from nestgam_cli.tables.table import Table

_COLD_FOLDS = 3  # how many of the first folds are tried, one at a time, for a fit to start the rest from
_MOST_ORIGINS = 1e9


@dataclass(frozen=True)
class Origins:
    """`first + k · every`, on the table's axis of time. Fold k runs from origin k up to the next, or to `stop`."""

    first: float
    every: float
    window: float | None
    stop: float

    def at(self, step: int) -> float:
        return self.first + step * self.every

    def steps(self, times: Array) -> Array:
        """The fold of each time, negative before the first. A time within rounding of an origin is at it."""
        rounding = 4 * np.spacing(np.maximum(np.abs(times), abs(self.first)))
        return np.floor((times - self.first + rounding) / self.every)


@dataclass
class FoldJob(Job):
    origins: Origins
    steps: list[int]  # of the origins that have rows to predict
    times: Array
    other_times: dict[str, Array]  # of the other tables that have any
    clock: str  # an expression for the time, in days if it is a date
    unit: float  # of `clock`

    def options(self) -> dict[str, Any]:
        return {"origins": repr(self.origins)}

    def fit(self, task: Task) -> Part:
        origins, step = self.origins, self.steps[task.index]
        past, ahead = self._divided(self.times, step)
        ahead = ahead[self.times[ahead] < origins.stop]
        recent = np.ones(len(past), dtype=bool)
        if origins.window is not None:
            recent = origins.steps(self.times[past] + origins.window) >= step
        if not recent.any():
            raise InputError("There are no rows to train on. Choose a later --from, or a longer --window.")
        before, after = dict(self.inputs.tables), dict[str, Table]()
        for name, times in self.other_times.items():
            before[name], after[name] = (subset(self.inputs.tables[name], at) for at in self._divided(times, step))
        with self.inputs.local_spec() as spec:
            run = fit_tables(spec, subset(self.inputs.table, past), before, only=recent, hints=task.hints)
        contents: dict[str, Any] = files.model_files(run.model) if task.index < _COLD_FOLDS else {}
        # A later row is never a training row, however alike they look to a kernel smooth.
        run.model.data.held_out = f"{self.clock} > {float(self.times[past].max()) / self.unit!r}"
        warnings = list(run.info["warnings"])
        scored = run.scored_rows(subset(self.inputs.table, ahead), after, warnings.append, warn_of_fit=False)
        contents[SCORED] = scored.assign(row=ahead[scored["row"]], fold=task.index + 1)
        return Part.of(run, score_figures(scores(scored)), list(dict.fromkeys(warnings)), file_bytes(contents))

    def _divided(self, times: Array, step: int) -> tuple[Array, Array]:
        steps = self.origins.steps(times)
        return np.flatnonzero(steps < step), np.flatnonzero(steps == step)


def run_backtest(inputs: Inputs, start: Any, every: Any, window: Any, stop: Any, execution: Execution) -> Backtest:
    notes = ["the spec's split is ignored: a backtest holds out by time"] if inputs.spec.split else []
    inputs = inputs.without_split()
    if not inputs.spec.data.time:
        raise InputError(inputs.spec.fault(("data", "time"), "A backtest goes by time, so set data.time."))
    rows = inputs.rows()
    with inputs.at("data", "time"):
        _ = rows.source.times
    clock = rows.source.value(inputs.spec.data.time)
    job = _plan(inputs, rows, _origins(clock, start, every, window, stop), notes)
    starts = _on_clock(np.array([job.origins.at(step) for step in job.steps]), clock)
    ends = _on_clock(np.array([min(job.origins.at(step + 1), job.origins.stop) for step in job.steps]), clock)
    shown = _written(starts)
    tasks = [Task(str(index), index, f"fold {index + 1} ({origin})") for index, origin in enumerate(shown)]
    with running(job, len(tasks), execution) as runner:
        tasks, warm_start = _perform(runner, tasks)
        predictions = runner.pooled(tasks)
        folds = predictions.pop("fold").to_numpy()
        leading = {"fold": folds, "origin": starts.array.take(folds - 1), "time": clock.array.take(predictions["row"])}
        labels = [{"origin": origin, "end": end} for origin, end in zip(shown, _written(ends))]
        given = {"from": start, "every": every, "window": window, "to": stop}
        info = {
            "warm_start_fold": warm_start,
            **{key: None if each is None else str(each) for key, each in given.items()},
        }
        return Backtest.gathered(runner, tasks, predictions, leading, labels, notes, info)


def _perform(runner: Runner, tasks: list[Task]) -> tuple[list[Task], int | None]:
    """The tasks as they were run, and the fold that the later ones started from."""
    for done, task in enumerate(tasks[:_COLD_FOLDS], start=1):
        runner.perform([task])
        if runner.parts[task.key].status is Status.OK:
            hints = hints_from(files.read_model("", {name: runner.read(task, name) for name in files.MODEL_FILES}))
            later = [replace(each, key=f"{each.key}-from-{task.key}", hints=hints) for each in tasks[done:]]
            runner.perform(later[::-1])  # the longest first
            return tasks[:done] + later, done
    runner.perform(tasks[_COLD_FOLDS:][::-1])
    return tasks, None


def _origins(clock: pd.Series, start: Any, every: Any, window: Any, stop: Any) -> Origins:
    def moment(flag: str, value: Any) -> float:
        try:
            return instant(value, clock)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None

    def length(flag: str, value: Any) -> float:
        try:
            amount = duration(
                f"{value.total_seconds():f}s" if isinstance(value, timedelta) else value, not is_time(clock)
            )
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None
        if amount <= 0:
            raise InputError(f"{flag} must be longer than zero, not {value}.")
        return amount

    first, last = moment("--from", start), np.inf if stop is None else moment("--to", stop)
    if last <= first:
        raise InputError(f"--to, {stop}, must be later than --from, {start}.")
    return Origins(first, length("--every", every), None if window is None else length("--window", window), last)


def _plan(inputs: Inputs, rows: TableRows, origins: Origins, notes: list[str]) -> FoldJob:
    source, spec = rows.source, inputs.spec
    times, clock = source.times, source.value(source.time_expression)
    if np.isnan(times).all():
        raise InputError(spec.fault(("data", "time"), "No row has a time."))
    if missing := int(np.isnan(times).sum()):
        notes.append(f"rows with no time are in no fold ({missing:,} row{'s' * (missing > 1)})")
    steps, wanted = origins.steps(times), inputs.selected(rows) & (times < origins.stop)
    with suppress(InputError):  # a bad cell is for the folds that read it to report
        wanted &= source.value(spec.response).notna().to_numpy()
    span = "The table runs from {} to {}.".format(*_written(pd.Series([clock.min(), clock.max()])))
    if not (steps < 0).any():
        raise InputError(f"--from: There are no earlier rows to train on. {span}")
    if not len(ahead := np.unique(steps[wanted & (steps >= 0)])):
        raise InputError(f"--from: There are no rows to score from then{' to --to' * (origins.stop < np.inf)}. {span}")
    if ahead[-1] > _MOST_ORIGINS:
        raise InputError(f"--every is too short to tell the origins apart. {span}")
    other_times = {}
    for name, other in rows.dataset.tables.items():
        if spec.data.tables[name].time or other.has(source.time_expression):
            with inputs.at("data", "tables", name):
                other_times[name] = other.times
        else:
            notes.append(f"the table '{name}' has no time, so every fold reads all of it")
    return FoldJob(inputs, origins, [int(step) for step in ahead], times, other_times, *_clock_expression(source))


def _clock_expression(source: TableScope) -> tuple[str, float]:
    written = source.time_expression
    written = quote(written) if source.has(written) else written
    return (f"({written})", 1.0) if source.time_is_numeric else (f"days({written})", 86400.0)


def _on_clock(instants: Array, clock: pd.Series) -> pd.Series:
    """Instants as the table's own times are."""
    if not is_time(clock):
        return pd.Series(instants)
    times = pd.Series(np.round(instants * 1e6).astype(np.int64).view("datetime64[us]"))
    return times if clock.dt.tz is None else times.dt.tz_localize("UTC").dt.tz_convert(clock.dt.tz)


def _written(times: pd.Series) -> list[str]:
    return list(times.astype(str)) if is_time(times) else [f"{time:.15g}" for time in times]
