"""Which group a row belongs to, and what a group's directory is called."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.tables.levels import match_level
from nestgam_cli.tables.table import Table

SAFE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}")
_RESERVED = re.compile(r"model|plots|report|figures|con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)
_READING = ("derive", "csv", "kinds", "zones", "literals", "habits")


@dataclass(frozen=True)
class Grouping:
    """Part of summary.json, so that later files are divided as training's was."""

    by: str
    whole_table: bool  # whether a group's lags and smooths read every row, or only its own
    reading: dict[str, Any]  # how the columns behind `by` were read
    divided_tables: list[str] = field(default_factory=list)  # other tables, of which a group has its own rows

    @staticmethod
    def reading_of(source: TableScope) -> dict[str, Any]:
        return {name: getattr(source.memory, name).copy() for name in _READING} | {
            "time": None,
            "spellings": source.reader.spellings(),
        }

    def labels(self, table: Table, known: Sequence[str]) -> tuple[pd.Series, Counter[str]]:
        """Each row's group, spelt as in `known`; and any warnings."""
        dataset = Dataset(DataMemory(TableMemory(**self.reading), {}, ""), table, {}, is_training=False)
        return _respelt(dataset.main.value(self.by, "text"), known), dataset.notes

    def other_positions(self, tables: Mapping[str, Table], known: Sequence[str]) -> dict[str, dict[str, Array]]:
        """For each of the tables that is divided, each group's rows."""
        return {
            name: positions_by_label(_respelt(table.column(self.by, "text"), known))
            for name, table in tables.items()
            if name in self.divided_tables
        }


def _respelt(labels: pd.Series, known: Sequence[str]) -> pd.Series:
    unknown = set(labels.dropna().unique()) - set(known)
    # Only truth values have several spellings, and they are short.
    changes = {label: match_level(label, known) for label in unknown if len(label) <= 10 and len(known) <= 100}
    return labels.map(lambda label: changes.get(label, label)) if changes else labels


def positions_by_label(labels: pd.Series) -> dict[str, Array]:
    codes, levels = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    edges = np.searchsorted(codes[order], np.arange(len(levels) + 1))
    return {level: order[start:stop] for level, start, stop in zip(levels, edges, edges[1:])}


def directory_names(labels: Sequence[str]) -> list[str]:
    """The label itself where that is safe on every system; otherwise its plain letters and a digest."""
    folded = Counter(label.casefold() for label in labels)
    names = []
    for label in labels:
        if (
            SAFE_NAME.fullmatch(label)
            and "--" not in label
            and folded[label.casefold()] == 1
            and not _RESERVED.fullmatch(label)
        ):
            names.append(label)
        else:
            plain = re.sub(r"[^A-Za-z0-9]+", "-", label)[:40].strip("-") or "group"
            names.append(f"{plain}--{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:12]}")
    return names
