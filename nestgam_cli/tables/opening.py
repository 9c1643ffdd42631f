"""From what a user names as data to its source: a file of any format, several, a pipe, or a table in memory."""

import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.tables.delimited import DelimitedFile
from nestgam_cli.tables.frames import memory_source
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.parquet import parquet_batches, parquet_source
from nestgam_cli.tables.paths import base_of, files_of, is_standard_input
from nestgam_cli.tables.sources import Source, reading
from nestgam_cli.tables.stacking import stacked
from nestgam_cli.tables.workbook import workbook_source


def whole_source(data: Any, options: CsvOptions) -> Source:
    if not isinstance(data, str | os.PathLike):
        return memory_source(data, options)
    path = Path(os.path.expanduser(data))
    if is_standard_input(path):
        return _from_pipe(path, options)
    files = files_of(path)
    if files != [path]:
        base = base_of(path)
        return stacked(str(path), {file.relative_to(base): _from_file(file, options) for file in files})
    return _from_file(path, options) if path.is_file() else _from_pipe(path, options)


def sources_in_batches(data: Any, options: CsvOptions, rows: int) -> Iterator[Source]:
    """One text or Parquet file comes in batches, and anything else whole."""
    if isinstance(data, str | os.PathLike) and not is_standard_input(path := Path(os.path.expanduser(data))):
        form = _format_of(path) if os.path.isfile(path) else None
        if form == "parquet":
            return parquet_batches(path, options, rows)
        if form == "text":
            return DelimitedFile(path, options).batches(rows)
    return iter([whole_source(data, options)])


def _from_file(path: Path, options: CsvOptions, name: str | None = None) -> Source:
    form = _format_of(path)
    if form == "text":
        return DelimitedFile(path, options, name).whole()
    return (parquet_source if form == "parquet" else workbook_source)(path, options, name)


def _format_of(path: Path) -> str:
    with reading(path), path.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t_ ":
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                return "workbook" if "[Content_Types].xml" in archive.namelist() else "text"
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return "workbook"
    return "text"


def _from_pipe(path: Path, options: CsvOptions) -> Source:
    """A pipe can be read only once, and detection looks several times."""
    is_stdin = is_standard_input(path)
    if is_stdin and (not hasattr(sys.stdin, "buffer") or sys.stdin.isatty()):
        raise InputError("'-' stands for standard input, which has nothing. Pipe a table in, or name a file.")
    name = "standard input" if is_stdin else str(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input.csv")
        with (
            reading(path),
            nullcontext(sys.stdin.buffer) if is_stdin else path.open("rb") as stream,
            copy.open("wb") as out,
        ):
            shutil.copyfileobj(stream, out)
        try:
            return _from_file(copy, options, name).loaded()
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None
