"""A column or expression, as the transformation with nothing to estimate that all others start from."""

from dataclasses import dataclass

from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.effects import Axis, Learnt, Panel, axis_of
from nestgam_cli.graph import Constant
from nestgam_cli.options import Argument
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import Function, Transformation

# A value this many training ranges outside the training range earns a warning.
FAR_OUTSIDE = 0.5


@dataclass(eq=False)
class Column(Transformation):
    name = "column"

    expression: str
    display: str = ""
    mean: float = 0.0
    limits: list[float] | None = None  # of the training rows; None if no value is an extrapolation

    @property
    def label(self) -> str:
        return self.display or self.expression

    def source_table(self, rows: Rows) -> str | None:
        return rows.table_of(self.expression)

    def reads_response(self, rows: Rows) -> bool:
        return rows.reads_response(self.expression)

    def screen(self, rows: Rows) -> None:
        rows.require(self.expression)

    def learn(self, rows: Rows) -> None:
        values = rows.numbers(self.expression)
        self.mean = float(weighted_mean(values, rows.weights))
        self.limits = [float(values.min()), float(values.max())]

    @property
    def origin(self) -> float:
        return self.mean

    def bind(self, rows: Rows) -> Function:
        centred = Constant(self.values(rows) - self.mean)
        return lambda _: centred

    def values(self, rows: Rows, parameters: Array | None = None) -> Array:
        values = rows.numbers(self.expression)
        if self.limits is not None:
            low, high = self.limits
            margin = FAR_OUTSIDE * (high - low)
            if far := int(((values < low - margin) | (values > high + margin)).sum()):
                rows.warn(
                    f"'{self.label}' is far outside its training range, {low:.6g} to {high:.6g}, "
                    "so the prediction is an extrapolation",
                    far,
                )
        return values

    def axis(self, rows: Rows) -> Axis:
        return axis_of(self.expression, rows, self.label)

    def training_range(self, values: Array) -> tuple[float, float]:
        low, high = self.limits or super().training_range(values)
        return low, high

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        return []


def declare_argument(argument: Argument, rows: Rows) -> Transformation:
    return Column(argument) if isinstance(argument, str) else argument.declare(rows)
