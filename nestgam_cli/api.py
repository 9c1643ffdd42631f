"""The commands' jobs as Python functions."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from nestgam_cli.errors import InputError, NestgamWarning
from nestgam_cli.jobs.comparison import compare_runs
from nestgam_cli.run import BaseRun, Data, Run, describe_reasons, issue_warning
from nestgam_cli.store.destination import check_run_destination
from nestgam_cli.store.disk import user_path
from nestgam_cli.store.files import SUMMARY, read_summary

if TYPE_CHECKING:
    from nestgam_cli.engine.outer import Progress
    from nestgam_cli.many.backtest import Backtest
    from nestgam_cli.many.crossval import CrossValidation
    from nestgam_cli.many.grouped_run import GroupedRun
    from nestgam_cli.stacking.stack import Stack

SpecSource: TypeAlias = Path | str | Mapping[str, Any]
Tables: TypeAlias = Mapping[str, Data] | None


@overload
def fit(
    spec: SpecSource,
    data: Data | None = None,
    *,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    out: Path | str | None = None,
    force: bool = False,
) -> Run: ...


@overload
def fit(
    spec: SpecSource,
    data: Data | None = None,
    *,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    out: Path | str | None = None,
    force: bool = False,
    by: str,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "GroupedRun": ...


def fit(
    spec: SpecSource,
    data: Data | None = None,
    *,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    out: Path | str | None = None,
    force: bool = False,
    by: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "Run | GroupedRun":
    """Fit a model, as `nestgam fit` does.

    A fault raises `InputError`. Dropped rows, and all that the command would warn of, are `NestgamWarning`s;
    they stay in `info["rows_dropped"]` and `info["warnings"]`.

    Args:
        spec: A YAML file's path, or a mapping with the same keys.
        data: A frame or a file, in place of the spec's `data.path`.
        tables: Frames or files by name, in place of those under `data.tables`.
        overrides: Changes to the spec, such as `"fit.seed=2"`.
        out: The run directory. Without it nothing is written.
        force: Replace a run that is already in `out`.
        by: A column or expression. Each of its values gets a model, and together they are a grouped run.
        jobs: With `by`, how many fits run at once; by default, one for each core.
        scheduler: With `by`, the address of a Dask scheduler whose workers do the fits.

    >>> from nestgam_cli.examples.simulation import simulate_load
    >>> days = simulate_load()
    >>> terms = {"temp": {"smooth": "temp_city"}}
    >>> spec = {"data": {"time": "date"}, "response": "load", "predictors": {"mu": terms}}
    >>> run = fit(spec, days, overrides=["split.fraction=0.2"])
    >>> run.converged
    True
    """
    from nestgam_cli.jobs.fitting import fit_tables, open_tables
    from nestgam_cli.spec.reader import read_spec

    if by is None and (jobs is not None or scheduler is not None):
        raise InputError("`jobs` and `scheduler` go with `by`. To limit one fit's cores, set NESTGAM_THREADS.")
    read = read_spec(spec, overrides)
    path = _destination(out, force, [spec, data, *(tables or {}).values(), *read.table_paths()])
    if by is not None:
        from nestgam_cli.many.by_group import fit_groups
        from nestgam_cli.many.inputs import Inputs
        from nestgam_cli.many.runner import Execution

        grouped = fit_groups(
            Inputs(read, *open_tables(read, data, tables)), by, Execution(path, force, jobs, scheduler)
        )
        _warn_caller(grouped.info)
        return grouped
    run = fit_tables(read, *open_tables(read, data, tables))
    if path:
        run.save(path, force)
    _warn_caller(run.info)
    return run


def backtest(
    spec: SpecSource,
    data: Data | None = None,
    *,
    start: str | float | date,
    every: str | float | timedelta,
    window: str | float | timedelta | None = None,
    to: str | float | date | None = None,
    horizon: str | float | timedelta | None = None,
    refit: str | float | timedelta | None = None,
    by: str | None = None,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    out: Path | str | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "Backtest":
    """At each of a series of origins, fit the earlier rows and score those up to the next origin.

    Args:
        start: The first origin, on the clock of the spec's `data.time`.
        every: The time between origins, such as `"30d"` or `"1mo"`.
        window: How far back from its origin each fit reads; by default, to the first row.
        to: Where the scored rows end; by default, with the data.
        horizon: Make each origin a `forecast` this far ahead. The result's `leads` has the scores by lead time.
        refit: With `horizon`, the time between refits; by default, one at every origin.

    The other arguments are those of `fit`. With `spec` and `days` from its example:

    >>> backtest(spec, days, start="2024-07-01", every="100d", jobs=1).scores["n"]
    184
    """
    from nestgam_cli.jobs.fitting import open_tables
    from nestgam_cli.many.folds import run_backtest
    from nestgam_cli.many.inputs import Inputs
    from nestgam_cli.many.runner import Execution
    from nestgam_cli.spec.reader import read_spec

    read = read_spec(spec, overrides)
    path = _destination(out, force, [spec, data, *(tables or {}).values(), *read.table_paths()])
    execution = Execution(path, force, jobs, scheduler)
    given = {"from": start, "every": every, "window": window, "to": to, "horizon": horizon, "refit": refit, "by": by}
    result = run_backtest(Inputs(read, *open_tables(read, data, tables)), given, execution)
    _warn_caller(result.info)
    return result


def crossval(
    spec: SpecSource,
    data: Data | None = None,
    *,
    folds: int = 5,
    groups: str | None = None,
    blocks: float | None = None,
    over: str | Sequence[str] | None = None,
    seed: int = 0,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    out: Path | str | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "CrossValidation":
    """Divide the rows into folds, and score each by a fit to the others.

    Args:
        folds: How many.
        groups: A column or expression; the rows of each of its values stay in one fold.
        blocks: The side of a square, in the units of `over`; the rows of each square stay in one fold.
        over: The coordinates of `blocks`, such as `["easting", "northing"]`.
        seed: Of the random division.

    The other arguments are those of `fit`. With `spec` and `days` from its example:

    >>> crossval(spec, days, folds=3, groups="month(date)", jobs=1).scores["n"] == len(days)
    True
    """
    from nestgam_cli.jobs.fitting import open_tables
    from nestgam_cli.many.crossval import run_crossval
    from nestgam_cli.many.inputs import Inputs
    from nestgam_cli.many.partition import Partition, coordinates
    from nestgam_cli.many.runner import Execution
    from nestgam_cli.spec.reader import read_spec

    read, partition = read_spec(spec, overrides), Partition(folds, groups, blocks, coordinates(over), seed)
    path = _destination(out, force, [spec, data, *(tables or {}).values(), *read.table_paths()])
    execution = Execution(path, force, jobs, scheduler)
    result = run_crossval(Inputs(read, *open_tables(read, data, tables)), partition, execution)
    _warn_caller(result.info)
    return result


def stack(
    runs: Sequence[BaseRun | Path | str] | Mapping[str, BaseRun | Path | str],
    data: Data | None = None,
    *,
    weights: SpecSource | None = None,
    tables: Tables = None,
    overrides: Sequence[str] = (),
    original: bool = False,
    out: Path | str | None = None,
    force: bool = False,
) -> "Stack":
    """Mix the predictive distributions of several runs, as `nestgam stack` does.

    Args:
        runs: Runs of one response, or their directories. A mapping gives them names.
        data: The rows that learn the weights, none of which should have trained a run.
        weights: A spec whose `predictors` has terms under `all`, or under a run's name. By default they are constant.
        overrides: Changes to that spec, such as `"split.fraction=0.2"`.
        original: Mix runs of `log(price)` and of `price`, say, as runs of price.

    The other arguments are those of `fit`. With `spec` and `days` from its example:

    >>> pair = {"curve": fit(spec, days[:-200]), "flat": fit(spec | {"predictors": {}}, days[:-200])}
    >>> mixed = stack(pair, days[-200:], weights={"predictors": {"all": {"temp": {"linear": "temp_city"}}}})
    >>> list(mixed.predict(days.tail(3), quantiles=[0.9]))
    ['mean', 'q0.9', 'weight.curve', 'weight.flat']
    """
    result = learn_stack(runs, data, weights, tables, overrides, original, out, force)
    _warn_caller(result.info)
    return result


def learn_stack(
    runs: Sequence[BaseRun | Path | str] | Mapping[str, BaseRun | Path | str],
    data: Data | None,
    weights: SpecSource | None,
    tables: Tables,
    overrides: Sequence[str],
    original: bool,
    out: Path | str | None,
    force: bool,
    progress: "Progress" = lambda step, slope: None,
) -> "Stack":
    # `stack` without its warnings, which the command gives in its own way.
    from nestgam_cli.stacking.learning import fit_stack
    from nestgam_cli.stacking.runs import checked, names_of
    from nestgam_cli.stacking.weights_spec import read_weights

    given = list(runs.values()) if isinstance(runs, Mapping) else [runs] if isinstance(runs, str | Path) else runs
    loaded = [each if isinstance(each, BaseRun) else load(each) for each in given]
    named = checked(dict(zip(map(str, runs) if isinstance(runs, Mapping) else names_of(loaded), loaded)))
    spec, summaries = read_weights(weights, overrides, named), [run.path / SUMMARY for run in loaded if run.path]
    path = _destination(out, force, [weights, data, *(tables or {}).values(), *spec.table_paths(), *summaries])
    result = fit_stack(named, spec, data, tables, original, progress)
    if path:
        result.save(path, force)
    return result


def _warn_caller(info: Mapping[str, Any]) -> None:
    """At the line that called the job. Rows that `data.where` leaves out are no surprise."""
    from nestgam_cli.many.text import shown_warnings

    dropped = {why: count for why, count in info.get("rows_dropped", {}).items() if why != "left out by data.where"}
    messages = [f"rows dropped: {describe_reasons(dropped)}"] if dropped else []
    for message in messages + (shown_warnings(info) if "failures" in info else info["warnings"]):
        warnings.warn(message, NestgamWarning, stacklevel=3)


def _destination(out: Path | str | None, force: bool, inputs: Sequence[object]) -> Path | None:
    if out is None:
        return None
    check_run_destination(path := user_path(out), force, inputs)
    return path


def load(run: Path | str, *, model_only: bool = False) -> "Run | GroupedRun | Backtest | CrossValidation | Stack":
    """Read what `fit`, `backtest`, `crossval`, `stack` or a run's `save` wrote.

    Args:
        run: The run directory.
        model_only: Read just what `predict` needs. Such a run cannot be summarised or saved.

    >>> load(run.save("runs/first")).scores == run.scores  # `run` is from the example of `fit`
    True
    """
    path = user_path(run)
    info = read_summary(path)
    loaded = _read(path, info, model_only)
    if read_summary(path) != info:
        raise InputError(f"The run {path} was replaced while it was being read. Try again.")
    return loaded


def _read(
    path: Path, info: dict[str, Any], model_only: bool
) -> "Run | GroupedRun | Backtest | CrossValidation | Stack":
    if info.get("kind") == "groups":
        from nestgam_cli.many.grouped_run import GroupedRun

        return GroupedRun.read(path, info, model_only)
    if info.get("kind") == "backtest":
        from nestgam_cli.many.backtest import Backtest

        return Backtest.read(path, info)
    if info.get("kind") == "crossval":
        from nestgam_cli.many.crossval import CrossValidation

        return CrossValidation.read(path, info)
    if info.get("kind") == "stack":
        from nestgam_cli.stacking.stack import Stack

        return Stack.read(path, info, model_only)
    return Run.read(path, info, model_only)


def compare(
    runs: Sequence[BaseRun],
    data: Data | None = None,
    *,
    tables: Tables = None,
    predictive: str | None = None,
    corrected: bool = True,
    original: bool = False,
) -> list[dict[str, Any]]:
    """Each run's scores on the rows that all can predict, and its `differences` from the first run's.

    `runs` must model one response. The other arguments are those of a run's `evaluate`. After the example of `fit`:

    >>> line = fit(spec, days, overrides=["split.fraction=0.2", "predictors.mu.temp={linear: temp_city}"])
    >>> compare([run, line])[1]["differences"]["crps"]["difference"] > 0  # lower is better
    True
    """
    return compare_runs(
        runs, data, tables, issue_warning, predictive=predictive, corrected=corrected, original=original
    )


def compare_report(runs: Sequence[BaseRun], directory: Path | str) -> Path:
    """Write report.html on several runs: their scores, and their effects overlaid. Returns the page's path.

    Args:
        runs: Two to six runs, of which the first is the baseline.
        directory: Where to write.

    >>> line = fit(spec, days, overrides=["split.fraction=0.2", "predictors.mu.temp={linear: temp_city}"])
    >>> compare_report([run, line], "comparison").name
    'report.html'
    """
    from nestgam_cli.jobs.comparison_report import write_comparison

    return write_comparison(runs, directory, lambda message: None)
