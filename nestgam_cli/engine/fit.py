"""A whole fit: starts, the outer iteration from each, and the best of the results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.laml import Laml, LinearisedLaml, mode_from
from nestgam_cli.engine.modes import RIVAL_GAP, moved_terms, other_start
from nestgam_cli.engine.outer import Outcome, Progress, Settings, Status, optimise
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.problem import Problem
from nestgam_cli.engine.smoothness import bounds_for
from nestgam_cli.engine.starts import NoStartError, find_start

_FIRST_TOLERANCE, _FIRST_STEPS = 1e-3, 150
_STILL_TOLERANCE = 0.5  # of a fit that only sizes the curves, which is settled by gains of 2 in LAML
_RESCUES = 3  # further starts, when none of those asked for converges
_HOPELESS = 10.0  # a start this far below the fit in LAML shows that the working model was wrong
_MOST_ROUNDS = 3  # of searching every term again


def fit(problem: Problem, settings: Settings, progress: Progress) -> Outcome:
    rng = np.random.default_rng(settings.seed)
    best: Outcome | None = None
    for attempt in range(settings.starts + _RESCUES):
        try:
            start = find_start(problem, rng, attempt)
        except NoStartError:
            continue
        outcome = searched_again(fit_from(start.point, start.prior.log_lambdas, settings, progress), settings, progress)
        best = _better(best, outcome) if best else outcome
        # Another start is no cure for a limit that the user has set, nor for a leak.
        if attempt + 1 >= settings.starts and best.status not in (Status.STALLED, Status.NO_MODE):
            break
    if best is None:
        raise NoStartError
    return best


def searched_again(
    outcome: Outcome, settings: Settings, progress: Progress, hints: Sequence[Array] | None = None
) -> Outcome:
    """The best of this fit and those with a nested term moved elsewhere, or to its parameters among the `hints`."""
    rng, terms = np.random.default_rng(settings.seed), outcome.laml.point.problem.nested
    unchanged = 0
    for turn in range(_MOST_ROUNDS * len(terms)):
        if outcome.status is not Status.CONVERGED or unchanged == len(terms):
            break
        position, before = turn % len(terms), outcome.laml.value
        if start := other_start(outcome.laml, terms[position], rng, hints[position] if hints else None):
            other = fit_from(start.point, start.prior.log_lambdas, settings, progress, at_least=before - _HOPELESS)
            outcome = _better(outcome, other)
        # A term that has moved changes what is left for the others.
        unchanged = 1 if outcome.laml.value > before + RIVAL_GAP else unchanged + 1
    return outcome


def without_leaks(outcome: Outcome, settings: Settings, progress: Progress) -> Outcome:
    """The fit, or if terms of it recover each row's own response, a new one with those held at zero."""
    while terms := outcome.laml.leaking:
        outcome = fit(outcome.laml.point.problem.holding(terms), settings, progress)
    return outcome


def fit_from(
    point: Point, log_lambdas: Array, settings: Settings, progress: Progress, at_least: float = -np.inf
) -> Outcome:
    """A start whose LAML is not `at_least` that is left as it is."""
    problem = point.problem
    weight = problem.likelihood.weights.sum()
    bounds = bounds_for(problem.coefficients.penalties, point.outer_product_information, weight)
    tolerance = _STILL_TOLERANCE if settings.keeps_lambdas else _FIRST_TOLERANCE
    start = Laml(mode_from(point, bounds.clip(log_lambdas), tolerance, _FIRST_STEPS))
    if start.value < at_least:
        return Outcome(start, Status.STALLED, 0)
    return optimise(start, bounds, settings, progress)


def _better(first: Outcome, second: Outcome) -> Outcome:
    """The better fit, with the other modes of either that come near it."""
    worse, best = sorted((second, first), key=merit)
    others = [*best.rivals, *worse.rivals, *([worse.laml] if merit(worse)[:-1] == merit(best)[:-1] else [])]
    rivals: list[Laml] = []
    for other in sorted(others, key=lambda laml: -laml.value):
        if other.value > best.laml.value - RIVAL_GAP and all(moved_terms(each, other) for each in (best.laml, *rivals)):
            rivals.append(other)
    return replace(best, rivals=tuple(rivals))


def merit(outcome: Outcome) -> tuple[float, ...]:
    laml = outcome.laml
    # A firm mode is preferred to a linearised one, unless that is clearly higher.
    value = laml.value - RIVAL_GAP * isinstance(laml, LinearisedLaml)
    return outcome.status is Status.CONVERGED, laml.mode.converged, not laml.leaking, value
