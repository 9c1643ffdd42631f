"""Estimating a prepared model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.fit import fit, fit_from, merit, searched_again, without_leaks
from nestgam_cli.engine.outer import Outcome, Progress, Settings, Status
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.starts import NoStartError
from nestgam_cli.errors import InputError
from nestgam_cli.model.aliases import silence_aliases
from nestgam_cli.model.assemble import assemble, check_size, set_units
from nestgam_cli.model.backfitting import Backfitting, made_monotone, with_design
from nestgam_cli.model.design import terms_to_eliminate
from nestgam_cli.model.model import Model
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.readers import check_readers, readers_of
from nestgam_cli.model.resolution import enlarged, too_coarse

# With more rows than the first number, a sample of the second finds the start. λ carries over as it
# is, being the precision of a prior.
_MANY_ROWS, _SAMPLE_ROWS = 80_000, 20_000
_RUN_OF_ROWS = 100  # that a sample takes together where errors are autoregressive
_CENTRINGS = 2
_USABLE = (Status.CONVERGED, Status.OUT_OF_ITERATIONS)  # another start is no cure for a limit that the user has set

Hints = list[Array]
"""The parameters of each transformation, from a fit of the same spec to similar rows."""


def pose(prepared: Prepared, scale: str = "joint") -> Problem:
    """The engine's problem, after the last checks that need no fit."""
    model, rows = prepared.model, prepared.train
    family = model.family
    dispersion = tuple(j for j, name in enumerate(family.parameters) if j and name in family.dispersion)
    dispersion *= scale == "marginal"
    model.eliminated = terms_to_eliminate(model, rows, dispersion)
    check_readers(model, rows)
    check_size(model, rows)
    set_units(model, rows, prepared.response)
    problem = assemble(model, rows, prepared.response, dispersion)
    silence_aliases(model, problem, rows)
    return problem


def train(prepared: Prepared, settings: Settings, progress: Progress, hints: Hints | None = None) -> Outcome:
    """Fit, and leave the coefficients and smoothing parameters in the model.

    `hints` are tried last, so the fit never ends lower than it would without them.
    """
    model, problem = prepared.model, pose(prepared, settings.scale)
    try:
        if readers_of(model):
            outcome = _backfitted(prepared, problem, settings, progress, hints)
            while made_monotone(prepared, outcome.laml.point):
                outcome = _backfitted(prepared, pose(prepared, settings.scale), settings, progress, hints)
        elif start := _sample_start(prepared, problem, settings, progress):
            outcome = _hinted(prepared, _on_many_rows(prepared, *start, settings, progress), settings, progress, hints)
        else:
            outcome = _improved(prepared, fit(problem, settings, progress), settings, progress, hints)
        outcome = _with_centred_errors(outcome, settings, progress)
    except NoStartError:
        raise InputError(
            "The likelihood cannot be computed at any start. Look for extreme values in the response or "
            "an offset, and for a link that allows impossible parameters."
        ) from None
    coefficients = outcome.laml.coefficients.copy()
    curves = [(each, each.term.curve) for each in model.terms() if each.term.curve]
    changed = [curve.orient(coefficients[each.inner], coefficients[each.outer]) for each, curve in curves]
    if any(changed):
        outcome = outcome.moved_to(Point(outcome.laml.point.problem, coefficients))
    model.coefficients, model.log_lambdas = outcome.laml.coefficients[: model.size], outcome.laml.log_lambdas
    for each, curve in curves:
        curve.settle(prepared.train, model.coefficients[each.inner])
    return outcome


def hints_from(model: Model) -> Hints:
    return [model.coefficients[each.inner] for each in model.terms() if each.term.curve]


def _improved(
    prepared: Prepared, outcome: Outcome, settings: Settings, progress: Progress, hints: Hints | None
) -> Outcome:
    outcome = _with_fine_curves(prepared, without_leaks(outcome, settings, progress), settings, progress)
    return _hinted(prepared, outcome, settings, progress, hints)


def _hinted(
    prepared: Prepared, outcome: Outcome, settings: Settings, progress: Progress, hints: Hints | None
) -> Outcome:
    # Other rows may have other levels, and so other parameters.
    if hints and [len(inner) for inner in hints] == [
        len(each.parameters) for each in outcome.laml.point.problem.nested
    ]:
        hinted = searched_again(outcome, settings, progress, hints)
        is_same = hinted.laml is outcome.laml
        outcome = hinted if is_same else _with_fine_curves(prepared, hinted, settings, progress)
    return outcome


def _backfitted(
    prepared: Prepared, problem: Problem, settings: Settings, progress: Progress, hints: Hints | None
) -> Outcome:
    passes = Backfitting(prepared, settings, progress)
    rough, without = passes.rough, passes.pilot_problem(problem)
    pilot = _from_sample(prepared, without, rough, progress, passes.pilot_problem) or fit(without, rough, progress)
    passes.read(pilot.laml)
    problem = passes.guarded(problem)
    if not (outcome := _from_sample(prepared, problem, rough, progress)):
        start = passes.woken(problem, pilot.laml)
        outcome = fit_from(passes.linearised(start.point), start.prior.log_lambdas, rough, progress)
        outcome = searched_again(outcome, rough, progress)
    if outcome.status in (Status.STALLED, Status.NO_MODE) or settings.starts > 1:
        outcome = max(outcome, fit(outcome.laml.point.problem, rough, progress), key=merit)
    return passes.settled(_improved(prepared, outcome, rough, progress, hints))


def _with_fine_curves(prepared: Prepared, outcome: Outcome, settings: Settings, progress: Progress) -> Outcome:
    """Enlarge the curves that are too coarse, for as long as that raises LAML."""
    model, first, keys = prepared.model, outcome, None
    is_large = outcome.laml.point.problem.row_count > _MANY_ROWS
    while outcome.status is Status.CONVERGED and (terms := too_coarse(prepared, outcome.laml, keys)):
        keys = {each.key for each, _ in terms} if is_large else None  # each try is dear, so only those that grew
        splines = [(each.term.curve, each.term.curve.spline) for each, _ in terms if each.term.curve]
        start = enlarged(prepared, outcome.laml, terms)
        is_divided_alike = start.problem.blocks == outcome.laml.point.problem.blocks  # or rows would be kept twice
        # A pass of backfitting has a design of its own. Any other is unchanged, and dear if the rows are many.
        if readers_of(model) or (is_large and start.problem.coefficients.pattern is None and is_divided_alike):
            start = with_design(start, outcome.laml.point.problem.predictors[0])
        finer = fit_from(start, outcome.laml.log_lambdas, settings, progress)
        if merit(finer) < merit(outcome):
            for curve, spline in splines:
                curve.spline = spline
            model.resized()
            break
        outcome = replace(finer, iterations=outcome.iterations + finer.iterations)
    # A finer curve can change which mode is best, and the coarse one's rivals no longer compare.
    return outcome if outcome is first or is_large else searched_again(outcome, settings, progress)


def _with_centred_errors(outcome: Outcome, settings: Settings, progress: Progress) -> Outcome:
    """A skewed family's errors have a mean, which an autoregression would build up. So fit again without it."""
    for _ in range(_CENTRINGS):
        point, problem = outcome.laml.point, outcome.laml.point.problem
        if problem.errors is None or outcome.status is not Status.CONVERGED:
            break
        family, unit = problem.likelihood.family, problem.likelihood.unit[0]
        centre, of_innovation = (
            np.nan_to_num(family.at(eta).mean() - eta[0], posinf=0, neginf=0) / unit
            for eta in (point.predictors(plain=True), point.predictors())
        )
        if not centre.any():
            break
        centred = replace(problem, errors=replace(problem.errors, centre=centre, shift=centre - of_innovation))
        start = point.coefficients.copy()
        # Keep the rows' average location, or the start could be outside the family's support.
        moved = Point(centred, start).predictors()[0] - point.predictors()[0]
        start[0] += 1
        start[0] -= 1 + moved.mean() / np.mean(Point(centred, start).predictors()[0] - point.predictors()[0] - moved)
        outcome = fit_from(Point(centred, start), outcome.laml.log_lambdas, settings, progress)
    return outcome


def _from_sample(
    prepared: Prepared,
    problem: Problem,
    settings: Settings,
    progress: Progress,
    alike: Callable[[Problem], Problem] = lambda sample: sample,
) -> Outcome | None:
    """None unless the rows are many, and a sample's start leads to a fit."""
    if not (start := _sample_start(prepared, problem, settings, progress, alike)):
        return None
    outcome = fit_from(*start, settings, progress)
    return outcome if outcome.status in _USABLE else None


def _on_many_rows(
    prepared: Prepared, start: Point, log_lambdas: Array, settings: Settings, progress: Progress
) -> Outcome:
    """Steps in λ are dear here, so the curves are made fine enough before any is taken."""
    still = replace(settings, keeps_lambdas=True)
    first = _with_fine_curves(prepared, fit_from(start, log_lambdas, still, progress), still, progress).laml
    outcome = fit_from(first.point, first.log_lambdas, settings, progress)
    if outcome.status in _USABLE and first.mode.converged:
        return without_leaks(outcome, settings, progress)
    return _improved(prepared, fit(first.point.problem, settings, progress), settings, progress, None)


def _sample_start(
    prepared: Prepared,
    problem: Problem,
    settings: Settings,
    progress: Progress,
    alike: Callable[[Problem], Problem] = lambda sample: sample,
) -> tuple[Point, Array] | None:
    """Coefficients and log λ, if the rows are many. `alike` makes the sample's problem like this one."""
    if problem.row_count <= _MANY_ROWS or problem.coefficients.pattern is not None or problem.condensed:
        return None  # a sample says little of a factor with many levels, and condensed rows are fewer still
    run = _RUN_OF_ROWS if problem.errors else 1
    firsts = np.sort(np.random.default_rng(0).choice(problem.row_count // run, _SAMPLE_ROWS // run, replace=False))
    chosen = (run * firsts[:, None] + np.arange(run)).ravel()
    response = prepared.response.take(chosen)
    with prepared.dataset.notes.muted():  # the whole has already given the sample's warnings
        sample = assemble(prepared.model, prepared.train.take(chosen), response, problem.dispersion)
    rough = fit(alike(sample), settings.roughly(), progress).laml
    start = Point(problem, rough.coefficients)
    return (start, rough.log_lambdas) if np.isfinite(start.log_likelihood) else None
