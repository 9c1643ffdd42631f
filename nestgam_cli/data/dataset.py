"""The tables of a model, each being any new rows followed by the rows that the model remembers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.alignment import aligned, calendar_days, misses_most_rows
from nestgam_cli.data.expressions import evaluate, parse
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.data.notes import Notes
from nestgam_cli.data.reading import ColumnReader
from nestgam_cli.data.time_parts import advice_on_repeats
from nestgam_cli.data.timeline import Timeline
from nestgam_cli.data.times import DAY_SECONDS, days_earlier, duration, instants, is_time
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.levels import level
from nestgam_cli.tables.options import Kind
from nestgam_cli.tables.table import Table


@dataclass
class Usage:
    """What the model has asked of one table. It decides what a run stores, and what tells rows apart."""

    covariates: set[str] = field(default_factory=set)  # the columns that terms read at the row itself
    history: set[str] = field(default_factory=set)  # the columns that later rows will look back at
    keeps_history: bool = False
    is_joined: bool = False  # its rows read each other
    is_looked_up_by_time: bool = False  # its rows read others, or another table, by their time
    needs_identities: bool = False


class Dataset:
    def __init__(self, memory: DataMemory, main: Table | None, tables: Mapping[str, Table], is_training: bool) -> None:
        self.memory, self.is_training, self.notes = memory, is_training, Notes()
        self.main = TableScope(self, None, memory.main, main)
        self.tables = {name: TableScope(self, name, each, tables.get(name)) for name, each in memory.tables.items()}

    @cached_property
    def as_trained(self) -> "TableScope":
        """The main table without any new rows."""
        return self.main if self.is_training else TableScope(self, None, self.memory.main, None)

    def source(self, name: str | None) -> "TableScope":
        if name is not None and name not in self.tables:
            known = f" Its tables: {', '.join(self.tables)}." if self.tables else ""
            raise InputError(f"There is no table '{name}' under data.tables.{suggestion(name, self.tables) or known}")
        return self.main if name is None else self.tables[name]

    def assumptions(self) -> list[str]:
        """What reading the files took for granted."""
        tables = [source.table for source in (self.main, *self.tables.values()) if source.table is not None]
        return [note for table in tables for note in table.notes]

    def all_notes(self) -> Counter[str]:
        return Counter(dict.fromkeys(self.assumptions(), 0) | self.notes)

    def remember(self) -> None:
        """Store, after training, how levels are spelt and the columns of each table that will be looked back at."""
        main = self.main
        for expression in filter(None, (self.memory.main.time, self.memory.id)):
            main.keep(expression)
        if main.usage.needs_identities and self.memory.id is None:
            main.keep(self.memory.held_out or "0")
            main.usage.history |= {name for name, _ in self.memory.identity or ()}
        for source in (main, *self.tables.values()):
            source.memory.spellings |= source.reader.spellings()
            if source.usage.keeps_history or source is not main:
                source.memory.history = source.reader.history(source.usage.history if source is main else None)
                source.memory.is_training, source.memory.is_joined = source.is_training, source.usage.is_joined


class TableScope:
    """One table, as the scope that expressions are evaluated in."""

    def __init__(self, dataset: Dataset, name: str | None, memory: TableMemory, table: Table | None) -> None:
        self.dataset, self.name, self.memory, self.table = dataset, name, memory, table
        self.reader, self.usage = ColumnReader(name, memory, table, dataset.is_training, dataset.notes), Usage()
        self.new_count, self.is_supplied = self.reader.new_count, self.reader.is_supplied
        self.stated_zone = self.reader.stated_zone
        self.is_training = np.concatenate([np.zeros(self.new_count, dtype=bool), memory.is_training])
        self._lags_taken = 0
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

    def is_readable(self, name: str) -> bool:
        """Whether the rows that are asked about have the column: the file's or, if there is none, the stored ones."""
        return self.is_supplied(name) if self.table is not None else name in self.memory.kinds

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
        self.usage.history |= self.inputs(expression, lagged=True)

    def _parse(self, expression: str) -> None:
        """Text that is neither a column nor an expression is most likely a misspelt column."""
        try:
            led = parse(expression).led_names
        except InputError as error:
            raise InputError(f"{error}{suggestion(expression, self.names)}") from None
        response = self.dataset.memory.response
        if led and response and self.name is None and self._spelt(led) & self._spelt({response}):
            raise InputError(
                f"'{expression}' looks ahead at the response, which is not known then. To forecast further ahead, "
                "keep the response as it is, and use longer lags or `nestgam forecast`."
            )

    def _spelt(self, expressions: set[str]) -> set[str]:
        """Every name behind these, at any lag and in one letter case."""
        found = set()
        for text in expressions:
            if text in self.memory.derive:
                found |= self._spelt({self.memory.derive[text]})
            elif self.has(text):
                found.add(text.strip().casefold())
            else:
                found |= self._spelt(parse(text).names - {text})
        return found

    def column(self, name: str, kind: Kind | None = None) -> pd.Series:
        if name in self.memory.derive:
            return self.value(self.memory.derive[name], kind)
        return self.reader.column(name, kind)

    def settled(self, key: str, label: str) -> str:
        literals = self.memory.literals
        return literals.setdefault(key, label) if self.dataset.is_training else literals.get(key, label)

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
            main = self.dataset.main.value(self.dataset.main.time_expression)
            series = calendar_days(self.name, series, main) if self.memory.align == "date" else series
            self._check_axis(series, main)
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
                f"Of the table '{self.name}' and the main one, only one has a time zone. Give the other's as {key}"
                " or, if the table is a calendar of days, set its `align: date`."
            )

    def timeline(self, usable: Array, groups: Array, values: list[Array], what: str) -> Timeline:
        def refuse(first: int, second: int) -> NoReturn:
            times = self.value(self.time_expression)
            raise InputError(
                f"{self.place(first)} and {self.place(second)} have the same time, {level(times.iloc[first])}, but "
                f"differ in {what}. {advice_on_repeats(self.table, self.time_expression, times[: self.new_count])}"
            )

        self.usage.keeps_history = self.usage.is_joined = True
        positions = np.flatnonzero(usable & ~np.isnan(self.times) & (groups >= 0))
        return Timeline(self.times, groups, positions, self.new_count, values, refuse)

    def _timeline_of(self, values: pd.Series, groups: Array) -> Timeline:
        comparable = values.to_numpy() if values.dtype == float else pd.factorize(values)[0]
        return self.timeline(values.notna().to_numpy(), groups, [comparable], f"'{values.name}'")

    def _looked_up(
        self, values: pd.Series, own_groups: Array, reader: "TableScope", lag: float, groups: Array
    ) -> pd.Series:
        """For each of the reader's rows, the value that this table had `lag` before it."""
        timeline = self._timeline_of(values, own_groups)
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
        groups, self.usage.is_looked_up_by_time = self.group_codes(by), True
        self._lags_taken += 1
        return self._looked_up(values, groups, self, duration(amount, self.time_is_numeric), groups)

    def table_column(self, table: str, name: str, kind: Kind | None = None, lag: str | float = 0) -> pd.Series:
        other = self.dataset.source(table)
        if other is self:
            return self.lagged(self.column(name, kind), lag, None) if lag else self.column(name, kind)
        self.require_columns(self.time_expression)
        amount = duration(lag, self.time_is_numeric)
        self.usage.is_looked_up_by_time = True
        values, groups, clock = other.column(name, kind), other.group_codes(None), self.value(self.time_expression)
        if other.memory.align == "exact":
            if misses_most_rows(other.value(other.time_expression), clock):
                self.dataset.notes.warn(
                    f"the table '{table}' has dates alone, so only rows at midnight find its records; for every row "
                    f"of a day to read them, set data.tables.{table}.align to date"
                )
            return other._looked_up(values, groups, self, amount, self.group_codes(None))
        found, is_far = aligned(other.memory, other._timeline_of(values, groups), values, clock, amount)
        if is_far[: self.new_count].any():
            self.dataset.notes.warn(
                f"some rows read {table}.{name} across a gap in its records, or past their end; to say how far a "
                f"record may be from a row, set data.tables.{table}.within"
            )
        return found
