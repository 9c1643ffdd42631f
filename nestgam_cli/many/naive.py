"""The seasonal naive forecast that a backtest sets beside the model's: the latest known value, whole seasons before."""

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.row_keys import label_hashes, series_columns
from nestgam_cli.data.times import DAY_SECONDS, instants, usual_step
from nestgam_cli.forecasting.origin import file_scope
from nestgam_cli.forecasting.reads import Reads
from nestgam_cli.model.model import Model
from nestgam_cli.support.formatting import describe_duration
from nestgam_cli.tables.table import Table

# A day, a week, and a year both as whole weeks and by the calendar. Numeric time has only its own step.
_SEASONS = DAY_SECONDS * np.array([1, 7, 364, 365.25])
_RETRIES = 3  # seasons further back, where a value is missing
_MOST_JUDGED = 5000  # of the latest training rows, on which the season is chosen
_LEAST_FOUND = 0.5  # the share of them that a season must forecast


class SeasonalNaive:
    """Goes by the local clock, and in a panel by each row's own series."""

    def __init__(self, model: Model, reads: Reads, table: Table, groups: pd.Series | None) -> None:
        source = file_scope(model, table)
        clock, self._is_numeric = source.value(source.time_expression), source.time_is_numeric
        self._times = source.times
        self._clock = self._times if self._is_numeric else instants(clock.dt.tz_localize(None))
        self._values = source.value(model.data.response).to_numpy(dtype=float)
        names = sorted(name for name, kind in reads.columns if kind == "text" and source.is_supplied(name))
        labels = {name: source.column(name, "text") for name in names} | ({} if groups is None else {"": groups})
        chosen = series_columns(self._times, labels, reads.series_columns(source, names))
        self._series = pd.factorize(label_hashes([labels[name] for name in chosen], len(table)))[0]
        records = pd.DataFrame({"clock": self._clock, "series": self._series, "time": self._times, "y": self._values})
        records = records[np.isfinite(records).all(axis=1)].groupby(["clock", "series"], as_index=False)
        self._records = records.agg({"time": "max", "y": "mean"})
        self.step = self.season = usual_step(np.unique(self._times))

    def last_before(self, origin: float) -> float:
        """The time of the latest response."""
        return float(self._records["time"][self._records["time"] < origin].max())

    def learn(self, origin: float, leads: Array) -> str:
        """Choose the season that would have done best at these lead times before the origin. Returns its name."""
        past = np.flatnonzero((self._times < origin) & np.isfinite(self._values))
        past = past[np.argsort(self._times[past])][-_MOST_JUDGED:]
        ahead, errors = np.random.default_rng(0).choice(leads, len(past)), {}
        for season in [self.step, *([] if self._is_numeric else _SEASONS[self.step < _SEASONS])]:
            self.season = season
            missed = np.abs(self.forecast(past, ahead) - self._values[past])
            errors[season] = np.nanmean(missed) if np.isfinite(missed).mean() >= _LEAST_FOUND else np.inf
        self.season = min(errors, key=errors.__getitem__)
        return describe_duration(self.season, self._is_numeric)

    def forecast(self, rows: Array, leads: Array) -> Array:
        """From responses that are at least `leads` older than their rows."""
        found, slack = np.full(len(rows), np.nan), self.step / 1000
        fewest = np.maximum(np.ceil((leads - self.step / 2) / self.season), 1)
        for more in range(_RETRIES + 1):
            if not len(left := np.flatnonzero(np.isnan(found))):
                break
            clock = self._clock[rows[left]] - (fewest[left] + more) * self.season
            asked = pd.DataFrame({"clock": clock, "series": self._series[rows[left]], "place": left})
            near = pd.merge_asof(
                asked.sort_values("clock"),
                self._records,
                on="clock",
                by="series",
                direction="nearest",
                tolerance=self.step / 2,
            )
            at = near["place"].to_numpy()
            found[at] = near["y"].where(near["time"] <= self._times[rows[at]] - leads[at] + slack)
        return found
