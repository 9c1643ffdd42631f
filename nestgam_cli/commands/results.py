"""The commands that read a run."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nestgam_cli.commands.output import (
    CsvOption,
    RunArgument,
    TableOption,
    check_is_no_input,
    csv_keys,
    listed,
    pairs,
    warn,
)
from nestgam_cli.errors import InputError
from nestgam_cli.report.text import printable

PredictiveOption = Annotated[
    str | None,
    typer.Option(
        metavar="SETTING",
        help="posterior puts the coefficients' uncertainty into the mean, quantiles and scores; plug_in leaves it out. "
        "By default, as the spec says.",
    ),
]
UncorrectedOption = Annotated[bool, typer.Option("--uncorrected", help="Take the smoothing parameters as known.")]
OriginalOption = Annotated[
    bool, typer.Option("--original", help="For a response such as log(price), go back to price itself.")
]
ExcludeOption = Annotated[
    list[str] | None, typer.Option(metavar="TERM", help="Leave a term out, such as a random effect; may repeat.")
]


def predict(
    run: RunArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The rows to predict: CSV, Excel or Parquet.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file; stdout by default.")
    ] = None,
    table: TableOption = None,
    quantiles: Annotated[
        list[str] | None, typer.Option(metavar="LEVELS", help="Quantiles of the response, such as 0.05,0.95.")
    ] = None,
    se: Annotated[bool, typer.Option("--se", help="Add each parameter's standard error and interval.")] = False,
    terms: Annotated[bool, typer.Option("--terms", help="Add each term's part of its predictor.")] = False,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMNS", help="Columns of DATA to copy, with commas between."),
    ] = None,
    level: Annotated[float, typer.Option(help="The probability of the intervals.")] = 0.95,
    predictive: PredictiveOption = None,
    uncorrected: UncorrectedOption = False,
    original: OriginalOption = False,
    exclude: ExcludeOption = None,
    lpmatrix: Annotated[
        bool, typer.Option("--lpmatrix", help="Write the predictors' gradient in the coefficients instead.")
    ] = False,
    csv: CsvOption = None,
) -> None:
    """Predict each row of a table."""
    from nestgam_cli.api import load
    from nestgam_cli.inference.predictions import Request
    from nestgam_cli.store.destination import check_file_destination
    from nestgam_cli.tables.writing import TableWriter

    levels = quantile_levels(quantiles)
    reading, tables = csv_keys(csv), pairs(table, "--table", "NAME=FILE")
    if out:
        check_is_no_input(out, [data, *map(Path, tables.values())])
        check_file_destination(out)
    request = Request(levels, se, terms, level, not uncorrected, predictive, original, listed(exclude), lpmatrix)
    fitted = load(run, model_only=not lpmatrix)
    with TableWriter(out) as writer:
        for batch in fitted.predict_batches(data, request, tables, listed(keep), warn, reading):
            writer.write(for_terminal(batch) if out is None and sys.stdout.isatty() else batch)


def quantile_levels(written: list[str] | None) -> list[float]:
    try:
        return [float(each) for each in listed(written)]
    except ValueError:
        raise InputError(f"--quantiles takes numbers such as 0.05,0.95, not '{','.join(written or ())}'.") from None


def for_terminal(batch: Any) -> Any:
    """Kept columns and the names of levels are the user's text, which must not steer the terminal."""
    text = [name for name in batch if batch[name].dtype.kind not in "biufM"]
    escaped = {name: batch[name].map(lambda cell: printable(str(cell)), na_action="ignore") for name in text}
    return batch.assign(**escaped).rename(columns=printable)


def evaluate(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs to score; the first is the baseline.")],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Score these rows, in place of the test rows.")
    ] = None,
    table: TableOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: an object for one run, a list for several.")
    ] = False,
    predictive: PredictiveOption = None,
    uncorrected: UncorrectedOption = False,
    original: OriginalOption = False,
    csv: CsvOption = None,
) -> None:
    """Score runs, on the rows that all of them can predict."""
    from nestgam_cli.api import load
    from nestgam_cli.inference.predictive import Predictive
    from nestgam_cli.jobs.comparison import compare_runs
    from nestgam_cli.report.summary import scores_text
    from nestgam_cli.store.files import to_json

    if (table or csv) and data is None:
        flag = "--table" if table else "--csv"
        raise InputError(f"{flag} goes with --data; the test rows were scored when the run was fitted.")
    loaded = [load(run, model_only=data is not None) for run in runs]
    tables, reading = pairs(table, "--table", "NAME=FILE"), csv_keys(csv)
    if len(loaded) == 1 and hasattr(stack := loaded[0], "scores_with_runs"):
        found = stack.scores_with_runs(data, tables, warn, reading, Predictive(predictive, not uncorrected, original))
        return print(to_json(found) if as_json else scores_text([{"run": stack.name, **found}, *found["runs"]]))
    results = compare_runs(loaded, data, tables, warn, reading, predictive, not uncorrected, original)
    if not as_json:
        print(scores_text(results))
    elif len(results) > 1:
        print(to_json(results))
    else:
        print(to_json({name: value for name, value in results[0].items() if name != "run"}))


def summary(run: RunArgument) -> None:
    """Print a run's summary."""
    from nestgam_cli.api import load

    print(load(run).summary())
