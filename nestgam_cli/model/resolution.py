"""Whether each nested curve has knots enough, and more for those whose size the spec leaves open."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.search import gain_from
from nestgam_cli.engine.working import SearchModel
from nestgam_cli.model.assemble import assemble
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.terms.nested import DEFAULT_SIZE

# The rise in LAML that twice the knots must promise. Under the same penalty they promise none for a curve that
# is fine enough, and intervals begin to miss well before a test would find the bias.
_WORTH_ENLARGING = 2.0
_LARGEST = 80
_ROWS_FOR_A_COEFFICIENT = 2


def doubling_gain(prepared: Prepared, laml: Laml, placed: PlacedTerm) -> float:
    """The rise in LAML that a curve of twice the size promises; zero if it cannot have one."""
    problem = laml.point.problem
    term = problem.nested_at(placed.inner)
    is_full = 2 * len(term.curves) * _ROWS_FOR_A_COEFFICIENT > problem.likelihood.weights.sum()
    if term.spline.size == 1 or term in problem.held or is_full:
        return 0.0
    # A finer curve would also follow a few outliers, which the search model discounts, or a run of like residuals.
    working = SearchModel(laml.point, laml.prior, term)
    inflation = _serial_inflation(prepared, laml, problem.predictor_of[term.first]) * term.leakage.score_inflation
    return gain_from(working, _doubled(term.spline), inflation)


def _serial_inflation(prepared: Prepared, laml: Laml, predictor: int) -> float:
    """(1 + φ)/(1 − φ), for the correlation φ of a predictor's scores from one time to the next."""
    if not prepared.model.data.main.time:
        return 1.0
    times = prepared.train.source.times[prepared.train.positions]
    series = np.bincount(np.unique(times, return_inverse=True)[1], laml.point.scores[predictor])
    series -= series.mean()
    correlation = max(float(series[1:] @ series[:-1]) / max(float(series @ series), 1e-300), 0)
    return float((1 + correlation) / (1 - correlation))


def too_coarse(prepared: Prepared, laml: Laml) -> list[PlacedTerm]:
    """The terms to enlarge."""
    return [
        each
        for each in prepared.model.terms()
        if (curve := each.term.curve)
        and curve.may_grow
        and curve.spline.size < _LARGEST
        and doubling_gain(prepared, laml, each) > _WORTH_ENLARGING
    ]


def enlarged(prepared: Prepared, laml: Laml, terms: list[PlacedTerm]) -> Point:
    """Double these terms' curves in the model, and give the point of its new problem that is nearest the fit."""
    model, before = prepared.model, laml.point.problem
    pieces: list[Array] = []
    end = 0
    for each in terms:
        curve = each.term.curve
        assert curve is not None
        finer = _doubled(curve.spline)
        outer = laml.coefficients[each.outer].reshape(-1, curve.spline.size)
        pieces += [laml.coefficients[end : each.outer.start], finer.nearest(curve.spline, outer).ravel()]
        curve.spline, end = finer, each.outer.stop
    model.resized()
    with prepared.dataset.notes.muted():  # the rows have given their warnings
        problem = assemble(model, prepared.train, prepared.response, before.dispersion)
    problem = problem.holding([new for new, old in zip(problem.nested, before.nested) if old in before.held])
    return Point(problem, np.concatenate([*pieces, laml.coefficients[end:]]))


def _doubled(spline: OuterSpline) -> OuterSpline:
    return OuterSpline.build(2 * spline.size, spline.knot_range)


def enlargements(model: Model) -> list[str]:
    """What the user is told of the curves that have grown."""
    return [
        f"{each.key}: the default curve was too coarse, so k is {curve.spline.size} instead of {DEFAULT_SIZE}"
        for each in model.terms()
        if (curve := each.term.curve) and curve.may_grow and curve.spline.size > DEFAULT_SIZE
    ]


def check_resolution(prepared: Prepared, laml: Laml) -> list[str]:
    """Warnings for the curves that are too coarse and could not grow."""
    return [
        f"{each.key}: the basis may be too small: twice as many knots would raise LAML by about {gain:,.0f}, so the "
        f"curve is biased and its intervals too narrow; raise k{'' if curve.may_grow else ', or leave it out'}"
        for each in prepared.model.terms()
        if (curve := each.term.curve) and not (curve.may_grow and curve.spline.size == DEFAULT_SIZE)
        if (gain := doubling_gain(prepared, laml, each)) > _WORTH_ENLARGING
    ]
