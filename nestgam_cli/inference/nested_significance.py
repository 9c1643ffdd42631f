"""A test that a nested term is zero.

Under that hypothesis the transformation's parameters mean nothing, and the fit has tuned them to the
noise. So the test does not trust them. It takes score tests at candidates that were chosen without
the response, and merges their p-values by the Cauchy combination (Liu and Xie 2020), which holds its
level under any dependence. The fitted parameters enter only through a bound that pays for every
place that they could have gone; that bound is what makes the p-value of a strong effect tiny.
"""

from collections.abc import Callable

import numpy as np

from nestgam_cli.algebra.small import chi_square
from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import Nested, NestedBlock, Slope
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.working import Projection, WorkingModel
from nestgam_cli.graph import Parameters
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import NullScale, cauchy_combination

_DEGREES = (1, 2, 3, 5)  # of the curves tried at each candidate
_FITTED_SHARE = 0.05  # of the level, spent on the fitted parameters
_SPAN_SHARE = 0.3  # of the rest, spent on the straight lines in the candidates' span
_DECISIVE = 1e-8
_MOST_CANDIDATES = 32
_FEATURES_AT_ONCE = 40


class _NullModel(WorkingModel):
    def __init__(self, laml: Laml, posterior: Posterior, term: Nested, freedom: float) -> None:
        super().__init__(laml.point, laml.prior, term)
        z, outer = laml.point.z[term], laml.coefficients[term.outer]
        explained = self.project(lambda rows: NestedBlock(term, z, outer, rows).curve()[None]).score[0]
        self._scale = NullScale.without(laml, posterior, np.r_[term.columns], explained, freedom)

    def test(self, projection: Projection, tolerance: float = 1e-6) -> tuple[float, float]:
        """The score statistic of some features, and the logarithm of its p-value."""
        statistic, count = chi_square(projection.score, projection.information, tolerance)
        statistic /= self.term.leakage.score_inflation
        return statistic, self._scale.log_tail(statistic, count)


def nested_test(laml: Laml, posterior: Posterior, term: Nested, freedom: float) -> float:
    if term in laml.point.problem.held:
        return 1.0
    working = _NullModel(laml, posterior, term, freedom)
    degrees = [degree for degree in _DEGREES if degree <= term.probe_degrees[-1]]
    at_fit = _bound_at_fit(working, degrees) / _FITTED_SHARE
    if at_fit < _DECISIVE:
        return at_fit
    return min(1.0, at_fit, _over_candidates(working, degrees) / (1 - _FITTED_SHARE))


def _features(term: Nested, values: list[Array], degree: int) -> Callable[[slice], Array]:
    """For each z, the term's probes in order of degree, each for every curve."""

    def features(rows: slice) -> Array:
        probes = (probe for z in values for probe in term.probes(z, rows, degree))
        return np.concatenate([term.by_curve(probe[None], rows) for probe in probes])

    return features


def _count(term: Nested, degree: int) -> int:
    """Of the features of one z."""
    return term.copies * int((term.probe_degrees <= degree).sum())


def _following(working: _NullModel, values: list[Array], slope: Slope) -> list[Array]:
    """The z along which this slope follows the neighbours."""
    term = working.term
    scores = working.project(lambda rows: np.array([term.by_margin(z)[slope.margin, rows] for z in values])).score
    return [z for z, score in zip(values, scores) if not term.leakage.opposes(slope.sign * score)]


def _bound_at_fit(working: _NullModel, degrees: list[int]) -> float:
    """Bonferroni's bound over a net of parameters so fine that the statistic hardly changes within a cell."""
    term = working.term
    projection = working.project(_features(term, [working.point.z[term].value], degrees[-1]))
    free = len(term.parameters) - len(term.parameters.pins)
    bounds = []
    for degree in degrees:
        statistic, log_tail = working.test(projection.part(slice(0, _count(term, degree))))
        # A cell is 1/√(statistic · degree) wide, which makes this many on a sphere of `free` dimensions.
        log_cells = np.log(4) + free / 2 * (1 + np.log1p(statistic * degree / max(free, 1)))
        bounds.append(np.exp(min(log_cells + log_tail, 0)))
    return float(len(degrees) * min(bounds))


def _over_candidates(working: _NullModel, degrees: list[int]) -> float:
    term = working.term
    candidates = term.candidates(np.random.default_rng(0))[:_MOST_CANDIDATES]
    every = (term.transform(Parameters(normalised(a, term.parameters.pins))).value for a in candidates)
    values = [z for z in every if np.isfinite(z).all()]
    for (
        slope
    ) in term.guarded_slopes:  # leaving each row out pulls a slope one way, so test only those that go the other
        values = _following(working, values, slope) if values and slope.position is not None else values
    if not values:
        return 1.0
    single, width = [], _count(term, degrees[-1])
    at_once = max(1, _FEATURES_AT_ONCE // width)
    for first in range(0, len(values), at_once):
        batch = values[first : first + at_once]
        projection = working.project(_features(term, batch, degrees[-1]))
        for start in range(0, len(batch) * width, width):
            single += [working.test(projection.part(slice(start, start + _count(term, d))))[1] for d in degrees]
    # Any straight line in the candidates' span: for an index, the test of all its columns at once.
    spanned = working.test(working.project(_features(term, values, 1)), tolerance=1e-2)[1]
    shares = [(1 - _SPAN_SHARE) / len(single)] * len(single) + [_SPAN_SHARE]
    return cauchy_combination(np.exp([*single, spanned]).tolist(), shares)
