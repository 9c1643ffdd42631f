"""Estimating a prepared model."""

import numpy as np

from nestgam_cli.engine.fit import fit, fit_from, without_echoes
from nestgam_cli.engine.outer import Outcome, Progress, Settings, Status
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.starts import Hints, NoStartError
from nestgam_cli.errors import InputError
from nestgam_cli.model.assemble import assemble, check_size, set_units, silence_aliases
from nestgam_cli.model.model import Model
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.response import Response

# With more rows than the first number, a sample of the second finds the start. λ carries over as it
# is, being the precision of a prior.
_MANY_ROWS, _SAMPLE_ROWS = 80_000, 20_000


def pose(prepared: Prepared) -> Problem:
    """The engine's problem, after the last checks that need no fit."""
    model, rows = prepared.model, prepared.train
    check_size(model, rows)
    set_units(model, rows, prepared.response)
    problem = assemble(model, rows, prepared.response)
    silence_aliases(model, problem, rows)
    return problem


def train(prepared: Prepared, settings: Settings, progress: Progress, hints: Hints | None = None) -> Outcome:
    """Fit, and leave the coefficients and smoothing parameters in the model."""
    model, problem = prepared.model, pose(prepared)
    try:
        outcome = _from_sample(prepared, problem, settings, progress) if problem.row_count > _MANY_ROWS else None
        outcome = outcome or fit(problem, settings, progress, hints if _suits(hints, problem) else None)
        outcome = without_echoes(outcome, settings, progress)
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
    model.coefficients, model.log_lambdas = outcome.laml.coefficients, outcome.laml.log_lambdas
    for each, curve in curves:
        curve.settle(prepared.train, model.coefficients[each.inner])
    return outcome


def hints_from(model: Model) -> Hints:
    """A warm start for the same spec on similar rows."""
    inner = [model.coefficients[each.inner] for each in model.terms() if each.term.curve]
    return Hints(model.log_lambdas, dict(enumerate(inner)))


def _suits(hints: Hints | None, problem: Problem) -> bool:
    """Other rows may have other levels, and so other coefficients."""
    return (
        hints is not None
        and hints.log_lambdas is not None
        and len(hints.log_lambdas) == sum(block.count for block in problem.coefficients.penalties)
        and [len(inner) for inner in hints.inner.values()] == [len(term.parameters) for term in problem.nested]
    )


def _from_sample(prepared: Prepared, problem: Problem, settings: Settings, progress: Progress) -> Outcome | None:
    chosen = np.sort(np.random.default_rng(0).choice(problem.row_count, _SAMPLE_ROWS, replace=False))
    trials = prepared.response.trials
    response = Response(prepared.response.values[chosen], None if trials is None else trials[chosen])
    with prepared.dataset.unheard():  # the whole has already given the sample's warnings
        sample = assemble(prepared.model, prepared.train.take(chosen), response)
    rough = fit(sample, settings.roughly(), progress).laml
    start = Point(problem, rough.coefficients)
    if not np.isfinite(start.log_likelihood):
        return None
    outcome = fit_from(start, rough.log_lambdas, settings, progress)
    return outcome if outcome.status in (Status.CONVERGED, Status.OUT_OF_ITERATIONS) else None
