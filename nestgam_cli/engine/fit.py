"""A whole fit: starts, the outer iteration from each, and the best of the results."""

from contextlib import suppress

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.newton import maximise, prior_for
from nestgam_cli.engine.outer import Outcome, Progress, Settings, Status, optimise
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.search import evaluate
from nestgam_cli.engine.smoothness import bounds_for
from nestgam_cli.engine.starts import Hints, NoStartError, better_start, find_start
from nestgam_cli.engine.working import WorkingModel

_FIRST_TOLERANCE = 1e-3
_RESCUES = 3  # further starts, when none of those asked for converges


def fit(problem: Problem, settings: Settings, progress: Progress, hints: Hints | None = None) -> Outcome:
    rng = np.random.default_rng(settings.seed)
    outcomes: list[Outcome] = []
    for attempt in range(settings.starts + _RESCUES):
        warm = hints if attempt == 0 else None
        try:
            start = find_start(problem, rng, warm or Hints(), attempt)
        except NoStartError:
            continue
        outcome = fit_from(start.point, start.prior.log_lambdas, settings, progress)
        if outcome.status is Status.CONVERGED and not warm:
            outcome = _searched_again(outcome, rng, settings, progress)
        outcomes = [max(*outcomes, outcome, key=_merit) if outcomes else outcome]
        # Another start is no cure for a limit that the user has set.
        settled = outcomes[0].status in (Status.CONVERGED, Status.OUT_OF_ITERATIONS)
        if attempt + 1 >= settings.starts and settled:
            break
    if not outcomes:
        raise NoStartError
    return outcomes[0]


def _searched_again(outcome: Outcome, rng: np.random.Generator, settings: Settings, progress: Progress) -> Outcome:
    for term in outcome.laml.point.problem.nested:
        with suppress(NoStartError):
            if start := better_start(outcome.laml.mode, term, rng):
                outcome = max(outcome, fit_from(start.point, start.prior.log_lambdas, settings, progress), key=_merit)
    return outcome


def without_echoes(outcome: Outcome, settings: Settings, progress: Progress) -> Outcome:
    """The fit, or if terms of it recover each row's own response, a new one with those held at zero."""
    while terms := _echoes(outcome.laml):
        outcome = fit(outcome.laml.point.problem.holding(terms), settings, progress)
    return outcome


def _echoes(laml: Laml) -> list[Nested]:
    problem, found = laml.point.problem, []
    for term in problem.nested:
        if term.echo_sign and term not in problem.held:
            working = WorkingModel(laml.point, laml.prior, term)
            if any(
                working.is_echo(trial.projection) for trial in evaluate(working, laml.coefficients[None, term.inner])
            ):
                found.append(term)
    return found


def fit_from(point: Point, log_lambdas: Array, settings: Settings, progress: Progress) -> Outcome:
    problem = point.problem
    weight = problem.likelihood.weights.sum()
    bounds = bounds_for(problem.coefficients.penalties, point.outer_product_information, weight)
    prior = prior_for(problem, np.clip(log_lambdas, bounds.lower, bounds.upper))
    return optimise(Laml(maximise(point, prior, _FIRST_TOLERANCE)), bounds, settings, progress)


def _merit(outcome: Outcome) -> tuple[float, ...]:
    laml = outcome.laml
    return outcome.status is Status.CONVERGED, laml.mode.converged, not _echoes(laml), type(laml) is Laml, laml.value
