"""Opening a table for a first spec, with whatever its time needs: a pattern, a zone, or parts to be joined."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.data.time_parts import TimeInParts, find_time_in_parts
from nestgam_cli.errors import InputError
from nestgam_cli.tables.digit_times import calendar_pattern
from nestgam_cli.tables.table import CsvOptions, Table, open_table
from nestgam_cli.tables.zones import COMMON_ZONES


@dataclass
class Opened:
    table: Table
    csv: dict[str, Any]
    derive: dict[str, str] = field(default_factory=dict)  # the time, where it is built
    parts: tuple[str, ...] = ()
    reason: str = ""  # for the keys of `csv` that the user did not give

    def scope(self) -> TableScope:
        memory = DataMemory(TableMemory(None, self.derive, self.csv), {}, "")
        return Dataset(memory, self.table, {}, is_training=True).main


def open_with_time(path: Path, response: str, csv: Mapping[str, Any]) -> Opened:
    opened = Opened(open_table(path, CsvOptions(**csv)), dict(csv))
    used = {opened.table.find(name) for name in opened.scope().inputs(response)}
    if "date_format" not in csv and (pattern := _digit_pattern(opened.table, used)):
        opened = _with_key(opened, "date_format", pattern, "a column's digits spell dates")
    parts = find_time_in_parts(opened.table)
    if parts is None or used & set(parts.columns):
        return opened
    try:
        return _built(opened, parts)
    except InputError as error:
        if "timezone" not in csv and "data.csv.timezone" in str(error):
            for zone in COMMON_ZONES:
                with suppress(InputError):
                    reason = "the periods fit this zone's changes of clock, as they may another's: check it"
                    return _built(_with_key(opened, "timezone", zone, reason), parts)
        opened.table.notes.append(f"the time seems to be in parts, which could not be joined. {error}")
        return opened


def _digit_pattern(table: Table, used: set[str | None]) -> str | None:
    """The pattern of the finest column of numbers that are dates, unless another column has dates as such."""
    patterns, trial = [], table.with_options(table.options)
    for name in table.columns:
        with suppress(InputError):
            if (kind := trial.kind_of(name)) == "time":
                return None
            if kind == "number" and name not in used:
                patterns.append(calendar_pattern(trial.column(name).to_numpy()))
    return max(filter(None, patterns), key=len, default=None)


def _with_key(opened: Opened, key: str, value: str, reason: str) -> Opened:
    csv: dict[str, Any] = opened.csv | {key: value}
    return Opened(
        opened.table.with_options(CsvOptions(**csv)), csv, reason="; ".join(filter(None, [opened.reason, reason]))
    )


def _built(opened: Opened, parts: TimeInParts) -> Opened:
    name = "time"
    while opened.table.find(name):
        name = f"full_{name}"
    built = Opened(opened.table, opened.csv, {name: parts.expression}, parts.columns, opened.reason)
    built.scope().value(name)
    return built
