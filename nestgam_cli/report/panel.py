"""What a figure is before it is drawn: a tidy table, and the words and scales that go with it."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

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
    table: pd.DataFrame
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
