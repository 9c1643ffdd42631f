"""What a fitted model reads of other rows, found by letting its terms screen a few stored ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.history import DataMemory, StoredColumn, TableMemory
from nestgam_cli.data.reading import ColumnReader
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.syntax import SyntaxNode, parse
from nestgam_cli.data.times import duration
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import screen_response
from nestgam_cli.records import Record
from nestgam_cli.rows import Rows, Series
from nestgam_cli.tables.options import Kind, zone_named
from nestgam_cli.transforms.exp_smooth import ExpSmooth

_PROBED_ROWS = 50
NO_ROWS = np.zeros(0, dtype=int)


class _BlankFilling(ColumnReader):
    """A column that is not stored is missing throughout."""

    def _read(self, name: str, kind: Kind) -> pd.Series:
        if (name, kind) in self._stored:
            return super()._read(name, kind)
        if kind != "time":
            return pd.Series(np.full(self.count, None if kind == "text" else np.nan))
        zone = self.memory.zones.get(name)
        return pd.Series(np.full(self.count, "NaT", "datetime64[us]")).dt.tz_localize(
            zone_named(zone) if zone else None
        )


def stored_dataset(memory: DataMemory) -> Dataset:
    """The history alone, whose own rows can then be asked about."""
    dataset = Dataset(memory, None, {}, is_training=False)
    for source in (dataset.main, *dataset.tables.values()):
        source.reader = _BlankFilling(source.name, source.memory, None, False, dataset.notes)
    return dataset


def some_history(memory: TableMemory, chosen: Any) -> TableMemory:
    history: list[StoredColumn] = [replace(each, values=each.values[chosen]) for each in memory.history]
    return replace(memory, history=history, is_training=memory.is_training[chosen])


def tree_of(source: TableScope, expression: str) -> SyntaxNode:
    return SyntaxNode("name", value=(expression,)) if source.has(expression) else parse(expression).root


def lags_in(source: TableScope, node: SyntaxNode, lag: float = 0.0) -> Iterator[tuple[str, float, bool]]:
    """Each column that is read, how long before the row, and whether it names the series of a lag."""
    if node.operation == "name" or (node.operation == "constant" and source.has(node.value)):
        name = ".".join(node.value) if node.operation == "name" else node.value
        if name in source.memory.derive:
            yield from lags_in(source, tree_of(source, source.memory.derive[name]), lag)
        else:
            yield source.memory.headings.get(name, name), lag, False
    elif node.operation == "lag":
        yield from lags_in(source, node.operands[0], lag + duration(node.value, source.time_is_numeric))
        yield from ((name, lag, True) for by in node.operands[1:] for name, _, _ in lags_in(source, by))
    else:
        for operand in node.operands:
            yield from lags_in(source, operand, lag)


def smooths_in(value: Any) -> Iterator[ExpSmooth]:
    """The outermost exponential smooths of a term or a transformation."""
    if isinstance(value, ExpSmooth):
        yield value
    elif isinstance(value, Record):
        yield from smooths_in([getattr(value, each.name) for each in fields(value)])
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from smooths_in(item)


@dataclass
class _Log:
    reads: list[tuple[str | None, str, float, bool]]  # the table, then as `lags_in` gives them
    averaged: set[str | None]


class _Noting(TableRows):
    def __init__(self, source: TableScope, log: _Log, delay: float = 0.0) -> None:
        super().__init__(source, NO_ROWS)
        self._log, self._delay = log, delay

    def note(self, expression: str, names_series: bool = False) -> None:
        for name, lag, is_key in lags_in(self.source, tree_of(self.source, expression), self._delay):
            self._log.reads.append((self.source.name, name, lag, is_key or names_series))

    def require(self, expression: str, as_labels: bool = False) -> None:
        self.note(expression)
        super().require(expression, as_labels)

    def series(self, table: str | None, screen: Callable[[Rows], None], by: str | None, delay: str | None) -> Series:
        records = _Noting(self.table(table).source, self._log, self._delay + self.duration(delay))
        screen(records)
        if by:
            records.note(by, names_series=True)
        return super().series(table, screen, by, delay)

    def records(self, value: str, *place: Any, **options: Any) -> TableRows:
        if not self.reads_response(value, partly=True):
            self._log.averaged.add(self.table_of(value))
            self.note(value)
        return super().records(value, *place, **options)


class Reads:
    def __init__(self, model: Model) -> None:
        few = slice(_PROBED_ROWS)
        tables = {name: some_history(each, few) for name, each in model.data.tables.items()}
        self._dataset = stored_dataset(replace(model.data, main=some_history(model.data.main, few), tables=tables))
        source, self._log = self._dataset.main, _Log([], set())
        response = [name for name, lag, _ in lags_in(source, tree_of(source, model.data.response)) if not lag]
        self.response = response[0] if response else ""
        """The column that paths simulate: the first that the response is made of."""
        self.delays = {each.key: self.response_delay(each.term.screen) for each in model.terms()}
        """For each term, the age of the latest response that it reads; infinite if it reads none."""
        rows = _Noting(source, self._log)
        screen_response(model, rows)
        for expression in filter(None, [model.where, model.data.main.time]):
            rows.require(expression)
        for expression in filter(None, [model.data.id, model.errors.by if model.errors else None]):
            rows.labels(expression)
            rows.note(expression, names_series=True)
        self.columns = set(source.reader.read)
        self.longest_lag = max((lag for _, _, lag, _ in self._log.reads), default=0.0)
        self.longest_lead = -min(0.0, *(lag for _, _, lag, _ in self._log.reads))
        delays = [self.shortest_delay, model.adaptation.wait if model.adaptation else np.inf]
        self.horizon = min(delays + ([rows.duration(model.errors.delay) or model.errors.step] if model.errors else []))
        """The age of the latest response that `predict` reads in any way; infinite if it reads none."""
        self.averaged = self._log.averaged
        """The tables whose every row a kernel may read; None is the main one."""

    def response_delay(self, screen: Callable[[Rows], None]) -> float:
        log = _Log([], self._log.averaged)
        screen(_Noting(self._dataset.main, log))
        self._log.reads += log.reads
        lags = (lag for table, name, lag, _ in log.reads if table is None and name == self.response and lag > 0)
        return min(lags, default=np.inf)

    def reads_response(self, screen: Callable[[Rows], object]) -> bool:
        """At any lag, or at none."""
        log = _Log([], set())
        screen(_Noting(self._dataset.main, log))
        return any(table is None and name == self.response for table, name, _, _ in log.reads)

    @property
    def shortest_delay(self) -> float:
        return min(self.delays.values(), default=np.inf)

    def series_columns(self, source: TableScope, names: Sequence[str]) -> list[str]:
        """Those of a table's columns that the spec says tell its series apart."""
        declared = {name for table, name, _, is_key in self._log.reads if is_key and table == source.name}
        return [name for name in names if source.memory.headings.get(name, name) in declared]

    def response_keys(self, source: TableScope) -> list[tuple[str, Kind]]:
        return sorted(key for key in self.columns if source.memory.headings.get(key[0], key[0]) == self.response)
