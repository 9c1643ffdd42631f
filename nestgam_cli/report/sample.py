"""A run's training rows as its terms read them, thinned so that the report's cost hardly grows with the data."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.report.panel import Axis
from nestgam_cli.store.results import Results
from nestgam_cli.tables.table import open_table

MOST_ROWS = 20_000


def thinned(count: int, most: int = MOST_ROWS) -> Array:
    """Positions in order: all of them, or the same random few every time."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


class Training:
    """Lags, series and neighbours come from the model's history, so a row's values do not depend on the thinning."""

    def __init__(self, run: Results) -> None:
        self.model, self._options = run.model, run.csv_options()
        self.transformations = run.transformations
        self._frame = run.training_frame()[(run.rows["split"] == "train").to_numpy()]
        self.sample = self.at(thinned(len(self._frame)))

    def _unscreened(self, frame: pd.DataFrame) -> TableRows:
        table = open_table(frame.reset_index(drop=True), self._options)
        return TableRows(Dataset(self.model.data, table, {}, is_training=False).main, np.arange(len(table)))

    def at(self, positions: Array) -> TableRows:
        """These of `every`, ready for any term."""
        rows = self._unscreened(self._frame.iloc[positions])
        screen_terms(self.model, rows)
        return rows.complete()

    @cached_property
    def every(self) -> TableRows:
        """For reading single columns; evaluating terms on these could be slow."""
        return self._unscreened(self._frame)


def axis_of(expression: str, rows: TableRows, label: str = "") -> Axis:
    """An axis that shows dates as dates, and beside `log(x)` or `sqrt(x)` the values of x."""
    memory = rows.source.memory
    written = memory.derive.get(expression, expression).strip()
    found = re.fullmatch(r"(log|sqrt)\((.+)\)", written)
    if found and np.cumsum([(letter == "(") - (letter == ")") for letter in found[2]]).min() >= 0:
        return Axis(label or expression, "exp" if found[1] == "log" else "square", found[2].strip("` "))
    return Axis(label or expression, is_date=memory.kinds.get(written) == "time")


def shown(values: Array, axis: Axis) -> Array:
    """Terms count dates in days since 1970; tables hold them as dates."""
    return np.round(values * 86400).astype("datetime64[s]") if axis.is_date else values


def times_of(rows: TableRows) -> tuple[Array, Axis]:
    """Each row's time, on the clock of its own zone."""
    expression = rows.source.time_expression
    times = rows.source.value(expression).take(rows.positions)
    if rows.time_is_numeric:
        return times.to_numpy(dtype=float), Axis(expression)
    label = expression if times.dt.tz is None else f"{expression} ({times.dt.tz})"
    return times.dt.tz_localize(None).to_numpy(), Axis(label, is_date=True)
