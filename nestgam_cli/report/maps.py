"""Drawing the panels whose values are colours."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nestgam_cli.arrays import Array
from nestgam_cli.effects.panel import Panel
from nestgam_cli.report.axes import coordinates, label_axis, plain_ticks, shortened, wrapped

_NUMBERED_LEVELS = 10
_NAMED_LEVELS = 25


def _colours(panel: Panel, values: Array) -> dict[str, Any]:
    """A few extreme values must not wash out the rest."""
    low, high = panel.limits or np.quantile(values, [0.005, 0.995])
    if panel.reference is None:
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    reach = max(abs(low - panel.reference), abs(high - panel.reference))
    return {"cmap": "RdBu_r", "vmin": panel.reference - reach, "vmax": panel.reference + reach}


def _colour_bar(plot: Axes, drawn: Any, panel: Panel) -> None:
    assert panel.colour is not None
    plot.grid(False)
    if panel.reference is not None:
        plot.set_facecolor("#d3d7dc")  # no effect is white, and must differ from no data
    if panel.aspect:
        plot.set_aspect(panel.aspect, adjustable="datalim")
    bar = plot.figure.colorbar(drawn, ax=plot, pad=0.02, aspect=28)
    bar.outline.set_visible(False)
    if panel.colour.undo:
        places, labels = plain_ticks(panel.colour, *drawn.get_clim())
        bar.set_ticks(list(places), labels=labels)
        bar.set_label(wrapped(panel.colour.plain, 38))
    else:
        label_axis(bar.ax.yaxis, panel.colour, 38, 6)


def surface(plot: Axes, panel: Panel) -> None:
    values = panel.table["estimate"].to_numpy()
    (x, across), (y, up) = (_full_grid(coordinates(panel.table[name])) for name in "xy")
    grid = np.full((len(y), len(x)), np.nan)
    grid[up, across] = values
    drawn = plot.pcolormesh(x, y, grid, shading="nearest", **_colours(panel, values))
    if min(grid.shape) > 1 and np.ptp(values) > 0:
        plot.contour(x, y, grid, 7, colors="black", linewidths=0.4, alpha=0.35, linestyles="solid")
    _colour_bar(plot, drawn, panel)


def _full_grid(values: Array) -> tuple[Array, Array]:
    """The evenly spaced grid that the values lie on, with any lines that the mask removed, and each one's place."""
    distinct = np.unique(values)
    count = round(np.ptp(distinct) / np.diff(distinct).min()) + 1 if len(distinct) > 1 else 1
    grid = np.linspace(distinct[0], distinct[-1], count)
    return grid, np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def points(plot: Axes, panel: Panel) -> None:
    is_row = panel.table["estimate"].notna().to_numpy()
    x, y = (coordinates(panel.table[name]) for name in "xy")
    values = panel.table["estimate"].to_numpy()[is_row]
    size = float(np.clip(25_000 / max(len(values), 1), 2, 30))
    drawn = plot.scatter(x[is_row], y[is_row], size, values, linewidths=0, **_colours(panel, values))
    for colour, width in (("white", 2.8), ("#d7191c", 1.4)):
        plot.plot(x[~is_row], y[~is_row], color=colour, linewidth=width)
    _colour_bar(plot, drawn, panel)


def confusion(plot: Axes, panel: Panel) -> None:
    levels = [shortened(level, 16) for level in panel.table["observed"].unique()]
    size = len(levels)
    shares, counts = (panel.table[name].to_numpy().reshape(size, size) for name in ("share", "rows"))
    plot.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    plot.grid(False)
    if size <= _NAMED_LEVELS:
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if size * max(map(len, levels)) > 40 else {}
        plot.set_xticks(range(size), levels, **slanted)
        plot.set_yticks(range(size), levels)
    for (j, k), count in np.ndenumerate(counts) if size <= _NUMBERED_LEVELS else ():
        plot.text(k, j, f"{count:,}", ha="center", va="center", color="white" if shares[j, k] > 0.55 else "black")
    plot.set(xlabel=wrapped(panel.x.label, 58), ylabel=wrapped(panel.y.label, 38))
