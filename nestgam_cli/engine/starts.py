"""A start for the whole model, found from the data.

The ordinary terms are fitted first, smoothly. Nested terms then wake one at a time, each at the
best of its candidates given all that is fitted so far; so a second smooth of one series finds the
regime that the first left.
"""

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.arrays import Array
from nestgam_cli.engine.dispersion import NO_TILT, Tilt
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import Mode, maximise, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.search import Trial, ranked_trials
from nestgam_cli.engine.smoothness import smooth_log_lambdas
from nestgam_cli.engine.working import SearchModel, WorkingModel

_ROUGH = 0.5  # the Newton decrement at which a start's own fits stop
_ROUGH_STEPS = 60
_FARTHEST = 4.0  # in standard deviations of the weak prior


class NoStartError(ArithmeticError):
    """The likelihood is not finite at any start."""


def find_start(problem: Problem, rng: np.random.Generator, attempt: int = 0) -> Mode:
    """Later attempts begin smoother, and from a random few of each term's candidates."""
    asleep = list(problem.nested)
    point = Point(problem.with_dormant(asleep), problem.coefficients.centre.copy())
    if not point.is_finite:
        raise NoStartError
    mode = _roughly(point, _smooth(problem, point.information, extra=2.0 * min(attempt, 3)), NO_TILT)

    for term in problem.nested:
        working = SearchModel(mode.point, mode.prior, term)
        trials = ranked_trials(working, _at_rest(term) if term in problem.held else candidates_for(term, rng, attempt))
        if not trials:
            raise NoStartError
        asleep.remove(term)
        mode = adopt(problem.with_dormant(asleep), mode, working, trials[0])
    return mode


def _at_rest(term: Nested) -> Array:
    """The centre of the prior, but for an index's weights, which cannot all be zero."""
    inner = term.parameters.centre.copy()
    for pin in term.parameters.pins:
        inner[pin.columns] = term.candidates(np.random.default_rng(0))[0, pin.columns]
    return normalised(inner, term.parameters.pins)[None]


def _smooth(problem: Problem, information: Symmetric, extra: float = 0.0) -> Array:
    blocks = problem.coefficients.penalties
    is_free = np.repeat([block.fixed is None for block in blocks], [block.count for block in blocks])
    return smooth_log_lambdas(blocks, information, problem.likelihood.weights.sum()) + extra * is_free


def _roughly(point: Point, log_lambdas: Array, tilt: Tilt) -> Mode:
    return maximise(point, prior_for(point.problem, log_lambdas), _ROUGH, _ROUGH_STEPS, tilt)


def candidates_for(term: Nested, rng: np.random.Generator, attempt: int = 0) -> Array:
    candidates = term.candidates(rng)
    if attempt:
        candidates = rng.permutation(candidates)[: max(2, len(candidates) // 4)]
    candidates = np.array([normalised(a, term.parameters.pins) for a in term.start(candidates)])
    # A start that the prior rules out may lie where rounding is all that is left of the derivatives.
    reach = _FARTHEST / np.sqrt(np.maximum(term.parameters.precision, 1e-30))
    if not term.parameters.pins:
        candidates = np.clip(candidates, term.parameters.centre - reach, term.parameters.centre + reach)
    return candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])]


def adopt(problem: Problem, mode: Mode, working: WorkingModel, trial: Trial) -> Mode:
    """Refit with the term at its trial, going only as far as the working model can be trusted."""
    term = working.term
    without = mode.point.coefficients.copy()
    without[term.inner], without[term.outer] = trial.inner, 0.0
    step = working.with_term(trial.inner, trial.outer, trial.projection) - without
    prior = prior_for(problem, mode.prior.log_lambdas)
    point = Point(problem, prior.moved(without, step))
    for _ in range(20):
        if point.log_likelihood > mode.point.log_likelihood:
            break
        step /= 2
        shorter = Point(problem, prior.moved(without, step))
        if np.isfinite(point.log_likelihood) and shorter.log_likelihood <= point.log_likelihood:
            break
        point = shorter
    if point.is_finite:
        log_lambdas = _woken_lambdas(point, mode, term, trial.log_lambda)
        if (adopted := _roughly(point, log_lambdas, mode.tilt)).converged:
            return adopted
    # The trial led astray, so begin from a flat curve and a heavy penalty.
    point = Point(problem, without)
    if not np.isfinite(point.log_likelihood):
        raise NoStartError
    return _roughly(point, _woken_lambdas(point, mode, term, np.log(10 * problem.likelihood.weights.sum())), mode.tilt)


def _woken_lambdas(point: Point, mode: Mode, term: Nested, for_curves: float) -> Array:
    """The mode's smoothing parameters, with those of the term set afresh."""
    log_lambdas = mode.prior.log_lambdas.copy()
    smooth = _smooth(point.problem, point.outer_product_information)
    for block, own in point.problem.coefficients.penalty_spans:
        if term.first <= block.columns.start < term.outer.stop and block.fixed is None:
            log_lambdas[own] = for_curves if block.columns.start >= term.outer.start else np.maximum(smooth[own], 0)
    return log_lambdas
