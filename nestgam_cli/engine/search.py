"""The search for one nested term's start: try its candidates in the working model, and refine the best."""

from dataclasses import dataclass, replace

import numpy as np

from nestgam_cli.algebra import Dense
from nestgam_cli.algebra.small import trust_region_step
from nestgam_cli.arrays import Array, consecutive, weighted_covariance, weighted_spread
from nestgam_cli.engine.feasible import cost_of_shape
from nestgam_cli.engine.nested import Nested, NestedBlock, Slope
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import Prior, normalised
from nestgam_cli.engine.smoothness import smooth_log_lambdas
from nestgam_cli.engine.working import Projection, WorkingModel
from nestgam_cli.graph import Node, Parameters

_FEATURES_AT_ONCE = 120
_REFINED = 3
_REFINING_STEPS = 12
_ALIKE = 0.99  # a correlation
_LIKE_A_SLOPE = 0.2  # a correlation with its own margin, beyond what chance gives an interaction
# Ratios of the outer λ to the information of the curve's least penalised part.
_LAMBDA_GRID = 10.0 ** np.arange(0, -9, -0.25)


@dataclass(frozen=True)
class Trial:
    """The outer curves at one value of the inner parameters, with one smoothing parameter for them all."""

    inner: Array
    outer: Array  # at the best of `log_lambdas`
    log_lambdas: Array  # falling
    evidences: Array  # at each, the log marginal likelihood that the curves add in the working model
    projection: Projection

    @property
    def evidence(self) -> float:
        return float(self.evidences.max())

    @property
    def log_lambda(self) -> float:
        return float(self.log_lambdas[self.evidences.argmax()])

    @property
    def averaged_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.evidences))

    def evidence_at(self, log_lambda: float) -> float:
        return float(np.interp(-log_lambda, -self.log_lambdas, self.evidences))


def evaluate(working: WorkingModel, candidates: Array, scales: Array | None = None) -> list[Trial]:
    """A trial for each candidate that gives a usable transformation. `scales` multiply the outer functions."""
    term = working.term
    size, penalised, trials = len(term.curves), term.curves.is_penalised, []
    at_once = max(1, _FEATURES_AT_ONCE // size)
    for first in range(0, len(candidates), at_once):
        every = ((a, term.transform(Parameters(a)).value) for a in candidates[first : first + at_once])
        batch = [(a, z) for a, z in every if np.isfinite(z).all()]
        if not batch:
            continue

        def features(rows: slice, batch: list[tuple[Array, Array]] = batch) -> Array:
            bases = [term.basis(z, rows) for _, z in batch]
            return np.concatenate(bases if scales is None else [each * scales[:, None] for each in bases])

        projection = working.project(features)
        for i, (a, _) in enumerate(batch):
            trials.append(_fit_curves(a, projection.part(slice(i * size, (i + 1) * size)), penalised))
    return [_with_shape(term, trial) for trial in trials] if term.curves.constraints else trials


def _with_shape(term: Nested, trial: Trial) -> Trial:
    """The trial, less the evidence that rests on curves of the wrong shape."""
    precision = trial.projection.information + np.diag(np.where(term.curves.is_penalised, np.exp(trial.log_lambda), 1))
    return replace(trial, evidences=trial.evidences - cost_of_shape(term, trial.outer, precision))


def ranked_trials(working: WorkingModel, candidates: Array, known: Array | None = None) -> list[Trial]:
    """The best first. Those that refining leads back to the `known` parameters are left out."""
    term, trials = working.term, _allowed(working, evaluate(working, candidates), known is None)
    # The candidates cover few of the combinations of several margins, so vary each in turn about the best.
    for span in term.margins if len(term.margins) > 1 and len(candidates) > 1 and trials else ():
        varied = np.tile(trials[0].inner, (len(candidates), 1))
        varied[:, span] = candidates[:, span]
        tried = {trial.inner.tobytes() for trial in trials}
        untried = np.array([inner for inner in np.unique(varied, axis=0) if inner.tobytes() not in tried])
        trials = _allowed(working, trials + evaluate(working, untried), known is None)
    # A grid is fine enough for a rate or a bandwidth, but not in many dimensions.
    if term.is_gridded or (len(trials) == 1 and known is None):
        return trials
    found = [] if known is None else [term.transform(Parameters(known)).value]
    refined: list[Trial] = []
    for trial in trials[:_REFINED]:
        if (new := _refine(working, trial, found)) is None:
            break
        refined.append(new)
        found.append(term.transform(Parameters(new.inner)).value)
    return sorted(refined, key=lambda trial: -trial.evidence)


def _allowed(working: WorkingModel, trials: list[Trial], is_start: bool) -> list[Trial]:
    """Those that do not hand each row its own response, the best first."""
    trials = sorted(trials, key=lambda trial: -trial.evidence)
    leakage, slopes = working.term.leakage, working.term.guarded_slopes

    def lines(trial: Trial) -> list[Projection]:
        own = [(trial.projection.part(slice(at, at + 1)), sign) for _, at, sign in slopes if at is not None]
        return [replace(line, score=sign * line.score) for line, sign in own]

    if is_start:  # other terms are still too stiff to show whether a slope of that sign leaks
        return [t for t in trials if not any(leakage.opposes(line.score[0]) for line in lines(t))] or trials
    return [trial for trial in trials if not any(map(working.leaks, lines(trial)))]


def leaking_terms(point: Point, prior: Prior) -> list[Nested]:
    """The terms that hand each row its own response."""
    problem = point.problem
    return [
        term
        for term in problem.nested
        if term not in problem.held and any(_leaks(point, prior, term, slope) for slope in term.guarded_slopes)
    ]


def _leaks(point: Point, prior: Prior, term: Nested, slope: Slope) -> bool:
    z, outer, weights = point.z[term], point.coefficients[term.outer], point.problem.likelihood.weights
    lines = term.by_margin(z.value)
    line, others = slope.sign * lines[slope.margin], np.delete(lines, slope.margin, axis=0)
    # What this margin does not share with the others, whose effects could hide its own.
    own = line - np.linalg.lstsq((others * weights) @ others.T, (others * weights) @ line, rcond=None)[0] @ others
    values = np.concatenate([NestedBlock(term, z, outer, rows).curve() for rows in point.problem.blocks])
    # The working model is dear, and a curve that follows the neighbours needs none.
    if slope.position is not None and not term.leakage.opposes(values @ (own * weights)):
        return False
    if slope.position is None and not _mimics(point, term, values, line):
        return False
    working = WorkingModel(point, prior, term)
    projection = working.project(lambda rows: np.vstack([line[rows], others[:, rows]]))
    # Another average of the same responses would explain this one's leak away.
    parts = projection.part(slice(0, 1)), _adjusted(projection, 0, np.arange(1, len(lines)))
    return any(map(working.leaks, parts))


def _mimics(point: Point, term: Nested, values: Array, line: Array) -> bool:
    """Whether an interaction, whose slope averages to zero, goes against the neighbours in the rows that count most."""
    j = int(point.problem.predictor_of[term.first])
    weights = np.concatenate([np.maximum(-point.block(rows).derivative(j, j), 0) for rows in point.problem.blocks])
    spreads = weighted_spread(values, weights) * weighted_spread(line, weights)
    return bool(term.leakage.sign * weighted_covariance(values, line, weights) > _LIKE_A_SLOPE * spreads)


def _adjusted(projection: Projection, feature: int, others: Array) -> Projection:
    """That of one feature, with these others free to give way to it too."""
    own, cross = projection.part(slice(feature, feature + 1)), projection.information[others, feature]
    share = np.linalg.lstsq(projection.information[np.ix_(others, others)], cross, rcond=None)[0]
    return replace(own, score=own.score - share @ projection.score[others], information=own.information - share @ cross)


def _fit_curves(inner: Array, projection: Projection, penalised: Array) -> Trial:
    information, score = projection.information, projection.score
    straight, curved = information[~penalised], information[penalised][:, penalised]
    lambdas = _LAMBDA_GRID * max(curved.diagonal().max(initial=0), 1e-6)
    # Slopes get a unit prior here, so that candidates which other terms nearly explain gain nothing by it.
    precisions, axes = np.linalg.eigh(straight[:, ~penalised])
    precisions = np.maximum(precisions, 0) + 1
    cross, inverse = straight[:, penalised], (axes / precisions) @ axes.T
    slopes, follow = inverse @ score[~penalised], inverse @ cross
    values, vectors = np.linalg.eigh(curved - cross.T @ follow)
    values, scores = np.maximum(values, 0), (score[penalised] - slopes @ cross) @ vectors
    evidences = (scores**2 / (values + lambdas[:, None]) - np.log1p(values / lambdas[:, None])).sum(axis=1)
    evidences = 0.5 * (evidences + slopes @ score[~penalised] - np.log(precisions).sum())
    outer = np.empty(len(penalised))
    outer[penalised] = vectors @ (scores / (values + lambdas[evidences.argmax()]))
    outer[~penalised] = slopes - follow @ outer[penalised]
    return Trial(inner, outer, np.log(lambdas), evidences, projection)


def fitted_scales(term: Nested, prior: Prior) -> Array:
    """Factors on the outer functions, with which one λ for them all keeps the ratios of a surface's fitted ones.

    The term may be a finer version of the one in the `prior`, which has the same penalties.
    """
    if all(block.count == 1 for block in term.curves.penalties):
        return np.ones(len(term.curves))
    first = np.argmax(np.asarray(prior.penalties.first_columns) >= term.outer.start)
    own = Prior(term.curves, prior.log_lambdas[first : first + len(term.curves.lambda_names)])
    precision, is_curved = own.gaussian_precision.diagonal(), np.tile(term.is_curved, term.copies)
    return np.where(is_curved, np.sqrt(precision[is_curved].min() / precision), 1)


def gains_from(working: WorkingModel, finer: list[Nested], prior: Prior, inflation: float = 1.0) -> Array:
    """The evidence that the term would gain, at its fitted transformation, from each of some finer versions.

    `inflation` is the factor by which dependent rows overstate their information.
    """
    terms, z = (working.term, *finer), working.point.z[working.term].value
    scales = np.concatenate([fitted_scales(term, prior) for term in terms])[:, None]
    every = working.project(lambda rows: np.vstack([term.basis(z, rows) for term in terms]) * scales)
    every = replace(every, score=every.score / inflation, information=every.information / inflation)
    present, *others = (
        _fit_curves(z[:0], every.part(own), np.tile(term.is_curved, term.copies)).evidence
        for term, own in zip(terms, consecutive([len(term.curves) for term in terms]))
    )
    return np.array(others) - present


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
        if any(term.is_among(z.value, [values], weights, _ALIKE) for values in found):
            return None
        guide = best.outer

        def features(rows: slice, z: Node = z, guide: Array = guide) -> Array:
            return np.concatenate(NestedBlock(term, z, guide, rows).jacobian_parts()[::-1])

        projection = working.project(features)
        trial = _fit_curves(inner, projection.part(slice(0, size)), term.curves.is_penalised)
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
    prior = Prior(term.parameters, smooth_log_lambdas(term.parameters.penalties, Dense(profiled), weight))
    gradient = projection.score[size:] - cross.T @ trial.outer + prior.gradient(trial.inner)
    return prior, profiled + np.asarray(prior.precision(trial.inner)), gradient
