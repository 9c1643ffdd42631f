"""What a term or a transformation is told of its fit: for its checks, and for its figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nestgam_cli.algebra import Dense
from nestgam_cli.arrays import Array
from nestgam_cli.effects.effect import Effect
from nestgam_cli.effects.panel import Axis
from nestgam_cli.graph import Node
from nestgam_cli.rows import Rows


@dataclass(frozen=True)
class TermFit:
    rows: Rows  # the training rows
    terms: Sequence[Any]  # all those of its predictor
    p_value: float
    edf: float
    scores: Array  # the slope of each row's log-likelihood in the predictor, which serves as a residual
    values: Callable[[], Array]  # the term's own, on the rows
    mean: Array | None  # the first predictor on the rows, if the term is in it
    parameters: Array  # of its learnt transformation, if it has one
    covariance: Array  # theirs
    z: Node | None  # that transformation, standardised


class Sample(Protocol):
    """The training rows, thinned so that figures hardly cost more for many."""

    sample: Rows
    response: str

    @property
    def every(self) -> Rows:
        """For reading single columns; evaluating terms on these could be slow."""

    def at(self, positions: Array) -> Rows:
        """These of `every`, ready for any term."""


@dataclass(frozen=True, eq=False)
class Learnt:
    """A transformation's fitted parameters, and the rows to show it on."""

    parameters: Array
    covariance: Array
    results: Array  # the estimate and the interval's ends, for each of its quantities and then of its parts'
    rows: Rows
    training: Sample
    # The values on the sample of the predictor's other terms that are of exactly these covariates, by name.
    beside: Callable[[Sequence[str]], dict[str, Array]]
    name: str  # of its term

    def effect(
        self,
        span: slice,
        scale: Array,
        axis: Axis,
        base: Array | None = None,
        inverse: Callable[..., Array] | None = None,
    ) -> Effect:
        """That of some parameters, whose columns were divided by `scale`."""
        return Effect(self.parameters, Dense(self.covariance), np.r_[span], 1 / scale, axis, base, inverse)
