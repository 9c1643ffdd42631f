"""Rows that have no past of their own: each column has always had the value that it has in the row.

So a lag is the value itself, a series is constant, and another table has one row for each of these. Only the records
that a kernel averages are the real ones. Terms and transformations see ordinary `Rows`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.history import DataMemory, StoredColumn, TableMemory
from nestgam_cli.data.notes import Notes
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import is_time, usual_step
from nestgam_cli.rows import Rows, Series
from nestgam_cli.tables.options import CsvOptions, Kind
from nestgam_cli.tables.table import open_table

Key = tuple[str | None, str]
"""A table, None for the main one, and one of its columns or expressions."""

RECORDS = 400  # in a constant series: more than a year of days, for a transformation that sums over a window


class Past:
    """The run's real history, with the columns in `held` at one value throughout.

    A main table that has none gets the `typical` row, since another table's times are checked against its own.
    """

    def __init__(self, memory: DataMemory, typical: Mapping[Key, Any], held: Mapping[Key, float] | None = None) -> None:
        if not memory.main.history:
            row = {name: pd.Series([value]) for (table, name), value in typical.items() if table is None}
            history = [StoredColumn.of(name, _kind(values), values) for name, values in row.items()]
            memory = replace(memory, main=replace(memory.main, history=history, is_training=np.zeros(1, dtype=bool)))

        def changed(table: str | None, own: TableMemory) -> TableMemory:
            values = {name: value for (of, name), value in (held or {}).items() if of == table}
            history = [each for each in own.history if each.name not in values]
            history += [StoredColumn(name, "number", np.full(len(own.is_training), x)) for name, x in values.items()]
            return replace(_as_columns(own, dict.fromkeys(values, "number")), history=history)

        tables = {name: changed(name, each) for name, each in memory.tables.items()}
        self._memory, self._steps = replace(memory, main=changed(None, memory.main), tables=tables), dict[Any, float]()

    @cached_property
    def dataset(self) -> Dataset:
        return Dataset(self._memory, None, {}, is_training=False)  # type: ignore[arg-type]

    def rows(self, table: str | None, subject: str = "") -> TableRows:
        source = self.dataset.source(table)
        return TableRows(source, np.arange(len(source)), subject=subject)

    def step(self, table: str | None, screen: Callable[[Rows], None], by: str | None) -> float:
        """The usual one of a real series."""
        if (key := (table, screen, by)) not in self._steps:
            steps = self.rows(table).series(None, screen, by, None).steps
            self._steps[key] = usual_step(np.cumsum(np.r_[0, steps[~np.isnan(steps)][:10_000]]))
        return self._steps[key]


def _as_columns(memory: TableMemory, kinds: Mapping[str, Kind]) -> TableMemory:
    """A column that is named as an expression is read in its place."""
    derive = {name: text for name, text in memory.derive.items() if name not in kinds}
    return replace(memory, derive=derive, kinds={**kinds, **memory.kinds})


def _kind(values: pd.Series) -> Kind:
    return "time" if is_time(values) else "number" if values.dtype.kind in "biuf" else "text"


class SteadyData(Dataset):
    """It notes what is asked of it: `columns`, `expressions` with their kinds, and the columns that are `averaged`."""

    def __init__(self, memory: DataMemory, values: Mapping[Key, pd.Series], past: Past) -> None:
        self.memory, self.is_training, self.notes, self.past = memory, False, Notes(), past
        self.columns: dict[Key, None] = {}
        self.expressions: dict[Key, set[Kind | None]] = {}
        self.averaged: dict[Key, None] = {}

        def scope(table: str | None, own: TableMemory) -> TableScope:
            frame = pd.DataFrame({name: column for (of, name), column in values.items() if of == table})
            own = _as_columns(own, {name: _kind(frame[name]) for name in frame})
            own = replace(own, history=[], is_training=np.zeros(0, dtype=bool))
            options = CsvOptions(timezone=own.csv.get("timezone"))
            return _SteadyScope(self, table, own, open_table(frame, options) if len(frame.columns) else None)

        self.main = scope(None, memory.main)
        self.tables = {name: scope(name, each) for name, each in memory.tables.items()}

    def rows(self) -> "SteadyRows":
        return SteadyRows(self.main, np.arange(len(self.main)))


class _SteadyScope(TableScope):
    dataset: SteadyData

    def value(self, expression: str, kind: Kind | None = None) -> pd.Series:
        self.dataset.expressions.setdefault((self.name, expression), set()).add(kind)
        return super().value(expression, kind)

    def column(self, name: str, kind: Kind | None = None) -> pd.Series:
        if name not in self.memory.derive:
            self.dataset.columns[self.name, name] = None
        return super().column(name, kind)

    def lagged(self, values: pd.Series, amount: str | float, by: pd.Series | None) -> pd.Series:
        return values

    def table_column(self, table: str, name: str, kind: Kind | None = None, *_: Any, **__: Any) -> pd.Series:
        return self.dataset.source(table).column(name, kind)


class SteadyRows(TableRows):
    dataset: SteadyData

    def take(self, chosen: Array) -> "SteadyRows":
        return SteadyRows(self.source, self.positions[chosen], self.weights[chosen], self.subject)

    def table(self, name: str | None) -> "SteadyRows":
        source = self.source if name is None else self.dataset.source(name)
        return SteadyRows(source, np.arange(len(source)), subject=self.subject)

    def series(self, table: str | None, screen: Callable[[Rows], None], by: str | None, delay: str | None) -> Series:
        every = self.table(table)
        screen(every)
        usable = np.intersect1d(self.positions, every.positions[~every.excluded])
        step = self.dataset.past.step(every.source.name, screen, by)
        steps = np.tile(np.r_[np.nan, np.full(RECORDS - 1, step)], len(usable))
        last = (np.searchsorted(usable, self.positions) + 1) * RECORDS - 1
        reading = np.where(np.isin(self.positions, usable), last, -1)
        records = every.take(np.repeat(usable, RECORDS))
        return Series(records, steps, step, reading, np.zeros(len(self)), np.ones(len(steps), dtype=bool))

    def records(self, value: str, *arguments: Any, **options: Any) -> TableRows:
        records = self.dataset.past.rows(self.source.name, self.subject).records(value, *arguments, **options)
        source = records.source
        names: Sequence[str] = [*sorted(source.inputs(value, lagged=True)), *[value] * source.has(value)]
        self.dataset.averaged |= dict.fromkeys((source.name, name) for name in names)
        return records

    def identities(self) -> Array:
        """None of them is a training row."""
        return np.ones(len(self), dtype=np.uint64)
