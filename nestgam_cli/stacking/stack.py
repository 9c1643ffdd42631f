"""A stack as a run. Its own model is that of the weights, and it keeps a copy of each run that it mixes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families.untransformed import ResponseScale
from nestgam_cli.inference.original import NO_MEAN, original_scale
from nestgam_cli.inference.predictions import Request, predict_rows
from nestgam_cli.inference.predictive import Predictive, mean_and_quantiles
from nestgam_cli.inference.scores import WEIGHT, differences, scored_rows, scores
from nestgam_cli.inference.widening import Widening
from nestgam_cli.many.grouped_run import GroupedRun
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import as_written, selected
from nestgam_cli.run import BaseRun, Data, Run, Tally, Warn, as_table, issue_warning
from nestgam_cli.stacking.forecasts import Forecast, Wanted
from nestgam_cli.stacking.pool import Pool
from nestgam_cli.stacking.runs import Runs, forecasts_of, models_of
from nestgam_cli.store import files
from nestgam_cli.store.results import Results
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.table import CsvOptions, Table

_ROWS_AT_ONCE = 20_000  # CRPS holds some tens of points for each


class Stack(Results, BaseRun):
    """`runs` are those that it mixes, by name. Its terms, coefficients and effects are those of their weights."""

    KIND = "stack"
    runs: Runs

    @classmethod
    def read(cls, path: Path, info: dict[str, Any], model_only: bool = False) -> Self:
        stack = super().read(path, info, model_only)
        runs: dict[str, Run | GroupedRun] = {}
        for position, record in enumerate(info["runs"]):
            own = files.read_summary(folder := path / files.run_folder(position))
            if own.get("data_hash") != record["data_hash"] or own.get("seconds") != record["seconds"]:
                raise files.damaged(path, f"its folder {folder.name} holds another fit than {record['name']}")
            kind = GroupedRun if own.get("kind") == GroupedRun.KIND else Run
            runs[record["name"]] = kind.read(folder, own, model_only)
        stack.runs = runs
        return stack

    def write_into(self, directory: Path) -> None:
        self._require_all_files()
        for position, run in enumerate(self.runs.values()):
            (folder := directory / files.run_folder(position)).mkdir()
            run.write_into(folder)
        super().write_into(directory)

    @property
    def response_model(self) -> Model:
        return models_of(next(iter(self.runs.values())))[0]

    @property
    def rows_read_each_other(self) -> bool:
        return self.model.data.main.is_joined or any(run.rows_read_each_other for run in self.runs.values())

    @property
    def table_names(self) -> list[str]:
        theirs = (name for run in self.runs.values() for name in run.table_names)
        return list(dict.fromkeys([*self.model.data.tables, *theirs]))

    def summary(self, with_warnings: bool = True) -> str:
        from nestgam_cli.report.summary import summary_text

        return summary_text(self, with_warnings)

    def other_tables(self, tables: Mapping[str, Data] | None) -> dict[str, Table]:
        return open_others(self.runs, {name: each.csv for name, each in self.model.data.tables.items()}, tables)

    def _as_mixed(self, predictive: Predictive) -> Predictive:
        return replace(predictive, original=predictive.original or self.info["original"])

    def weights_of(self, rows: TableRows, request: Request, tally: Tally) -> pd.DataFrame:
        """The weights' columns, for those of `rows` that have them, by position in the file."""
        request = Request((), request.se, request.terms, request.level, request.corrected, "plug_in")
        found = predict_rows(self.model, rows, request, Widening()).set_axis(rows.positions)[~rows.excluded]
        tally.reasons.update(rows.reasons)
        tally.notes.update(rows.dataset.all_notes())
        averaged = {f"mean.{name}" for name in self.runs} - self.runs.keys()
        rest = [name for name in found if name not in self.runs and name not in averaged]
        return found[[*self.runs, *rest]].add_prefix(WEIGHT)

    def _rows(self, table: Table, positions: Array, others: Mapping[str, Table]) -> TableRows:
        own = {name: each for name, each in others.items() if name in self.model.data.tables}
        return TableRows(Dataset(self.model.data, table, own, is_training=False).main, positions)

    def _pools(self, forecasts: Sequence[Forecast], weights: pd.DataFrame) -> Iterator[tuple[Forecast, Pool]]:
        """In batches, each with the first run's forecast, which has what is given of the rows."""
        shares = weights.loc[forecasts[0].positions].to_numpy()[:, : len(forecasts)].T
        for first in range(0, max(shares.shape[1], 1), _ROWS_AT_ONCE):
            rows = np.arange(shares.shape[1])[first : first + _ROWS_AT_ONCE]
            own = [each.take(rows) for each in forecasts]
            yield own[0], Pool(own, shares[:, rows])

    def predicted(
        self, table: Table, positions: Array, others: Mapping[str, Table], request: Request, tally: Tally
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        model = self.response_model
        if request.exclude or request.lpmatrix:
            flag = "--exclude" if request.exclude else "--lpmatrix"
            raise InputError(f"{self.name} is a stack, and {flag} is for one model. Give it one of the runs.")
        if model.family.categorical and not model.family.ordered and request.quantiles:
            raise InputError("Categories have no quantiles. The prediction gives each level's probability.")
        predictive = self._as_mixed(replace(request.uncertainty, original=request.original))
        wanted, parts = Wanted(predictive, intervals=len(request.quantiles) > 0), []
        tally.total += len(positions)
        with blas_threads(), np.errstate(all="ignore"):
            weights = self.weights_of(self._rows(table, positions, others), request, tally)
            forecasts = forecasts_of(self.runs, table, weights.index.to_numpy(), others, wanted, tally)
            for first, pool in self._pools(forecasts, weights):
                columns = mean_and_quantiles(model, pool, request.quantiles)
                if predictive.original and not model.family.categorical:
                    columns["median"] = pool.quantile(0.5)
                    if count := int(np.isinf(columns["mean"]).sum()):
                        tally.notes[f"{NO_MEAN}, so `mean` is infinite; use `median`"] += count
                columns = dict(zip(model.levels or (), pool.level_probabilities())) | as_written(
                    model, columns, first.given
                )
                parts.append(pd.DataFrame(columns, index=first.positions))
        yield positions, pd.concat(parts).join(weights).reindex(positions).reset_index(drop=True)

    def scored(
        self, table: Table, positions: Array, others: Mapping[str, Table], predictive: Predictive, tally: Tally
    ) -> pd.DataFrame:
        wanted = Wanted(self._as_mixed(predictive), scores=True, intervals=True)
        with blas_threads(), np.errstate(all="ignore"):
            rows = selected(self.model, self._rows(table, positions, others))
            tally.total += len(rows)
            weights = self.weights_of(rows, Request(), tally)
            forecasts = forecasts_of(self.runs, table, weights.index.to_numpy(), others, wanted, tally)
            return self.scored_forecasts(forecasts, weights, rows) if len(forecasts[0].positions) else pd.DataFrame()

    def scored_forecasts(self, forecasts: Sequence[Forecast], weights: pd.DataFrame, rows: TableRows) -> pd.DataFrame:
        """The rows of the forecasts, with their weights and scores. `rows` are of the weights' model."""
        model, parts = self.response_model, []
        for first, pool in self._pools(forecasts, weights):
            columns = {"row": first.positions}
            if self.model.data.main.time:
                columns["instant"] = rows.source.times[first.positions]
            columns |= {name: values.to_numpy() for name, values in weights.loc[first.positions].items()}
            columns |= as_written(model, scored_rows(pool, first.observed), first.given)
            if model.levels:
                columns["observed_level"] = np.array(model.levels, dtype=object)[first.observed.astype(int)]
                columns |= {f"mean.{level}": each for level, each in zip(model.levels, pool.level_probabilities())}
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def rescored(self, predictive: Predictive, tally: Tally) -> pd.DataFrame:
        if predictive != Predictive(original=True) or not (
            self.info["original"] or original_scale(self.response_model) == ResponseScale()
        ):
            raise InputError(f"A stack cannot predict its test rows again. Give {self.name} the rows with --data.")
        return self.rows[self.rows["split"] == "test"]

    def against_runs(
        self, scored: pd.DataFrame, table: Table, others: Mapping[str, Table], predictive: Predictive
    ) -> list[dict[str, Any]]:
        """Each run's scores on the rows that the stack has `scored`, with their `differences` from the stack's."""
        results, positions = [], scored["row"].to_numpy()
        for name, run in self.runs.items():
            own = {key: each for key, each in others.items() if key in run.table_names}
            rows = run.scored(table, positions, own, self._as_mixed(predictive), Tally())
            if "instant" in scored:
                rows = rows.assign(instant=scored["instant"].to_numpy())
            with np.errstate(invalid="ignore"):  # a score may be infinite
                results.append({"run": name, **scores(rows), "differences": differences(rows, scored)})
        return results

    def scores_with_runs(
        self,
        data: Data | None,
        tables: Mapping[str, Data] | None,
        warn: Warn,
        csv: Mapping[str, Any] | None,
        predictive: Predictive,
    ) -> dict[str, Any]:
        table = None if data is None else as_table(data, self.csv_options(csv))
        others = self.other_tables(tables)
        scored = self.scored_rows(table, others, warn, predictive=predictive)
        if table is None:
            return dict(self.scores)
        return scores(scored) | {"runs": self.against_runs(scored, table, others, predictive)}

    def evaluate(
        self,
        data: Data | None = None,
        *,
        tables: Mapping[str, Data] | None = None,
        predictive: str | None = None,
        corrected: bool = True,
        original: bool = False,
    ) -> dict[str, Any]:
        """As for any run, and under `runs` each run's scores on the same rows, with `differences` from the stack's.

        >>> from nestgam_cli import fit, stack
        >>> pair = {"curve": fit(spec, days[:-200]), "flat": fit(spec | {"predictors": {}}, days[:-200])}
        >>> [each["run"] for each in stack(pair, days[-200:-100]).evaluate(days[-100:])["runs"]]
        ['curve', 'flat']
        """
        return self.scores_with_runs(data, tables, issue_warning, None, Predictive(predictive, corrected, original))

    def _unconverged(self) -> str | None:
        poor = [name for name, run in self.runs.items() if not run.converged]
        return super()._unconverged() or (f"{' and '.join(poor)}, in the stack {self.name}," if poor else None)


def open_others(
    runs: Runs, own: Mapping[str, Mapping[str, Any]], tables: Mapping[str, Data] | None
) -> dict[str, Table]:
    """The other tables that are given. `own` has the CSV options of those that the weights read."""
    known = {name: each.csv for run in runs.values() for name, each in models_of(run)[0].data.tables.items()} | {**own}
    for name in (tables or {}).keys() - known.keys():
        raise InputError(f"Neither the runs nor their weights have a table '{name}'.{suggestion(name, known)}")
    return {name: as_table(data, CsvOptions(**known[name])) for name, data in (tables or {}).items()}
