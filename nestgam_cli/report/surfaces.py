"""Tables of smooths of several covariates, on grids that leave out the places far from any training row."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.report.curves import covariate_axis, curve_panels, training_range
from nestgam_cli.report.effect import Effect
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.report.sample import shown
from nestgam_cli.report.text import number
from nestgam_cli.terms.distributed_lag import DistributedLag
from nestgam_cli.terms.smooth import Smooth
from nestgam_cli.terms.spline import Spline

_SIDE = 100
_MOST_MAPS = 12
_SLICES = (0.1, 0.5, 0.9)


def map_aspect(x: Array, y: Array) -> float | None:
    """Coordinates in one unit are drawn to one scale, unless the map would be a sliver."""
    return 1.0 if np.ptp(x) / 4 < np.ptp(y) < 4 * np.ptp(x) else None


def _near(points: Array, data: Array, limits: Array) -> Array:
    """Within a tenth of the axes' length of a row, or less where rows are many."""
    from scipy.spatial import KDTree

    size = limits[:, 1] - limits[:, 0]
    distinct = np.unique(np.round(data / size, 3), axis=0)
    # A covariate with few values leaves gaps that the smooth is meant to bridge.
    gap = max(0.6 / max(len(np.unique(each)) - 1, 1) for each in distinct.T)
    reach = max(np.clip(3 / np.sqrt(len(distinct)), 0.02, 0.1), min(gap, 0.2))
    return KDTree(distinct).query(points / size, distance_upper_bound=reach)[0] <= reach


def _slices(x: Array, axes: list[Axis]) -> Iterator[tuple[str, Array, Array]]:
    """Words, the values of the covariates after the second, and the rows that lie near them."""
    if x.shape[1] == 2:
        yield "", np.zeros(0), x
    for j in range(2, x.shape[1]):
        for value in np.unique(np.quantile(x[:, j], _SLICES, method="nearest")):
            held = np.median(x, axis=0)
            held[j] = value
            distances = np.abs(x[:, j] - value)
            words = ", ".join(f"{axis.label} = {_written(each, axis)}" for axis, each in zip(axes[2:], held[2:]))
            yield words, held[2:], x[distances <= np.quantile(distances, 0.4)]


def _written(value: float, axis: Axis) -> str:
    return str(shown(np.array(value), axis))[:10] if axis.is_date else number(value, 3)


def surface_panels(term: Spline, effect: Effect, rows: TableRows) -> list[Panel]:
    x, by = term.inputs(rows), term.by
    axes = [covariate_axis(each, rows) for each in term.arguments]
    limits = np.array([training_range(each, values) for each, values in zip(term.arguments[:2], x.T)])
    grid = np.array(np.meshgrid(*(np.linspace(low, high, _SIDE) for low, high in limits))).reshape(2, -1).T
    codes = by.factor.codes(rows) if by and by.factor is not None else np.zeros(len(x), dtype=int)
    aspect = map_aspect(*limits) if isinstance(term, Smooth) else None

    def maps() -> Iterator[Panel]:
        for code, (level, own) in enumerate(effect.copies(by)):
            for words, held, data in _slices(x[codes == code] if (codes == code).any() else x, axes):
                points = grid[_near(grid, data[:, :2], limits)]
                columns = term.columns_at(np.column_stack([points, np.tile(held, (len(points), 1))]))
                table = {"x": shown(points[:, 0], axes[0]), "y": shown(points[:, 1], axes[1])}
                table |= own.at(columns(slice(0, len(points))))
                where = ", ".join(filter(None, [f"{by.expression} = {level}" if by and level else "", words]))
                yield Panel(
                    "map",
                    "surface",
                    f"Effect of {axes[0].label} and {axes[1].label}" + (f", at {where}" if where else ""),
                    pd.DataFrame(table),
                    axes[0],
                    axes[1],
                    "Not drawn far from the training rows.",
                    own.axis,
                    reference=effect.neutral,
                    aspect=aspect,
                )

    panels = list(islice(maps(), _MOST_MAPS + 1))
    if len(panels) > _MOST_MAPS:
        note = f"Only the first {_MOST_MAPS} maps are drawn; predict --terms gives any other."
        panels = [*panels[: _MOST_MAPS - 1], replace(panels[_MOST_MAPS - 1], note=note)]
    if len(panels) > 1 or effect.inverse:
        return _with_shared_colours(panels)
    errors = panels[0].table[["x", "y", "se"]].rename(columns={"se": "estimate"})
    colour = Axis("standard error")
    title = f"Standard error of the {effect.axis.label}"
    return [*panels, replace(panels[0], name="se", title=title, table=errors, colour=colour, reference=None, note="")]


def _with_shared_colours(panels: list[Panel]) -> list[Panel]:
    low, high = np.quantile(np.concatenate([panel.table["estimate"] for panel in panels]), [0.002, 0.998])
    return [replace(panel, limits=(low, high)) for panel in panels]


def lag_panels(term: DistributedLag, effect: Effect, rows: TableRows) -> list[Panel]:
    """A function of the lag alone sums to a constant, so the surface is known only against a reference value."""
    x, lags = term.inputs(rows), term.positions
    ranges = np.array([training_range(each, values) for each, values in zip(term.arguments, x.T)])
    limits, median = (ranges.min(), ranges.max()), float(np.median(x))
    values, positions = (each.ravel() for each in np.meshgrid(np.linspace(*limits, _SIDE), lags))
    assert term.basis is not None
    evaluate = term.basis.evaluator(term.mix)
    columns = evaluate(np.c_[values, positions]) - evaluate(np.c_[np.full(len(values), median), positions])
    names = np.repeat([each.label for each in term.arguments], _SIDE)
    axis = Axis(f"value of {names[0]} … {names[-1]}")
    surface = Panel(
        "surface",
        "surface",
        "Effect of each value at each lag",
        pd.DataFrame({"x": values, "y": positions, "name": names, **effect.at(columns)}),
        axis,
        Axis(f"lag (1 is {names[0]})"),
        f"Against the median value, {number(median)}, at the same lag.",
        effect.axis,
        reference=effect.neutral,
    )

    def held(grid: Array) -> Array:
        return term.columns_at(np.tile(grid[:, None], len(lags)))(slice(0, len(grid)))

    title = "Effect of a value held over all the lags"
    return [surface, *curve_panels("total", title, effect, held, x[:, 0], limits, axis)]
