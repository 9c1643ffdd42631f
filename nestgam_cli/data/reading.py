"""One table's columns: those of any new rows, followed by those that the model remembers."""

from collections.abc import Collection
from datetime import tzinfo

import pandas as pd

from nestgam_cli.data.history import StoredColumn, TableMemory, zone_name
from nestgam_cli.data.notes import Notes
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.tables.conventions import Habits
from nestgam_cli.tables.levels import align_levels
from nestgam_cli.tables.options import Kind, zone_named
from nestgam_cli.tables.table import Table

_FEW_LEVELS = 100


class ColumnReader:
    """Training writes how each column was read into `memory`, and later files are read the same way."""

    def __init__(
        self, name: str | None, memory: TableMemory, table: Table | None, is_training: bool, notes: Notes
    ) -> None:
        self.name, self.memory, self.table = name, memory, table
        self._is_training, self._notes = is_training, notes
        self.new_count = 0 if table is None else len(table)
        self.count = self.new_count + len(memory.is_training)
        self.read: dict[tuple[str, Kind], pd.Series] = {}
        self._stored = {(column.name, column.kind): column for column in memory.history}

    def is_supplied(self, name: str) -> bool:
        return self.table is not None and self.table.find(name) is not None

    def column(self, name: str, kind: Kind | None = None) -> pd.Series:
        if self._is_training and name not in self.memory.kinds:
            assert self.table is not None
            if not self.is_supplied(name) and (near := suggestion(name, self.memory.derive)):
                raise InputError(f"There is no column '{name}' in {self.table.name}.{near}")
            self.memory.kinds[name] = self.table.kind_of(name)
        key = (name, kind or self.memory.kinds.get(name) or "number")
        if key not in self.read:
            self.read[key] = self._read(*key).rename(name)
        return self.read[key]

    def _read(self, name: str, kind: Kind) -> pd.Series:
        stored = self._stored.get((name, kind))
        # A new main table may leave its past to the history; a new other table is given for its columns alone.
        if stored is not None and (self.table is None or (self.name is None and not self.is_supplied(name))):
            series = stored.series()
            return series.set_axis(series.index + self.new_count).reindex(range(self.count))
        if self.table is None:
            raise InputError(f"The run holds no column '{name}' of the table '{self.name}'. Give it with --table.")
        series = self._new_rows(self.table, name, kind)
        if kind == "time":
            series = self._in_training_zone(name, series)
        elif kind == "text" and name in self.memory.spellings:
            series = align_levels(series, self.memory.spellings[name])
        if stored is None:
            return series if self.count == self.new_count else series.reindex(range(self.count))
        if kind == "number":
            series = stored.recognised(series)
        return pd.concat([series.astype(object) if kind == "text" else series, stored.series()], ignore_index=True)

    def _new_rows(self, table: Table, name: str, kind: Kind) -> pd.Series:
        memory = self.memory
        if not self._is_training:
            habits = {"date_order": memory.date_orders.get(name), **memory.habits.get(name, {})}
            return table.column(name, kind, Habits(**habits))
        series = table.column(name, kind)
        if shown := table.habits(name):
            memory.habits[name] = shown
        return series

    def stated_zone(self) -> tzinfo | None:
        """The zone of times that are built from parts. Stored rows are built with the new ones, so it cannot change."""
        trained = self.memory.csv.get("timezone")
        if not self._is_training and self.table is not None and self.table.options.timezone != trained:
            raise InputError(
                f"timestamp(…) reads training's clock ({trained or 'with no zone'}), so data.csv.timezone cannot "
                f"differ for {self.table.name}. Write its times on that clock."
            )
        return zone_named(trained) if trained else None

    def _in_training_zone(self, name: str, series: pd.Series) -> pd.Series:
        """So that `hour` and `weekday` read the clock that training read."""
        own = zone_name(series.dt.tz)
        zone = self.memory.zones.setdefault(name, own)
        if own is not None and zone is not None:
            return series.dt.tz_convert(zone_named(zone))
        if own != zone and series.notna().any():
            reading = f"as clock times in {zone}" if zone else "as clock times, without their zone"
            self._notes.warn(
                f"'{name}' has {'no' if zone else 'a'} time zone, unlike training, so it is read {reading}"
            )
        return series.dt.tz_localize(zone_named(zone) if zone else None, ambiguous="NaT", nonexistent="NaT")

    def spellings(self) -> dict[str, list[str]]:
        """The levels of each column of text that has few."""
        every = {name: series.dropna().unique() for (name, kind), series in self.read.items() if kind == "text"}
        return {name: list(levels) for name, levels in every.items() if len(levels) <= _FEW_LEVELS}

    def history(self, names: Collection[str] | None) -> list[StoredColumn]:
        """These of the columns that were read, or all of them."""
        return [StoredColumn.of(*key, series) for key, series in self.read.items() if names is None or key[0] in names]
