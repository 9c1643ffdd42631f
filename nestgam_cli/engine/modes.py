"""The search for other modes, from a fitted one.

A start's stiff terms leave patterns that a nested one may seize on, so each is searched again once the smoothing
parameters have settled. A place is worth fitting if it is clearly better, or if it may be a rival: another peak,
nearly as high.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.directions import periodogram_peaks
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import Mode
from nestgam_cli.engine.prior import normalised
from nestgam_cli.engine.search import Trial, evaluate, ranked_trials
from nestgam_cli.engine.starts import NoStartError, adopt, candidates_for
from nestgam_cli.engine.working import WorkingModel, working_model
from nestgam_cli.graph import Parameters

RIVAL_GAP = 3.0  # in LAML
_WORTH_MOVING = 2.0  # the evidence by which a place must beat the term's present one
_MAY_RIVAL = 2 * RIVAL_GAP  # the evidence by which it may fall short, since a candidate is not at the top of its peak
_REFINING_GAIN = 3  # the factor by which refining may raise the evidence of a periodogram's peak
_CLEAR_EFFECT = 5.0  # evidence, beyond one for each parameter
_SHOWS = 4.0  # a χ² that noise seldom passes on one degree of freedom
_VALLEY = 0.2  # the least dip in evidence that separates two peaks
_ALIKE = 0.95  # a correlation of two transformations
_NUDGES = np.array([-2, -1, -0.5, 0.5, 1, 2])


def other_start(laml: Laml, term: Nested, rng: np.random.Generator, hint: Array | None = None) -> Mode | None:
    """A start with one term moved to the most promising of its candidates, or to the `hint`."""
    problem, place = laml.point.problem, laml.coefficients[term.inner]
    if term in problem.held:
        return None
    working = working_model(laml.point, laml.prior, term)
    present = evaluate(working, place[None])[0]
    if len(candidates := candidates_for(term, rng)) == 1:  # the user has said where to start
        trials = []
    elif hint is None:
        trials = sorted(_trials(working, candidates, present), key=lambda trial: -trial.evidence)
    else:
        trials = ranked_trials(working, normalised(hint, term.parameters.pins)[None], known=place)
    trial = _worth_fitting(working, trials, present)
    if (not trial or trial.evidence < present.evidence) and _has_better_smoothness(laml, term, present):
        trial = present
    if trial:
        with suppress(NoStartError):
            moved = adopt(problem, replace(laml.mode, tilt=laml.tilt), working, trial)
            return moved if moved.converged else None
    return None


def _trials(working: WorkingModel, candidates: Array, present: Trial) -> Iterator[Trial]:
    term, place = working.term, present.inner
    if term.is_gridded:
        # The grid varies the first parameter alone.
        candidates = np.vstack([candidates, place + np.kron(np.eye(len(place))[1:], _NUDGES[:, None])])
    yield from ranked_trials(working, candidates, known=place)
    for margin, span in enumerate(term.margins):
        for peak in evaluate(working, _peaks(working, candidates, place, margin, span)):
            if _REFINING_GAIN * peak.evidence > present.evidence:
                yield from ranked_trials(working, normalised(peak.inner, term.parameters.pins)[None], known=place)


def _peaks(working: WorkingModel, candidates: Array, place: Array, margin: int, span: slice) -> Array:
    """The `place`, with a margin that is a plain index turned to each peak of the residuals' periodogram."""
    term, z = working.term, working.point.z[working.term]
    # A stack of margins is never linear, but a plain index among them has all its parameters under one pin.
    pinned = [pin.columns for pin in term.parameters.pins]
    if not (span in pinned if len(term.margins) > 1 else z.is_linear and pinned):
        return candidates[:0]
    residuals = working.residuals()
    if term.multipliers:
        residuals *= np.concatenate([term.multipliers(rows).sum(axis=0) for rows in working.point.problem.blocks])
    columns = term.by_margin(z.full_jacobian(len(place)))[span, margin]
    directions = periodogram_peaks(candidates[:, span], columns, residuals, place[span])
    peaks = np.tile(place, (len(directions), 1))
    peaks[:, span] = directions
    return peaks


def _worth_fitting(working: WorkingModel, trials: list[Trial], present: Trial) -> Trial | None:
    if trials and trials[0].evidence > present.evidence + _WORTH_MOVING:
        return trials[0]
    if present.evidence < _CLEAR_EFFECT + len(present.inner):
        return _higher_elsewhere(working, trials, present)
    for trial in trials:
        if trial.evidence < present.evidence - _MAY_RIVAL:
            break
        if not working.term.is_gridded:  # so refining has led it to a peak of its own
            return trial
        between = evaluate(working, (trial.inner + present.inner)[None] / 2)
        if between and between[0].evidence < min(trial.evidence, present.evidence) - _VALLEY:
            return trial
    return None


def _higher_elsewhere(working: WorkingModel, trials: list[Trial], present: Trial) -> Trial | None:
    """A weak effect has peaks everywhere. If it shows at all, the best is worth fitting where it is another one."""
    term, weights = working.term, working.point.problem.likelihood.weights
    if not trials or trials[0].evidence <= present.evidence or present.outer @ present.projection.score < _SHOWS:
        return None
    z = term.transform(Parameters(trials[0].inner)).value
    return None if term.is_among(z, [working.point.z[term].value], weights, _ALIKE) else trials[0]


def _has_better_smoothness(laml: Laml, term: Nested, present: Trial) -> bool:
    """LAML can have two peaks in a curve's own λ, as when a few rows in a tail call for a sharp bend."""
    blocks = term.curves.penalties
    if len(blocks) != 1 or blocks[0].count > 1 or blocks[0].fixed is not None:
        return False
    [own] = [g for g, columns in enumerate(laml.prior.penalties.columns) if columns.stop == term.outer.stop]
    return present.evidence > present.evidence_at(laml.log_lambdas[own]) + _WORTH_MOVING


def moved_terms(best: Laml, other: Laml) -> list[Nested]:
    """The terms whose transformation at `other` is like none at `best`; two that have only swapped do not count."""
    weights = best.point.problem.likelihood.weights
    known = [z.value for z in best.point.z.values()]
    return [term for term, z in other.point.z.items() if not term.is_among(z.value, known, weights, _ALIKE)]
