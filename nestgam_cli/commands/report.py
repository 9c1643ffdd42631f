"""The command that draws a run."""

from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.commands.output import status_line


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="A run, or several to compare.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write: by default the run, or for several, comparison/."),
    ] = None,
) -> None:
    """Write report.html, and each figure with its numbers."""
    from nestgam_cli.api import load
    from nestgam_cli.report.page import write_report

    with status_line("Reading the run", quiet=False) as progress:
        if len(runs) == 1:
            page = write_report(load(runs[0]), out or runs[0], progress)
        else:
            from nestgam_cli.jobs.comparison_report import write_comparison

            page = write_comparison([load(run) for run in runs], out or "comparison", progress)
    print(page)
