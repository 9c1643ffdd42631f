"""The command that asks a run a question."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nestgam_cli.commands.output import RunArgument, listed, say, warn
from nestgam_cli.commands.results import ExcludeOption, UncorrectedOption, for_terminal
from nestgam_cli.errors import InputError

_FIGURES, _TABLES = (".png", ".svg", ".pdf"), (".csv", ".csv.gz", ".parquet", ".pq")
_SETTING = re.compile(r"((?:`[^`]*`|[=!<>]=|[^=])+)(?:=(.*))?", re.DOTALL)  # an expression may hold == or <=


def effect(
    run: RunArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="COLUMN[=VALUES]",
            help="A list, 20,30, or a grid, 10:35:26; by default the training range or the levels. May repeat.",
        ),
    ],
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Give the predictor's difference from here; may repeat."),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Hold a column here, not at a typical value; may repeat."),
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="NAME", help="The family's parameter; by default its first.")
    ] = None,
    slope: Annotated[
        bool, typer.Option("--slope", help="Give the predictor's derivative in the first varied column.")
    ] = False,
    simultaneous: Annotated[
        bool, typer.Option("--simultaneous", help="Widen the intervals so that they hold for all the rows at once.")
    ] = False,
    exclude: ExcludeOption = None,
    level: Annotated[float, typer.Option(help="The probability of the intervals.")] = 0.95,
    uncorrected: UncorrectedOption = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A table (.csv, .parquet) or a figure (.png, .svg, .pdf); stdout by default."
        ),
    ] = None,
) -> None:
    """Show how a parameter changes with some columns."""
    from nestgam_cli.api import load
    from nestgam_cli.questions.effect import Question
    from nestgam_cli.store.destination import check_file_destination
    from nestgam_cli.tables.writing import TableWriter

    if out:
        if not out.name.lower().endswith((*_FIGURES, *_TABLES)):
            raise InputError(f"Cannot tell the format of {out}. End its name in .csv, .parquet, .png, .svg or .pdf.")
        check_file_destination(out)
    settings = _settings(vary, "--vary"), _settings(against, "--against"), _settings(at, "--at")
    question = Question(*settings, parameter, slope, simultaneous, listed(exclude), level, not uncorrected)
    answers = load(run).ask(question, warn)
    for group, held in answers.held.items():
        if held:
            values = ", ".join(f"{name} = {value}" for name, value in held.items())
            say(f"held at typical values{f' for {answers.by} = {group}' if answers.by else ''}: {values}")
    if out and out.suffix.lower() in _FIGURES:
        from nestgam_cli.report.plots import write_figure

        write_figure(answers.panels(), out)
        return
    with TableWriter(out) as writer:
        writer.write(for_terminal(answers.table) if out is None and sys.stdout.isatty() else answers.table)


def _settings(given: list[str] | None, flag: str) -> dict[str, Any]:
    found = {}
    for each in given or ():
        setting = _SETTING.fullmatch(each)
        if not setting or setting[2] == "" or (setting[2] is None and flag != "--vary"):
            raise InputError(f"{flag} takes {'COLUMN[=VALUES]' if flag == '--vary' else 'COLUMN=VALUE'}, not '{each}'.")
        if (name := setting[1].strip()) in found:
            raise InputError(f"{flag} names {name} twice.")
        found[name] = setting[2]
    return found
