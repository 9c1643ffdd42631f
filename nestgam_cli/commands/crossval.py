"""`nestgam crossval`."""

from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.commands.many import Call, JobsOption, SchedulerOption
from nestgam_cli.commands.output import DataOption, ForceOption, QuietOption, SetOption, SpecArgument


def crossval(
    spec: SpecArgument,
    folds: Annotated[int, typer.Option(metavar="N", help="How many folds.")] = 5,
    groups: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Keep the rows of each of its values in one fold.")
    ] = None,
    blocks: Annotated[
        float | None, typer.Option(metavar="SIZE", help="Keep the rows of each square of this side in one fold.")
    ] = None,
    over: Annotated[str | None, typer.Option(metavar="X,Y", help="The coordinates of --blocks.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random division into folds.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; runs/<spec name>-crossval by default.")
    ] = None,
    data: DataOption = None,
    overrides: SetOption = None,
    force: ForceOption = False,
    quiet: QuietOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Score each fold of rows, groups or spatial blocks by a fit to the others."""
    call = Call(spec, data, overrides or (), out, force, quiet, jobs, scheduler)
    with call.started("folds", suffix="-crossval") as (inputs, execution):
        from nestgam_cli.many.crossval import run_crossval
        from nestgam_cli.many.partition import Partition, coordinates

        result = run_crossval(inputs, Partition(folds, groups, blocks, coordinates(over), seed), execution)
    call.finish(result, result.info["folds"])
