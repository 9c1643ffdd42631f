"""The command that draws a run."""

from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.commands.output import RunArgument, status_line


def report(
    run: RunArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; the run by default.")] = None,
) -> None:
    """Write report.html, and each figure with its numbers."""
    from nestgam_cli.api import load
    from nestgam_cli.report.page import write_report

    with status_line("Reading the run", quiet=False) as progress:
        page = write_report(load(run), out or run, progress)
    print(page)
