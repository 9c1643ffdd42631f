"""`nestgam backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.commands.many import Call, JobsOption, SchedulerOption
from nestgam_cli.commands.output import DataOption, ForceOption, QuietOption, SetOption, SpecArgument


def backtest(
    spec: SpecArgument,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The first origin.")],
    every: Annotated[str, typer.Option(metavar="DURATION", help="The time between origins, such as 30d or 1mo.")],
    window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Fit only this much of the past; all of it by default.")
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="TIME", help="Predict only rows before this time.")] = None,
    horizon: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Forecast this far from each origin, reading no later response."),
    ] = None,
    refit: Annotated[
        str | None, typer.Option(metavar="DURATION", help="With --horizon, refit this often, and not at every origin.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="EXPR", help="Fit a model to each value of this.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; runs/<spec name>-backtest by default.")
    ] = None,
    data: DataOption = None,
    overrides: SetOption = None,
    force: ForceOption = False,
    quiet: QuietOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Refit at each origin on earlier rows, and score the rows that follow."""
    call = Call(spec, data, overrides or (), out, force, quiet, jobs, scheduler)
    with call.started("folds", suffix="-backtest") as (inputs, execution):
        from nestgam_cli.many.folds import run_backtest

        given = {"from": start, "every": every, "window": window, "to": to, "horizon": horizon, "refit": refit}
        result = run_backtest(inputs, given | {"by": by}, execution)
    call.finish(result, result.info["folds"])
