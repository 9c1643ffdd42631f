"""The nested part of a term: outer curves of a learnt transformation, centred and at unit variance."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from nestgam_cli.arrays import Array, weighted_spread
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.bases.shapes import SHAPED_SIZE, inequalities, is_monotone, outer_pieces
from nestgam_cli.engine.coefficients import VAGUE_SPREAD, Coefficients, PenaltyBlock
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.engine.nested import Nested
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Node, Parameters, combine, mean
from nestgam_cli.records import Record
from nestgam_cli.rows import Rows
from nestgam_cli.terms.levels import By, copied
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.base import Function

# A transformation this many standard deviations beyond its training range earns a warning. Of new rows from a
# normal distribution, about one in 4,000 gets so far past 100 training rows, and fewer past more.
_FAR_BEYOND = 1.5
_PROBE = 40  # the size that is tried beside twice the curve's, since a fast wave shows nothing to one half as fine


@dataclass(eq=False)
class LearntCurve(Record, tag="term.curve"):
    usual_size: ClassVar[int] = 10
    size_name: ClassVar[str] = "k"  # as messages call the size of `spline`

    transformation: Transformation
    spline: OuterSpline
    by: By | None = None
    fixed_lambda: list[float] | None = None
    shrink: bool = False
    # The training rows' mean and reciprocal spread of the transformation, at the fitted parameters.
    moments: Array = field(default_factory=lambda: np.array([0.0, 1.0]))
    moment_gradients: Array = field(default_factory=lambda: np.zeros((0, 2)))
    limits: list[float] = field(default_factory=list)  # of the standardised training values
    may_grow: bool = False  # the spec leaves its size open
    shape: str | None = None

    @property
    def default_size(self) -> int:
        return SHAPED_SIZE if self.shape else self.usual_size

    def outer_coefficients(self) -> Coefficients:
        """Once fitted, a straight line's slope is per unit of the transformation."""
        size = self.spline.size
        if size == 1:
            return copied(Coefficients.named(["slope"], scale=self.moments[1]), self.by)
        blocks = [PenaltyBlock("", slice(1, size))]
        if self.shrink:
            blocks.append(PenaltyBlock("shrink", slice(0, 1)))
        spread = [np.inf if self.shrink else VAGUE_SPREAD] + [np.inf] * (size - 1)
        names = ["slope", *(f"curve.{j}" for j in range(1, size))]
        one = Coefficients.named(names, spread=spread, penalties=blocks)
        if self.shape:
            one = one.constrained(inequalities(outer_pieces(self.spline), self.shape))
        return copied(one, self.by, self.fixed_lambda)

    @property
    def leakage(self) -> Leakage | None:
        """The transformation's own guard, which knows of one slope only."""
        return None if self.by else self.transformation.leakage

    def coefficients(self) -> Coefficients:
        return Coefficients.join([self.transformation.parameters, self.outer_coefficients()])

    def _moments(self, value: Node, weights: Array) -> tuple[Node, Node, Node]:
        centre = mean(value, weights)
        centred = value - centre
        return centred, centre, mean(centred * centred, weights) ** -0.5

    def for_fitting(self, rows: Rows, first: int) -> Nested:
        return self.nested(self.moving_z(rows), rows, first)

    def moving_z(self, rows: Rows) -> Function:
        """Standardised afresh at every value of the parameters, on these rows."""
        bound = rows.remembered(self, lambda: self.transformation.bind(rows))
        plausible = bound(Parameters(self.transformation.candidates(np.random.default_rng(0))[0])).value
        size = np.abs(plausible).max() + abs(self.transformation.origin)
        if not weighted_spread(plausible, rows.weights) > 1e-13 * size:
            raise InputError(f"{self.transformation.label} is constant on the training rows.")

        def standardised(parameters: Parameters) -> Node:
            centred, _, factor = self._moments(bound(parameters), rows.weights)
            return centred * factor

        return bound if self.transformation.is_standardised else standardised

    def orient(self, inner: Array, outer: Array) -> bool:
        """Apply the rule of signs in place, leaving the term's values as they are. True if anything changed."""
        if is_monotone(self.shape):
            return False  # the shape has settled the sign
        before = inner.copy()
        flipped = self.transformation.orient(inner) < 0
        if flipped:
            outer[:] = self.spline.mirrored(outer.reshape(-1, self.spline.size)).ravel()
        return flipped or bool((before != inner).any())

    def settle(self, rows: Rows, inner: Array) -> None:
        """Keep the standardisation of the training rows, and how it moves with the parameters."""
        value = rows.remembered(self, lambda: self.transformation.bind(rows))(Parameters(inner))
        self.moment_gradients = np.zeros((len(inner), 2))
        if not self.transformation.is_standardised:
            moments = self._moments(value, rows.weights)[1:]
            self.moments = np.array([each.value[0] for each in moments])
            self.moment_gradients = np.hstack([each.full_jacobian(len(inner)) for each in moments])
        z = (value.value - self.moments[0]) * self.moments[1]
        self.limits = [float(z.min()), float(z.max())]

    def for_predicting(self, rows: Rows, inner: Array) -> tuple[Nested, Node]:
        """The term on any rows, and its standardised transformation there, right to first order in `inner`."""
        z = self.settled_z(rows, Parameters(inner))
        return self.nested(lambda _: z, rows, 0), z

    def settled_z(self, rows: Rows, parameters: Parameters) -> Node:
        """Standardised as on the training rows."""
        z = self.transformation.bind(rows)(parameters)
        if not self.transformation.is_standardised:
            centre, factor = (
                combine(parameters, gradient[:, None]) + (value - parameters.value @ gradient)
                for value, gradient in zip(self.moments, self.moment_gradients.T)
            )
            z = (z - centre) * factor
        low, high = self.limits
        if far := int(((z.value < low - _FAR_BEYOND) | (z.value > high + _FAR_BEYOND)).sum()):
            rows.warn(
                f"{self.transformation.label} is far outside its training range, so the prediction is an extrapolation",
                far,
            )
        return z

    def to_user_scale(self, z: Array) -> Array:
        """Standardised values as values of the transformation, in the user's units."""
        return self.transformation.origin + z / self.moments[1] + self.moments[0]

    @property
    def margins(self) -> list["LearntCurve"]:
        """One for each learnt covariate, to standardise it."""
        return [self]

    def finer_sizes(self, most: float) -> list[int]:
        """Those worth trying, that give one curve no more than `most` coefficients."""
        size = self.spline.size
        return [each for each in sorted({2 * size, max(2 * size, _PROBE)}) if each <= most and size > 1]

    def resized(self, size: int) -> "LearntCurve":
        return replace(self, spline=OuterSpline.build(size, self.spline.knot_range))

    def nearest(self, other: "LearntCurve", outer: Array) -> Array:
        """The outer coefficients that come closest to those of another size."""
        return self.spline.nearest(other.spline, outer.reshape(-1, other.spline.size)).ravel()

    def nested(self, transform: Function, rows: Rows, first: int) -> Nested:
        return Nested(
            first,
            self.transformation.parameters,
            self.outer_coefficients(),
            transform,
            self.spline,
            self.by.multipliers(rows) if self.by else None,
            self.transformation.candidates,
            self.transformation.with_start,
        )
