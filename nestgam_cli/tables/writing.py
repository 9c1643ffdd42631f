"""Tables for people and programs to read, written whole or not at all."""

import gzip
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.errors import InputError
from nestgam_cli.tables.arrow import TEXT, flat
from nestgam_cli.tables.escapes import escaped

_ROWS_AT_ONCE = 50_000
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # spreadsheets in some locales split at ; and tabs too


def write_csv(frame: pd.DataFrame, path_or_stream: Path | str | IO[str], header: bool = True) -> None:
    """UTF-8, floats to full precision, missing values as empty cells, and no text as a formula."""
    with ExitStack() as stack:
        stream = path_or_stream
        if isinstance(stream, Path | str):
            stream = stack.enter_context(open(stream, "w", encoding="utf-8", newline=""))
        if header:
            stream.write(_lines([pa.array([_cell(str(name))], TEXT) for name in frame.columns]))
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            stream.write(_lines([_cells(column) for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]))


def _cell(value: Any) -> str:
    text = escaped(str(value)).encode(errors="replace").decode()
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: pd.Series) -> pa.Array:
    """Arrow writes the shortest digits that read back exactly, many times faster than pandas."""
    if column.dtype.kind in "iuf" and column.dtype != "float16":
        return pc.cast(flat(pa.array(column, from_pandas=True)), TEXT)
    absent = column.isna().to_numpy()
    if column.dtype.kind == "M":
        return pa.array(column.astype(str).to_numpy(dtype=object), TEXT, mask=absent)
    return pa.array([None if gap else _cell(value) for value, gap in zip(column.tolist(), absent)], TEXT)


def _lines(columns: list[pa.Array]) -> str:
    if not columns:
        return ""
    rows = pc.binary_join_element_wise(*columns, pa.scalar(",", TEXT), null_handling="replace").to_pylist()
    return "".join(f"{row}\n" if row else '""\n' for row in rows)  # an empty line would be skipped


class TableWriter:
    """Writes batches as CSV or Parquet, by suffix, or as CSV to stdout. A file appears only on success."""

    def __init__(self, path: Path | str | None) -> None:
        self.path = None if path is None else Path(os.path.expanduser(path))
        name = self.path.name.lower() if self.path else ".csv"
        if not name.endswith((".csv", ".csv.gz", ".parquet", ".pq")):
            raise InputError(f"Cannot tell the format of {path}. End its name in .csv, .csv.gz or .parquet.")
        self._is_parquet, self._is_zipped = name.endswith((".parquet", ".pq")), name.endswith(".gz")
        self._open = ExitStack()
        self._stream: Any = None
        self._parquet: Any = None
        self._started = False

    def __enter__(self) -> "TableWriter":
        if self.path is None:
            self._stream = sys.stdout
            if isinstance(sys.stdout, io.TextIOWrapper):  # a CSV is UTF-8 whatever the locale
                sys.stdout.reconfigure(encoding="utf-8", errors="replace")
            return self
        with self._writing():
            if self.path.is_dir():
                raise InputError(f"Cannot write {self.path}: it is a directory. Name a file.")
            self._target = self.path.resolve()  # a link keeps pointing at the new file
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._temporary = self._target.with_name(f".{self._target.name[:50]}.{os.urandom(6).hex()}.partial")
            self._stream = self._open.enter_context(self._temporary.open("xb"))
            if self._is_zipped:
                self._stream = self._open.enter_context(gzip.GzipFile("", "wb", 6, self._stream, mtime=0))
            if not self._is_parquet:
                text = io.TextIOWrapper(self._stream, "utf-8", "replace", newline="")
                self._stream = self._open.enter_context(text)
        return self

    def write(self, frame: pd.DataFrame) -> None:
        with self._writing():
            if self._is_parquet:
                self._write_parquet(frame)
            else:
                write_csv(frame, self._stream, header=not self._started)
        self._started = True

    def _write_parquet(self, frame: pd.DataFrame) -> None:
        import pyarrow.parquet as pq

        table = pa.table([_to_arrow(column) for _, column in frame.items()], names=list(map(str, frame.columns)))
        if self._parquet is None:
            self._parquet = self._open.enter_context(pq.ParquetWriter(self._stream, table.schema))
        try:
            table = table.cast(self._parquet.schema)
        except (pa.ArrowException, ValueError) as error:
            raise InputError(
                f"Cannot write {self.path}: a column changes type between rows ({error}). Write CSV instead."
            ) from error
        self._parquet.write_table(table)

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self.path is None:
            if failure is None:
                with self._writing():
                    self._stream.flush()
            return
        try:
            if failure is None:
                with self._writing():
                    if self._is_parquet and not self._started:
                        self._write_parquet(pd.DataFrame())
                    self._open.close()
                    os.replace(self._temporary, self._target)
        finally:
            with suppress(OSError):
                self._open.close()
            self._temporary.unlink(missing_ok=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:  # the reader has seen enough, which is for the command to take quietly
            raise
        except OSError as error:
            raise InputError(f"Cannot write {self.path or 'the output'}: {error.strerror or error}.") from error


def _to_arrow(column: pd.Series) -> Any:
    """With a type that later batches will share, whichever values this one happens to hold."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        cells = pa.array([None if absent else str(cell) for cell, absent in zip(column, column.isna())])
    return cells.cast(pa.string()) if pa.types.is_null(cells.type) else cells
