"""A run's training rows as its terms read them, thinned so that the report's cost hardly grows with the data."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects.panel import thinned
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.store.results import Results
from nestgam_cli.tables.table import open_table


class Training:
    """Lags, series and neighbours come from the model's history, so a row's values do not depend on the thinning."""

    def __init__(self, run: Results) -> None:
        self.model, self._options = run.model, run.csv_options()
        self.response = run.model.data.response
        self._frame = run.training_frame()[(run.rows["split"] == "train").to_numpy()]
        self.sample: Any = self.at(thinned(len(self._frame)))

    def _unscreened(self, frame: pd.DataFrame) -> TableRows:
        table = open_table(frame.reset_index(drop=True), self._options)
        return TableRows(Dataset(self.model.data, table, {}, is_training=False).main, np.arange(len(table)))

    def at(self, positions: Array) -> TableRows:
        rows = self._unscreened(self._frame.iloc[positions])
        screen_terms(self.model, rows)
        return rows.complete()

    @cached_property
    def every(self) -> TableRows:
        return self._unscreened(self._frame)
