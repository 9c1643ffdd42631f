"""Tables of effects along one covariate, and of effects by level."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.report.effect import Effect
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.report.sample import axis_of, shown
from nestgam_cli.terms.levels import By
from nestgam_cli.transforms import Column, Transformation

GRID_POINTS = 200
_CURVES_IN_A_PANEL = 6
_NAMED_LEVELS = 40


def covariate_axis(covariate: Transformation, rows: TableRows) -> Axis:
    if isinstance(covariate, Column):
        return axis_of(covariate.expression, rows, covariate.label)
    return Axis(covariate.label)


def training_range(covariate: Transformation, values: Array) -> tuple[float, float]:
    """A column remembers the extremes that thinning may have dropped."""
    low, high = (covariate.limits if isinstance(covariate, Column) else None) or (values.min(), values.max())
    return float(low), float(high)


def curve_panels(
    name: str,
    title: str,
    effect: Effect,
    columns: Callable[[Array], Array],
    values: Array,
    limits: tuple[float, float],
    axis: Axis,
    by: By | None = None,
    rows: TableRows | None = None,
    note: str = "",
) -> list[Panel]:
    """`values` are the covariate's on `rows`. The column `rug` is the share of them nearest each point."""
    codes = by.factor.codes(rows) if by and by.factor is not None and rows is not None else None
    tables, y = [], effect.axis
    for code, (level, own) in enumerate(effect.copies(by)):
        seen = values if codes is None else values[codes == code]
        low, high = (seen.min(), seen.max()) if codes is not None and len(seen) and np.ptp(seen) else limits
        grid = np.linspace(low, high, GRID_POINTS)
        counts = np.bincount(np.searchsorted((grid[1:] + grid[:-1]) / 2, seen), minlength=GRID_POINTS)
        table = {"x": shown(grid, axis), **own.at(columns(grid)), "rug": counts / max(len(seen), 1)}
        tables.append(pd.DataFrame(table if codes is None else {"level": level} | table))
        y = own.axis
    return [
        Panel(
            name,
            "curve",
            title if codes is None or by is None else f"{title}, by {by.expression}",
            pd.concat(tables[first : first + _CURVES_IN_A_PANEL], ignore_index=True),
            axis,
            y,
            note,
            legend=by.expression if by else "",
            reference=effect.neutral,
        )
        for first in range(0, len(tables), _CURVES_IN_A_PANEL)
    ]


def interval_panel(
    name: str, title: str, table: pd.DataFrame, values: Axis, names: str, note: str = "", reference: float | None = 0.0
) -> Panel:
    """Estimates by `name`: each one named, or if they are many, in order of size."""
    if len(table) <= _NAMED_LEVELS:
        return Panel(name, "intervals", title, table, values, Axis(names), note, reference=reference)
    ranked = table.sort_values("estimate", kind="stable", ignore_index=True).assign(rank=np.arange(1, len(table) + 1))
    note = f"{note} All {len(table):,}, in order of size; the table has their names.".strip()
    return Panel(name, "ranked", title, ranked, Axis(f"rank of {names}"), values, note, reference=reference)
