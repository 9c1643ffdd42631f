"""Figures along the axis of time: how often the intervals held, and how `adapt` moved the effects' weights."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.adapt.filter import run_filters
from nestgam_cli.arrays import Array
from nestgam_cli.data.times import DAY_SECONDS
from nestgam_cli.effects.panel import Axis, Panel, shown
from nestgam_cli.model.model import Model

_MOST_POINTS, _FEWEST_TIMES = 36, 30  # on a line, and behind each of its points
_FINE_POINTS = 400  # on a line of weights, which needs no averaging
_LINES_IN_A_PANEL = 5


def binned(times: Array, most: int = _MOST_POINTS, fewest: int = _FEWEST_TIMES) -> tuple[Array, Array]:
    """Stretches with about equal numbers of distinct times: the middle of each, and each row's."""
    distinct, places = np.unique(times, return_inverse=True)
    codes = places * int(np.clip(len(distinct) // fewest, min(len(distinct), 2), most)) // len(distinct)
    return np.bincount(codes, times) / np.bincount(codes), codes


def lines(x: Array, values: Mapping[str, Array]) -> pd.DataFrame:
    """The table of a panel with a marked line for each of `values`."""
    tables = [pd.DataFrame({"x": x, "estimate": each, "level": name, "name": name}) for name, each in values.items()]
    table = pd.concat(tables, ignore_index=True)
    return table.drop(columns="level") if len(values) == 1 else table


def coverage_panel(times: Array, residuals: Array, time: Axis, splits: Array | None = None) -> Panel:
    """By quantile residuals, so that a count or a censored response is held to 90% too."""
    is_held, tables = np.abs(residuals) <= special.ndtri(0.95), []
    labels = np.full(len(times), "") if splits is None else splits
    for label in pd.unique(labels):
        centres, codes = binned(times[is_own := labels == label], max(round(_MOST_POINTS * is_own.mean()), 2))
        shares = np.bincount(codes, is_held[is_own]) / np.bincount(codes)
        tables.append(lines(shown(centres, time), {label: shares}).assign(**({"level": label} if label else {})))
    note = "Each point is the share of a stretch of rows that fell in their 90% intervals. The line marks 90%."
    table, y = pd.concat(tables, ignore_index=True), Axis("share in the 90% interval")
    return Panel("coverage", "curve", "Coverage over time", table, time, y, note, reference=0.9)


def adaptation_panels(model: Model, rows: pd.DataFrame, time: Axis) -> list[Panel]:
    adaptation, unit = model.adaptation, DAY_SECONDS if time.is_date else 1
    assert adaptation is not None and adaptation.seen is not None and adaptation.checkpoint is not None
    # Rows that `update` has let go leave only the checkpoint.
    is_late = adaptation.seen.times > adaptation.checkpoint.until
    parts = (None, adaptation.seen.take(~is_late)), (adaptation.checkpoint, adaptation.seen.take(is_late))
    weights = np.vstack([run_filters(model.family, adaptation, start, seen).weights for start, seen in parts])
    # Whole periods, so that every filter counts equally in every point.
    periods = np.floor(np.concatenate([seen.times for _, seen in parts]) / adaptation.period)
    centres, codes = binned(periods * adaptation.period / unit, _FINE_POINTS, 1)
    x, (level, *slopes) = shown(centres, time), pd.DataFrame(weights).groupby(codes).mean().to_numpy().T
    count = len(np.unique(adaptation.seen.filters))
    averaged = f" The mean of {count} filters." * (count > 1)

    def panel(name: str, title: str, values: Mapping[str, Array], label: str, note: str, reference: float) -> Panel:
        table = lines(x, values).drop(columns="name")
        return Panel(name, "curve", title, table, time, Axis(label), note + averaged, reference=reference)

    times, first = rows["instant"].to_numpy() / unit, model.predictors[0].name
    splits = np.where(rows["split"] == "train", "training", "test")
    note = "What is added where every term is at its training mean."
    panels = [
        coverage_panel(times, rows["forecast_residual"].to_numpy(), time, splits),
        panel("level", "The level over time", {"level": level}, f"added to the predictor of {first}", note, 0.0),
    ]
    order, note = np.argsort(-adaptation.spreads), "The factor on each fitted effect; 1 is the fit's own."
    for start in range(0, len(order), _LINES_IN_A_PANEL):
        chosen = order[start : start + _LINES_IN_A_PANEL]
        values = {adaptation.terms[j].removeprefix(f"{first}."): 1 + slopes[j] / adaptation.spreads[j] for j in chosen}
        title = "Weights over time" if len(values) > 1 else f"The weight of {next(iter(values))} over time"
        panels.append(panel("weights", title, values, "weight", note, 1.0))
    return panels
