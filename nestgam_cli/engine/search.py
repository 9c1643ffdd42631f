"""The search for one nested term's start: try its candidates in the working model, and refine the best."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.engine.linalg import trust_region_step
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.engine.prior import Prior, normalised
from nestgam_cli.engine.smoothness import smooth_log_lambdas
from nestgam_cli.engine.working import Projection, WorkingModel
from nestgam_cli.graph import Node, Parameters

_FEATURES_AT_ONCE = 120
_REFINED = 3
_REFINING_STEPS = 12
_ALIKE = 0.99  # a correlation
# Ratios of the outer λ to the information of the curve's least penalised part.
_LAMBDA_GRID = 10.0 ** np.arange(0, -8, -1)


@dataclass(frozen=True)
class Trial:
    inner: Array
    outer: Array
    evidence: float  # the log marginal likelihood that the curve adds in the working model
    averaged_evidence: float  # the same, summed over smoothing parameters and not at the best
    log_lambda: float  # of the outer curves
    projection: Projection


def evaluate(working: WorkingModel, candidates: Array) -> list[Trial]:
    """A trial for each candidate that gives a usable transformation."""
    term = working.term
    size, trials = len(term.curves), []
    at_once = max(1, _FEATURES_AT_ONCE // size)
    for first in range(0, len(candidates), at_once):
        every = ((a, term.transform(Parameters(a)).value) for a in candidates[first : first + at_once])
        batch = [(a, z) for a, z in every if np.isfinite(z).all()]
        if not batch:
            continue

        def features(rows: slice, batch: list[tuple[Array, Array]] = batch) -> Array:
            return np.concatenate([term.by_curve(term.spline.at(z[rows]).basis(), rows) for _, z in batch])

        projection = working.project(features)
        for i, (a, _) in enumerate(batch):
            trials.append(_fit_curve(working, a, projection.part(slice(i * size, (i + 1) * size))))
    return trials


def best_trial(working: WorkingModel, candidates: Array, known: Array | None = None) -> Trial | None:
    """The best candidate; None if there is none, or if refining leads back to the `known` parameters."""
    trials = sorted(evaluate(working, candidates), key=lambda trial: -trial.evidence)
    term = working.term
    if known is None:  # other terms are still too stiff to show whether a slope of that sign is an echo
        trials = [trial for trial in trials if term.echo_sign * trial.projection.score[0] <= 0] or trials
    else:
        trials = [trial for trial in trials if not working.is_echo(trial.projection)]
    # A grid is fine enough for a rate or a bandwidth, but not in many dimensions.
    if len(trials) > 1 and not term.is_gridded:
        found = [] if known is None else [term.transform(Parameters(known)).value]
        refined: list[Trial] = []
        for trial in trials[:_REFINED]:
            if (new := _refine(working, trial, found)) is None:
                break
            refined.append(new)
            found.append(term.transform(Parameters(new.inner)).value)
        trials = refined
    return max(trials, key=lambda trial: trial.evidence, default=None)


def _fit_curve(working: WorkingModel, inner: Array, projection: Projection) -> Trial:
    """The outer curves, at the best of a few smoothing parameters."""
    curves = working.term.curves
    penalised = curves.is_penalised
    values, vectors = np.linalg.eigh(projection.information)
    information = (vectors * np.maximum(values, 0)) @ vectors.T
    lambdas = _LAMBDA_GRID * max(np.diag(information)[penalised].max(initial=0), 1e-6)
    # Slopes get a unit prior here, so that candidates which other terms nearly explain gain nothing by it.
    precisions = np.where(penalised, lambdas[:, None], 1.0)
    hessians = information + precisions[:, :, None] * np.eye(len(curves))
    solutions = np.linalg.solve(hessians, projection.score[:, None])[..., 0]
    evidence = solutions @ projection.score - np.linalg.slogdet(hessians)[1] + np.log(precisions).sum(axis=1)
    best = int(np.argmax(evidence))
    averaged = np.logaddexp.reduce(0.5 * evidence)
    return Trial(inner, solutions[best], 0.5 * evidence[best], averaged, np.log(lambdas[best]), projection)


def _refine(working: WorkingModel, trial: Trial, found: list[Array]) -> Trial | None:
    """Gauss–Newton steps on the transformation's parameters, with the curve refitted at each.

    None if they reach a transformation whose values, up to their sign, are among those `found`.
    """
    term, weights = working.term, working.point.problem.likelihood.weights
    size = len(term.curves)
    inner, radius, best, step = trial.inner, 0.5, trial, None
    for _ in range(_REFINING_STEPS):
        z = term.transform(Parameters(inner))
        if not np.isfinite(z.value).all() or not np.isfinite(z.jacobian).all():
            break
        if any(abs(weighted_mean(z.value * values, weights)) > _ALIKE for values in found):
            return None
        guide = best.outer

        def features(rows: slice, z: Node = z, guide: Array = guide) -> Array:
            return np.concatenate(NestedBlock(term, z, guide, rows).jacobian_parts()[::-1])

        projection = working.project(features)
        trial = _fit_curve(working, inner, projection.part(slice(0, size)))
        gain = trial.evidence - best.evidence
        if step is not None and abs(gain) < 0.3:
            return trial
        if step is None or gain > 0:
            best, step = trial, _inner_system(working, trial, projection)
        else:
            radius /= 3
        prior, hessian, gradient = step
        moved = prior.moved(best.inner, trust_region_step(hessian, gradient, radius))
        inner = normalised(moved, term.parameters.pins)
    return best


def _inner_system(working: WorkingModel, trial: Trial, projection: Projection) -> tuple[Prior, Array, Array]:
    """The Gauss–Newton Hessian and gradient of the inner parameters, with the curves profiled out."""
    term = working.term
    size = len(term.curves)
    information, cross = projection.information, projection.information[:size, size:]
    curve_precision = np.diag(np.where(term.curves.is_penalised, np.exp(trial.log_lambda), 1.0))
    profiled = information[size:, size:] - cross.T @ np.linalg.solve(information[:size, :size] + curve_precision, cross)
    weight = working.point.problem.likelihood.weights.sum()
    prior = Prior(term.parameters, smooth_log_lambdas(term.parameters.penalties, profiled, weight))
    gradient = projection.score[size:] - cross.T @ trial.outer + prior.gradient(trial.inner)
    return prior, profiled + prior.precision(trial.inner), gradient
