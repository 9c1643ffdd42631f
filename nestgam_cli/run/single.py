"""The run of one model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families.untransformed import ResponseScale
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.origin import note_stored_responses
from nestgam_cli.inference.original import original_scale
from nestgam_cli.inference.predictions import Request, predict_rows, score_new_rows
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.model.exclusion import NO_CORRECTION, without
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.model.response import screen_response, selected
from nestgam_cli.questions.gradients import AS_FITTED, lpmatrix
from nestgam_cli.run.base import Data, Tally, as_table
from nestgam_cli.run.forecasting import ForecastingRun
from nestgam_cli.store.files import FORMAT_VERSION
from nestgam_cli.store.results import Results
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.table import CsvOptions, Table, open_table


class Run(Results, ForecastingRun):
    """One model."""

    @property
    def rows_read_each_other(self) -> bool:
        return self.model.data.main.is_joined

    @property
    def table_names(self) -> list[str]:
        return list(self.model.data.tables)

    def summary(self, with_warnings: bool = True) -> str:
        from nestgam_cli.report.summary import summary_text

        return summary_text(self, with_warnings)

    def _repr_html_(self) -> str:
        from nestgam_cli.report.markup import summary_html

        try:
            return summary_html(self)
        except InputError:
            return super()._repr_html_()

    def predicted(
        self, table: Table, positions: Array, others: Mapping[str, Table], request: Request, tally: Tally
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        model = without(self.model, request.exclude)
        dataset = Dataset(model.data, table, others, is_training=False)
        if request.exclude and self.model.has_state and not request.lpmatrix:
            tally.notes[NO_CORRECTION] += 0
        if request.lpmatrix and self.model.adaptation:
            tally.notes[AS_FITTED] += 0
        batch = max(len(positions), 1) if model.has_state else self.batch_rows  # rows read each other's errors
        for first in range(0, max(len(positions), 1), batch):
            rows = TableRows(dataset.main, positions[first : first + batch])
            with blas_threads(), np.errstate(all="ignore"):
                if request.lpmatrix:
                    predictions = lpmatrix(model, rows, list(self.covariance.columns))
                else:
                    predictions = predict_rows(model, rows, request, tally.widening)
            note_stored_responses(model, rows, self.info["n_test"] > 0)
            tally.add(rows)
            yield rows.positions, predictions
        tally.notes.update(dataset.all_notes())

    def scored(
        self, table: Table, positions: Array, others: Mapping[str, Table], predictive: Predictive, tally: Tally
    ) -> pd.DataFrame:
        model, scored = self.model, pd.DataFrame()
        dataset = Dataset(model.data, table, others, is_training=False)
        rows = TableRows(dataset.main, positions)
        with blas_threads(), np.errstate(all="ignore"):
            rows = selected(model, rows)
            screen_response(model, rows)
            screen_terms(model, rows)
            if len(usable := rows.complete()):
                scored = score_new_rows(model, usable, predictive, tally.widening)
        tally.add(rows)
        tally.notes.update(dataset.all_notes())
        return scored

    def rescored(self, predictive: Predictive, tally: Tally) -> pd.DataFrame:
        is_test = (self.rows["split"] == "test").to_numpy()
        stored = self.rows[is_test].reset_index(drop=True)
        is_as_stored = predictive == Predictive(original=True) and original_scale(self.model) == ResponseScale()
        if not len(stored) or is_as_stored:
            return stored
        table = open_table(self.training_frame()[is_test].reset_index(drop=True), self.csv_options())
        scored = self.scored(table, np.arange(len(table)), {}, predictive, tally)
        # The parameters are the same under any setting, so they show whether the rows were read as they were then.
        names = [f"p.{name}" if f"p.{name}" in scored else name for name in self.model.family.parameters]
        if len(scored) != len(stored) or not all(_agree(scored[name], stored[name]) for name in names):
            raise InputError(
                f"The test rows of {self.name} cannot be predicted again from what the run stores. "
                "Give them with --data, or set `predictive` in the spec and fit again."
            )
        return scored.assign(row=stored["row"])

    def members(self, table: Table, others: Mapping[str, Table], tally: Tally) -> list[Member]:
        every = np.arange(len(table))
        return [Member("", self.model, table, every, every, others, self.fitted_rows)]

    def fitted_rows(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.rows, self.training_frame()

    def adopt(self, models: Mapping[str, Model], record: dict[str, Any]) -> None:
        self.replace_model(*models.values())
        self.info = self.info | {"updated": record, "format_version": FORMAT_VERSION}  # the model is stored afresh

    def other_tables(self, tables: Mapping[str, Data] | None) -> dict[str, Table]:
        known = self.model.data.tables
        for name in (tables or {}).keys() - known.keys():
            listed = f" Its tables: {', '.join(known)}." if known else ""
            raise InputError(f"The model has no table '{name}'.{suggestion(name, known) or listed}")
        return {name: as_table(data, CsvOptions(**known[name].csv)) for name, data in (tables or {}).items()}


def _agree(values: pd.Series, stored: pd.Series) -> bool:
    return np.allclose(values, stored, rtol=1e-6, atol=1e-6 * np.ptp(stored[np.isfinite(stored)]), equal_nan=True)
