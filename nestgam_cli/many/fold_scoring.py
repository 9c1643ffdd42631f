"""How a fold of a backtest is scored: as `predict` would have been run, or as `forecast` would from each origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.outputs import scored_paths
from nestgam_cli.forecasting.paths import Paths, Plan
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.many.inputs import subset
from nestgam_cli.model.response import answered, read_response
from nestgam_cli.run import Tally
from nestgam_cli.run.forecasting import PATHS, ForecastingRun
from nestgam_cli.tables.table import Table

_FEWEST_PATHS = 400
_MOST_DRAWS = 5_000_000  # rows times paths; a score is a mean over rows, so many rows need fewer paths


@dataclass(frozen=True)
class Later:
    """The rows that follow a refit. Those up to `reach` past the scored ones are given too, for a lead to read."""

    table: Table
    times: Array  # NaN for the rows that the fit had
    tables: Mapping[str, tuple[Table, Array]]
    reach: float

    def until(self, end: float) -> tuple[Array, Table, dict[str, Table]]:
        """The positions of the main table's rows, and the tables."""
        positions, others = np.flatnonzero(self.times < end + self.reach), {}
        for name, (table, times) in self.tables.items():
            others[name] = subset(table, np.flatnonzero(times < end + self.reach))
        return positions, subset(self.table, positions), others


def predicted_rows(run: ForecastingRun, later: Later, end: float, tally: Tally) -> pd.DataFrame:
    positions, table, others = later.until(end)
    scored = run.scored(table, np.flatnonzero(later.times[positions] < end), others, Predictive(), tally)
    return scored.assign(row=positions[scored["row"]]) if len(scored) else scored


def forecast_rows(
    run: ForecastingRun, later: Later, spans: Sequence[tuple[float, float, float]], tally: Tally
) -> pd.DataFrame:
    """`spans` has each origin, the last moment that it may read, and the end of its rows."""
    pieces = []
    for origin, known, end in spans:
        positions, table, others = later.until(end)
        if not (count := int(((times := later.times[positions]) > known).sum())):
            continue
        members = run.members(table, others, own := Tally())
        paths = int(np.clip(_MOST_DRAWS // count, _FEWEST_PATHS, PATHS))
        plan = Plan(known, paths, seed=0, is_balanced=True, keeps_predictors=True, end=end)
        drawn = run.paths(members, plan, own)
        for place, member in enumerate(members):
            if len(scored := _scored(member, drawn.take(drawn.members == place))):
                at = scored["row"].to_numpy()
                pieces.append(scored.assign(row=positions[at], instant=times[at], origin=origin))
        tally.notes.update(own.notes)
        tally.reasons.update(own.reasons)
        tally.total += int(((times > known) & (times < end)).sum())
    return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()


def _scored(member: Member, paths: Paths) -> pd.DataFrame:
    """Those of the member's rows that have a response."""
    if not len(paths.rows):
        return pd.DataFrame()
    source = Dataset(member.model.data, member.table, member.tables, is_training=False).main
    rows = TableRows(source, np.searchsorted(member.in_file, paths.rows))
    with np.errstate(all="ignore"):
        if not (has_response := answered(member.model, rows)).any():
            return pd.DataFrame()
        paths, response = paths.take(has_response), read_response(member.model, rows.take(has_response))
        return pd.DataFrame({"row": paths.rows, "instant": np.nan} | scored_paths(paths, member.model, response))
