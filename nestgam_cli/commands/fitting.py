"""`nestgam fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nestgam_cli.commands.many import Call, JobsOption, SchedulerOption
from nestgam_cli.commands.output import (
    NOT_CONVERGED,
    DataOption,
    ForceOption,
    QuietOption,
    SetOption,
    SpecArgument,
    say,
    status_line,
    warn,
)
from nestgam_cli.errors import InputError


def fit(
    spec: SpecArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run directory; runs/<spec name> by default.")
    ] = None,
    data: DataOption = None,
    overrides: SetOption = None,
    force: ForceOption = False,
    quiet: QuietOption = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Trace each step of the fit on stderr.")] = False,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit a model to each group: a column or an expression.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit the training rows, score the test rows and print a summary."""
    if by is not None and verbose:
        raise InputError("--verbose traces one fit. To trace a group's, leave out --by and select it with data.where.")
    if by is not None:
        return _fit_groups(Call(spec, data, overrides or (), out, force, quiet, jobs, scheduler), by)
    if jobs is not None or scheduler is not None:
        raise InputError("--jobs and --scheduler go with --by. To limit one fit's cores, set NESTGAM_THREADS.")

    from nestgam_cli.jobs.fitting import fit_tables, open_tables
    from nestgam_cli.spec.reader import read_spec
    from nestgam_cli.store.destination import check_run_destination
    from nestgam_cli.store.disk import user_path

    read = read_spec(spec, overrides or ()).with_data(data)
    out = user_path(out or Path("runs", read.name))
    check_run_destination(out, force, [spec, *read.table_paths()])
    with status_line("Reading the data and finding a start", quiet or verbose) as show:

        def progress(step: int, at: Any) -> None:
            say(f"Step {step}: {at}") if verbose else show(f"Step {step}: LAML {at.laml.value:,.3f}")

        run = fit_tables(read, *open_tables(read, data), progress=progress)
    run.save(out, force)
    finish(run, quiet)


def finish(run: Any, quiet: bool) -> None:
    """Tell the user of a run that has been saved."""
    from nestgam_cli.run import describe_reasons

    if not quiet:
        print(run.summary(with_warnings=False), flush=True)
    elif dropped := run.info["rows_dropped"]:
        warn(f"rows dropped: {describe_reasons(dropped)}")
    for message in run.info["warnings"]:
        warn(message)
    if not quiet:
        say(f"Wrote {run.path}")
    if not run.converged:
        raise typer.Exit(NOT_CONVERGED)


def _fit_groups(call: Call, by: str) -> None:
    with call.started("groups") as (inputs, execution):
        from nestgam_cli.many.by_group import fit_groups

        run = fit_groups(inputs, by, execution)
    call.finish(run, run.info["groups"])
