"""What a model remembers of its tables: how to read them, and the past that lags and smooths need."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.times import is_time
from nestgam_cli.records import Record
from nestgam_cli.tables.options import Kind, zone_named

_FIFTEEN_DIGITS = 6e-15


@dataclass(eq=False)
class StoredColumn(Record, tag="data.column"):
    """Floats of any width; or codes into `levels`; or microseconds since 1970, in UTC if there is a `zone`."""

    name: str
    kind: Kind
    values: Array
    levels: list[str] | None = None
    zone: str | None = None

    @classmethod
    def of(cls, name: str, kind: Kind, series: pd.Series) -> "StoredColumn":
        if kind == "text":
            codes, levels = pd.factorize(series)
            return cls(name, kind, codes.astype(np.int32), list(levels))
        if not is_time(series):
            return cls(name, kind, _narrowed(series.to_numpy(dtype=float, copy=True)))
        clock = series if series.dt.tz is None else series.dt.tz_convert(None)
        micros = clock.to_numpy().astype("datetime64[us]").view(np.int64)
        return cls(name, kind, micros, zone=zone_name(series.dt.tz))

    def series(self) -> pd.Series:
        if self.levels is not None:
            return pd.Series(np.array([*self.levels, None], dtype=object)[self.values], dtype=object)
        if self.kind != "time":
            return pd.Series(self.values, dtype=float)
        clock = pd.Series(self.values.view("datetime64[us]"))
        return clock.dt.tz_localize("UTC").dt.tz_convert(zone_named(self.zone)) if self.zone else clock

    def recognised(self, series: pd.Series) -> pd.Series:
        """New numbers, with the stored one restored wherever a spreadsheet has cut it to fifteen digits."""
        stored, values = np.asarray(self.values, dtype=float), series.to_numpy(dtype=float)
        known = np.unique(stored[np.isfinite(stored)])
        if not len(known):
            return series
        nearest = known[np.searchsorted(known[:-1] + np.diff(known) / 2, values)]
        is_same = np.abs(values - nearest) <= _FIFTEEN_DIGITS * np.abs(nearest)
        return pd.Series(np.where(is_same, nearest, values), name=series.name)


@dataclass(eq=False)
class TableMemory(Record, tag="data.table"):
    time: str | None
    derive: dict[str, str]
    csv: dict[str, Any]
    kinds: dict[str, Kind] = field(default_factory=dict)  # as inferred in training, for later files to follow
    zones: dict[str, str | None] = field(default_factory=dict)
    spellings: dict[str, list[str]] = field(default_factory=dict)  # so that yes is not taken for true
    history: list[StoredColumn] = field(default_factory=list)
    is_training: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # for each row of the history
    is_joined: bool = False  # whether new rows join the history, and so read each other
    headings: dict[str, str] = field(default_factory=dict)  # where the spec writes one in another letter case
    literals: dict[str, str] = field(default_factory=dict)  # the label that each "yes" in an expression stood for
    date_orders: dict[str, str] = field(default_factory=dict)  # where earlier runs keep that habit
    habits: dict[str, dict[str, Any]] = field(default_factory=dict)  # by column, the fields of `Habits` that it showed


@dataclass(eq=False)
class DataMemory(Record, tag="data.memory"):
    main: TableMemory
    tables: dict[str, TableMemory]
    response: str
    id: str | None = None
    identity: list[list[str]] | None = None  # without `id`, the (column, kind) pairs that a row is known by
    held_out: str | None = None  # true of rows that are no training rows, however alike they look


def _narrowed(values: Array) -> Array:
    """Readings are often small whole numbers, and every group of a grouped run stores them."""
    for dtype in (np.float16, np.float32):
        with np.errstate(all="ignore"):
            narrow = values.astype(dtype)
        if np.array_equal(narrow, values, equal_nan=True):
            return narrow
    return values


def zone_name(zone: tzinfo | None) -> str | None:
    """A name that `zone_named` reads back."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None)
    if offset is None:  # dateutil's zones know their name only as a file's
        return str(getattr(zone, "_filename", "UTC")).rpartition("zoneinfo/")[2]
    minutes = round(offset.total_seconds() / 60)
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
