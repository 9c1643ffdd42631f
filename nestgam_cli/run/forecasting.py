"""What a run that keeps its models can do from day to day: take in new rows, forecast and simulate."""

import os
import shutil
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from nestgam_cli.data.times import written_time
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.members import Member
from nestgam_cli.inference.original import NO_MEAN, original_scale
from nestgam_cli.inference.predictions import Request
from nestgam_cli.model.model import Model
from nestgam_cli.run.base import BaseRun, Data, Tally, Warn, as_table, describe_reasons, issue_warning, with_kept
from nestgam_cli.store import files
from nestgam_cli.store.atomic import replacing
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.table import Table

if TYPE_CHECKING:
    from nestgam_cli.forecasting.paths import Paths, Plan

PATHS = 2000  # with which a 5% quantile is off by at most about a twentieth of a standard deviation
QUANTILES = (0.05, 0.5, 0.95)
_FEWEST_PATHS = 2


class ForecastingRun(BaseRun):
    """The examples go on from that of `nestgam_cli.fit`, which makes `spec` and `days`."""

    @abstractmethod
    def members(self, table: Table, others: Mapping[str, Table], tally: Tally) -> list[Member]:
        """Every model with its share of the file. Rows that none can take are counted in `tally`."""

    @abstractmethod
    def adopt(self, models: Mapping[str, Model], record: dict[str, Any]) -> None:
        """Replace these members' models, and keep `record` in the summary."""

    def update(self, data: Data, *, tables: Mapping[str, Data] | None = None) -> Self:
        """Take observed rows into the history and the adaptive state, with no refit. Returns the run itself.

        Nothing is written until `save`. A row that the run has already corrects it. If the rows are refused,
        the run is unchanged.

        Args:
            data: A frame or a file with the time, the response and the covariates.
            tables: New rows of the tables under `data.tables`, by name.

        >>> from nestgam_cli import fit
        >>> daily = fit(spec | {"adapt": {"delay": "1d"}}, days[:-7])
        >>> daily.update(days[-7:]).info["updated"]["to"]
        '2024-12-31'
        """
        self.take_in(data, tables, issue_warning)
        return self

    def take_in(
        self, data: Data, tables: Mapping[str, Data] | None, warn: Warn, csv: Mapping[str, Any] | None = None
    ) -> str | None:
        """`update`. Returns a sentence on what changed, if anything did."""
        from nestgam_cli.forecasting.drift import drift_warnings
        from nestgam_cli.forecasting.origin import file_scope
        from nestgam_cli.forecasting.update import update_member

        table, tally = as_table(data, self.csv_options(csv)), Tally()
        members = self.members(table, self.other_tables(tables), tally)
        with blas_threads(), np.errstate(all="ignore"):
            results = {member.label: update_member(member) for member in members}
        changed = {x.label: results[x.label].model for x in members if results[x.label].model is not x.model}
        unused = sum((Counter(each.unused) for each in results.values()), tally.reasons)
        messages = list(dict.fromkeys(note for each in results.values() for note in each.notes))
        if unused and changed:
            messages.append(
                f"{unused.total():,} of {len(table):,} rows do not move the state: {describe_reasons(unused)}"
            )
        messages += drift_warnings({k: v.drift for k, v in results.items()}, members[0].model.adaptation is not None)
        for message in messages:
            warn(message)
        if not changed:
            return None
        source = file_scope(members[0].model, table)
        clock, last = source.value(source.time_expression), max(each.last for each in results.values())
        start = max(model.updates.corrections_from for model in changed.values() if model.updates)
        ends = {"to": last, "corrections_from": start}
        record = {name: written_time(time, clock) if np.isfinite(time) else None for name, time in ends.items()}
        self.adopt(changed, record)
        shared = {id(member.table): results[member.label].corrected for member in members}
        added, corrected = sum(len(each.added) for each in results.values()), sum(shared.values())
        latest = f" The latest response is of {record['to']}." if record["to"] else ""
        return f"Added {added:,} row{'s' * (added != 1)} and corrected {corrected:,}.{latest}"

    def save_in_place(self) -> None:
        """Replace the run's own files, whole or not at all, and keep any others that its directory holds."""
        assert self.path is not None
        with replacing(self.path, True, files.is_run) as draft:
            self.write_into(draft)
            _copy_others(self.path, draft)

    def forecast(
        self,
        data: Data,
        *,
        tables: Mapping[str, Data] | None = None,
        origin: Any = None,
        paths: int = PATHS,
        seed: int = 0,
        quantiles: Sequence[float] = QUANTILES,
        total: str | None = None,
        keep: Sequence[str] = (),
        original: bool = False,
    ) -> pd.DataFrame:
        """The mean and quantiles of each row after the origin, reading no response after it, stored or given.

        Lags, smooths, `errors` and `adapt` read simulated responses instead. The rows keep a frame's index.

        Args:
            data: A frame or a file with the covariates of every time from the origin on.
            tables: New rows of the tables under `data.tables`, by name.
            origin: The time of the last response that may be read; by default, the last that is known.
            paths: How many paths to simulate, from `seed`.
            quantiles: Levels of the quantiles to give.
            total: An expression. Give the sum over each of its values, which are the column `group`.
            keep: Columns of `data` to copy, beside its time.
            original: For a response such as `log(load)`, forecast and sum the load itself.

        >>> from nestgam_cli import fit
        >>> lagged = fit(spec | {"predictors": {"mu": {"before": {"linear": "lag(load, '1d')"}}}}, days[:-7])
        >>> week = days[-7:].drop(columns="load")
        >>> list(lagged.forecast(week)), len(lagged.forecast(week, total="month(date)"))
        (['date', 'mean', 'q0.05', 'q0.5', 'q0.95'], 1)
        """
        levels, keep = np.atleast_1d(quantiles).tolist(), [keep] if isinstance(keep, str) else keep
        found = self.forecast_table(data, tables, origin, paths, seed, levels, total, keep, original, issue_warning)
        return found.set_axis(data.index[found.index]) if isinstance(data, pd.DataFrame) and total is None else found

    def forecast_table(
        self,
        data: Data,
        tables: Mapping[str, Data] | None,
        origin: Any,
        count: int,
        seed: int,
        levels: Sequence[float],
        total: str | None,
        keep: Sequence[str],
        original: bool,
        warn: Warn,
        csv: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """`forecast`, indexed by the position in the file."""
        from nestgam_cli.forecasting.origin import file_scope, origin_of
        from nestgam_cli.forecasting.outputs import on_original_scale, summaries, totals
        from nestgam_cli.forecasting.paths import Plan

        Request(levels)  # which checks them
        _check_counts("--paths", count, _FEWEST_PATHS, seed)
        table, tally = as_table(data, self.csv_options(csv)), Tally()
        members = self.members(table, self.other_tables(tables), tally)
        model, source = members[0].model, file_scope(members[0].model, table)
        if model.family.categorical:
            raise InputError("Categories have no mean or quantiles. Use `predict`, or `simulate`.")
        if total is not None and keep:
            raise InputError("A total has no row of its own to keep columns of. Leave out --keep or --total.")
        start, later, clock_columns = None, np.arange(len(table)), set()
        if model.data.main.time:
            clock, clock_columns = source.value(source.time_expression), source.inputs(source.time_expression)
            start, messages = origin_of(members, clock, origin)
            tally.notes.update(dict.fromkeys(messages, 0))
            if not (source.times > start).any():
                raise InputError(
                    f"No row of {table.name} is after the origin, {written_time(start, clock)}"
                    + (", which is the last time with a response. Set an earlier --origin." if origin is None else ".")
                )
            later = np.flatnonzero(~(source.times <= start))
        elif origin is not None:
            raise InputError("--origin: The run has no data.time.")
        try:
            groups = None if total is None else source.value(total)
        except InputError as error:
            raise InputError(f"--total: {error}") from None
        for name in keep:
            table.raw(name)  # which says that it is missing, before the work is done
        if original:
            original_scale(model)  # likewise
        paths = self.paths(members, Plan(start, count, seed, is_balanced=True), tally)
        values, has_no_mean = np.full((len(later), count), np.nan), np.zeros(len(later), dtype=bool)
        at, tally.total = np.searchsorted(later, paths.rows), len(later)
        with np.errstate(all="ignore"):
            values[at], has_no_mean[at] = on_original_scale(paths, model) if original else (paths.values, False)
        if has_no_mean.any():
            tally.notes[f"{NO_MEAN}, so `mean` is infinite; use the quantiles"] = int(has_no_mean.sum())
        if groups is not None:
            if count := int(groups.iloc[later].isna().sum()):
                tally.notes[f"rows with no '{total}' are in no total"] = count
            if groups.drop(groups.index[later]).dropna().isin(groups.iloc[later]).any():
                tally.notes["a total that begins before the origin counts only its rows after it"] = 0
        self.tell(tally, "forecast", warn)
        if groups is None:
            found = pd.DataFrame(summaries(values, levels, model.family.discrete))
        else:
            found = totals(values, groups.iloc[later], levels, model.family.discrete)
            has_no_mean = found["group"].isin(groups.iloc[later][has_no_mean]).to_numpy()
        found["mean"] += np.where(has_no_mean, np.inf, 0)
        if groups is not None:
            return found
        names = [name for name in sorted(clock_columns) if table.find(name) not in map(table.find, keep)]
        return with_kept(found, table, [*names, *keep], later).set_axis(later)

    def simulate(
        self,
        data: Data,
        draws: int,
        *,
        tables: Mapping[str, Data] | None = None,
        seed: int = 0,
        parameters: bool = False,
    ) -> pd.DataFrame:
        """Joint draws of every row's response, with `row` and `draw` counted from 0.

        A series goes on from the responses before the first row, and reads its own draws after that.

        Args:
            data: A frame or a file with the covariates.
            draws: How many to make, from `seed`.
            tables: New rows of the tables under `data.tables`, by name.
            parameters: Draw the family's parameters from their posterior instead.

        >>> drawn = run.simulate(days.tail(3), 100)
        >>> list(drawn), len(drawn)
        (['row', 'draw', 'load'], 300)
        """
        return self.draws_table(data, tables, draws, seed, parameters, issue_warning)

    def draws_table(
        self,
        data: Data,
        tables: Mapping[str, Data] | None,
        count: int,
        seed: int,
        parameters: bool,
        warn: Warn,
        csv: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        from nestgam_cli.forecasting.origin import file_scope, refuse_let_go
        from nestgam_cli.forecasting.outputs import draws_table
        from nestgam_cli.forecasting.paths import Plan

        _check_counts("--draws", count, 1, seed)
        table, tally, start = as_table(data, self.csv_options(csv)), Tally(), None
        members = self.members(table, self.other_tables(tables), tally)
        source, main = file_scope(members[0].model, table), members[0].model.data.main
        if main.time and (main.is_joined or all(map(source.is_supplied, source.inputs(main.time)))):
            start = float(np.nextafter(np.nanmin(source.times, initial=np.inf), -np.inf))
            refuse_let_go(members, source.value(main.time), start)
        plan = Plan(
            start, count, seed, draws_coefficients=parameters, keeps_predictors=parameters, starts_from_given=True
        )
        paths, tally.total = self.paths(members, plan, tally), len(table)
        self.tell(tally, "simulated", warn)
        return draws_table(paths, members, parameters)

    def paths(self, members: Sequence[Member], plan: "Plan", tally: Tally) -> "Paths":
        from nestgam_cli.forecasting.dependence import Dependence, learn_dependence
        from nestgam_cli.forecasting.paths import draw_paths

        with blas_threads(), np.errstate(all="ignore"):
            if "_dependence" not in vars(self):  # of the training rows, which nothing changes
                self._dependence = learn_dependence(members)
            paths = draw_paths(members, Dependence(np.zeros(0)) if plan.origin is None else self._dependence, plan)
        tally.notes.update(paths.notes)
        tally.reasons.update(paths.reasons)
        return paths


def _check_counts(flag: str, count: int, fewest: int, seed: int) -> None:
    for name, value, least in ((flag, count, fewest), ("--seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")


def _copy_others(directory: Path, draft: Path) -> None:
    for entry in directory.iterdir():
        if not os.path.lexists(target := draft / entry.name):
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, target, symlinks=True)
            else:
                shutil.copy2(entry, target, follow_symlinks=False)
        elif entry.is_dir() and target.is_dir():
            _copy_others(entry, target)
