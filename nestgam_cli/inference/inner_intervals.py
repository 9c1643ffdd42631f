"""Intervals for what a transformation has learnt.

They begin as the delta method's, on a scale that keeps each quantity in range. That is too short for
a weak effect, in two ways that are mended here: noise in the curve passes for information, and the
posterior of a rate or a bandwidth is skewed.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.search import evaluate, fitted_scales
from nestgam_cli.engine.working import WorkingModel
from nestgam_cli.graph import Parameters
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import Model, PlacedTerm

_MOST_TRACED = 8  # parameters; with more, a straight path says little about the ridge
_MOST_RESULTS = 16  # that are traced, since a few parameters can give hundreds of weights
_SHORT = 0.1  # a move of the unit-free parameters over which a transformation is as good as linear
_STRETCHES = 1.3 ** np.arange(12)


def transformation_table(
    model: Model, laml: Laml, posterior: Posterior, freedoms: Mapping[str, float], level: float = 0.95
) -> pd.DataFrame:
    records = []
    for each in model.terms():
        if not each.term.curve:
            continue
        width = special.stdtrit(freedoms[each.key], (1 + level) / 2)
        inner, ridge = model.coefficients[each.inner], _Ridge(laml, laml.point.problem.nested_at(each.inner), width)
        covariance = posterior.corrected.on(each.inner) / _share_of_signal(model, each, posterior)
        for quantity in each.term.curve.transformation.quantities(Parameters(inner)):
            jacobian, value = quantity.node.full_jacobian(len(inner)), quantity.node.value
            error = np.sqrt(np.abs(column_dot(jacobian, covariance @ jacobian)))
            moves = (width * covariance @ jacobian / np.maximum(error, 1e-100)).T
            stretch = ridge.stretch if len(moves) <= _MOST_RESULTS else lambda _: 1.0
            reaches = [way * width * error * [stretch(way * move) for move in moves] for way in (-1, 1)]
            largest = np.maximum(quantity.largest, np.abs(value))
            ends = quantity.to_user(np.clip(value + reaches, -largest, largest))
            records += [
                (each.predictor.name, each.name, *row)
                for row in zip(quantity.names, quantity.to_user(value), *np.sort(ends, axis=0))
            ]
    return pd.DataFrame(records, columns=["predictor", "term", "parameter", "estimate", "lower", "upper"])


def _share_of_signal(model: Model, placed: PlacedTerm, posterior: Posterior) -> float:
    """The part of the fitted curve's squared size, in χ² units, that is not the noise of its e.d.f.

    Information on a transformation grows with that size, so a weak fit claims too much by this factor.
    """
    outer = model.coefficients[placed.outer]
    size = outer @ Cholesky.repaired(posterior.covariance.on(placed.outer)).solve(outer)
    return float(np.clip(1 - posterior.edf[placed.columns].sum() / max(size, 1e-9), 0.25, 1))


class _Ridge:
    """The log posterior of one term's inner parameters, with its curve and all else integrated out."""

    def __init__(self, laml: Laml, term: Nested, width: float) -> None:
        self._laml, self._term, self._width = laml, term, width
        self._heights: dict[bytes, float] = {}

    def stretch(self, move: Array) -> float:
        """The multiple of `move`, at least one, at which the posterior has fallen as a Gaussian's does at `width`."""
        if not 0 < len(move) <= _MOST_TRACED or np.abs(move).max() < _SHORT or not self._laml.mode.converged:
            return 1.0
        top, before = self._height(0 * move), 0.0
        for i, multiple in enumerate(_STRETCHES):
            depth = np.sqrt(2 * max(top - self._height(multiple * move), 0))
            if not depth < self._width:
                return float(np.interp(self._width, [before, depth], _STRETCHES[i - 1 : i + 1])) if i else 1.0
            before = depth
        return float(_STRETCHES[-1])

    @cached_property
    def _working(self) -> WorkingModel:
        return WorkingModel(self._laml.point, self._laml.prior, self._term)

    @cached_property
    def _scales(self) -> Array:
        return fitted_scales(self._term, self._laml.prior)

    def _height(self, move: Array) -> float:
        # A rate and its half-life ask for the same moves.
        key = (move.round(9) + 0.0).tobytes()
        if key not in self._heights:
            term, zeta = self._term, self._laml.coefficients.copy()
            zeta[term.inner] = normalised(zeta[term.inner] + move, term.parameters.pins)
            trials = evaluate(self._working, zeta[None, term.inner], self._scales)
            self._heights[key] = trials[0].averaged_evidence + self._laml.prior.value(zeta) if trials else -1e100
        return self._heights[key]
