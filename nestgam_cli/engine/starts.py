"""A start for the whole model, found from the data.

The ordinary terms are fitted first, smoothly. Nested terms then wake one at a time, each at the
best of its candidates given all that is fitted so far; so a second smooth of one series finds the
regime that the first left. A start's stiff terms leave patterns that a nested one may seize on, so
each is searched once more when the smoothing parameters have settled.
"""

from dataclasses import dataclass, field

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import Mode, maximise, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.search import Trial, best_trial, evaluate
from nestgam_cli.engine.smoothness import smooth_log_lambdas
from nestgam_cli.engine.working import SearchModel, WorkingModel

_ROUGH = 0.5  # the Newton decrement at which a start's own fits stop
_ROUGH_STEPS = 60
_WORTH_MOVING = 2.0  # the evidence by which a second search must beat a term's present place
_FARTHEST = 4.0  # in standard deviations of the weak prior
_NUDGES = np.array([-2, -1, -0.5, 0.5, 1, 2])


class NoStartError(ArithmeticError):
    """The likelihood is not finite at any start."""


@dataclass(frozen=True)
class Hints:
    """What a fit of the same model to similar rows has found."""

    log_lambdas: Array | None = None
    inner: dict[int, Array] = field(default_factory=dict)  # by position among the nested terms


def find_start(problem: Problem, rng: np.random.Generator, hints: Hints, attempt: int = 0) -> Mode:
    """Later attempts begin smoother, and from a random few of each term's candidates."""
    asleep = list(problem.nested)
    point = Point(problem.with_dormant(asleep), problem.coefficients.centre.copy())
    if not np.isfinite(point.log_likelihood) or not np.isfinite(point.information).all():
        raise NoStartError
    log_lambdas = hints.log_lambdas
    if log_lambdas is None:
        log_lambdas = _smooth(problem, point.information, extra=2.0 * min(attempt, 3))
    mode = _roughly(point, log_lambdas)

    for position, term in enumerate(problem.nested):
        working = SearchModel(mode.point, mode.prior, term)
        hint = term.parameters.centre if term in problem.held else hints.inner.get(position)
        trial = best_trial(working, _candidates(term, rng, hint, attempt))
        if trial is None:
            raise NoStartError
        asleep.remove(term)
        mode = _adopt(problem.with_dormant(asleep), mode, working, trial, hints.log_lambdas is None)
    return mode


def better_start(mode: Mode, term: Nested, rng: np.random.Generator) -> Mode | None:
    """A start with one term moved from a fitted mode, if any of its candidates clearly beats its place."""
    candidates, place = _candidates(term, rng, None, 0), mode.point.coefficients[term.inner]
    if len(candidates) == 1 or term in mode.point.problem.held:
        return None
    if term.is_gridded:
        # The grid varies the first parameter alone.
        candidates = np.vstack([candidates, place + np.kron(np.eye(len(place))[1:], _NUDGES[:, None])])
    working = WorkingModel(mode.point, mode.prior, term)
    present = evaluate(working, place[None])[0]
    trial = best_trial(working, candidates, known=place)
    if trial is None or trial.evidence < present.evidence + _WORTH_MOVING:
        return None
    moved = _adopt(mode.point.problem, mode, working, trial, True)
    return moved if moved.converged else None


def _smooth(problem: Problem, information: Array, extra: float = 0.0) -> Array:
    blocks = problem.coefficients.penalties
    is_free = np.repeat([block.fixed is None for block in blocks], [block.count for block in blocks])
    return smooth_log_lambdas(blocks, information, problem.likelihood.weights.sum()) + extra * is_free


def _roughly(point: Point, log_lambdas: Array) -> Mode:
    return maximise(point, prior_for(point.problem, log_lambdas), _ROUGH, _ROUGH_STEPS)


def _candidates(term: Nested, rng: np.random.Generator, hint: Array | None, attempt: int) -> Array:
    if hint is not None:
        return normalised(hint, term.parameters.pins)[None]
    candidates = term.candidates(rng)
    if attempt:
        candidates = rng.permutation(candidates)[: max(2, len(candidates) // 4)]
    candidates = np.array([normalised(a, term.parameters.pins) for a in term.start(candidates)])
    # A start that the prior rules out may lie where rounding is all that is left of the derivatives.
    reach = _FARTHEST / np.sqrt(np.maximum(term.parameters.precision, 1e-30))
    if not term.parameters.pins:
        candidates = np.clip(candidates, term.parameters.centre - reach, term.parameters.centre + reach)
    return candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])]


def _adopt(problem: Problem, mode: Mode, working: WorkingModel, trial: Trial, set_lambdas: bool) -> Mode:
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
    if np.isfinite(point.log_likelihood) and np.isfinite(point.information).all():
        log_lambdas = _woken_lambdas(point, mode, term, trial.log_lambda) if set_lambdas else mode.prior.log_lambdas
        if (adopted := _roughly(point, log_lambdas)).converged:
            return adopted
    # The trial led astray, so begin from a flat curve and a heavy penalty.
    point = Point(problem, without)
    if not np.isfinite(point.log_likelihood):
        raise NoStartError
    return _roughly(point, _woken_lambdas(point, mode, term, np.log(10 * problem.likelihood.weights.sum())))


def _woken_lambdas(point: Point, mode: Mode, term: Nested, for_curves: float) -> Array:
    """The mode's smoothing parameters, with those of the term set afresh."""
    blocks, log_lambdas = point.problem.coefficients.penalties, mode.prior.log_lambdas.copy()
    smooth = _smooth(point.problem, point.outer_product_information)
    for block, own in zip(blocks, consecutive([block.count for block in blocks])):
        if term.first <= block.columns.start < term.outer.stop and block.fixed is None:
            log_lambdas[own] = for_curves if block.columns.start >= term.outer.start else np.maximum(smooth[own], 0)
    return log_lambdas
