"""Degree-days, w log(1 + exp(±(x − base) / w)): a hinge of width w at a base temperature that is learnt."""

from dataclasses import dataclass
from typing import Literal

from nestgam_cli import jets
from nestgam_cli.arrays import weighted_spread
from nestgam_cli.graph import apply
from nestgam_cli.options import Expression, Positive, option
from nestgam_cli.rows import Rows
from nestgam_cli.transforms import Coefficients, Column, Transformation, TransformationOptions
from nestgam_cli.transforms.base import Function


@dataclass(eq=False)
class DegreeDays(Transformation):
    name = "degree_days"

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        degree_days: Expression = option(help="The temperature.")
        side: Literal["below", "above"] = option("below", help="Count degrees below the base, or above it.")
        width: Positive = option(1.0, help="Over how many degrees the corner is rounded.")

    temperature: Column
    sign: float
    width: float
    spread: float = 1.0

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> "DegreeDays":
        return cls(Column(options.degree_days), 1.0 if options.side == "above" else -1.0, options.width)

    def parts(self) -> dict[str, Transformation]:
        return {"": self.temperature}

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        self.spread = float(weighted_spread(self.temperature.values(rows), rows.weights))

    def own_parameters(self) -> Coefficients:
        # The engine sees the base in standard deviations from the mean; users see degrees.
        return Coefficients.named(["base"], spread=2.0, shift=self.temperature.mean, scale=self.spread)

    def bind(self, rows: Rows) -> Function:
        centred = self.temperature.values(rows) - self.temperature.mean

        def degrees(parameters):
            excess = (centred - parameters[0] * self.spread) * (self.sign / self.width)
            return apply(lambda z: jets.log_expit(-z) * -self.width, excess)

        return degrees
