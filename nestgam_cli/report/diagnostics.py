"""Tables that check a fit: quantile residuals, calibration, and predictions of the test rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.effects.panel import Axis, Panel, shown, thinned
from nestgam_cli.model.model import Model

_MOST_POINTS = 5000
_MOST_PREDICTIONS = 400
_LEVELS_IN_A_PANEL = 6
_INTERVALS = {"q0.025": "lower", "q0.25": "lower_quartile", "q0.5": "median", "q0.75": "upper_quartile"}
_INTERVALS |= {"q0.975": "upper"}


def residual_panels(model: Model, train: pd.DataFrame, response: Axis, time: Axis | None) -> list[Panel]:
    residuals, fitted = train["residual"].to_numpy(), _centre(model, train)
    label = f"fitted {'mean' if fitted.name == 'mean' else fitted.name} of {response.label}"
    panels = [
        _quantile_plot(residuals),
        pit_panel(residuals, "training"),
        _against("fitted", "Residuals against fitted values", fitted.to_numpy(), residuals, Axis(label)),
    ]
    if time:
        panels.append(_against("time", "Residuals over time", _times(train, time), residuals, time))
    return panels


def prediction_panels(model: Model, test: pd.DataFrame, response: Axis, time: Axis | None) -> list[Panel]:
    def predictions(rows: pd.DataFrame, x: Array) -> pd.DataFrame:
        columns = rows[["row", "observed", *_INTERVALS]].rename(columns=_INTERVALS)
        return columns.assign(x=x).sort_values("x", kind="stable", ignore_index=True)

    panels = []
    if time and test["instant"].is_unique:
        first = test.nsmallest(_MOST_PREDICTIONS, "instant")
        note = f"The first {len(first):,} of {len(test):,} test rows." * (len(first) < len(test))
        table = predictions(first, shown(_times(first, time), time))
        panels.append(Panel("time", "predictions", "Predictions over time", table, time, response, note))
    some = test.iloc[thinned(len(test), _MOST_PREDICTIONS)]
    centre = _centre(model, some)
    note = f"A random {len(some):,} of {len(test):,} test rows." * (len(some) < len(test))
    axis, table = Axis(f"predicted {centre.name} of {response.label}"), predictions(some, centre.to_numpy())
    panels.append(Panel("predicted", "predictions", "Observed against predicted", table, axis, response, note))
    if model.family.has_trials and not model.trials:  # intervals say nothing of a yes or a no
        panels.clear()
    panels.append(pit_panel(test["residual"].to_numpy(), "test"))
    if model.family.discrete or model.family.censored:
        table = _binned(test["mean"].to_numpy(), test["observed"].to_numpy())
        axes = Axis(f"predicted mean of {response.label}"), Axis(f"observed mean of {response.label}")
        note = "Rows are grouped by their prediction. Bars are 95% intervals of each group's mean."
        panels.append(Panel("calibration", "calibration", "Calibration of the mean", table, *axes, note))
    return panels


def category_panels(model: Model, rows: pd.DataFrame) -> Iterator[Panel]:
    """Calibration and confusion; and residuals, if the levels have an order."""
    if model.family.ordered:
        residuals = rows["residual"].to_numpy()
        yield _quantile_plot(residuals)
    if model.family.ordered and "mu" in rows:  # a stack has none
        yield _against("fitted", "Residuals against mu", rows["mu"].to_numpy(), residuals, Axis("mu"))
    levels, observed = model.levels or [], rows["observed"].to_numpy(dtype=int)
    tables = []
    for code, level in enumerate(levels):
        renamed = f"p.{level}" in rows and f"p.{level}" not in levels
        column = (
            f"mean.{level}" if all(f"mean.{each}" in rows for each in levels) else f"p.{level}" if renamed else level
        )
        table = _binned(rows[column].to_numpy(), observed == code)
        tables.append(table.assign(level=level, lower=table["lower"].clip(0, 1), upper=table["upper"].clip(0, 1)))
    for first in range(0, len(levels), _LEVELS_IN_A_PANEL):
        yield Panel(
            "calibration",
            "calibration",
            "Calibration of each level's probability",
            pd.concat(tables[first : first + _LEVELS_IN_A_PANEL], ignore_index=True),
            Axis("predicted probability"),
            Axis("observed share"),
            "Rows are grouped by their prediction. Bars are 95% intervals of each group's share.",
            legend=model.data.response,
        )
    size = len(levels)
    counts = np.bincount(observed * size + rows["mode"].to_numpy(dtype=int), minlength=size**2).reshape(size, size)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    pairs = {"observed": np.repeat(levels, size), "predicted": np.tile(levels, size)}
    table = pd.DataFrame(pairs | {"rows": counts.ravel(), "share": shares.ravel()})
    axes = Axis("most probable level"), Axis(f"observed {model.data.response}")
    yield Panel("confusion", "confusion", "Confusion", table, *axes, "Shaded by the share of each observed level.")


def _centre(model: Model, rows: pd.DataFrame) -> pd.Series:
    """The mean, unless a tail is too heavy to have one."""
    other = first if (first := model.family.parameters[0]) in rows else "q0.5"
    return rows["mean" if np.isfinite(rows["mean"]).all() else other]


def _times(rows: pd.DataFrame, axis: Axis) -> Array:
    return rows["instant"].to_numpy() / (86400 if axis.is_date else 1)


def _quantile_plot(residuals: Array) -> Panel:
    """Evenly spaced along the axis, so that thinning keeps every point of the tails."""
    n = len(residuals)
    ranks = np.arange(1, n + 1)
    if n > _MOST_POINTS:
        ranks = np.unique(np.clip(np.ceil(n * special.ndtr(np.linspace(-6, 6, 2000))), 1, n).astype(int))
    table = {"x": special.ndtri((ranks - 0.5) / n), "residual": np.sort(residuals)[ranks - 1]}
    for name, level in (("lower", 0.025), ("upper", 0.975)):
        table[name] = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, level))
    axes = Axis("normal quantile"), Axis("quantile residual")
    note = "If the family suits the data, the points follow the line. The band is pointwise, for independent rows."
    return Panel("qq", "quantiles", "Normal Q-Q plot", pd.DataFrame(table), *axes, note)


def pit_panel(residuals: Array, split: str) -> Panel:
    bins = 20 if len(residuals) >= 1000 else 10
    counts, edges = np.histogram(special.ndtr(residuals), bins, (0, 1))
    margin = 1.96 * np.sqrt((bins - 1) / len(residuals))
    table = pd.DataFrame({"from": edges[:-1], "to": edges[1:], "rows": counts, "height": counts / counts.mean()})
    return Panel(
        "pit",
        "histogram",
        f"PIT histogram of the {split} rows",
        table.assign(lower=max(1 - margin, 0), upper=1 + margin),
        Axis("probability integral transform"),
        Axis("density"),
        "If calibrated, 95% of bars end between the dotted lines. "
        "A U means that intervals are too narrow; a hump, too wide; a slope, bias.",
        reference=1.0,
    )


def _groups(x: Array, most: int) -> Array:
    """Codes of groups of about equal size, in order of x. Equal values stay together."""
    edges = np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 30, 1, most)) + 1)[1:-1])
    codes = np.searchsorted(np.unique(edges), x)
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _binned(x: Array, y: Array, most: int = 10) -> pd.DataFrame:
    codes = _groups(x, most)
    counts = np.bincount(codes)
    mean = np.bincount(codes, y) / counts
    margin = 1.96 * np.sqrt(np.bincount(codes, (y - mean[codes]) ** 2) / np.maximum(counts - 1, 1) / counts)
    columns = {"estimate": mean, "lower": mean - margin, "upper": mean + margin, "rows": counts}
    return pd.DataFrame({"x": np.bincount(codes, x) / counts} | columns)


def _against(name: str, title: str, x: Array, residuals: Array, axis: Axis) -> Panel:
    known = np.isfinite(x)
    x, residuals = x[known], residuals[known]
    chosen, means = thinned(len(x), _MOST_POINTS), _binned(x, residuals, 25)
    table = pd.concat(
        [
            pd.DataFrame({"part": "row", "x": shown(x[chosen], axis), "residual": residuals[chosen]}),
            pd.DataFrame({"part": "mean", "x": shown(means["x"].to_numpy(), axis), "residual": means["estimate"]}),
        ],
        ignore_index=True,
    )
    note = "The line joins the means of groups of rows."
    note += f" The points are a random {len(chosen):,} of {len(x):,}." * (len(chosen) < len(x))
    return Panel(name, "residuals", title, table, axis, Axis("quantile residual"), note, reference=0.0)
