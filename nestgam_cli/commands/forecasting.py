"""The commands of a daily job: `update`, `forecast` and `simulate`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nestgam_cli.commands.output import (
    CsvOption,
    ForceOption,
    QuietOption,
    RunArgument,
    TableOption,
    check_is_no_input,
    csv_keys,
    listed,
    pairs,
    say,
    warn,
)
from nestgam_cli.commands.results import for_terminal, quantile_levels
from nestgam_cli.errors import InputError

if TYPE_CHECKING:
    from nestgam_cli.run.forecasting import ForecastingRun

FileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file; stdout by default.")
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="The seed of the draws.")]


def update(
    run: RunArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Observed rows: the time, response and covariates.")],
    table: TableOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; in place by default.")] = None,
    force: ForceOption = False,
    quiet: QuietOption = False,
    csv: CsvOption = None,
) -> None:
    """Take observed rows into a run, with no refit."""
    from nestgam_cli.store.destination import check_run_destination
    from nestgam_cli.store.disk import locked, real_path, reported, sibling, user_path
    from nestgam_cli.store.files import read_summary

    reading, tables, place = csv_keys(csv), pairs(table, "--table", "NAME=FILE"), real_path(user_path(run))
    if out is not None and real_path(user_path(out)) != place:
        check_run_destination(user_path(out), force, [data, *tables.values()])
        fitted = _loaded(run)
        change = fitted.take_in(data, tables, warn, reading)
        fitted.save(out, force)
    else:
        read_summary(user_path(run))
        # Two updates at once would both start from the same state, and one would be lost.
        with reported(run), locked(sibling(place, "update")):
            fitted = _loaded(run)
            if change := fitted.take_in(data, tables, warn, reading):
                fitted.save_in_place()
    if not quiet:
        say(change or "The run has these rows already.")


def forecast(
    run: RunArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The covariates of every time from the origin on.")],
    origin: Annotated[
        str | None, typer.Option(metavar="TIME", help="Read no response after this; by default the last one known.")
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", help="How many paths to simulate.")] = 2000,
    seed: SeedOption = 0,
    quantiles: Annotated[
        list[str] | None, typer.Option(metavar="LEVELS", help="The quantiles to give; 0.05,0.5,0.95 by default.")
    ] = None,
    total: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Give the sum over each value of this, such as date(time).")
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Columns of DATA to copy, with commas between.")
    ] = None,
    original: Annotated[bool, typer.Option("--original", help="For a response such as log(load), give load.")] = False,
    out: FileOption = None,
    table: TableOption = None,
    csv: CsvOption = None,
) -> None:
    """Forecast many steps ahead, or their totals, by simulated paths."""
    from nestgam_cli.run.forecasting import QUANTILES

    levels = quantile_levels(quantiles) or QUANTILES
    reading, tables = csv_keys(csv), pairs(table, "--table", "NAME=FILE")
    _check_destination(out, data, tables)
    options = origin, paths, seed, levels, total, listed(keep), original
    _write(_loaded(run).forecast_table(data, tables, *options, warn, reading), out)


def simulate(
    run: RunArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The rows to simulate.")],
    draws: Annotated[int, typer.Option(metavar="N", help="How many draws of each row.")],
    seed: SeedOption = 0,
    parameters: Annotated[
        bool, typer.Option("--parameters", help="Draw the family's parameters from their posterior.")
    ] = False,
    out: FileOption = None,
    table: TableOption = None,
    csv: CsvOption = None,
) -> None:
    """Draw the responses of a table's rows jointly."""
    reading, tables = csv_keys(csv), pairs(table, "--table", "NAME=FILE")
    _check_destination(out, data, tables)
    _write(_loaded(run).draws_table(data, tables, draws, seed, parameters, warn, reading), out)


def _loaded(path: Path) -> "ForecastingRun":
    from nestgam_cli.api import load
    from nestgam_cli.run.forecasting import ForecastingRun

    if not isinstance(run := load(path), ForecastingRun):
        if run.info.get("kind") == "stack":
            raise InputError(
                f"{run.name} is a stack, which mixes each row's distributions and has no paths or history of its own. "
                f"Use `predict`, or give this command one of its runs, such as {path / 'run-1'}."
            )
        raise InputError(f"{run.name} holds the scores of many fits, and no model. For one, use `nestgam fit`.")
    return run


def _check_destination(out: Path | None, data: Path, tables: Mapping[str, str]) -> None:
    from nestgam_cli.store.destination import check_file_destination

    if out:
        check_is_no_input(out, [data, *map(Path, tables.values())])
        check_file_destination(out)


def _write(table: Any, out: Path | None) -> None:
    from nestgam_cli.tables.writing import TableWriter

    table = table.reset_index(drop=True)
    with TableWriter(out) as writer:
        writer.write(for_terminal(table) if out is None and sys.stdout.isatty() else table)
