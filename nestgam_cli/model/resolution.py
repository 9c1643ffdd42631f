"""Whether each nested curve has knots enough, and more for those whose size the spec leaves open."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.search import gains_from
from nestgam_cli.engine.working import SearchModel
from nestgam_cli.model.assemble import assemble
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.prepare import Prepared

# The rise in LAML that more knots must promise. Under the same penalty they promise none for a curve that
# is fine enough, and intervals begin to miss well before a test would find the bias.
_WORTH_ENLARGING = 2.0
_LARGEST = 80
_ROWS_FOR_A_COEFFICIENT = 2


def better_size(prepared: Prepared, laml: Laml, placed: PlacedTerm) -> tuple[int, float] | None:
    """A size that would serve the curve clearly better, and the rise in LAML that it promises."""
    problem = laml.point.problem
    term, curve = problem.nested_at(placed.inner), placed.term.curve
    assert curve is not None
    most = problem.likelihood.weights.sum() / (term.copies * _ROWS_FOR_A_COEFFICIENT)
    if term in problem.held or not (sizes := curve.finer_sizes(most)):
        return None
    # A finer curve would also follow a few outliers, which the search model discounts, or a run of like residuals.
    working = SearchModel(laml.point, laml.prior, term)
    inflation = _serial_inflation(prepared, laml, problem.predictor_of[term.first]) * term.leakage.score_inflation
    finer = [curve.resized(size).nested(term.transform, prepared.train, term.first) for size in sizes]
    gains = gains_from(working, finer, laml.prior, inflation)
    chosen = np.argmax(gains > gains.max() - _WORTH_ENLARGING)
    return (sizes[chosen], float(gains[chosen])) if gains[chosen] > _WORTH_ENLARGING else None


def _serial_inflation(prepared: Prepared, laml: Laml, predictor: int) -> float:
    """(1 + φ)/(1 − φ), for the correlation φ of a predictor's scores from one time to the next."""
    if not prepared.model.data.main.time:
        return 1.0
    times = prepared.train.source.times[prepared.train.positions]
    series = np.bincount(np.unique(times, return_inverse=True)[1], laml.point.scores[predictor])
    series -= series.mean()
    correlation = max(float(series[1:] @ series[:-1]) / max(float(series @ series), 1e-300), 0)
    return float((1 + correlation) / (1 - correlation))


def too_coarse(prepared: Prepared, laml: Laml, keys: set[str] | None = None) -> list[tuple[PlacedTerm, int]]:
    """The terms to enlarge, with their new sizes. Only those with these `keys` are tried, if any are given."""
    return [
        (each, better[0])
        for each in prepared.model.terms()
        if (curve := each.term.curve) and curve.may_grow and curve.spline.size < _LARGEST
        if keys is None or each.key in keys
        if (better := better_size(prepared, laml, each))
    ]


def enlarged(prepared: Prepared, laml: Laml, terms: list[tuple[PlacedTerm, int]]) -> Point:
    """Enlarge these terms' curves in the model, and give the point of its new problem that is nearest the fit."""
    model, before = prepared.model, laml.point.problem
    pieces: list[Array] = []
    end = 0
    for each, size in terms:
        curve = each.term.curve
        assert curve is not None
        finer = curve.resized(size)
        pieces += [laml.coefficients[end : each.outer.start], finer.nearest(curve, laml.coefficients[each.outer])]
        curve.spline, end = finer.spline, each.outer.stop
    model.resized()
    with prepared.dataset.notes.muted():  # the rows have given their warnings
        problem = assemble(model, prepared.train, prepared.response, before.dispersion)
    problem = problem.holding([new for new, old in zip(problem.nested, before.nested) if old in before.held])
    return Point(problem, np.concatenate([*pieces, laml.coefficients[end:]]))


def enlargements(model: Model) -> list[str]:
    """What the user is told of the curves that have grown."""
    return [
        f"{each.key}: the default curve was too coarse, so {curve.size_name} is {curve.spline.size} instead of "
        f"{curve.default_size}"
        for each in model.terms()
        if (curve := each.term.curve) and curve.may_grow and curve.spline.size > curve.default_size
    ]


def check_resolution(prepared: Prepared, laml: Laml) -> list[str]:
    """Warnings for the curves that are too coarse and could not grow."""
    return [
        f"{each.key}: the basis may be too small: {curve.size_name} = {better[0]} would raise LAML by about "
        f"{better[1]:,.0f}, so the curve is biased and its intervals too narrow; "
        f"raise k{'' if curve.may_grow else ', or leave it out'}"
        for each in prepared.model.terms()
        if (curve := each.term.curve) and not (curve.may_grow and curve.spline.size < _LARGEST)
        if (better := better_size(prepared, laml, each))
    ]
