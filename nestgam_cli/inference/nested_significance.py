"""A test that a nested term is zero.

Under that hypothesis the transformation's parameters mean nothing, and the fit has tuned them to the
noise. So the test does not trust them. It takes score tests at candidates that were chosen without
the response, and merges their p-values by the Cauchy combination (Liu and Xie 2020), which holds its
level under any dependence. The fitted parameters enter only through a bound that pays for every
place that they could have gone; that bound is what makes the p-value of a strong effect tiny.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.working import Projection, WorkingModel
from nestgam_cli.graph import Parameters

_DEGREES = (1, 2, 3, 5)  # of the curves tried at each candidate
_FITTED_SHARE = 0.05  # of the level, spent on the fitted parameters
_DECISIVE = 1e-8
_MOST_CANDIDATES = 32
_AT_ONCE = 8


class _NullModel(WorkingModel):
    """Scores vary more than their information says.

    A fitted scale is too small by the noise that the e.d.f. took up. And where rows average each other's
    responses, a score counts each pair twice, which up to doubles its variance.
    """

    def __init__(self, laml: Laml, term: Nested, edf: float) -> None:
        super().__init__(laml.point, laml.prior, term)
        left = max(1 - edf / laml.point.problem.likelihood.weights.sum(), 0.1)
        self._deflation = np.sqrt(left / 2 if term.echo_sign else left)

    def project(self, features: Callable[[slice], Array]) -> Projection:
        projection = super().project(features)
        return replace(projection, score=projection.score * self._deflation)


def nested_test(laml: Laml, term: Nested, edf: float) -> float:
    """`edf` is the whole model's."""
    if term in laml.point.problem.held:
        return 1.0
    working = _NullModel(laml, term, edf)
    degrees = [degree for degree in _DEGREES if degree <= term.spline.size]
    at_fit = _bound_at_fit(working, degrees) / _FITTED_SHARE
    if at_fit < _DECISIVE:
        return at_fit
    return min(1.0, at_fit, _over_candidates(working, degrees) / (1 - _FITTED_SHARE))


def _features(term: Nested, values: list[Array], degree: int) -> Callable[[slice], Array]:
    """For each z, the line and then bounded curves, so that no single row can carry a test."""

    def features(rows: slice) -> Array:
        blocks = []
        for z in values:
            angle = np.pi * special.ndtr(z[rows] / 1.5)
            curves = [z[rows], *(np.cos(order * angle) for order in range(2, degree + 1))]
            blocks += [term.by_curve(curve[None], rows) for curve in curves]
        return np.concatenate(blocks)

    return features


def _chi_square(projection: Projection, tolerance: float = 1e-6) -> tuple[float, int]:
    """The score statistic and its degrees of freedom, less the directions that other terms explain."""
    values, vectors = np.linalg.eigh(projection.information)
    kept = values > max(tolerance * values[-1], 1e-2)
    return float(np.sum((vectors[:, kept].T @ projection.score) ** 2 / values[kept])), int(kept.sum())


def _tail(statistic: float, freedom: int) -> float:
    return float(special.chdtrc(freedom, statistic)) if freedom else 1.0


def _bound_at_fit(working: WorkingModel, degrees: list[int]) -> float:
    """Bonferroni's bound over a net of parameters so fine that the statistic hardly changes within a cell."""
    term = working.term
    copies = len(term.curves) // term.spline.size
    projection = working.project(_features(term, [working.point.z[term].value], degrees[-1]))
    free = len(term.parameters) - len(term.parameters.pins)
    bounds = []
    for degree in degrees:
        statistic, freedom = _chi_square(projection.part(slice(0, degree * copies)))
        # A cell is 1/√(statistic · degree) wide, which makes this many on a sphere of `free` dimensions.
        log_cells = np.log(4) + free / 2 * (1 + np.log1p(statistic * degree / max(free, 1)))
        log_tail = np.log(max(_tail(statistic, freedom), 1e-300)) if statistic < 1000 else -statistic / 3
        bounds.append(np.exp(min(log_cells + log_tail, 0)))
    return float(len(degrees) * min(bounds))


def _over_candidates(working: WorkingModel, degrees: list[int]) -> float:
    term = working.term
    copies = len(term.curves) // term.spline.size
    candidates = term.candidates(np.random.default_rng(0))[:_MOST_CANDIDATES]
    every = (term.transform(Parameters(normalised(a, term.parameters.pins))).value for a in candidates)
    values = [z for z in every if np.isfinite(z).all()]
    if term.echo_sign:  # leaving each row out pulls a slope one way, so test only those that go the other
        slopes = working.project(_features(term, values, 1)).score
        values = [z for z, slope in zip(values, slopes) if term.echo_sign * slope < 0]
    if not values:
        return 1.0
    single, width = [], degrees[-1] * copies
    for first in range(0, len(values), _AT_ONCE):
        batch = values[first : first + _AT_ONCE]
        projection = working.project(_features(term, batch, degrees[-1]))
        for start in range(0, len(batch) * width, width):
            single += [_tail(*_chi_square(projection.part(slice(start, start + d * copies)))) for d in degrees]
    # Any straight line in the candidates' span: for an index, the test of all its columns at once.
    spanned = _tail(*_chi_square(working.project(_features(term, values, 1)), tolerance=1e-2))
    shares = np.array([0.7 / len(single)] * len(single) + [0.3])
    combined = shares @ (1 / np.tan(np.pi * np.clip([*single, spanned], 1e-300, 0.99)))
    return float(np.arctan2(1, combined) / np.pi)
