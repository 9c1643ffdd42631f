"""What commands share: stderr, exit statuses, and the forms of their arguments."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.report.text import printable

FAULT, NOT_CONVERGED = 2, 3

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML spec.")]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run directory.")]
DataOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Use this table in place of data.path: a file, a folder, a pattern, or - for stdin."
    ),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the spec; may repeat.")
]
TableOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME=FILE", help="New rows of another table; may repeat.")
]
CsvOption = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A data.csv key for reading DATA; may repeat.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an existing run.")]
QuietOption = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")


def pairs(given: Sequence[str] | None, flag: str, form: str) -> dict[str, str]:
    """Arguments of the form NAME=VALUE."""
    found = {}
    for each in given or ():
        name, _, value = each.partition("=")
        if not name or not value:
            raise InputError(f"{flag} takes {form}, not '{each}'.")
        found[name] = value
    return found


def csv_keys(given: Sequence[str] | None) -> dict[str, Any]:
    """The data.csv keys that `--csv` sets."""
    from dataclasses import fields

    from nestgam_cli.tables.options import CsvOptions

    keys, known = pairs(given, "--csv", "KEY=VALUE"), [field.name for field in fields(CsvOptions)]
    for key in keys.keys() - known:
        raise InputError(f"--csv has no key '{key}'.{suggestion(key, known)} Its keys: {', '.join(known)}.")
    return {key: _csv_value(key, value) for key, value in keys.items()}


def _csv_value(key: str, text: str) -> Any:
    try:
        if key == "codes":
            items = (item.rpartition(":") for item in listed([text.strip("{}")]))
            return {word.strip(): float(value) for word, _, value in items}
        return int(text) if key in ("header", "units_rows") else listed([text]) if key == "missing" else text
    except ValueError:
        wanted = "words and their values, such as T:0" if key == "codes" else "a whole number"
        raise InputError(f"--csv {key} takes {wanted}, not '{text}'.") from None


def check_is_no_input(out: Path, sources: Iterable[Path]) -> None:
    """A source may be a folder or a pattern, and stand for many files."""
    from nestgam_cli.tables.paths import files_of

    for source in sources if os.path.exists(out) else ():
        try:
            files = files_of(source)
        except InputError:
            continue  # reading it will say why
        for file in filter(out.samefile, files):
            raise InputError(f"--out would overwrite {file}, which is being read. Name another file.")


def listed(given: Sequence[str] | None) -> list[str]:
    """The items of an option that may repeat, and may hold several with commas between."""
    return [item.strip() for each in given or () for item in each.split(",") if item.strip()]


@contextmanager
def status_line(first: str, quiet: bool) -> Iterator[Callable[[str], None]]:
    """A line on stderr that says how the work is going, if stderr is a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True)
    spinner = "dots" if console.encoding.startswith("utf") else "line"
    with console.status(Text(printable(first)), spinner=spinner, refresh_per_second=6) as status:
        yield lambda message: status.update(Text(printable(message)))
