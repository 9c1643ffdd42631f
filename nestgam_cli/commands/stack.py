"""`nestgam stack`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nestgam_cli.commands.fitting import finish
from nestgam_cli.commands.output import ForceOption, QuietOption, TableOption, pairs, status_line


def stack(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Two runs or more, of one response.")],
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The rows that learn the weights; none should have trained a run."),
    ] = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="SPEC", help="A spec of the weights' terms; by default they are constant.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("runs/stack"),
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the weights' spec; may repeat."),
    ] = None,
    table: TableOption = None,
    original: Annotated[
        bool, typer.Option("--original", help="Mix runs of log(price) and of price, say, as runs of price.")
    ] = False,
    force: ForceOption = False,
    quiet: QuietOption = False,
) -> None:
    """Mix the distributions of several runs, with weights that may vary with covariates."""
    from nestgam_cli.api import learn_stack

    tables = pairs(table, "--table", "NAME=FILE")
    with status_line("Predicting with each run", quiet) as show:

        def progress(step: int, at: Any) -> None:
            show(f"Step {step}: LAML {at.laml.value:,.3f}")

        result = learn_stack(runs, data, weights, tables, overrides or (), original, out, force, progress)
    finish(result, quiet)
