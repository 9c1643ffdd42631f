"""The figures of a backtest: its scores over time and by lead, beside those of a seasonal naive forecast."""

from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.data.times import DAY_SECONDS, is_time
from nestgam_cli.effects.panel import Axis, Panel, Section, shown
from nestgam_cli.report.backtest_text import lead_title
from nestgam_cli.report.diagnostics import pit_panel
from nestgam_cli.report.over_time import binned, coverage_panel, lines

_MOST_SHOWN = 200  # rows, in the figure of the forecasts themselves
_NAMES = {"q0.5": "model", "naive": "seasonal naive"}


def backtest_sections(run: Any) -> list[Section]:
    rows, response = run.predictions, run.info["response"]
    is_date = is_time(rows["time"])
    time = Axis("time" + " (UTC)" * bool(is_date and rows["time"].dt.tz), is_date=is_date)
    times = rows["instant"].to_numpy() / (DAY_SECONDS if is_date else 1)
    centres, codes = binned(times)

    def over_time(name: str, title: str, values: dict[str, pd.Series], label: str) -> Panel:
        means = {level: each.groupby(codes).mean().to_numpy() for level, each in values.items()}
        note = "Each point is the mean over a stretch of time. Lower is better."
        return Panel(name, "curve", title, lines(shown(centres, time), means), time, Axis(label), note)

    panels = [over_time("log-score", "Log-score over time", {"model": rows["log_score"]}, "mean log-score")]
    if "mean" not in rows:
        return [Section("time", "Over time", "", panels)]
    errors = {name: (rows[column] - rows["observed"]).abs() for column, name in _NAMES.items() if column in rows}
    residuals = rows["residual"].to_numpy()
    panels = [
        over_time("error", "Error over time", errors, f"MAE of {response}"),
        coverage_panel(times, residuals, time),
        *panels,
    ]
    found = [Section("time", "Over time", "", panels)]
    if len(run.leads) > 1:
        found.append(Section("lead", "By lead time", "", _lead_panels(run.leads, Axis(lead_title(run.info)), response)))
    examples = _last_forecasts(rows.assign(x=shown(times, time)), time, Axis(response))
    return [*found, Section("forecasts", "The forecasts", "", [*examples, pit_panel(residuals, "scored")])]


def _lead_panels(leads: pd.DataFrame, axis: Axis, response: str) -> list[Panel]:
    def table(**columns: str) -> pd.DataFrame:
        found = {level.replace("_", " "): leads[name].to_numpy() for level, name in columns.items() if name in leads}
        return lines(leads["lead"].to_numpy(), found)

    errors, held = table(model="mae", seasonal_naive="naive_mae"), table(model="coverage_0.9")
    note = "The line marks 90%."
    return [
        Panel("error", "curve", "Error by lead time", errors, axis, Axis(f"MAE of {response}")),
        Panel(
            "coverage",
            "curve",
            "Coverage by lead time",
            held,
            axis,
            Axis("share in the 90% interval"),
            note,
            reference=0.9,
        ),
    ]


def _last_forecasts(rows: pd.DataFrame, time: Axis, response: Axis) -> list[Panel]:
    """Nothing for a panel, whose rows make no one line."""
    note = "The latest rows."
    if "lead" in rows:
        sizes = rows.groupby("origin")["row"].transform("size")
        origin = rows["origin"][sizes >= sizes.median()].max()
        rows, note = rows[rows["origin"] == origin], f"From the origin {origin}."
    if not rows["instant"].is_unique or len(rows) < 2:
        return []
    rows = rows.sort_values("instant").iloc[slice(_MOST_SHOWN * 2) if "lead" in rows else slice(-_MOST_SHOWN, None)]
    names = _NAMES | {"observed": "observed"}
    table = lines(
        rows["x"].to_numpy(), {name: rows[column].to_numpy() for column, name in names.items() if column in rows}
    )
    for end, column in (("lower", "q0.05"), ("upper", "q0.95")):
        table[end] = np.r_[rows[column], np.full(len(table) - len(rows), np.nan)]
    note += " The band is the model's 90% interval."
    return [Panel("latest", "curve", "Forecasts and what happened", table.drop(columns="name"), time, response, note)]
