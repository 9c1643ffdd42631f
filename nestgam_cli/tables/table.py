"""Tables from files and frames. A column is read only when asked for, so unused ones never matter."""

import os
import shutil
import tempfile
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.arrow import taken
from nestgam_cli.tables.columns import Reader, Survey
from nestgam_cli.tables.delimited import DelimitedFile
from nestgam_cli.tables.options import CellError, CsvOptions, Kind
from nestgam_cli.tables.sources import (
    Source,
    file_digest,
    frame_source,
    parquet_batches,
    parquet_source,
    reading,
)
from nestgam_cli.tables.workbook import workbook_source

__all__ = ["CsvOptions", "Kind", "Table", "open_batches", "open_table"]


class Table:
    """Rows of a file or frame. The series that it returns are cached and shared, so leave them unchanged."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._rows = np.arange(source.start, source.start + len(source.numbers))  # in the whole file
        self._cells: dict[int, pa.Array] = {}
        self._surveys: dict[int, Survey] = {}
        self._series: dict[tuple[int, Kind], pd.Series] = {}
        self._kinds: dict[int, Kind] = {}
        self.name = source.name
        self.columns = list(dict.fromkeys(source.header))
        self.notes = source.notes  # grows as columns are read; shared with subsets and batches
        self._by_folded: dict[str, list[str]] = {}
        for name in self.columns:
            self._by_folded.setdefault(_folded(name), []).append(name)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        """The column of that name, or else the only one that differs just in spaces and letter case."""
        alike = self._by_folded.get(_folded(name), [])
        return name if name in alike else alike[0] if len(alike) == 1 else None

    def column(self, name: str, kind: Kind | None = None, date_order: str | None = None) -> pd.Series:
        """`date_order`, as that method gives it, settles dates that could be read both ways."""
        place = self._place_of(name)
        kind = kind or self.kind_of(name)
        if (place, kind) not in self._series:
            heading = self._source.header[place]
            with self._reading(place):
                reader = self._reader(place)
                reader.date_order = date_order
                self._series[place, kind] = reader.read(kind).rename(heading)
            for note in reader.notes:
                if (line := f"{self.name}, column '{heading}': {note}") not in self.notes:
                    self.notes.append(line)
        return self._series[place, kind]

    def kind_of(self, name: str) -> Kind:
        """The kind that most of the file's cells in this column have."""
        place = self._place_of(name)
        if place not in self._kinds:
            with self._reading(place):
                self._kinds[place] = self._reader(place).kind()
        return self._kinds[place]

    def date_order(self, name: str) -> str | None:
        """Whether the column's dates are "day first" or "month first", if some row shows it."""
        return self._survey(self._place_of(name)).date_order

    def raw(self, name: str) -> pd.Series:
        """The column as the file has it; of several with one name, the first."""
        place = self._places_of(name)[0]
        if self._source.original:
            return self._source.original(place).rename(self._source.header[place])
        cells = self._cells_at(place)
        # Integers with gaps would otherwise become floats, and long identifiers lose digits.
        exact = (pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type)) and cells.null_count
        try:
            values = pd.Series(pd.arrays.ArrowExtensionArray(cells)) if exact else cells.to_pandas()
        except (pa.ArrowException, ValueError, OverflowError):
            values = pd.Series(pd.arrays.ArrowExtensionArray(cells))
        return values.rename(self._source.header[place])

    def place(self, position: int) -> str:
        """Where a user finds that row, such as "line 17"."""
        return f"{self._source.unit} {self._source.numbers[position]}"

    def first_skipped(self) -> str | None:
        """Where an empty row first puts the file's rows out of step with the table's."""
        number = self._source.first_skipped
        return None if number is None else f"{self._source.unit} {number}"

    def take(self, positions: Any) -> "Table":
        """Some rows, by position or by mask. They keep their row numbers and are read as in the whole."""
        chosen, source = np.asarray(positions), self._source
        chosen = np.arange(len(self))[chosen if chosen.dtype == bool else chosen.astype(int)]
        original = source.original
        subset = Table(
            replace(
                source,
                cells=lambda place: taken(self._cells_at(place), pa.array(chosen)),
                numbers=source.numbers[chosen],
                survey=self._survey,
                original=original and (lambda place: original(place).iloc[chosen].reset_index(drop=True)),
            )
        )
        subset._rows = self._rows[chosen]
        return subset

    def blanked(self, names: Iterable[str], mask: Array) -> "Table":
        """A copy in which these columns are missing in the masked rows. Its notes are its own."""
        copy, positions = self.take(np.arange(len(self))), pa.array(np.arange(len(self)), mask=mask)
        for place in (place for name in names for place in self._places_of(name)):
            copy._cells[place] = taken(self._cells_at(place), positions)
        copy._source, copy.notes = replace(copy._source, original=None), list(self.notes)
        return copy

    def digest(self) -> str:
        """The SHA-256 of the whole file or frame."""
        return self._source.digest()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled table holds its own rows and the whole file's surveys, and needs no file."""
        places = range(len(self._source.header))
        cells, surveys = [self._cells_at(place) for place in places], []
        for place in places:
            try:
                surveys.append(self._survey(place))
            except (pa.ArrowException, ValueError, OverflowError):
                surveys.append(Survey())  # reading this column will fail too, and say why
        source = replace(
            self._source,
            # A slice would carry the whole of its parent's memory.
            cells=[pa.concat_arrays([column]) for column in cells].__getitem__,
            survey=surveys.__getitem__,
            digest=partial(str, self.digest()),
            original=None,
        )
        return _restored, (source, self._rows)

    def _places_of(self, name: str) -> list[int]:
        found = self.find(name)
        if found is not None:
            return [place for place, heading in enumerate(self._source.header) if heading == found]
        if alike := self._by_folded.get(_folded(name)):
            raise InputError(f"In {self.name}, '{name}' could be {' or '.join(map(repr, alike))}. Write one exactly.")
        listed = ", ".join(self.columns[:20]) + (", …" if len(self.columns) > 20 else "")
        hint = suggestion(name, self.columns) or f" Its columns: {listed}."
        if self._source.unit == "line" and len(self.columns) == 1:
            hint += " If it should have several, set data.csv.delimiter."
        elif self._source.conventions.guessed_encoding and not name.isascii():
            hint += " The file is not UTF-8: set data.csv.encoding."
        raise InputError(f"There is no column '{name}' in {self.name}.{hint}")

    def _place_of(self, name: str) -> int:
        first, *others = self._places_of(name)
        if any(not self._cells_at(place).equals(self._cells_at(first)) for place in others):
            places = " and ".join(str(place + 1) for place in (first, *others))
            raise InputError(f"Columns {places} of {self.name} are each called '{name}', and differ. Rename one.")
        return first

    def _cells_at(self, place: int) -> pa.Array:
        if place not in self._cells:
            self._cells[place] = self._source.cells(place)
        return self._cells[place]

    def _survey(self, place: int) -> Survey:
        if self._source.survey:
            return self._source.survey(place)
        if place not in self._surveys:
            self._surveys[place] = Survey().add(self._cells_at(place), self._source.conventions)
        return self._surveys[place]

    def _reader(self, place: int) -> Reader:
        return Reader(self._cells_at(place), self._rows, self._survey(place), self._source.conventions)

    @contextmanager
    def _reading(self, place: int) -> Iterator[None]:
        where = f"{self.name}, column '{self._source.header[place]}'"
        try:
            yield
        except CellError as error:
            value = str(self._cells_at(place)[error.position]).strip()
            shown = repr(value if len(value) <= 60 else f"{value[:60]}…")
            others = error.count - 1
            more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
            raise InputError(f"{where}, {self.place(error.position)}: {shown} {error.problem}{more}") from None
        except (pa.ArrowException, OverflowError, pd.errors.OutOfBoundsDatetime) as error:
            raise InputError(f"{where} cannot be read: {error}.") from error


def _restored(source: Source, rows: Array) -> Table:
    table = Table(source)
    table._rows = rows
    return table


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def open_table(source: Path | str | pd.DataFrame, options: CsvOptions | None = None) -> Table:
    """A CSV, xlsx or Parquet file, known by its content rather than its name, or a data frame."""
    options = options or CsvOptions()
    if isinstance(source, pd.DataFrame):
        return Table(frame_source(source, options))
    path = _existing(source)
    if not path.is_file():
        return _from_pipe(path, options)
    form = _format_of(path)
    if form == "text":
        return Table(DelimitedFile(path, options).whole())
    return Table(parquet_source(path, options) if form == "parquet" else workbook_source(path, options))


def open_batches(
    source: Path | str | pd.DataFrame, options: CsvOptions | None = None, rows: int = 100_000
) -> Iterator[Table]:
    """The table in order, at most `rows` at a time. One with no rows gives one empty batch."""
    options = options or CsvOptions()
    if rows < 1:
        raise InputError(f"A batch needs at least one row, not {rows}.")
    path = None if isinstance(source, pd.DataFrame) else _existing(source)
    form = _format_of(path) if path and path.is_file() else None
    tables: Iterator[Table]
    if path and form == "parquet":
        tables = map(Table, parquet_batches(path, options, rows))
    elif path and form == "text":
        tables = map(Table, DelimitedFile(path, options).batches(rows))
    else:
        tables = iter([open_table(source, options)])
    for table in tables:
        if len(table) <= rows:
            yield table
        else:
            for start in range(0, len(table), rows):
                yield table.take(np.arange(start, min(start + rows, len(table))))


def _existing(source: Path | str) -> Path:
    path = Path(os.path.expanduser(source))
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name.")
    with reading(path):
        if path.is_dir():
            raise InputError(f"{path} is a directory. Give one CSV, xlsx or Parquet file.")
        if not path.exists():
            beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}")
    return path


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


def _from_pipe(path: Path, options: CsvOptions) -> Table:
    """A pipe such as /dev/stdin can be read only once, and detection looks several times."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input.csv")
        with reading(path), path.open("rb") as stream, copy.open("wb") as out:
            shutil.copyfileobj(stream, out)
        form = _format_of(copy)
        if form == "text":
            source = DelimitedFile(copy, options, str(path)).whole()
        else:
            source = parquet_source(copy, options) if form == "parquet" else workbook_source(copy, options)
        cells = [source.cells(place) for place in range(len(source.header))]
        digest = partial(str, file_digest(copy))
    return Table(replace(source, name=str(path), cells=cells.__getitem__, digest=digest))
