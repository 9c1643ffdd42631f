"""The learnt margins of a surface, as one transformation whose rows are those of each margin in turn."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce

from nestgam_cli.arrays import Array
from nestgam_cli.effects import Learnt, Panel
from nestgam_cli.graph import concatenate
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import Function, Transformation


@dataclass(eq=False)
class Stack(Transformation):
    name = "stack"

    margins: list[Transformation]

    @property
    def label(self) -> str:
        return "the surface"

    def parts(self) -> dict[str, Transformation]:
        seen: Counter[str] = Counter()
        named = {}
        for margin in self.margins:
            seen[label := margin.label] += 1
            named[label if seen[label] == 1 else f"{label} #{seen[label]}"] = margin
        return named

    def bind(self, rows: Rows) -> Function:
        return self.stacked([margin.bind(rows) for margin in self.margins])

    def stacked(self, functions: list[Function]) -> Function:
        """One function of all the parameters, from each margin's function of its own."""
        return lambda parameters: reduce(
            concatenate, [function(parameters[span]) for function, span in zip(functions, self.spans[1:])]
        )

    def orient(self, values: Array) -> float:
        """Each margin has its own sign, which only the surface can follow."""
        for margin, span in zip(self.margins, self.spans[1:]):
            margin.orient(values[span])
        return 1.0

    @property
    def mutual_average(self) -> str | None:
        return next(filter(None, (margin.mutual_average for margin in self.margins)), None)

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        return []
