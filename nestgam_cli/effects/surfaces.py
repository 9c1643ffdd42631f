"""Tables of smooths of several covariates, on grids that leave out the places far from any training row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.effects.curves import Copies
from nestgam_cli.effects.panel import Axis, Panel, shown
from nestgam_cli.support.formatting import number

GRID_SIDE = 100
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


def surface_panels(
    copies: Copies, columns: Callable[[Array], Array], x: Array, limits: Array, axes: list[Axis], is_map: bool
) -> list[Panel]:
    """`x` is (rows, covariates), and `limits` are the first two's. A map's coordinates share their unit."""
    grid = np.array(np.meshgrid(*(np.linspace(low, high, GRID_SIDE) for low, high in limits))).reshape(2, -1).T
    codes = np.zeros(len(x), dtype=int) if copies.codes is None else copies.codes
    aspect, effect = map_aspect(*limits) if is_map else None, copies.effects[0]

    def maps() -> Iterator[Panel]:
        for code, (level, own) in enumerate(zip(copies.levels, copies.effects)):
            for words, held, data in _slices(x[codes == code] if (codes == code).any() else x, axes):
                points = grid[_near(grid, data[:, :2], limits)]
                table = {"x": shown(points[:, 0], axes[0]), "y": shown(points[:, 1], axes[1])}
                table |= own.at(columns(np.column_stack([points, np.tile(held, (len(points), 1))])))
                where = ", ".join(filter(None, [f"{copies.by} = {level}" if level else "", words]))
                yield Panel(
                    "map",
                    "surface",
                    f"Effect of {axes[0].label} and {axes[1].label}" + (f", at {where}" if where else ""),
                    table,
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
    errors = {"x": panels[0].table["x"], "y": panels[0].table["y"], "estimate": panels[0].table["se"]}
    colour = Axis("standard error")
    title = f"Standard error of the {effect.axis.label}"
    return [*panels, replace(panels[0], name="se", title=title, table=errors, colour=colour, reference=None, note="")]


def _with_shared_colours(panels: list[Panel]) -> list[Panel]:
    low, high = np.quantile(np.concatenate([panel.table["estimate"] for panel in panels]), [0.002, 0.998])
    return [replace(panel, limits=(low, high)) for panel in panels]
