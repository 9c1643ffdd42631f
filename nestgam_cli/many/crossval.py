"""The job of `crossval`, and its results.

A fold is fitted and predicted from tables in which its responses are blank, so no term can read them by any path.
They are read only to score the predictions. No fold starts from another's fit, which has seen them.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.inference.predictions import score_new_rows
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import scores
from nestgam_cli.jobs.fitting import fit_tables
from nestgam_cli.many.folded_run import FoldedRun
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.many.partition import Partition
from nestgam_cli.many.parts import SCORED, Job, Part, Task, file_bytes
from nestgam_cli.many.runner import Execution, running
from nestgam_cli.many.text import crossval_text, score_figures
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.model.response import read_response, screen_response
from nestgam_cli.run import Tally, describe_notes, describe_reasons
from nestgam_cli.tables.table import Table


class CrossValidation(FoldedRun):
    KIND, NOUN = "crossval", "cross-validation"

    def summary(self, with_warnings: bool = True) -> str:
        return crossval_text(self.info, self.scores, with_warnings)


@dataclass
class CrossvalJob(Job):
    partition: Partition
    folds: Array  # of each row; one of −1 is neither fitted nor scored
    is_selected: Array  # by `data.where`
    is_unplaced: Array  # it has no group or block, so it may belong to any fold
    hidden: list[str]  # the columns that hold the response
    copies: list[str]  # the other tables that are the main one again

    def options(self) -> dict[str, Any]:
        return self.partition.described()

    def fit(self, task: Task) -> Part:
        inputs, is_held = self.inputs, self.folds == task.index
        table = inputs.table.blanked(self.hidden, is_held | self.is_unplaced)
        tables = inputs.tables | dict.fromkeys(self.copies, table)
        with inputs.local_spec() as spec:
            run = fit_tables(spec, table, tables, only=~is_held & ~self.is_unplaced)
        with np.errstate(all="ignore"):
            scored = self._scored(run.model, table, np.flatnonzero(is_held & self.is_selected), tally := Tally())
        warnings = [*run.info["warnings"], *describe_notes(tally.notes), *tally.widening.warnings()]
        contents = file_bytes({SCORED: scored.assign(fold=task.index + 1)})
        figures = score_figures(scores(scored)) | {"rows_unscored": dict(tally.reasons)}
        return Part.of(run, figures, list(dict.fromkeys(warnings)), contents)

    def _scored(self, model: Model, blanked: Table, positions: Array, tally: Tally) -> pd.DataFrame:
        known, blind = (Dataset(model.data, table, {}, is_training=False) for table in (self.inputs.table, blanked))
        screen_response(model, answers := TableRows(known.main, positions))
        screen_terms(model, rows := TableRows(blind.main, answers.complete().positions))
        tally.reasons = Counter(answers.reasons) + Counter(rows.reasons)
        if not len(usable := rows.complete()):
            remedy = "A fold's own responses are hidden, so for lags of the response use `nestgam backtest`."
            reasons = describe_reasons(tally.reasons)
            raise InputError(f"No row of the fold can be scored: {reasons}. {remedy * ('lag' in reasons)}".strip())
        response = read_response(model, TableRows(known.main, usable.positions))
        scored = score_new_rows(model, usable, Predictive(), tally.widening, response)
        tally.notes.update(blind.all_notes())
        return scored


def run_crossval(inputs: Inputs, partition: Partition, execution: Execution) -> CrossValidation:
    notes = ["the spec's split is ignored: cross-validation holds out every row in turn"] if inputs.spec.split else []
    inputs = inputs.without_split()
    rows = inputs.rows()
    units, is_selected = partition.units(rows), inputs.selected(rows)
    if count := int((is_selected & (units < 0)).sum()):
        notes.append(f"rows with no {partition.unit} are neither fitted nor scored ({count:,} row{'s' * (count > 1)})")
    hidden = _response_columns(inputs)
    copies = [name for name, table in inputs.tables.items() if table.digest() == inputs.table.digest()]
    for name, table in inputs.tables.items():
        if name not in copies and (shared := [column for column in hidden if table.find(column)]):
            notes.append(
                f"the table '{name}' has a column '{shared[0]}' too, which every fold reads whole; if it holds the "
                "same responses, the scores flatter the model, so read them from the main table"
            )
    folds, is_scored = partition.folds_of(units, is_selected), is_selected & (units >= 0)
    notes += partition.doubts(units[is_scored], folds[is_scored])
    job = CrossvalJob(inputs, partition, folds, is_selected, units < 0, hidden, copies)
    tasks = [Task(str(index), index, f"fold {index + 1}") for index in range(partition.folds)]
    with running(job, len(tasks), execution) as runner:
        runner.perform(tasks)
        predictions = runner.pooled(tasks)
        leading = {"fold": predictions["fold"]}
        if partition.unit != "row":
            leading["cluster"] = pd.Series(units[predictions["row"]] + 1)
        unscored = sum((Counter(part.figures.get("rows_unscored")) for part in runner.parts.values()), Counter[str]())
        if unscored:
            notes.append(
                f"{unscored.total():,} rows could not be scored: {describe_reasons(dict(sorted(unscored.items())))}"
            )
        info = partition.described() | {"n_units": len(np.unique(units[is_scored]))}
        return CrossValidation.gathered(runner, tasks, predictions, leading, [{} for _ in tasks], notes, info)


def _response_columns(inputs: Inputs) -> list[str]:
    """Those that the response is made of, less any that the model may read at the row itself, as `area` in
    `price / area`."""
    spec, rows = inputs.spec, inputs.rows()
    source = rows.source
    with inputs.at("response"):
        source.value(spec.response)
        columns = {name for name in source.headings(spec.response) if source.is_supplied(name)}
    if len(columns) > 1:
        source.is_training[:] = True
        for predictor, terms in spec.predictors.items():
            for name, options in terms.items():
                with inputs.at("predictors", predictor, name):
                    options.declare(rows).screen(rows)
        with inputs.at("data"):
            read = [*source.usage.covariates, *filter(None, (spec.family.trials, spec.data.time, spec.data.id))]
            columns -= {name for expression in read for name in source.headings(expression)}
    if not columns:
        raise InputError(
            spec.fault(
                ("response",),
                f"A fold's responses cannot be hidden: each column of '{spec.response}' is a covariate too, or is in "
                "another table. Make the response a column of the main table.",
            )
        )
    return sorted(columns)
