"""A smooth or a straight line of a learnt transformation. Specs write it as `smooth` or `linear`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.effects import Effect, Learnt, Panel, TermFit, curve_panels
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.terms.base import Term
from nestgam_cli.terms.curve import LearntCurve
from nestgam_cli.terms.levels import By, copied, copies_of, ones
from nestgam_cli.transforms import Transformation

DEFAULT_KNOT_RANGE = 6.0
WEAK = 0.05  # the p-value above which a nested effect may be no effect
# A transformation is not identified if this share of its variance is uncertainty, nor a parameter if this share of its
# precision is the prior's.
_LOOSE = 0.25
_CHECKED_ROWS = 100_000
_LONG_TAIL = 0.005  # the share of the rows that a long-tailed transformation may have beyond the knots, unremarked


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
        spline = OuterSpline.build(size or LearntCurve.usual_size, knot_range or DEFAULT_KNOT_RANGE)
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

    def multiplier(self) -> By | None:
        return self.learnt.by

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        self.learnt.outer_coefficients()  # which checks `lambda` against the penalties

    @property
    def _has_level(self) -> bool:
        """A curve passes through zero, so times a number it needs a level of its own, as any smooth does."""
        by = self.learnt.by
        return by is not None and by.factor is None and self.learnt.spline.size > 1

    @property
    def coefficients(self) -> Coefficients:
        return copied(Coefficients.named(["level"]), self.learnt.by) if self._has_level else super().coefficients

    def columns(self, rows: Rows) -> Columns:
        return ones if self._has_level else super().columns(rows)

    def checks(self, fit: TermFit) -> Iterator[str]:
        assert fit.z is not None
        yield from super().checks(fit)
        yield from unidentified(self.learnt.transformation, fit, fit.z.full_jacobian(len(fit.parameters)))
        spline = self.learnt.spline
        beyond = int((np.abs(fit.z.value) > spline.knot_range).sum())
        if spline.size > 1 and beyond > _LONG_TAIL * len(fit.rows) * self.learnt.transformation.is_long_tailed:
            yield (
                f"{beyond:,} training row{'s lie' if beyond > 1 else ' lies'} beyond the knots, where the curve is a "
                "straight line; raise knot_range, or tame the outlying values with a log or a root"
            )

    def all_panels(self, effect: Effect, learnt: Learnt) -> list[Panel]:
        """What was learnt inside, beside the outer curve, and then each deeper part."""
        curve, transformation, rows = self.learnt, self.learnt.transformation, learnt.rows
        values, axis = transformation.values(rows, learnt.parameters), transformation.axis(rows)
        zero, one, *limits = curve.to_user_scale(np.array([0.0, 1.0, *curve.limits]))

        def columns(grid: Array) -> Array:
            level = np.ones((int(self._has_level), len(grid)))
            return np.vstack([level, curve.spline.at((grid - zero) / (one - zero)).basis()])

        def on_rows() -> Array:
            each = effect.coefficients.reshape(len(curve.by.copies) if curve.by else 1, -1) @ columns(values)
            return column_dot(each, (curve.by.multipliers(rows) if curve.by else ones)(slice(0, len(rows))))

        shown = copies_of(effect, curve.by, rows), columns, values, (min(limits), max(limits)), axis
        note = "" if self._has_level else "Relative to the mean, so the band closes there."
        curves = curve_panels("curve", f"Effect of {axis.label}", *shown, note)
        inside, outer = transformation.panels(learnt), transformation.effect_panels(learnt, curves, zero, on_rows)
        return [*inside[:1], *outer[: len(curves)], *inside[1:], *outer[len(curves) :]]


def unidentified(transformation: Transformation, fit: TermFit, jacobian: Array) -> Iterator[str]:
    """Warnings of parameters that the data leave open. `jacobian` is that of the standardised transformation."""
    parameters = transformation.parameters
    jacobian = jacobian[:, :: -(-jacobian.shape[1] // _CHECKED_ROWS)]
    if fit.p_value > WEAK or column_dot(jacobian, fit.covariance @ jacobian).mean() > _LOOSE:
        remedy = "drop the term" if fit.p_value > WEAK else "the effect itself is there, so give it fewer parameters"
        yield (
            "the effect is too weak for the transformation's parameters to be identified, so do not read "
            f"their estimates or intervals; {remedy}, or set `fixed`"
        )
        return
    loose = (np.diag(fit.covariance) * parameters.precision > _LOOSE) & (np.abs(jacobian).max(axis=1) > 0)
    if names := [
        name for name, yes in zip(parameters.names, loose) if yes and not transformation.may_reach_bound(name)
    ]:
        yield (
            f"{', '.join(names[:5])}{', …' if len(names) > 5 else ''} not identified: the fit hardly changes "
            "over a wide range, so read the interval and not the estimate, or fix it or leave it out"
        )
