"""The tables of a model, each being any new rows followed by the rows that the model remembers."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.expressions import evaluate, parse
from nestgam_cli.data.history import DataMemory, StoredColumn, TableMemory, zone_name
from nestgam_cli.data.timeline import Timeline
from nestgam_cli.data.times import DAY_SECONDS, days_earlier, duration, instants, is_time
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.levels import align_levels, level
from nestgam_cli.tables.options import Kind, zone_named
from nestgam_cli.tables.table import Table

_FEW_LEVELS = 100


class Dataset:
    def __init__(self, memory: DataMemory, main: Table, tables: Mapping[str, Table], is_training: bool) -> None:
        self.memory, self.is_training = memory, is_training
        self.main = Source(self, None, memory.main, main)
        self.tables = {name: Source(self, name, each, tables.get(name)) for name, each in memory.tables.items()}
        self.subject = ""  # the term at work, which warnings name
        self.notes: Counter[str] = Counter()  # each warning, and the number of rows that it is about
        self.covariate_columns: set[str] = set()
        self.wants_identities = False

    @cached_property
    def as_trained(self) -> "Source":
        """The main table without any new rows."""
        return self.main if self.is_training else Source(self, None, self.memory.main, None)

    def source(self, name: str | None) -> "Source":
        if name is not None and name not in self.tables:
            known = f" Its tables: {', '.join(self.tables)}." if self.tables else ""
            raise InputError(f"There is no table '{name}' under data.tables.{suggestion(name, self.tables) or known}")
        return self.main if name is None else self.tables[name]

    def warn(self, message: str, count: int = 0) -> None:
        self.notes[f"{self.subject}: {message}" if self.subject else message] += count

    def recount(self, message: str, change: int) -> None:
        """Change a warning's number of rows, and withdraw it if none is left."""
        note = f"{self.subject}: {message}" if self.subject else message
        self.notes[note] += change
        if self.notes[note] <= 0:
            del self.notes[note]

    @contextmanager
    def unheard(self) -> Iterator[None]:
        """Drop the warnings given within."""
        notes = self.notes.copy()
        try:
            yield
        finally:
            self.notes = notes

    def assumptions(self) -> list[str]:
        """What reading the files took for granted."""
        tables = [source.table for source in (self.main, *self.tables.values()) if source.table is not None]
        return [note for table in tables for note in table.notes]

    def all_notes(self) -> Counter[str]:
        return Counter(dict.fromkeys(self.assumptions(), 0) | self.notes)

    def remember(self) -> None:
        """Store, after training, how levels are spelt and the columns of each table that will be looked back at."""
        for expression in filter(None, (self.memory.main.time, self.memory.id)):
            self.main.keep(expression)
        if self.wants_identities and self.memory.id is None:
            self.main.keep(self.memory.held_out or "0")
            self.main.kept |= {name for name, _ in self.memory.identity or ()}
        for source in (self.main, *self.tables.values()):
            for (name, kind), series in source.read.items():
                if kind == "text" and len(levels := series.dropna().unique()) <= _FEW_LEVELS:
                    source.memory.spellings[name] = list(levels)
            if source.is_looked_back_at or source is not self.main:
                source.memory.history = [
                    StoredColumn.of(name, kind, series)
                    for (name, kind), series in source.read.items()
                    if name in source.kept or source is not self.main
                ]
                source.memory.is_training = source.is_training
                source.memory.is_joined = source.is_joined


class Source:
    """One table, as the scope that expressions are evaluated in."""

    def __init__(self, dataset: Dataset, name: str | None, memory: TableMemory, table: Table | None) -> None:
        self.dataset, self.name, self.memory, self.table = dataset, name, memory, table
        self.new_count = 0 if table is None else len(table)
        self.is_training = np.concatenate([np.zeros(self.new_count, dtype=bool), memory.is_training])
        self.is_joined = False  # whether its rows read each other
        self.is_looked_back_at = self.is_looked_up_by_time = False
        self.kept: set[str] = set()  # the columns that later rows will look back at
        self._lags_taken = 0
        self.read: dict[tuple[str, Kind], pd.Series] = {}
        self._stored = {(column.name, column.kind): column for column in memory.history}
        self._values: dict[tuple[str, Kind | None], pd.Series] = {}

    def __len__(self) -> int:
        return len(self.is_training)

    @property
    def names(self) -> list[str]:
        return [*(self.table.columns if self.table is not None else self.memory.kinds), *self.memory.derive]

    def has(self, name: str) -> bool:
        if name in self.memory.derive or name in self.memory.kinds:
            return True
        # After training, a column that training did not read must not change what an expression means.
        return self.dataset.is_training and self.is_supplied(name)

    def is_supplied(self, name: str) -> bool:
        return self.table is not None and self.table.find(name) is not None

    def value(self, expression: str, kind: Kind | None = None) -> pd.Series:
        if (expression, kind) not in self._values:
            if not self.has(expression):
                self._parse(expression)
            earlier = self._lags_taken
            self._values[expression, kind] = evaluate(expression, self, kind)
            if self._lags_taken > earlier:
                self.keep(expression)
        return self._values[expression, kind]

    def keep(self, expression: str) -> None:
        self.kept |= self.inputs(expression, lagged=True)

    def _parse(self, expression: str) -> None:
        """Text that is neither a column nor an expression is most likely a misspelt column."""
        try:
            parse(expression)
        except InputError as error:
            raise InputError(f"{error}{suggestion(expression, self.names)}") from None

    def column(self, name: str, kind: Kind | None = None) -> pd.Series:
        if name in self.memory.derive:
            return self.value(self.memory.derive[name], kind)
        if self.dataset.is_training and name not in self.memory.kinds:
            assert self.table is not None
            if not self.is_supplied(name) and (near := suggestion(name, self.memory.derive)):
                raise InputError(f"There is no column '{name}' in {self.table.name}.{near}")
            self.memory.kinds[name] = self.table.kind_of(name)
        key = (name, kind or self.memory.kinds.get(name) or "number")
        if key not in self.read:
            self.read[key] = self._read(*key)
        return self.read[key]

    def _read(self, name: str, kind: Kind) -> pd.Series:
        stored = self._stored.get((name, kind))
        # A new main table may leave its past to the history; a new other table is given for its columns alone.
        if stored is not None and (self.table is None or (self.name is None and not self.is_supplied(name))):
            series = stored.series()
            return series.set_axis(series.index + self.new_count).reindex(range(len(self)))
        if self.table is None:
            raise InputError(f"The run holds no column '{name}' of the table '{self.name}'. Give it with --table.")
        series = self.table.column(name, kind, self.memory.date_orders.get(name))
        if kind == "time":
            if self.dataset.is_training and (order := self.table.date_order(name)):
                self.memory.date_orders[name] = order
            series = self._in_training_zone(name, series)
        elif kind == "text" and name in self.memory.spellings:
            series = align_levels(series, self.memory.spellings[name])
        if stored is None:
            return series if len(self) == self.new_count else series.reindex(range(len(self)))
        if kind == "number":
            series = stored.recognised(series)
        return pd.concat([series.astype(object) if kind == "text" else series, stored.series()], ignore_index=True)

    def settled(self, key: str, label: str) -> str:
        literals = self.memory.literals
        return literals.setdefault(key, label) if self.dataset.is_training else literals.get(key, label)

    def _in_training_zone(self, name: str, series: pd.Series) -> pd.Series:
        """So that `hour` and `weekday` read the clock that training read."""
        own = zone_name(series.dt.tz)
        zone = self.memory.zones.setdefault(name, own)
        if own is not None and zone is not None:
            return series.dt.tz_convert(zone_named(zone))
        if own != zone and series.notna().any():
            reading = f"as clock times in {zone}" if zone else "as clock times, without their zone"
            self.dataset.warn(
                f"'{name}' has {'no' if zone else 'a'} time zone, unlike training, so it is read {reading}"
            )
        return series.dt.tz_localize(zone_named(zone) if zone else None, ambiguous="NaT", nonexistent="NaT")

    def inputs(self, expression: str, lagged: bool = False) -> set[str]:
        """The file's columns behind an expression; another table's as `table.column`."""
        if expression in self.memory.derive:
            return self.inputs(self.memory.derive[expression], lagged)
        if self.has(expression):
            return {expression}
        self._parse(expression)
        parsed, found = parse(expression), set()
        pairs = parsed.table_columns if lagged else parsed.unlagged_table_columns
        names = (parsed.names if lagged else parsed.unlagged_names) | set(filter(self.has, parsed.constants))
        for name in names | {column if table == self.name else f"{table}.{column}" for table, column in pairs}:
            found |= self.inputs(name, lagged) if name in self.memory.derive else {name}
        return found

    def headings(self, expression: str) -> set[str]:
        """Its `inputs` as the training file spelt them, so that `Load` is known to be `load`."""
        names = self.inputs(expression)
        if self.dataset.is_training and self.table is not None:
            self.memory.headings |= {name: found for name in names if (found := self.table.find(name) or name) != name}
        return {self.memory.headings.get(name, name) for name in names}

    def require_columns(self, expression: str) -> None:
        """Refuse a new file that lacks a column which the expression reads at the row itself."""
        for name in sorted(self.inputs(expression) & self.memory.kinds.keys()):
            if self.table is not None and not self.is_supplied(name):
                self.table.column(name)  # which says that it is missing

    def place(self, position: int) -> str:
        if self.table is None or position >= self.new_count:
            return "the stored history"
        return f"{self.table.place(position)} of {self.table.name}"

    @cached_property
    def time_expression(self) -> str:
        written = self.memory.time
        if written is None and self.name is not None and self.has(self.dataset.main.time_expression):
            written = self.dataset.main.time_expression
        if written is None:
            key = "data.time" if self.name is None else f"data.tables.{self.name}.time"
            raise InputError(f"Lags, exponential smooths and other tables go by time, so set {key}.")
        return written

    @cached_property
    def time_is_numeric(self) -> bool:
        return not is_time(self.value(self.time_expression))

    @cached_property
    def times(self) -> Array:
        is_timeless = not all(map(self.is_supplied, self.inputs(self.time_expression)))
        if is_timeless and not (self.dataset.is_training or self.memory.history or self.name):
            return np.full(len(self), np.nan)  # whatever needs the time has called `require_columns`
        series = self.value(self.time_expression)
        if not is_time(series) and not pd.api.types.is_numeric_dtype(series.dtype):
            self.value(self.time_expression, "time")  # which names the row that is no time
        if self.name is not None:
            self._check_axis(series, self.dataset.main.value(self.dataset.main.time_expression))
        times = instants(series)
        return np.where(np.isfinite(times), times, np.nan)

    def _check_axis(self, own: pd.Series, main: pd.Series) -> None:
        if is_time(own) != is_time(main):
            raise InputError(
                f"The table '{self.name}' and the main one must both have dates, or both numbers, as time."
            )
        if is_time(own) and (own.dt.tz is None) != (main.dt.tz is None):
            key = f"data.tables.{self.name}.csv.timezone" if own.dt.tz is None else "data.csv.timezone"
            raise InputError(
                f"Of the table '{self.name}' and the main one, only one has a time zone. Give the other's as {key}."
            )

    def timeline(self, usable: Array, groups: Array, values: list[Array], what: str) -> Timeline:
        def refuse(first: int, second: int) -> NoReturn:
            time = level(self.value(self.time_expression).iloc[first])
            raise InputError(
                f"{self.place(first)} and {self.place(second)} have the same time, "
                f"{time}, but differ in {what}. Keep one row for each "
                'time or, for a panel of series, name its column: `by: site`, or lag(x, "24h", site).'
            )

        self.is_looked_back_at = self.is_joined = True
        positions = np.flatnonzero(usable & ~np.isnan(self.times) & (groups >= 0))
        return Timeline(self.times, groups, positions, self.new_count, values, refuse)

    def _looked_up(
        self, values: pd.Series, own_groups: Array, reader: "Source", lag: float, groups: Array
    ) -> pd.Series:
        """For each of the reader's rows, the value that this table had `lag` before it."""
        comparable = values.to_numpy() if values.dtype == float else pd.factorize(values)[0]
        timeline = self.timeline(values.notna().to_numpy(), own_groups, [comparable], f"'{values.name}'")
        found = timeline.exactly(reader.times - lag, groups)
        # A daily series on a local clock has no record 24 hours before a day on which the clocks changed.
        if (
            lag
            and lag % DAY_SECONDS == 0
            and (clock := reader.local_times()) is not None
            and timeline.usual_step() > 0.9 * DAY_SECONDS
        ):
            found = np.where(found < 0, timeline.exactly(days_earlier(clock, lag), groups), found)
        return pd.Series(values.array.take(found, allow_fill=True), dtype=values.dtype, name=values.name)

    def local_times(self) -> pd.Series | None:
        """The times, if they have a zone."""
        if np.isnan(self.times).all():
            return None
        series = self.value(self.time_expression)
        return series if is_time(series) and series.dt.tz is not None else None

    def group_codes(self, by: pd.Series | None) -> Array:
        return np.zeros(len(self), dtype=int) if by is None else pd.factorize(by)[0]

    def lagged(self, values: pd.Series, amount: str | float, by: pd.Series | None) -> pd.Series:
        self.require_columns(self.time_expression)
        groups, self.is_looked_up_by_time = self.group_codes(by), True
        self._lags_taken += 1
        return self._looked_up(values, groups, self, duration(amount, self.time_is_numeric), groups)

    def table_column(self, table: str, name: str, kind: Kind | None = None, lag: str | float = 0) -> pd.Series:
        other = self.dataset.source(table)
        if other is self:
            return self.lagged(self.column(name, kind), lag, None) if lag else self.column(name, kind)
        self.require_columns(self.time_expression)
        amount = duration(lag, self.time_is_numeric)
        self.is_looked_up_by_time = True
        return other._looked_up(other.column(name, kind), other.group_codes(None), self, amount, self.group_codes(None))
