"""The job of `fit --by`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.inference.scores import scores
from nestgam_cli.jobs.fitting import fit_tables
from nestgam_cli.many.grouped_run import GroupedRun
from nestgam_cli.many.grouping import Grouping, directory_names, positions_by_label
from nestgam_cli.many.inputs import Inputs, subset
from nestgam_cli.many.parts import SCORED, Job, Part, Task, file_bytes, labelled_notes
from nestgam_cli.many.reach import divided_tables, reads_whole_table
from nestgam_cli.many.runner import Execution, running
from nestgam_cli.many.status import FITTED
from nestgam_cli.many.text import score_figures
from nestgam_cli.model.prepare import held_out_at_random, holds
from nestgam_cli.model.train import Hints
from nestgam_cli.run import Run, describe_reasons
from nestgam_cli.store import files
from nestgam_cli.terms.levels import natural_order


@dataclass
class GroupJob(Job):
    grouping: Grouping
    positions: dict[str, Array]  # of each group's rows
    other_positions: dict[str, dict[str, Array]]  # likewise, in each table that is divided
    held_out: Array | None
    unsplit: Array  # the mask of the rows that `split.test` puts on neither side

    def options(self) -> dict[str, Any]:
        return {"by": self.grouping.by}

    def fitted(self, label: str, recent: Array | None = None, hints: Hints | None = None) -> Run:
        """`recent` masks the rows that may be modelled."""
        table, positions, held_out = self.inputs.table, self.positions[label], self.held_out
        only = np.zeros(len(table), dtype=bool)
        only[positions] = ~self.unsplit[positions] & (True if recent is None else recent[positions])
        if not self.grouping.whole_table:
            table, only = subset(table, positions), only[positions]
            held_out = None if held_out is None else held_out[positions]
        tables = self.inputs.tables | {
            name: subset(self.inputs.tables[name], rows.get(label, np.zeros(0, dtype=int)))
            for name, rows in self.other_positions.items()
        }
        with self.inputs.local_spec() as spec:
            return fit_tables(spec, table, tables, only=only, held_out=held_out, hints=hints)

    def fit(self, task: Task) -> Part:
        label = list(self.positions)[task.index]
        run, spec, positions = self.fitted(label), self.inputs.spec, self.positions[label]
        run.info |= {"name": f"{spec.name}, {task.label}", "by": self.grouping.by, "group": label}
        if not self.grouping.whole_table:
            run.replace_file("rows.parquet", run.rows.assign(row=positions[run.rows["row"]]))
        if self.inputs.attachments:  # the fit knew only their copies
            run.replace_file("spec.yaml", self.inputs.spec.to_yaml())
        test = run.rows[run.rows["split"] == "test"].drop(columns=list(run.info["columns"].values()))
        contents = file_bytes({SCORED: test}, run)
        return Part.of(run, score_figures(run.scores), run.info["warnings"], contents)


def fit_groups(inputs: Inputs, by: str, execution: Execution) -> GroupedRun:
    job, dropped = plan_groups(inputs, by)
    labels = list(job.positions)
    tasks = [Task(str(index), index, f"{by} = {label}") for index, label in enumerate(labels)]
    with running(job, len(tasks), execution) as runner:
        # The largest first, so that no core is left with one at the end.
        runner.perform(sorted(tasks, key=lambda task: -len(job.positions[labels[task.index]])))
        pooled, fitted = scores(runner.pooled(tasks)), {}
        records: list[dict[str, Any]] = []
        for task, label, directory in zip(tasks, labels, directory_names(labels)):
            part = runner.parts[task.key]
            for reason, count in part.rows_dropped.items():
                dropped[reason] = dropped.get(reason, 0) + count
            if part.status in FITTED:
                fitted[directory] = task
            place = directory if part.status in FITTED else ""
            records.append({"group": label, "directory": place} | part.record)
        info = runner.info(GroupedRun.KIND, tasks, ()) | {"by": by, "n_test": pooled["n"], "rows_dropped": dropped}
        info |= {name: sum(each.get(name, 0) for each in records) for name in ("n", "log_likelihood", "edf", "aic")}
        info |= {"grouping": asdict(job.grouping), "groups": records, "tables": list(inputs.tables)}
        info["notes"] = labelled_notes(tasks, runner.parts)
        result = GroupedRun(info, pooled, inputs.spec.to_yaml(), execution.out)
        if execution.out:
            runner.write(result.own_files(), fitted)
        else:
            result.groups = {labels[task.index]: _as_run(runner.parts[task.key].files) for task in fitted.values()}
    return result


def _as_run(contents: Mapping[str, bytes]) -> Run:
    info = files.parse("", files.SUMMARY, contents[files.SUMMARY])
    return Run(info, {name: content for name, content in contents.items() if name not in (files.SUMMARY, SCORED)})


def plan_groups(inputs: Inputs, by: str) -> tuple[GroupJob, dict[str, int]]:
    """The job, and the rows that are in none of its groups, by the reason."""
    rows = inputs.rows()
    labels = _labels(inputs, rows, by)
    reading = Grouping.reading_of(rows.source)
    selected, missing = inputs.selected(rows), labels.isna().to_numpy()
    held_out, unsplit = _split(inputs, rows, selected)
    every, usable = positions_by_label(labels), selected & ~unsplit
    positions = {label: every[label] for label in sorted(every, key=natural_order) if usable[every[label]].any()}
    is_grouped = labels.isin(list(positions)).to_numpy()
    grouped = int(is_grouped.sum())
    dropped = Counter({f"missing {by}": int(missing.sum())})
    dropped["left out by data.where"] += int((~selected & ~is_grouped & ~missing).sum())
    if inputs.spec.split:
        dropped[f"missing {inputs.spec.split.test}"] += int((unsplit & ~missing).sum())
    dropped = +dropped
    if not positions:
        raise InputError(f"--by: No row has a group: {describe_reasons(dropped)}.")
    if grouped < 2 * len(positions):
        raise InputError(
            f"--by: '{by}' has {len(positions):,} values in {grouped:,} rows, which leaves nothing to fit to each. "
            "Name a column of categories, or an expression such as hour(time)."
        )
    whole = reads_whole_table(inputs, rows, by, pd.factorize(labels)[0])
    grouping = Grouping(by, whole, reading, divided_tables(inputs, rows, by))
    others = grouping.other_positions(inputs.tables, list(positions))
    return GroupJob(inputs, grouping, positions, others, held_out, unsplit), dict(dropped)


def _labels(inputs: Inputs, rows: TableRows, by: str) -> pd.Series:
    if not isinstance(by, str) or not by.strip():
        raise InputError(f"--by takes a column or an expression, not {by!r}.")
    try:
        labels = rows.source.value(by, "text")
    except InputError as error:
        raise InputError(f"--by: {error}") from None
    if rows.source.usage.is_looked_up_by_time:
        raise InputError(f"--by: '{by}' reads a lag or another table, but a row's group must come from the row itself.")
    with inputs.at("response"):
        reads_response = rows.reads_response(by)
    if reads_response:
        raise InputError(f"--by: '{by}' reads the response, so a row's group would give away its answer.")
    return labels


def _split(inputs: Inputs, rows: TableRows, selected: Array) -> tuple[Array | None, Array]:
    """The test rows, and those on neither side, as in a plain fit of the whole table, so that the two compare."""
    split, unsplit = inputs.spec.split, np.zeros(len(rows), dtype=bool)
    if split is None:
        return None, unsplit
    with inputs.at("split"):
        if split.test:
            held = holds(split.test, rows)
            held_out, unsplit = held == 1, np.isnan(held) & selected
        else:
            held_out = held_out_at_random(selected, split.fraction or 0, split.seed)
        kept = held_out[selected & ~unsplit]
        if len(kept) and (kept.all() or not kept.any()):
            raise InputError(f"The split leaves no {'training' if kept.all() else 'test'} rows, of {len(kept):,}.")
    return held_out, unsplit
