"""A spec with all that it reads, which can travel to a machine that has none of its files."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.history import DataMemory
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.model.prepare import holds, table_memory
from nestgam_cli.model.response import are_proportions
from nestgam_cli.spec.models import Spec
from nestgam_cli.tables.table import Table


@dataclass
class Inputs:
    spec: Spec
    table: Table
    tables: dict[str, Table]
    attachments: dict[Path, bytes] = field(init=False)  # the files that terms name, such as penalty matrices

    def __post_init__(self) -> None:
        if not len(self.table):
            raise InputError(f"{self.table.name} has no rows.")
        self.attachments = {}
        _with_paths(self.spec.predictors, self._attach)
        if (family := self.spec.family).trials and family.proportions is None:
            # One part's proportions may all be 0 or 1, and would then be read as counts.
            with suppress(InputError):
                rows = self.rows()
                if are_proportions(rows.numbers(self.spec.response)[self.selected(rows)]):
                    self.spec = self.spec.model_copy(update={"family": family.model_copy(update={"proportions": True})})

    def _attach(self, path: Path) -> Path:
        try:
            self.attachments[path] = path.read_bytes()
        except OSError as error:
            raise InputError(self.spec.fault(("predictors",), f"Cannot read {path}: {error.strerror}.")) from error
        return path

    def without_split(self) -> "Inputs":
        changed = copy(self)  # which does not read the attachments again
        changed.spec = self.spec.model_copy(update={"split": None})
        return changed

    def with_tables(self, table: Table, tables: dict[str, Table]) -> "Inputs":
        changed = copy(self)
        changed.table, changed.tables = table, tables
        return changed

    def description(self) -> dict[str, Any]:
        """Equal for inputs that give the same runs."""
        return {
            "name": self.spec.name,
            "spec": self.spec.to_yaml(),
            "data": [table.digest() for table in (self.table, *self.tables.values())],
            "files": [hashlib.sha256(content).hexdigest() for content in self.attachments.values()],
        }

    @contextmanager
    def local_spec(self) -> Iterator[Spec]:
        """The spec, its terms naming copies of their files on this machine."""
        if not self.attachments:
            yield self.spec
            return
        with tempfile.TemporaryDirectory(prefix="nestgam-") as folder:
            copies = {path: Path(folder, f"{place}-{path.name}") for place, path in enumerate(self.attachments)}
            for path, local in copies.items():
                local.write_bytes(self.attachments[path])
            try:
                yield self.spec.model_copy(update={"predictors": _with_paths(self.spec.predictors, copies.__getitem__)})
            except InputError as error:
                message = str(error)
                for path, local in copies.items():
                    message = message.replace(str(local), str(path))
                raise InputError(message) from None

    def rows(self) -> TableRows:
        """The whole table, for planning."""
        data = self.spec.data
        others = {name: table_memory(each) for name, each in data.tables.items()}
        dataset = Dataset(DataMemory(table_memory(data), others, self.spec.response), self.table, self.tables, True)
        return TableRows(dataset.main, np.arange(len(self.table)))

    def selected(self, rows: TableRows) -> Array:
        """The mask of `data.where`."""
        with self.at("data", "where"):
            return holds(self.spec.data.where, rows) == 1 if self.spec.data.where else np.ones(len(rows), dtype=bool)

    @contextmanager
    def at(self, *key: str) -> Iterator[None]:
        """Place a fault at its key in the spec."""
        try:
            yield
        except InputError as error:
            raise InputError(self.spec.fault(key, str(error))) from None


def subset(table: Table, chosen: Array) -> Table:
    """Some rows, whose notes do not reach the parts that the same worker fits later."""
    taken = table.take(chosen)
    taken.notes = list(table.notes)
    return taken


def _with_paths(value: Any, change: Callable[[Path], Path]) -> Any:
    """Terms' options, with each path changed."""
    if isinstance(value, Path):
        return change(value)
    if isinstance(value, Mapping):
        return {key: _with_paths(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_with_paths(item, change) for item in value)
    if is_dataclass(value) and not isinstance(value, type):
        given = (each.name for each in fields(value) if each.init)
        return replace(value, **{name: _with_paths(getattr(value, name), change) for name in given})
    return value
