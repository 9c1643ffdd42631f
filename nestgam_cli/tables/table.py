"""Tables from files and frames. A column is read only when asked for, so unused ones never matter."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.arrow import taken
from nestgam_cli.tables.columns import Reader
from nestgam_cli.tables.conventions import NO_HABITS, Habits
from nestgam_cli.tables.frames import ArrowStream
from nestgam_cli.tables.layout import folded, is_datum
from nestgam_cli.tables.opening import sources_in_batches, whole_source
from nestgam_cli.tables.options import CellError, CsvOptions, Kind
from nestgam_cli.tables.sources import Source
from nestgam_cli.tables.survey import Survey

Tabular: TypeAlias = Path | str | pd.DataFrame | ArrowStream

__all__ = ["CsvOptions", "Kind", "Table", "Tabular", "open_batches", "open_table"]


class Table:
    """Rows of a file or frame. The series that it returns are cached and shared, so leave them unchanged."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._rows = np.arange(source.start, source.start + len(source.numbers))  # in the whole file
        self._cells: dict[int, pa.Array] = {}
        self._surveys: dict[int, Survey] = {}
        self._series: dict[tuple[int, Kind, Habits], pd.Series] = {}
        self._shown: dict[int, dict[str, Any]] = {}
        self._kinds: dict[int, Kind] = {}
        self.name, self.options = source.name, source.conventions.options
        self.columns = list(dict.fromkeys(source.header))
        self.notes = source.notes  # grows as columns are read; shared with subsets and batches
        self._by_folded: dict[str, list[str]] = {}
        for name in self.columns:
            self._by_folded.setdefault(folded(name), []).append(name)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        """The column of that name, or else the only one that differs just in spaces and letter case."""
        alike = self._by_folded.get(folded(name), [])
        return name if name in alike else alike[0] if len(alike) == 1 else None

    def column(self, name: str, kind: Kind | None = None, trained: Habits = NO_HABITS) -> pd.Series:
        """`trained` settles what this file leaves open, such as the meaning of 2.500 or 03/04/2020."""
        place = self._place_of(name)
        key = (place, kind or self.kind_of(name), trained)
        if key not in self._series:
            heading = self._source.header[place]
            with self._reading(place):
                reader = self._reader(place, trained)
                self._series[key] = reader.read(key[1]).rename(heading)
            self._shown.setdefault(place, {}).update(reader.shown)
            for note in filter(None, [self._source.doubts.get(place), *reader.notes]):
                if (line := f"{self.name}, column '{heading}': {note}") not in self.notes:
                    self.notes.append(line)
        return self._series[key]

    def habits(self, name: str) -> dict[str, Any]:
        """The fields of `Habits` that reading the column has settled so far."""
        return dict(self._shown.get(self._places_of(name)[0], {}))

    def kind_of(self, name: str) -> Kind:
        """The kind that most of the file's cells in this column have."""
        place = self._place_of(name)
        if place not in self._kinds:
            with self._reading(place):
                self._kinds[place] = self._reader(place).kind()
        return self._kinds[place]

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
        source = self._source
        file = "" if source.files is None else f" in {source.files[position]}"
        return f"{source.unit} {source.numbers[position]}{file}"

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
                files=None if source.files is None else source.files[chosen],
                survey=self._survey,
                original=original and (lambda place: original(place).iloc[chosen].reset_index(drop=True)),
            )
        )
        subset._rows = self._rows[chosen]
        return subset

    def with_options(self, options: CsvOptions) -> "Table":
        """A whole table's cells, to be read afresh under other keys for cells. Its notes are its own."""
        source = self._source
        conventions = replace(source.conventions, options=options)
        survey = self._survey if options == self.options else None
        table = Table(
            replace(source, cells=self._cells_at, conventions=conventions, survey=survey, notes=list(self.notes))
        )
        table._rows = self._rows
        return table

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
        surveys = []
        for place in range(len(self._source.header)):
            try:
                surveys.append(self._survey(place))
            except (pa.ArrowException, ValueError, OverflowError):
                surveys.append(Survey())  # reading this column will fail too, and say why
        source = replace(self._source, cells=self._cells_at, survey=surveys.__getitem__)
        return _restored, (source.loaded(), self._rows)

    def _places_of(self, name: str) -> list[int]:
        found = self.find(name)
        if found is not None:
            return [place for place, heading in enumerate(self._source.header) if heading == found]
        if alike := self._by_folded.get(folded(name)):
            raise InputError(f"In {self.name}, '{name}' could be {' or '.join(map(repr, alike))}. Write one exactly.")
        listed = ", ".join(self.columns[:20]) + (", …" if len(self.columns) > 20 else "")
        near = suggestion(name, self.columns)
        hint = near or f" Its columns: {listed}."
        if self.options.header and not self._source.conventions.has_nulls:
            hint += f" Its header is taken from {self._source.unit} {self.options.header}, as data.csv.header says."
        elif self._source.unit == "line" and len(self.columns) == 1:
            hint += " If it should have several, set data.csv.delimiter."
        elif self._source.conventions.guessed_encoding and not name.isascii():
            hint += " The file is not UTF-8: set data.csv.encoding."
        elif not near and not self._source.conventions.has_nulls:
            hint += f" If the header is on another {self._source.unit}, set data.csv.header."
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

    def _reader(self, place: int, trained: Habits = NO_HABITS) -> Reader:
        return Reader(self._cells_at(place), self._rows, self._survey(place), self._source.conventions, trained)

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
            is_lone_first = self._rows[error.position] == 0 and not others and len(self) > 1
            if is_lone_first and not is_datum(value) and not self._source.conventions.has_nulls:
                more = f" If this {self._source.unit} holds units, set data.csv.units_rows to 1."
            raise InputError(f"{where}, {self.place(error.position)}: {shown} {error.problem}{more}") from None
        except (pa.ArrowException, OverflowError, pd.errors.OutOfBoundsDatetime) as error:
            raise InputError(f"{where} cannot be read: {error}.") from error


def _restored(source: Source, rows: Array) -> Table:
    table = Table(source)
    table._rows = rows
    return table


def open_table(source: Tabular, options: CsvOptions | None = None) -> Table:
    """A CSV, xlsx or Parquet file, known by its content; a folder or pattern of them; `-`; or a table in memory."""
    return Table(whole_source(source, options or CsvOptions()))


def open_batches(source: Tabular, options: CsvOptions | None = None, rows: int = 100_000) -> Iterator[Table]:
    """The table in order, at most `rows` at a time. One with no rows gives one empty batch."""
    if rows < 1:
        raise InputError(f"A batch needs at least one row, not {rows}.")
    for table in map(Table, sources_in_batches(source, options or CsvOptions(), rows)):
        if len(table) <= rows:
            yield table
        else:
            for start in range(0, len(table), rows):
                yield table.take(np.arange(start, min(start + rows, len(table))))
