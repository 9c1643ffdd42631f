"""The runs of a stack together: whether they can be mixed, and their forecasts of the rows that all can predict."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.row_keys import label_hashes
from nestgam_cli.data.times import instants
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model
from nestgam_cli.run import BaseRun, Tally
from nestgam_cli.run.forecasting import ForecastingRun
from nestgam_cli.stacking.forecasts import Forecast, Wanted, forecast_of
from nestgam_cli.store.results import Results
from nestgam_cli.tables.table import Table, open_table

Runs = Mapping[str, ForecastingRun]

_CHANCE = 4.0  # standard deviations above the number of rows that would equal a training row by chance


def models_of(run: BaseRun) -> list[Model]:
    return [each.model for each in run.models()[0].values()]


def names_of(runs: Sequence[BaseRun]) -> list[str]:
    """Their own, numbered where several share one."""
    paths = [run.path.resolve() if run.path else id(run) for run in runs]
    if len(set(paths)) < len(runs):
        raise InputError("One run is given twice.")
    names = [run.name for run in runs]
    return [name if names.count(name) == 1 else f"{name}_{place}" for place, name in enumerate(names, 1)]


def checked(runs: Mapping[str, BaseRun]) -> Runs:
    """The runs, if their densities can be added."""
    if len(runs) < 2:
        raise InputError("A stack needs two runs or more.")
    able = {name: run for name, run in runs.items() if isinstance(run, ForecastingRun)}
    for name in runs.keys() - able.keys():
        if runs[name].info.get("kind") == "stack":
            raise InputError(
                f"{name} is a stack itself. Stack its runs instead: they are in its folders run-1, run-2, …"
            )
        raise InputError(f"{name} holds the scores of many fits, and no model to stack. For one, use `nestgam fit`.")
    (first, run), *_ = able.items()
    expected = _kind(models_of(run)[0])
    for name, other in able.items():
        for found in map(_kind, models_of(other)):
            for what in (what for what in expected if found[what] != expected[what]):
                pair = f"The groups of {name}" if name == first else f"{first} and {name}"
                raise InputError(
                    f"{pair} cannot be mixed, as they differ in {what}: {expected[what]}, and {found[what]}."
                )
        if other.csv_options() != run.csv_options():
            raise InputError(f"{first} and {name} read files in different ways. Fit them with the same data.csv.")
    return able


def _kind(model: Model) -> dict[str, str]:
    family = model.family
    categories = "ordered levels" if family.ordered else "categories"
    return {
        "the kind of response": categories if family.categorical else "counts" if family.discrete else "continuous",
        "their levels": str(model.levels),
        "their trials": f"{model.trials or 'none'}{', with proportions' * model.proportions}",
        "their censoring": " and ".join(model.censored) or "none",
    }


def forecasts_of(
    runs: Runs, table: Table, positions: Array, others: Mapping[str, Table], wanted: Wanted, tally: Tally
) -> list[Forecast]:
    """Of those of `positions` that every run can predict. A row that is left out is counted under the first reason."""
    forecasts = []
    for name, run in runs.items():
        forecasts.append(forecast_of(run, table, positions, others, wanted, own := Tally()))
        kept = np.sort(forecasts[-1].positions)
        if len(positions) < len(table):  # a grouped run counts every row of the file that is in none of its groups
            own.reasons = type(own.reasons)({why: min(n, len(positions) - len(kept)) for why, n in own.reasons.items()})
        tally.reasons.update({f"{why}, for {name}": count for why, count in own.reasons.items() if count})
        tally.notes.update({f"{name}: {note}": count for note, count in own.notes.items() if note not in table.notes})
        tally.notes.update({f"{name}: {note}": 0 for note in own.widening.warnings()})
        positions = kept
    tally.notes.update(dict.fromkeys(table.notes, 0))
    forecasts = [each.at(positions) for each in forecasts]
    _check_alike(dict(zip(runs, forecasts)), wanted)
    return forecasts


def _check_alike(forecasts: Mapping[str, Forecast], wanted: Wanted) -> None:
    def seen(forecast: Forecast) -> dict[str, Any]:
        bounds = np.sort(forecast.scale.inverse(np.array(forecast.given.bounds or np.zeros((2, 0)))), axis=0)
        return {"responses": forecast.observed, "bounds": bounds}

    (first, expected), *rest = ((name, seen(each)) for name, each in forecasts.items())
    for name, found in rest:
        for what, values in expected.items():
            rounding = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)
            if not np.allclose(found[what], values, rtol=1e-9, atol=rounding, equal_nan=True):
                hint = " If one is a log or a root of the other, give --original." * (not wanted.predictive.original)
                raise InputError(f"{first} and {name} do not have the same {what}, so they cannot be mixed.{hint}")


def log_densities(forecasts: Mapping[str, Forecast]) -> Array:
    """(rows, runs), if in each row they are all densities or all probabilities."""
    logs, has_mass = [], {}
    for name, forecast in forecasts.items():
        distribution, y = forecast.distribution(), forecast.observed
        logs.append(distribution.log_density(y))
        if not distribution.family.discrete:
            low, high = (distribution.normal_score(y, np.full(len(y), share)) for share in (0.25, 0.75))
            has_mass[name] = high > low
    is_possible = np.isfinite(logs).all(axis=0)
    if has_mass and (some := is_possible & reduce(np.logical_or, has_mass.values())).any():
        for name in (name for name, own in has_mass.items() if not own[some].any()):
            other = next(other for other, own in has_mass.items() if own[some].any())
            raise InputError(
                f"{other} gives some responses a probability of their own, as `tweedie` does zero, and {name} gives "
                "them a density. The two cannot be compared, so they cannot be mixed."
            )
    return np.array(logs).T


def count_trained(run: ForecastingRun, table: Table, positions: Array) -> int:
    """How many of these rows trained the run. In another file, a row is known by the columns that the run read."""
    if table.digest() == run.info["data_hash"]:
        return int(np.isin(positions, run.rows["row"][run.rows["split"] == "train"]).sum())
    models, found, by_chance = run.models()[0], 0, 0.0
    for member in run.members(table, {}, Tally()):
        fitted = models[member.label]
        chosen = member.chosen[np.isin(member.in_file[member.chosen], positions)]
        frame = fitted.training_frame()[(fitted.rows["split"] == "train").to_numpy()].reset_index(drop=True)
        names = [name for name in frame if member.table.find(name)]
        known = _keys(fitted, open_table(frame, fitted.csv_options()), names)
        found += int(np.isin(_keys(fitted, member.table, names)[chosen], known).sum())
        # A new row equals a training row about as often as a training row equals another.
        by_chance += len(chosen) * pd.Series(known).duplicated(keep=False).mean()
    return found if found > by_chance + _CHANCE * np.sqrt(by_chance) else 0


def _keys(run: Results, table: Table, names: Sequence[str]) -> Array:
    source, columns = Dataset(run.model.data, table, {}, is_training=False).main, []
    for name in names:
        values = source.reader.column(name, None).iloc[: len(table)]
        if values.dtype == float:  # a file may have been saved with fewer digits
            values = values.astype(np.float32)
        elif pd.api.types.is_datetime64_any_dtype(values.dtype):
            values = pd.Series(instants(values))
        columns.append(values)
    return label_hashes(columns, len(table))
