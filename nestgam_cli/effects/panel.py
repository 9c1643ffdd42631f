"""What a figure is before it is drawn: a tidy table, and the words and scales that go with it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.rows import Rows

MOST_ROWS = 20_000  # that a figure is computed on

Kind = Literal[
    "curve",
    "intervals",
    "ranked",
    "surface",
    "points",
    "outline",
    "series",
    "histogram",
    "quantiles",
    "residuals",
    "predictions",
    "calibration",
    "confusion",
]


@dataclass(frozen=True)
class Axis:
    """Where the values are a logarithm or a root, `undo` leads to a second scale, named `plain`."""

    label: str
    undo: Literal["", "exp", "factor", "square"] = ""
    plain: str = ""
    is_date: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    """Tables have fixed column names, so none can collide with a name from the user's data."""

    name: str
    kind: Kind
    title: str
    table: Any  # arrays by name, where a scalar stands for a column of it; the report makes it a data frame
    x: Axis
    y: Axis
    note: str = ""
    colour: Axis | None = None
    legend: str = ""  # what the column `level` holds
    reference: float | None = None  # a value to mark with a line, or at which colours change hue
    limits: tuple[float, float] | None = None  # of the colours, where several maps share them
    aspect: float | None = None  # the length of a unit of y over that of a unit of x


@dataclass(frozen=True, eq=False)
class Section:
    """The figures of one term, or of one kind of check. File names begin with `key`."""

    key: str
    group: str
    title: str
    panels: list[Panel] = field(default_factory=list)
    description: str = ""


def thinned(count: int, most: int = MOST_ROWS) -> Array:
    """Positions in order: all of them, or the same random few every time."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def axis_of(expression: str, rows: Rows, label: str = "") -> Axis:
    """An axis that shows dates as dates, and beside `log(x)` or `sqrt(x)` the values of x."""
    found = re.fullmatch(r"(log|sqrt)\((.+)\)", rows.definition(expression))
    if found and np.cumsum([(letter == "(") - (letter == ")") for letter in found[2]]).min() >= 0:
        return Axis(label or expression, "exp" if found[1] == "log" else "square", found[2].strip("` "))
    return Axis(label or expression, is_date=rows.is_time(expression))


def shown(values: Array, axis: Axis) -> Array:
    """Terms count dates in days since 1970; tables hold them as dates."""
    return np.round(values * 86400).astype("datetime64[s]") if axis.is_date else values


def stacked(tables: Sequence[dict[str, Any]]) -> dict[str, Array]:
    """One table below another. A column that one of them lacks is NaN there."""
    names = dict.fromkeys(name for table in tables for name in table)
    counts = [max(map(np.size, table.values())) for table in tables]
    return {
        name: np.concatenate([np.broadcast_to(table.get(name, np.nan), count) for table, count in zip(tables, counts)])
        for name in names
    }


def taken(table: dict[str, Array], chosen: Array | slice) -> dict[str, Array]:
    return {name: values[chosen] for name, values in table.items()}
