"""The commands that write and check specs."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.commands.output import (
    CsvOption,
    DataOption,
    SetOption,
    SpecArgument,
    check_is_no_input,
    csv_keys,
    say,
    warn,
)
from nestgam_cli.errors import InputError


def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table: CSV, Excel or Parquet.")],
    response: Annotated[str, typer.Option(metavar="Y", help="The column or expression to model.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the spec; stdout by default.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    horizon: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Draft a model that forecasts this far ahead, such as 24h.")
    ] = None,
    csv: CsvOption = None,
) -> None:
    """Write a first spec for a table."""
    from nestgam_cli.starter.draft import first_spec

    if out and os.path.exists(out):
        if out.is_dir():
            raise InputError(f"{out} is a directory. Name a file, such as --out {out / 'model.yaml'}.")
        check_is_no_input(out, [data])
        if not force:
            raise InputError(f"{out} already exists. Replace it with --force, or choose another --out.")
    text = first_spec(data, response, csv_keys(csv), warn, horizon)
    if out is None:
        sys.stdout.buffer.write(text.encode())  # a spec is UTF-8 whatever the locale
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from error
    say(f"Wrote {out}. Read it, then run: nestgam fit {out}")


def validate(spec: SpecArgument, data: DataOption = None, overrides: SetOption = None) -> None:
    """Check a spec and its data, without fitting."""
    from nestgam_cli.jobs import validation
    from nestgam_cli.run import describe_notes

    prepared = validation.validate(spec, data, overrides or ())
    print(f"The spec is valid.\n{validation.describe_model(prepared)}", flush=True)
    for note in describe_notes(prepared.dataset.all_notes()):
        warn(note)


def schema() -> None:
    """Print the JSON Schema of a spec, from which editors complete and check one."""
    import json

    from nestgam_cli.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
