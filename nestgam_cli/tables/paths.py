"""The files that a path stands for: itself, those that a pattern matches, or those of a folder."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError, suggestion

STANDARD_INPUT = "-"

# In a folder, the files of one of these sorts are the table. Plain text comes last, since it is often a read-me.
_SORTS = {
    "Parquet": r"\.(parquet|pq|parq)",
    "CSV": r"\.(csv|tsv|xls)(\.(gz|bz2|xz|zip))?",
    "Excel": r"\.xls[xm]",
}
_PLAIN = r"\.(txt|dat|gz|bz2|xz|zip)"


def is_standard_input(path: Path | str) -> bool:
    return str(path) == STANDARD_INPUT


def natural_order(name: str) -> tuple[list[Any], str]:
    """A sorting key that puts lag_2 before lag_10."""
    pieces = re.split("([0-9]{1,100})", name.strip().casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def base_of(path: Path) -> Path:
    """The longest start of a path that exists. Brackets in its name are no pattern."""
    return next((each for each in (path, *path.parents) if os.path.exists(each)), Path())


def files_of(source: Path | str) -> list[Path]:
    """At least one, in the order of their names. A file that exists is never taken for a pattern."""
    path = Path(os.path.expanduser(source))
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name.")
    try:
        if path.is_dir():
            found = _in_folder(path)
        elif os.path.exists(path):
            return [path]
        else:
            found = _matching(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return sorted(found, key=lambda each: natural_order(each.as_posix()))


def _is_data(path: Path) -> bool:
    """Not hidden, a marker such as _SUCCESS, or the lock of an open workbook."""
    return not path.name.startswith((".", "_", "~$"))


def _matching(path: Path) -> list[Path]:
    base = base_of(path)
    pattern = str(path.relative_to(base))
    if not re.search(r"[*?\[]", pattern):
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # a folder that may not be entered says so
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}")
    found = []
    for match in (base / name for name in glob.glob(pattern, root_dir=base, recursive=True)):
        if match.is_dir() and "=" in match.name and "**" not in pattern:
            found += _in_folder(match)
        elif match.is_file() and (_is_data(match) or path.name.startswith(match.name[0])):
            found.append(match)
    if not found:
        raise InputError(f"There is no file {path}, and none matches it as a pattern.")
    return list(dict.fromkeys(found))


def _walk(folder: Path) -> Iterator[Path]:
    """Only folders such as year=2023 are entered, since another may hold a run or a backup."""
    for entry in filter(_is_data, folder.iterdir()):
        if entry.is_file():
            yield entry
        elif "=" in entry.name and entry.is_dir():
            yield from _walk(entry)


def _in_folder(folder: Path) -> list[Path]:
    files = list(_walk(folder))

    def ending(pattern: str) -> list[Path]:
        return [file for file in files if re.search(f"(?i){pattern}$", file.name)]

    sorts = {sort: found for sort, pattern in _SORTS.items() if (found := ending(pattern))}
    if len(sorts) > 1:
        example = folder / f"*{next(iter(sorts.values()))[0].suffix}"
        raise InputError(
            f"{folder} is a directory of {' and '.join(sorts)} files. Choose by a pattern, as in {example}."
        )
    found = next(iter(sorts.values())) if sorts else ending(_PLAIN)
    if not found:
        raise InputError(
            f"{folder} is a directory with no CSV, xlsx or Parquet file. "
            f"For files in the folders below it, give a pattern such as {folder / '**' / '*.csv'}."
        )
    return found
