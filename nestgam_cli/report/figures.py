"""Panels as figures and images. Only this module, `maps` and `axes` import Matplotlib."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nestgam_cli.effects.panel import Panel
from nestgam_cli.report import maps
from nestgam_cli.report.axes import coordinates, label_axes, shortened, wrapped

WIDTH, HEIGHT, DOTS_PER_INCH = 5.0, 3.5, 170
_SHORT, _TITLE, _ON_SCREEN = 2.5, 0.3, 100
_MOST_MARKED = 100  # points of a curve, beyond which their markers run together
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, ORANGE, GREY, INK = COLOURS[0], COLOURS[1], "#8a929c", "#22272e"
_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS")


@cache
def _style() -> dict[str, Any]:
    installed = font_manager.get_font_names()
    return {
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)],
        "font.size": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "axes.labelcolor": INK,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.xmargin": 0.02,
        "grid.color": "#eceef1",
        "legend.fontsize": 8.5,
        "legend.title_fontsize": 8.5,
        "legend.frameon": False,
        **{f"{side}tick.{key}": value for side in "xy" for key, value in (("color", GREY), ("labelcolor", INK))},
        **{f"{side}tick.labelsize": 9 for side in "xy"},
    }


def render(*panels: Panel, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    """One PNG of the panels, side by side. The user's Matplotlib settings are neither used nor changed.

    >>> from nestgam_cli.report.tables import sections
    >>> render(*sections(run)[0].panels, dots_per_inch=50)[1:4]  # `run` is from the example of `fit`
    b'PNG'
    """
    height = max(map(_height, panels))
    stream = io.BytesIO()
    with _styled():
        figure = Figure((WIDTH * len(panels), height), dots_per_inch, layout="constrained")
        for plot, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
            _draw(plot, panel)
        figure.savefig(stream, format="png", metadata={"Software": None})
    return stream.getvalue()


class Sheet(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot is in use."""

    def image(self, kind: str, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
        stream = io.BytesIO()
        with _styled():
            self.savefig(stream, format=kind, dpi=dots_per_inch)
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.image("png", _ON_SCREEN)


def sheet(panels: Sequence[Panel]) -> Sheet:
    """The panels in rows, each under its title."""
    across = min(len(panels), 2 if len(panels) <= 8 else 3)
    heights = [max(map(_height, panels[at : at + across])) + _TITLE for at in range(0, len(panels), across)]
    with _styled():
        figure = Sheet((WIDTH * across, sum(heights)), _ON_SCREEN, layout="constrained")
        parts = figure.subfigures(len(heights), across, squeeze=False, height_ratios=heights)
        for part, panel in zip(parts.flat, panels):
            part.suptitle(wrapped(panel.title, 60), fontsize=10, color=INK)
            _draw(part.subplots(), panel)
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    with style.context(["default", _style()]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has every name as text too
        yield


def _draw(plot: Axes, panel: Panel) -> None:
    if "centred" in (table := panel.table):
        table = table.assign(estimate=table["centred"], lower=table["centred_lower"], upper=table["centred_upper"])
    _DRAW[panel.kind](plot, replace(panel, table=table))
    if panel.kind != "confusion":
        label_axes(plot, panel.x, panel.y, named_y=panel.kind == "intervals", narrow=panel.colour is not None)


def _height(panel: Panel) -> float:
    if panel.kind != "intervals":
        return HEIGHT
    return (
        _SHORT
        if len(panel.table) <= 5
        else max(HEIGHT, (0.11 if "level" in panel.table else 0.17) * len(panel.table) + 0.9)
    )


def _levels(plot: Axes, panel: Panel) -> Iterator[tuple[pd.DataFrame, str]]:
    """Each level's rows with a colour; once they are drawn, the legend."""
    if "level" not in panel.table:
        yield panel.table, BLUE
        return
    keys = {}
    levels = panel.table["level"]
    for level, colour in zip(levels.cat.categories if levels.dtype == "category" else levels.unique(), COLOURS):
        if not len(table := panel.table[levels == level]):
            continue
        keys[plot.plot([], [], color=colour)[0]] = shortened(str(level), 18)
        yield table, colour
    _legend(plot, keys, shortened(panel.legend, 50))


def _legend(plot: Axes, keys: dict[Any, str], title: str = "") -> None:
    """Below the plot, where it hides nothing."""
    columns = min(len(keys), 56 // (max(map(len, keys.values())) + 6))
    options: dict[str, Any] = {"loc": "outside lower center", "handlelength": 1.4, "columnspacing": 1.2}
    plot.figure.legend(list(keys), list(keys.values()), title=title or None, ncols=columns, **options)


def _reference(plot: Axes, panel: Panel) -> None:
    if panel.reference is not None:
        plot.axhline(panel.reference, color=GREY, linewidth=0.8)


def _curve(plot: Axes, panel: Panel) -> None:
    _reference(plot, panel)
    count = 0
    for count, (table, colour) in enumerate(_levels(plot, panel), 1):
        x = coordinates(table["x"])
        if "lower" in table:
            plot.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
        marker = "o" if "name" in table and len(table) <= _MOST_MARKED else ""
        plot.plot(x, table["estimate"], color=colour, linewidth=1.8, marker=marker, ms=2.5)
        if "rug" in table and (seen := table["rug"].to_numpy() > 0).any():
            depth = 0.25 + 0.75 * np.sqrt(table["rug"].to_numpy()[seen] / table["rug"].max())
            shade, low = colour if "level" in table else INK, 0.02 * (count - 1)
            rug = plot.vlines(x[seen], low, low + 0.02, shade, linewidth=0.9, transform=plot.get_xaxis_transform())
            rug.set_alpha(depth)  # type: ignore[arg-type]
    low, high = plot.get_ylim()
    if "unit_slope" in panel.table:
        plot.plot(x, panel.table["unit_slope"], color=GREY, linestyle="--", linewidth=1)
    plot.set_ylim(low - 0.02 * count * (high - low), high)


def _intervals(plot: Axes, panel: Panel) -> None:
    names = pd.Index(panel.table["name"].unique() if "level" in panel.table else panel.table["name"])
    count = panel.table["level"].nunique() if "level" in panel.table else 1
    if panel.reference is not None:
        plot.axvline(panel.reference, color=GREY, linewidth=0.8)
    for k, (table, colour) in enumerate(_levels(plot, panel)):
        places = names.get_indexer(table["name"]) if "level" in table else np.arange(len(table))
        places = places + 0.6 * ((k + 0.5) / count - 0.5)
        plot.hlines(places, table["lower"], table["upper"], colour, linewidth=1.6)
        plot.plot(table["estimate"], places, "o", color=colour, markersize=5 if count == 1 else 4)
    plot.set_yticks(range(len(names)), [shortened(name) for name in names])
    plot.set_ylim(len(names) - 0.4, -0.6)
    plot.margins(x=0.06)


def _ranked(plot: Axes, panel: Panel) -> None:
    table = panel.table
    _reference(plot, panel)
    plot.vlines(table["rank"], table["lower"], table["upper"], BLUE, alpha=0.3, linewidth=min(1.5, 250 / len(table)))
    plot.plot(table["rank"], table["estimate"], ".", color=BLUE, markersize=4)


def _outline(plot: Axes, panel: Panel) -> None:
    for table, colour in _levels(plot, panel):
        plot.plot(table["x"], table["y"], color=colour)
    plot.plot(0, 0, "+", color=INK)
    if panel.aspect:
        plot.set_aspect(panel.aspect, adjustable="datalim")


def _series(plot: Axes, panel: Panel) -> None:
    table, x = panel.table, coordinates(panel.table["x"])
    if "value" not in table:
        plot.plot(x, table["smooth"], ".", color=BLUE, markersize=3)
        return
    [series] = plot.plot(x, table["value"], color="#aab1ba", linewidth=0.8 if len(x) > 500 else 1.2)
    [smooth] = plot.plot(x, table["smooth"], color=BLUE, linewidth=1.6)
    _legend(plot, {series: "series", smooth: "smooth"})


def _histogram(plot: Axes, panel: Panel) -> None:
    table = panel.table
    widths = table["to"] - table["from"]
    plot.bar(table["from"], table["height"], widths, align="edge", color="#7fb8d8", edgecolor="white")
    for name in ("lower", "upper") if "lower" in table else ():
        plot.axhline(table[name].iloc[0], color=INK, linewidth=0.7, linestyle=":")
    _reference(plot, panel)


def _quantiles(plot: Axes, panel: Panel) -> None:
    table = panel.table
    plot.fill_between(table["x"], table["lower"], table["upper"], color=GREY, alpha=0.25, linewidth=0)
    plot.plot(table["x"], table["x"], color=GREY, linewidth=0.8)
    plot.plot(table["x"], table["residual"], ".", color=BLUE, markersize=4)


def _residuals(plot: Axes, panel: Panel) -> None:
    rows, means = (panel.table[panel.table["part"] == part] for part in ("row", "mean"))
    alpha = float(np.clip(600 / len(rows), 0.25, 0.7))
    plot.plot(coordinates(rows["x"]), rows["residual"], ".", color=BLUE, alpha=alpha, markersize=4, markeredgewidth=0)
    _reference(plot, panel)
    plot.plot(coordinates(means["x"]), means["residual"], color=ORANGE, linewidth=1.6)


def _predictions(plot: Axes, panel: Panel) -> None:
    table, x = panel.table, coordinates(panel.table["x"])
    width = float(np.clip(300 / len(x), 0.9, 3))
    wide = plot.vlines(x, table["lower"], table["upper"], "#bcd9ea", linewidth=width)
    narrow = plot.vlines(x, table["lower_quartile"], table["upper_quartile"], "#4d9cc9", linewidth=width)
    inside, observed = table["observed"].between(table["lower"], table["upper"]).to_numpy(), table["observed"]
    [within] = plot.plot(x[inside], observed[inside], ".", color=INK, markersize=2.5)
    [outside] = plot.plot(x[~inside], observed[~inside], ".", color=ORANGE, markersize=5)
    _legend(plot, {wide: "95%", narrow: "50%", within: "observed", outside: "outside"})


def _calibration(plot: Axes, panel: Panel) -> None:
    ends = [panel.table["x"].min(), panel.table["x"].max()]
    plot.plot(ends, ends, color=GREY, linewidth=0.8)
    for table, colour in _levels(plot, panel):
        plot.vlines(table["x"], table["lower"], table["upper"], colour, alpha=0.5)
        plot.plot(table["x"], table["estimate"], "o-", color=colour, markersize=4, linewidth=1)


_DRAW: dict[str, Callable[[Axes, Panel], None]] = {
    "curve": _curve,
    "intervals": _intervals,
    "ranked": _ranked,
    "outline": _outline,
    "series": _series,
    "histogram": _histogram,
    "quantiles": _quantiles,
    "residuals": _residuals,
    "predictions": _predictions,
    "calibration": _calibration,
    "surface": maps.surface,
    "points": maps.points,
    "confusion": maps.confusion,
}
