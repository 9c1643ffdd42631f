"""`nestgam example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from nestgam_cli.report.text import printable


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example; leave it out for a list.")] = None,
    directory: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Where to write; NAME by default.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files of the same names.")] = False,
) -> None:
    """Write a ready spec with its data."""
    from nestgam_cli.examples import find, listing
    from nestgam_cli.store.disk import user_path

    if name is None:
        print(f"nestgam example NAME [DIR] writes one of these:\n{listing()}")
        return
    chosen, directory = find(name), user_path(directory or name)
    written = chosen.write(directory, force)
    print(printable(f"Wrote {', '.join(written)} in {directory}: {chosen.description}."))
    print("\nNext:")
    print(printable(f"  cd {shlex.quote(str(directory))}"))
    for command in chosen.next_commands:
        print(f"  nestgam {command}")
