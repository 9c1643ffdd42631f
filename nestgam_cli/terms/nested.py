"""A smooth or a straight line of a learnt transformation. Specs write it as `smooth` or `linear`."""

from dataclasses import dataclass

from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.rows import Rows
from nestgam_cli.terms.base import Columns, Term
from nestgam_cli.terms.curve import LearntCurve
from nestgam_cli.terms.levels import By, copied
from nestgam_cli.transforms import Transformation

DEFAULT_SIZE = 10
DEFAULT_KNOT_RANGE = 6.0


@dataclass(eq=False)
class NestedTerm(Term):
    name = "nested"

    learnt: LearntCurve

    @classmethod
    def of(
        cls,
        transformation: Transformation,
        by: By | None,
        size: int | None,
        knot_range: float | None = None,
        lambdas: list[float] | None = None,
        shrink: bool = False,
    ) -> "NestedTerm":
        spline = OuterSpline.build(size or DEFAULT_SIZE, knot_range or DEFAULT_KNOT_RANGE)
        return cls(LearntCurve(transformation, spline, by, lambdas, shrink, may_grow=size is None))

    @property
    def curve(self) -> LearntCurve:
        return self.learnt

    @property
    def label(self) -> str:
        return f"{'smooth' if self.learnt.spline.size > 1 else 'linear'}({self.learnt.transformation.label})"

    @property
    def overlaps_by_design(self) -> bool:
        return True

    def covariates(self) -> list[Transformation]:
        return [self.learnt.transformation]

    def screen(self, rows: Rows) -> None:
        self.learnt.screen(rows)

    def learn(self, rows: Rows) -> None:
        self.learnt.learn(rows)

    @property
    def _level(self) -> By | None:
        """A curve passes through zero, so times a number it needs a level of its own, as any smooth does."""
        by = self.learnt.by
        return by if by and by.factor is None and self.learnt.spline.size > 1 else None

    @property
    def coefficients(self) -> Coefficients:
        return copied(Coefficients.named(["level"]), self._level) if self._level else super().coefficients

    def design(self, rows: Rows) -> Columns:
        return self._level.multipliers(rows) if self._level else super().design(rows)
