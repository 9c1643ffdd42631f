"""Labels, ticks and second scales. All text is plain: a name with dollar signs is never read as mathematics."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from nestgam_cli.arrays import Array
from nestgam_cli.effects.panel import Axis
from nestgam_cli.report.text import printable

_LARGEST_LOG = 300


def coordinates(column: pd.Series) -> Array:
    """Dates become Matplotlib's numbers."""
    return dates.date2num(column.to_numpy()) if column.dtype.kind == "M" else column.to_numpy(dtype=float)


def wrapped(text: str, width: int, lines: int = 2) -> str:
    pieces = textwrap.wrap(printable(text), width, break_on_hyphens=False)
    return "\n".join(pieces[:lines]) + "…" * (len(pieces) > lines)


def shortened(text: str, width: int = 24) -> str:
    """Long names often differ only at their ends, so the middle goes."""
    text = printable(text).replace("\n", " ")
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-(width // 2 - 1) :]}"


def _tick(value: float, _: Any = None) -> str:
    whole = 1e4 <= abs(value) < 1e9 and value == round(value)
    text = f"{value:,.0f}" if whole else f"{value:.9g}" if 1e-4 <= abs(value) < 1e9 else f"{value:.6g}"
    return text.replace("-", "−")


def label_axis(side: Any, axis: Axis, width: int, most_ticks: int = 5) -> None:
    side.set_label_text(wrapped(axis.label, width))
    if axis.is_date:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        side.set_major_locator(locator)
        side.set_major_formatter(dates.ConciseDateFormatter(locator))
        return
    low, high = side.get_view_interval()
    long = max(abs(low), abs(high)) >= 1e5 or abs(high - low) < 1e-2 * max(abs(low), abs(high), 0.5)
    side.set_major_locator(ticker.MaxNLocator(most_ticks - long, steps=[1, 2, 2.5, 5, 10]))
    # Rounding removes the residue that arithmetic leaves on a tick at zero.
    digits = 6 - int(np.floor(np.log10(abs(high - low) or 1)))
    side.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(round(value, digits) + 0.0)))


def plain_ticks(axis: Axis, low: float, high: float) -> tuple[Array, list[str]]:
    """Where round values of the second scale stand on the first, and their labels."""
    is_root = axis.undo == "square"
    least, most = (
        np.maximum([low, high], 0) ** 2 if is_root else np.exp(np.clip([low, high], -_LARGEST_LOG, _LARGEST_LOG))
    )
    if most < 3.5 * least:
        values = np.asarray(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(least, most))
    else:  # the roundest come first, and so win where labels would collide
        powers = np.arange(np.floor(np.log10(least or most / 100)), np.log10(most))
        values = np.outer([1, 5, 2, 3, 1.5, 7], 10 ** powers[np.argsort(np.abs(powers))]).ravel()
    values = values[(values >= least) & (values <= most)]
    places, kept = np.sqrt(values) if is_root else np.log(values), list[int]()
    labels = [_brief(float(f"{value:.9g}")) for value in values]
    for j, label in enumerate(labels):
        if (np.abs(places[kept] - places[j]) > (high - low) * max(len(label) + 1, 4) / 40).all():
            kept.append(j)
    return places[kept], [labels[j] for j in kept]


def _brief(value: float) -> str:
    if not 1e4 <= value < 1e9:
        return _tick(value)
    return f"{value / 1e6:.9g}M" if value >= 1e6 else f"{value / 1e3:.9g}k"


def label_axes(plot: Axes, x: Axis, y: Axis, named_y: bool = False, narrow: bool = False) -> None:
    """Call it once the data are drawn, since the second scales follow the limits."""
    label_axis(plot.xaxis, x, 58, 5 if narrow else 6)
    if named_y:
        plot.set_ylabel(wrapped(y.label, 28))
    else:
        label_axis(plot.yaxis, y, 38, 6)
    if x.undo:
        top = plot.secondary_xaxis("top")
        top.set_ticks(*plain_ticks(x, *plot.get_xlim()))
        top.set_xlabel(wrapped(x.plain, 58))
    if y.undo:
        right = plot.secondary_yaxis("right")
        right.set_ticks(*plain_ticks(y, *plot.get_ylim()))
        right.set_ylabel(wrapped(y.plain, 38))
