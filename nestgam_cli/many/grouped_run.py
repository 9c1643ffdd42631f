"""A run for each group, which together act as one."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.forecasting.members import Member
from nestgam_cli.inference.predictions import Request
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.many.grouping import SAFE_NAME, Grouping, positions_by_label
from nestgam_cli.many.status import Status
from nestgam_cli.many.text import groups_text, records_table
from nestgam_cli.model.model import Model
from nestgam_cli.run import Run, Tally
from nestgam_cli.run.forecasting import ForecastingRun
from nestgam_cli.store import files
from nestgam_cli.tables.table import CsvOptions, Table

_NONE = np.zeros(0, dtype=int)


class GroupedRun(ForecastingRun):
    """`groups` has the run of each group that was fitted, and `table` is groups.csv, which lists them all."""

    KIND = "groups"

    def __init__(self, info: dict[str, Any], scores: dict[str, Any], spec: str, path: Path | None = None) -> None:
        super().__init__(info, path)
        self.scores, self.spec = scores, spec
        self.grouping = Grouping(**info["grouping"])
        self._records = {record["group"]: record for record in info["groups"]}
        self._model_only = False

    @classmethod
    def read(cls, path: Path, info: dict[str, Any], model_only: bool = False) -> "GroupedRun":
        scores, spec = (files.parse(path, name, files.read_bytes(path, name)) for name in ("scores.json", "spec.yaml"))
        try:
            run = cls(info, scores, spec, path)
            directories = run._directories.values()
            is_sound = bool(directories) and all(map(SAFE_NAME.fullmatch, directories))
        except (KeyError, TypeError):
            is_sound = False
        if not is_sound:
            raise files.damaged(path, f"{files.SUMMARY} does not list its groups")
        run._model_only = model_only
        _ = run.groups
        return run

    @classmethod
    def in_memory(cls, grouping: Grouping, groups: dict[str, Run], failed: Sequence[str]) -> "GroupedRun":
        """One that only predicts, as a fold of a backtest does."""
        records = [{"group": label, "status": Status.OK} for label in (*groups, *failed)]
        run = cls({"name": grouping.by, "grouping": asdict(grouping), "groups": records}, {}, "")
        run.groups = groups
        return run

    @property
    def _directories(self) -> dict[str, str]:
        return {label: record["directory"] for label, record in self._records.items() if record["directory"]}

    @cached_property
    def groups(self) -> dict[str, Run]:
        return {label: self._read_group(label, directory) for label, directory in self._directories.items()}

    def _read_group(self, label: str, directory: str) -> Run:
        assert self.path is not None
        info, record = files.read_summary(self.path / directory), self._records[label]
        expected = {"group": label, "data_hash": self.info["data_hash"], "seconds": record["seconds"]}
        if any(info.get(key) != value for key, value in expected.items()):
            raise files.damaged(self.path, f"its directory {directory} holds another fit than groups.csv lists")
        return Run.read(self.path / directory, info, self._model_only)

    @property
    def table(self) -> pd.DataFrame:
        return records_table(self.info["groups"])

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every group's training and test rows, in the file's order."""
        return pd.concat([run.rows for run in self.groups.values()]).sort_values("row", ignore_index=True)

    @property
    def table_names(self) -> list[str]:
        return list(self.info["tables"])

    def summary(self, with_warnings: bool = True) -> str:
        return groups_text(self.info, self.scores, with_warnings)

    def own_files(self) -> dict[str, Any]:
        return {"groups.csv": self.table, "scores.json": self.scores, "spec.yaml": self.spec, files.SUMMARY: self.info}

    def write_into(self, directory: Path) -> None:
        for label, name in self._directories.items():
            (directory / name).mkdir()
            self.groups[label].write_into(directory / name)
        for name, content in self.own_files().items():
            files.write(directory / name, content)

    def save(self, path: Path | str, force: bool = False) -> Path:
        saved = super().save(path, force)
        for label, name in self._directories.items():
            self.groups[label].path = saved / name
        return saved

    @property
    def _first(self) -> Run:
        return next(iter(self.groups.values()))

    @property
    def rows_read_each_other(self) -> bool:
        return self._first.rows_read_each_other

    def csv_options(self, changes: Mapping[str, Any] | None = None) -> CsvOptions:
        return self._first.csv_options(changes)

    def other_tables(self, tables: Mapping[str, Any] | None) -> dict[str, Table]:
        return self._first.other_tables(tables)

    def predicted(
        self, table: Table, positions: Array, others: Mapping[str, Table], request: Request, tally: Tally
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        pieces = []
        # Each group of a multinomial may have its own levels, and every batch needs the same columns.
        always = list(self.groups) if self._first.model.levels or request.lpmatrix else list(self.groups)[:1]
        for run, own, chosen, tables, in_file in self._shares(table, positions, others, tally, always):
            pieces += [rows.set_axis(in_file[at]) for at, rows in run.predicted(own, chosen, tables, request, tally)]
        yield positions, pd.concat(pieces).reindex(positions).reset_index(drop=True)

    def scored(
        self, table: Table, positions: Array, others: Mapping[str, Table], predictive: Predictive, tally: Tally
    ) -> pd.DataFrame:
        pieces = []
        for run, own, chosen, tables, in_file in self._shares(table, positions, others, tally):
            if len(rows := run.scored(own, chosen, tables, predictive, tally)):
                pieces.append(rows.assign(row=in_file[rows["row"]]))
        return pd.concat(pieces).sort_values("row", ignore_index=True) if pieces else pd.DataFrame()

    def rescored(self, predictive: Predictive, tally: Tally) -> pd.DataFrame:
        pieces = [run.rescored(predictive, tally) for run in self.groups.values()]
        return pd.concat([rows for rows in pieces if len(rows)]).sort_values("row", ignore_index=True)

    def members(self, table: Table, others: Mapping[str, Table], tally: Tally) -> list[Member]:
        every, members = np.arange(len(table)), []
        shares = self._shares(table, every, others, tally, always=list(self.groups))
        for label, (run, own, chosen, tables, in_file) in zip(self.groups, shares):
            if self.grouping.whole_table and self.rows_read_each_other:  # even one with no rows looks back at these
                own, in_file = table, every
            members.append(Member(label, run.model, own, chosen, in_file, tables, run.fitted_rows))
        return members

    def adopt(self, models: Mapping[str, Model], record: dict[str, Any]) -> None:
        for label, model in models.items():
            self.groups[label].adopt({label: model}, record)
        self.info = self.info | {"updated": record, "format_version": files.FORMAT_VERSION}

    def _shares(
        self, table: Table, positions: Array, others: Mapping[str, Table], tally: Tally, always: Sequence[str] = ()
    ) -> Iterator[tuple[Run, Table, Array, dict[str, Table], Array]]:
        """For each group with rows: its run, table, rows and other tables, and its table's positions in `table`."""
        labels, notes = self.grouping.labels(table, list(self._records))
        tally.notes.update(notes)
        found = {label: positions[at] for label, at in positions_by_label(labels.take(positions)).items()}
        self._count_unserved(found, len(positions), tally)
        divided = self.grouping.other_positions(others, list(self._records))
        for label, run in self.groups.items():
            if label in found or label in always:
                chosen = found.get(label, _NONE)
                tables = dict(others) | {name: others[name].take(at.get(label, _NONE)) for name, at in divided.items()}
                if self.grouping.whole_table and self.rows_read_each_other and len(chosen):
                    yield run, table, chosen, tables, np.arange(len(table))
                else:
                    yield run, table.take(chosen), np.arange(len(chosen)), tables, chosen

    def _count_unserved(self, found: Mapping[str, Array], total: int, tally: Tally) -> None:
        by = self.grouping.by
        reasons = Counter({f"missing {by}": total - sum(map(len, found.values()))})
        unknown = [label for label in found if label not in self._records]
        failed = [label for label in found if label in self._records and label not in self.groups]
        for labels, reason in ((unknown, "that no training row has"), (failed, "whose fit failed")):
            listed = ", ".join(f"'{label}'" for label in labels[:5]) + (", …" if len(labels) > 5 else "")
            reasons[f"in a group of {by} {reason} ({listed})"] = sum(len(found[label]) for label in labels)
        tally.reasons.update(+reasons)
        tally.total += reasons.total()

    def _unconverged(self) -> str | None:
        poor = [label for label, record in self._records.items() if record["status"] == Status.NOT_CONVERGED]
        return f"the run {self.name}, for {self.grouping.by} = {', '.join(poor[:10])}," if poor else None
