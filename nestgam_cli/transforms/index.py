"""What every index Σⱼ wⱼ xⱼ has, however its weights are learnt: its entries, and a figure of the weights."""

import re
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.effects import Axis, Panel, interval_panel
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import Transformation
from nestgam_cli.transforms.entries import Entries

UNIT_VARIANCE = "Scaled so that the index has unit variance."
_FEWEST_FOR_A_LINE = 8


@dataclass(eq=False)
class Index(Transformation, tag="transformation.index"):
    entries: Entries
    times: str | None = None

    @property
    def label(self) -> str:
        names = [*self.entries.covariates, *self.entries.terms]
        return f"index({', '.join(names) if len(names) <= 3 else f'{names[0]} … {names[-1]}'})"

    def parts(self) -> dict[str, Transformation]:
        return self.entries.covariates

    def source_table(self, rows: Rows) -> str | None:
        table = self.entries.source_table(rows)
        return table if self.times is None or rows.table_of(self.times) == table else None

    def reads_response(self, rows: Rows) -> bool:
        return self.entries.reads_response(rows) or bool(self.times and rows.reads_response(self.times))

    def screen(self, rows: Rows) -> None:
        self.entries.screen(rows)
        if self.times:
            rows.require(self.times)

    def weights_panel(self, table: dict[str, Array], note: str, is_tied: bool, is_average: bool = False) -> Panel:
        """`is_tied` if neighbouring weights are held alike, so that they make a line."""
        names = list(self.entries.covariates)
        note += f" Each entry is multiplied by {self.times}." * bool(self.times)
        axis, title = Axis("weight" if is_average else "weight, per unit of the entry"), "Weights of the index"
        if len(names) >= _FEWEST_FOR_A_LINE and (is_tied or all("lag" in name.lower() for name in names)):
            x, along = positions_of(names)
            return Panel("weights", "curve", title, table | {"x": x}, along, axis, note, reference=0.0)
        return interval_panel("weights", title, table, axis, "entry", note)


def positions_of(names: list[str]) -> tuple[Array, Axis]:
    """Where entries stand along a line: at the numbers in their names, if those rise."""
    found = [each for name in names if (each := re.fullmatch(r"(.*?)(\d+(?:\.\d+)?)(\D*)", name))]
    numbers, ends = np.array([float(each[2]) for each in found]), f"{names[0]} … {names[-1]}"
    if len(found) == len(names) and len({(each[1], each[3]) for each in found}) == 1 and (np.diff(numbers) > 0).all():
        unit = {"h": "hours", "min": "minutes", "s": "seconds"}.get(found[0][3])
        return numbers, Axis(f"lag in {unit} ({ends})" if unit else ends)
    return np.arange(1.0, len(names) + 1), Axis(f"position among {ends}")
