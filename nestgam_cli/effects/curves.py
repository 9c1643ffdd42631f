"""Tables of effects along one covariate, and of effects by level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.effects.calendar import calendar_order
from nestgam_cli.effects.effect import Effect
from nestgam_cli.effects.panel import Axis, Panel, shown, stacked, taken

GRID_POINTS = 200
CURVES_IN_A_PANEL = 6
_NAMED_LEVELS = 40


@dataclass(frozen=True)
class Copies:
    """A term's effect for each level of its `by`, or its only one."""

    effects: Sequence[Effect]
    by: str = ""
    levels: Sequence[str] = ("",)
    codes: Array | None = None  # each row's level, if `by` is a factor


def curve_panels(
    name: str,
    title: str,
    effect: Effect | Copies,
    columns: Callable[[Array], Array],
    values: Array,
    limits: tuple[float, float],
    axis: Axis,
    note: str = "",
) -> list[Panel]:
    """An effect along a covariate between its `limits`, from the `columns` that a grid of it gives.

    `values` are the covariate's on some rows. The table's `rug` is the share of them nearest each point.
    """
    copies = effect if isinstance(effect, Copies) else Copies([effect])
    tables, codes, first = [], copies.codes, copies.effects[0]
    for code in calendar_order(copies.levels):
        level, own = copies.levels[code], copies.effects[code]
        seen = values if codes is None else values[codes == code]
        low, high = (seen.min(), seen.max()) if codes is not None and len(seen) and np.ptp(seen) else limits
        grid = np.linspace(low, high, GRID_POINTS)
        counts = np.bincount(np.searchsorted((grid[1:] + grid[:-1]) / 2, seen), minlength=GRID_POINTS)
        table = {"x": shown(grid, axis), **own.at(columns(grid)), "rug": counts / max(len(seen), 1)}
        tables.append(table if codes is None else {"level": level} | table)
    title += f", by {copies.by}" * (codes is not None)
    groups = (stacked(tables[at : at + CURVES_IN_A_PANEL]) for at in range(0, len(tables), CURVES_IN_A_PANEL))
    return [
        Panel(name, "curve", title, table, axis, first.axis, note, legend=copies.by, reference=first.neutral)
        for table in groups
    ]


def interval_panel(
    name: str,
    title: str,
    table: dict[str, Array],
    values: Axis,
    names: str,
    note: str = "",
    reference: float | None = 0.0,
) -> Panel:
    """Estimates by `name`: each one named, or if they are many, in order of size."""
    if (count := len(table["name"])) <= _NAMED_LEVELS:
        table = taken(table, np.array(calendar_order(list(table["name"])), dtype=int))
        return Panel(name, "intervals", title, table, values, Axis(names), note, reference=reference)
    ranked = taken(table, np.argsort(table["estimate"], kind="stable")) | {"rank": np.arange(1, count + 1)}
    note = f"{note} All {count:,}, in order of size; the table has their names.".strip()
    return Panel(name, "ranked", title, ranked, Axis(f"rank of {names}"), values, note, reference=reference)
