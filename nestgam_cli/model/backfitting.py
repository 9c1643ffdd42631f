"""Fitting in passes, for a model with transformations that read its residuals.

1. A pilot fit leaves out every term that reads other rows' responses, so that no row's response is in its
   neighbours' residuals, except through the coefficients.
2. Those terms are then started, on the pilot's residuals.
3. An average W r of residuals r = y − Xβ moves with β, so under a curve f the design is in effect X − diag(f′) W X.
   Gauss–Newton passes fit that, with an offset, and renew the residuals until β rests.
   Its errors come from that design, and from the covariance of neighbouring rows' scores.
4. Where a curve falls as the neighbours' residuals rise, it hands rows their own responses: among rows with much the
   same neighbours, the average is lowest for the one whose own residual, which it leaves out, is highest. Such a
   curve is made monotone, and the model is fitted again.

In the residuals, smooths of the place stay at the pilot. If they moved, the neighbours would stand in for the whole
surface, the smooth would shrink away, and nothing would be left to predict an area without records.
"""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakSet

import numpy as np

from nestgam_cli.algebra import Jacobian
from nestgam_cli.arrays import Array, weighted_mean, weighted_spread
from nestgam_cli.engine.fit import fit_from, searched_again, without_leaks
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.engine.line_search import moved_to
from nestgam_cli.engine.nested import Nested, NestedBlock
from nestgam_cli.engine.newton import Mode
from nestgam_cli.engine.outer import Outcome, Progress, Settings, SharedScores, Status
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.problem import Design, Predictor, Problem
from nestgam_cli.engine.search import ranked_trials
from nestgam_cli.engine.starts import NoStartError, adopt, candidates_for
from nestgam_cli.engine.surface import NestedSurface
from nestgam_cli.engine.working import SearchModel
from nestgam_cli.graph import Node, Parameters, combine
from nestgam_cli.model.model import PlacedTerm
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.readers import Reader, columns_read_neighbours, readers_of, reads_neighbours, transformations_of
from nestgam_cli.model.residuals import residuals_at
from nestgam_cli.support.machine import require_memory
from nestgam_cli.transforms import Column

_AT_REST = 0.01  # a Newton decrement at which no estimate would move by a tenth of its standard error
_SAME_SMOOTHNESS = 1.0  # a decrement so small that the smoothing parameters need not be chosen again
_MOST_PASSES = 30
_ROUGH = 0.5  # in LAML, for the pilot and the first pass; residuals hardly depend on the last digits of λ
# Two residuals are correlated by about the share of the rows that the fit spends, and their sizes by its square.
_MOST_SPENT = 0.2
# The share of a curve's squared slopes, over the rows, that may go against the neighbours. It lets a tail turn back,
# as it should beside an outlier.
_MOST_AGAINST = 0.05
_COPIES = 4  # of the moving columns, that a pass holds at once


class Backfitting:
    """Call `pilot_problem`, `read` with its fit, `woken` and `linearised` to start, and `settled` with a rough fit."""

    def __init__(self, prepared: Prepared, settings: Settings, progress: Progress) -> None:
        self._model, self._rows = prepared.model, prepared.train
        self._settings, self._progress = settings, progress
        self.rough = replace(settings.roughly(), tolerance=max(settings.tolerance, _ROUGH))
        self._movers = [each for each in readers_of(self._model) if not each.predictor and each.is_outermost]

    def _of_neighbours(self, problem: Problem) -> list[Nested]:
        return [problem.nested_at(e.inner) for e in self._model.terms() if e.term.curve and reads_neighbours(e)]

    def pilot_problem(self, problem: Problem) -> Problem:
        """With the same coefficients, but the neighbours' curves held at zero, and their kernels never evaluated."""
        idle = {term: _idle(term, problem.row_count) for term in self._of_neighbours(problem)}
        predictors = [
            replace(each, nested=[idle.get(term, term) for term in each.nested]) for each in problem.predictors
        ]
        return replace(problem, predictors=predictors, in_use=WeakSet()).holding(list(idle.values()))

    def read(self, pilot: Laml) -> None:
        problem, coefficients = pilot.point.problem, pilot.coefficients.copy()
        for each in filter(columns_read_neighbours, self._model.terms()):
            coefficients[each.linear] = 0
        point = Point(problem, coefficients)
        self._residuals, self._pilot = residuals_at(problem.likelihood, point.predictors()), coefficients
        for reader in readers_of(self._model):
            reader.transformation.read_fit(self._rows, replace(self._residuals, scores=point.scores[reader.predictor]))
            if reader.predictor:
                self._check_spent(pilot, reader)

        self._plain = problem.predictors[0]
        self._columns, self._design = self._moving_columns(problem)

    def _check_spent(self, pilot: Laml, reader: Reader) -> None:
        edf = pilot.partition.covariance().product_diagonal(pilot.partition.information())
        if (spent := edf[self._model.layout[0].columns].sum()) > _MOST_SPENT * len(self._rows):
            self._rows.about(reader.placed.key).warn(
                f"the mean spends {spent:,.0f} degrees of freedom on {len(self._rows):,} rows, so a row's response "
                "shows in the size of its neighbours' residuals, which flatters the fit; trust only test rows, or "
                "simplify the mean"
            )

    def guarded(self, problem: Problem) -> Problem:
        """With the guards that the readers give, now that they have read the pilot."""
        guards = {
            each.placed.inner.start: each.placed.term.curve.leakage
            for each in readers_of(self._model)
            if each.placed.term.curve
        }
        predictors = [
            replace(each, nested=[replace(t, leakage=guards.get(t.first) or t.leakage) for t in each.nested])
            for each in problem.predictors
        ]
        return replace(problem, predictors=predictors, in_use=WeakSet())

    def woken(self, problem: Problem, pilot: Laml) -> Mode:
        """The pilot, with each term that it left out at the best of its candidates."""
        asleep, rng = self._of_neighbours(problem), np.random.default_rng(self._settings.seed)
        mode = replace(pilot.mode, point=Point(problem.with_dormant(asleep), pilot.coefficients), tilt=pilot.tilt)
        while asleep:
            working = SearchModel(mode.point, mode.prior, term := asleep.pop(0))
            if not (trials := ranked_trials(working, candidates_for(term, rng))):
                raise NoStartError
            mode = adopt(problem.with_dormant(asleep), mode, working, trials[0])
        return mode

    def settled(self, outcome: Outcome) -> Outcome:
        """The fit to full accuracy, in the problem whose residuals are its own."""
        settings, progress = self._settings, self._progress
        iterations, has_rivals = outcome.iterations, bool(outcome.rivals)
        laml, decrement = self._renewed(outcome.laml)[0], np.inf
        for _ in range(_MOST_PASSES):
            near = moved_to(laml, laml.log_lambdas, _AT_REST / 10) if decrement < _SAME_SMOOTHNESS else None
            if near is None or not near.mode.converged:
                outcome = without_leaks(fit_from(laml.point, laml.log_lambdas, settings, progress), settings, progress)
                near, iterations = outcome.laml, iterations + outcome.iterations
            laml, decrement = self._renewed(near)
            if decrement < _AT_REST or outcome.status is not Status.CONVERGED:
                break
        is_restless = outcome.status is Status.CONVERGED and not decrement < _AT_REST
        outcome = Outcome(laml, Status.STALLED if is_restless else outcome.status, iterations)
        if has_rivals:  # those of an earlier pass do not compare with this one
            other = searched_again(outcome, settings, progress)
            outcome = other if other.laml is laml else replace(outcome, rivals=(other.laml,))
        return replace(outcome, shared=self._shared_scores(outcome.laml.point))

    def _shared_scores(self, point: Point) -> SharedScores | None:
        """By Stein's identity Cov(sᵢ, sⱼ) = −wᵢ ∂ηᵢ/∂rⱼ, for a row of information w that reads the residual r."""
        if not len(self._columns):
            return None
        problem, design = point.problem, self._moving_columns(point.problem)[1]
        shift = self._shift(point, design)
        (total,) = point.over_blocks(
            lambda block: [(design[block.rows].T * block.derivative(0, 0)) @ shift[block.rows]], differentiated=False
        )
        return SharedScores(self._columns, (total + total.T) / (2 * problem.likelihood.unit[0]))

    def _renewed(self, laml: Laml) -> tuple[Laml, float]:
        """The same coefficients with their own residuals, and the Newton decrement that is then left."""
        if (point := self.linearised(laml.point)) is laml.point:
            return laml, 0.0
        there = type(laml)(replace(laml.mode, point=point, factor=None))
        gradient = point.gradient + there.prior.gradient(point.coefficients)
        return there, float(gradient @ there.partition.factor.solve(gradient))

    def _moving_columns(self, problem: Problem) -> tuple[Array, Array]:
        """The coefficients that the residuals follow, and their columns as (rows, columns) in the residuals' unit."""
        model, first = self._model, problem.predictors[0]
        own = [
            np.r_[each.linear]
            for each in model.layout[0].terms
            if not (columns_read_neighbours(each) or each.key in model.eliminated or self._is_surface(each))
        ]
        columns = np.concatenate([np.zeros(0, dtype=int), *own * bool(self._movers)])
        remedy = "Reduce k, or the levels of a factor."
        require_memory(_COPIES * len(columns) * problem.row_count, "Averaging the neighbours' covariates", remedy)
        design = np.empty((problem.row_count, len(columns)))
        for rows in problem.blocks:
            block = first.design.block(rows)
            design[rows] = block.dense[np.searchsorted(np.r_[block.columns], columns)].T
        design -= weighted_mean(design.T, self._residuals.precisions)  # as the residuals are centred
        design *= problem.likelihood.unit[0]
        return columns, design

    def _is_surface(self, placed: PlacedTerm) -> bool:
        """Whether it is a penalised function of the place: a smooth of the coordinates, or the levels of areas."""
        inputs = self._rows.source.inputs
        over = [each for mover in self._movers if (near := mover.transformation.neighbourhood) for each in near.over]
        read = [inputs(each.expression) for each in transformations_of(placed) if isinstance(each, Column)]
        return bool(placed.term.coefficients.penalties) and set().union(*read) <= set().union(*map(inputs, over))

    def linearised(self, point: Point) -> Point:
        """Renew the residuals, and give the same coefficients in the problem that is linear in them from here."""
        plain, columns, design = self._plain, self._columns, self._design
        if not len(columns):
            return point
        working = self._residuals.working - design @ (point.coefficients[columns] - self._pilot[columns])
        for mover in self._movers:
            mover.transformation.read_fit(self._rows, replace(self._residuals, working=working))
        shift = self._shift(point, design)
        offset = shift @ point.coefficients[columns] + (0 if plain.offset is None else plain.offset)
        shifted = Design(_shifted(plain.design, columns, shift), plain.design.size)
        shifted.fill(point.problem.blocks)
        return with_design(point, replace(plain, design=shifted, offset=offset))

    def _shift(self, point: Point, changes: Array) -> Array:
        """How the first predictor follows each column of changes in the residuals."""
        problem, coefficients, weights = point.problem, point.coefficients, self._rows.weights
        shift = np.zeros(changes.shape)
        for mover in self._movers:
            transformation, term = mover.transformation, problem.nested_at(mover.placed.inner)
            inner = coefficients[term.inner]
            if term in problem.held or (moves := transformation.moved_by(self._rows, inner, changes)) is None:
                continue
            z = term.transform(Parameters(inner))
            # The average is standardised, so its mean and spread move too.
            moves -= weighted_mean(moves.T, weights)
            moves -= np.outer(z.value, (weights * z.value) @ moves / weights.sum())
            spread = weighted_spread(transformation.values(self._rows, inner), weights)
            moves *= NestedBlock(term, z, coefficients[term.outer], slice(0, len(z))).curve(1)[:, None] / spread
            shift += moves
        return shift


def made_monotone(prepared: Prepared, point: Point) -> bool:
    """Give a shape to each free curve that goes against the neighbours over a stretch. True if there was one."""
    model, weights, changed = prepared.model, prepared.train.weights, False
    for placed in (each.placed for each in readers_of(model) if each.is_outermost):
        curve, term = placed.term.curve, point.problem.nested_at(placed.inner)
        slopes = NestedBlock(term, point.z[term], point.coefficients[term.outer], slice(0, len(weights))).curve(1)
        squares, is_against = weights * slopes**2, term.leakage.opposes(slopes)
        if not curve or term in point.problem.held or squares @ is_against <= _MOST_AGAINST * squares.sum():
            continue
        if isinstance(term, NestedSurface):
            prepared.train.about(placed.key).warn(
                "in places the effect goes against the neighbours' residuals, which is how a fit recovers each row's "
                "own response; trust only test rows, or lower k"
            )
        elif not curve.shape and curve.spline.size > 1:
            curve.shape, changed = "increasing" if term.leakage.sign < 0 else "decreasing", True
    if changed:
        model.resized()
    return changed


def with_design(point: Point, source: Predictor) -> Point:
    """The same point, with the first predictor's design and offset taken from `source`."""
    first, *others = point.problem.predictors
    predictors = [replace(first, design=source.design, offset=source.offset), *others]
    return Point(replace(point.problem, predictors=predictors, in_use=WeakSet(), _grams={}), point.coefficients)


def _idle(term: Nested, row_count: int) -> Nested:
    """The term with noise in place of its transformation."""
    values = np.random.default_rng(term.first).normal(size=row_count * len(term.margins))
    flat = np.zeros((len(term.parameters), len(values)))

    def transform(parameters: Parameters) -> Node:
        return combine(parameters, flat) + values

    return replace(term, transform=transform, leakage=Leakage())


def _shifted(design: Design, columns: Array, shift: Array) -> Callable[[slice], Jacobian]:
    def evaluate(rows: slice) -> Jacobian:
        block = design.block(rows)
        dense = block.dense.copy()
        dense[np.searchsorted(np.r_[block.columns], columns)] -= shift[rows].T
        return replace(block, parts=[dense])

    return evaluate
