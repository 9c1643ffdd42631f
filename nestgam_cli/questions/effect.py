"""The answer to `nestgam effect`: a parameter, a contrast or a slope, over the values of some columns.

A contrast and a slope are each a weighted sum of the predictor in a few scenarios, so the same sum of its gradients
gives the standard error, through every term that reads the column.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.algebra.functionals import Functionals, as_functions
from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.arrays import Array
from nestgam_cli.data.times import is_time
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families.links import LOG, LOGIT
from nestgam_cli.inference.predictions import parameter_intervals
from nestgam_cli.inference.small_samples import student_widths
from nestgam_cli.model.exclusion import without
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, variance_errors
from nestgam_cli.questions.gradients import AS_FITTED, combined
from nestgam_cli.questions.scenarios import Evaluated, evaluate
from nestgam_cli.questions.steady import Key, SteadyData
from nestgam_cli.questions.variables import MOST_ROWS, Variables, is_text, label, listed, written
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.levels import level as as_level

RESULTS = ("estimate", "std_error", "lower", "upper", "ratio", "ratio_lower", "ratio_upper")
_POINTS = (100, 30, 10)  # along each training range, when one, two or more are varied
_DRAWS = 10_000  # which put a 95% band's width within about half a percent
_STEP = 1e-5  # of the training range, for a slope: small beside any wiggle, and large beside rounding
_JUMP = 100.0  # units of the predictor over the training range: slopes on two sides that differ so are of a step
_NO_ERROR = 1e-7  # of the largest standard error; a smaller one is rounding, as at the reference value

Scenario = dict[Key, pd.Series]


@dataclass(frozen=True)
class Question:
    """The arguments of a run's `effect`."""

    vary: Mapping[str, Any]
    against: Mapping[str, Any] = field(default_factory=dict)
    at: Mapping[str, Any] = field(default_factory=dict)
    parameter: str | None = None
    slope: bool = False
    simultaneous: bool = False
    exclude: Sequence[str] = ()
    level: float = 0.95
    corrected: bool = True

    def __post_init__(self) -> None:
        if not self.vary:
            raise InputError("Name a column to vary.")
        if not 0 < self.level < 1:
            raise InputError(f"A level must lie between 0 and 1, such as 0.95; {self.level:g} does not.")


@dataclass(frozen=True)
class Answer:
    table: pd.DataFrame  # the varied columns, and then those of RESULTS
    parameter: str
    held: dict[str, str]  # the typical values that the other columns were given
    warnings: list[str]


def answer(variables: Variables, question: Question) -> Answer:
    with blas_threads(), np.errstate(all="ignore"):
        return _answer(variables, question)


def _answer(variables: Variables, question: Question) -> Answer:
    model = without(variables.run.model, question.exclude)
    is_difference = bool(question.against) or question.slope
    parameter = _parameter(model, question.parameter, is_difference)
    grid = _grid(variables, question.vary)
    at, against = (_single_values(variables, each) for each in (question.at, question.against))
    for key in at.keys() & grid.keys():
        raise InputError(f"{label(key)} cannot be both varied and held. Give its values where it is varied.")
    count = len(next(iter(grid.values())))
    typical = {key: variables.typical(key) for key in against if key not in grid and key not in at}
    scenario = grid | {key: pd.Series([value] * count) for key, value in (at | typical).items()}

    # A level's probability moves with every predictor.
    own = model.family.parameters if parameter in model.family.levels and not is_difference else [parameter]
    read = variables.read_by(model, own, {key: values[0] for key, values in scenario.items()})
    for key in (*grid, *against):
        if key not in read.columns and key not in read.averaged:
            known = listed([*map(label, {**read.columns, **read.averaged})])
            raise InputError(f"{parameter} does not depend on {label(key)} here. It reads: {known}.")
    held = {key: variables.typical_row[key] for key in read.columns if key not in scenario} | typical

    sides = [(1.0, scenario)]
    if against:
        sides.append((-1.0, scenario | {key: pd.Series([value] * count) for key, value in against.items()}))
    evaluated, weights, is_known = _combination(model, variables, question, parameter, sides)
    if evaluated.unseen.any() and (is_difference or question.simultaneous):
        raise InputError(
            "A contrast, a slope or a band needs levels that were fitted. For the population, exclude the random terms."
        )
    results = (_difference if is_difference else _parameter_itself)(model, question, parameter, evaluated, weights)
    family = model.family
    if against and not question.slope:
        link = family.links[family.parameters.index(parameter)]
        if link in (LOG, LOGIT) or family.categorical:  # whose other predictors are log-odds
            results |= {name: np.exp(results[of]) for name, of in zip(RESULTS[4:], ("estimate", "lower", "upper"))}
    warnings = [*evaluated.notes, *_held_levels(model, own, held, is_difference)]
    warnings += _caveats(variables, read, held, is_difference)
    if missing := int((~is_known).sum()):
        warnings.append(
            f"{missing:,} of {count:,} rows are empty: {'; '.join(evaluated.reasons) or 'a step has no slope'}"
        )
    table = {
        f"data.{name}" if name in (*RESULTS, "group") else name: grid[key] for name, key in zip(question.vary, grid)
    }
    table |= {name: np.where(is_known, values, np.nan) for name, values in results.items()}
    stated = {label(key): written(value) for key, value in held.items()}
    return Answer(pd.DataFrame(table), parameter, stated, warnings)


def _caveats(variables: Variables, read: SteadyData, held: Mapping[Key, Any], is_difference: bool) -> Iterator[str]:
    """Where the answer is not the one that `predict`, or the passing of time, would give."""
    model = variables.run.model
    if model.adaptation:
        yield AS_FITTED
    if model.censored and not is_difference:
        yield "the answer is of the response before it is censored"
    if is_difference and any(table is None and read.rows().reads_response(name) for table, name in held):
        yield "earlier responses are held fixed, so this is the immediate effect, before any feedback through them"


def _held_levels(
    model: Model, predictors: Collection[str], held: Mapping[Key, Any], is_difference: bool
) -> Iterator[str]:
    """A typical subject is one subject, which is seldom what was meant. Its height cancels in a difference."""
    for each in model.terms():
        term, factor = each.term, each.term.grouping()
        if each.predictor.name not in predictors or not term.is_random or factor is None:
            continue
        matters = not is_difference or term.multiplier() or term.covariates()
        if matters and any((None, column) in held for column in factor.columns):
            yield f"the answer is for one level of {factor.label}; for the population, exclude {each.key}"


def _parameter(model: Model, name: str | None, is_difference: bool) -> str:
    family = model.family
    known = list(dict.fromkeys([*family.parameters, *(family.levels if not is_difference else ())]))
    if name is not None and (name := as_level(name)) not in known:
        raise InputError(f"There is no predictor '{name}'.{suggestion(name, known)} Choose from: {', '.join(known)}.")
    return name or known[0]


def _distinct_keys(variables: Variables, given: Mapping[str, Any]) -> dict[Key, Any]:
    found = {variables.find(name): values for name, values in given.items()}
    if len(found) < len(given):
        raise InputError(f"One column is named twice among {', '.join(given)}.")
    return found


def _single_values(variables: Variables, given: Mapping[str, Any]) -> dict[Key, Any]:
    return {key: variables.value(key, value) for key, value in _distinct_keys(variables, given).items()}


def _grid(variables: Variables, vary: Mapping[str, Any]) -> Scenario:
    """Every combination, with the first column changing fastest."""
    given = _distinct_keys(variables, vary)
    ranges = sum(values is None and not is_text(variables.training(key)) for key, values in given.items())
    points = _POINTS[min(max(ranges, 1), len(_POINTS)) - 1]
    each = [variables.grid(key, points) if own is None else variables.values(key, own) for key, own in given.items()]
    if (count := prod(map(len, each))) > MOST_ROWS:
        raise InputError(f"That is {count:,} combinations, and the limit is {MOST_ROWS:,}. Give fewer values.")
    positions = np.unravel_index(np.arange(count), [len(values) for values in each], order="F")
    return {key: pd.Series(values).take(at).reset_index(drop=True) for key, values, at in zip(given, each, positions)}


def _combination(
    model: Model, variables: Variables, question: Question, parameter: str, sides: list[tuple[float, Scenario]]
) -> tuple[Evaluated, Sparse, Array]:
    """The scenarios, each row's weights on them, and which rows have an answer."""
    from scipy.sparse import csr_array

    key = next(iter(sides[0][1]))
    count, scenarios = len(sides[0][1][key]), [own for _, own in sides]
    if question.slope:
        span, steps = _steps(variables, key, [own[key] for own in scenarios])
        scenarios = [
            own | {key: _moved(own[key], direction * step)}
            for own, step in zip(scenarios, steps)
            for direction in (-1, 0, 1)
        ]
    stacked = {name: pd.concat([own[name] for own in scenarios], ignore_index=True) for name in scenarios[0]}
    evaluated = evaluate(model, variables, stacked, question.corrected)
    positions = evaluated.position.reshape(len(sides), -1, count)
    is_known, entries = np.asarray((positions[:, int(question.slope)] >= 0).all(axis=0)), []
    for side, (sign, _) in enumerate(sides):
        if not question.slope:
            entries.append((positions[side, 0], np.full(count, sign)))
            continue
        (below, centre, above), step = positions[side], steps[side]
        width = step * ((below >= 0).astype(float) + (above >= 0))  # one-sided at the end of an expression's domain
        below, above = (np.where(each >= 0, each, centre) for each in (below, above))
        j = model.family.parameters.index(parameter)
        left, right = np.diff(evaluated.eta[j][[below, centre, above]], axis=0) / step
        is_step = np.abs(right - left) > np.maximum(_JUMP * model.predictors[j].unit / span, np.abs(right + left) / 2)
        is_known &= (width > 0) & ~(is_step & (width > step))
        entries += [(above, sign / width), (below, -sign / width)]
    if not is_known.any():
        why = "; ".join(evaluated.reasons) or f"{parameter} moves in steps there, so it has no slope"
        raise InputError(f"The model has no answer at these values: {why}.")
    rows = np.flatnonzero(is_known)
    columns, values = (np.concatenate([each[rows] for each in part]) for part in zip(*entries))
    weights = csr_array((values, (np.tile(rows, len(entries)), columns)), shape=(count, evaluated.eta.shape[1]))
    return evaluated, weights, is_known


def _steps(variables: Variables, key: Key, values: list[pd.Series]) -> tuple[float, list[Array]]:
    """The training range, and a step for each of the values; in days for a time."""
    training = variables.training(key)
    if is_text(training):
        raise InputError(f"A slope needs a number to vary first, and the model reads {label(key)} as levels.")
    if is_time(training):
        span = (training.max() - training.min()) / pd.Timedelta(days=1) or 1.0
        return span, [np.full(len(each), max(round(_STEP * span * 86400e3), 1) / 86400e3) for each in values]
    span = float(training.max() - training.min()) or 1.0
    # A positive column may be under a logarithm, which bends on the scale of the value itself.
    limits = [np.where((each > 0) & (training.min() >= 0), 100 * each, np.inf) for each in values]
    return span, [_STEP * np.minimum(span, limit) for limit in limits]


def _moved(values: pd.Series, step: Array) -> pd.Series:
    return values + (pd.to_timedelta(np.round(step * 86400e3), unit="ms") if is_time(values) else step)


def _widths(question: Question, errors: Functionals | None, log_variance_errors: Array) -> Array:
    """In standard errors. A simultaneous band is the pointwise one of a higher level, so it too is Student's."""
    level = question.level
    if errors is not None and (spread := np.sqrt(errors.variances())).any():
        scale = np.where(spread > _NO_ERROR * spread.max(), spread, np.inf)[:, None]
        draws = errors.draws(_DRAWS, np.random.default_rng(0))
        largest = np.concatenate([np.abs(each / scale).max(axis=0) for each in draws])
        if np.isfinite(scale).sum() > 1:
            level = max(level, float(special.erf(np.quantile(largest, level) / np.sqrt(2))))
    return student_widths(level, log_variance_errors)


def _difference(
    model: Model, question: Question, parameter: str, evaluated: Evaluated, weights: Sparse
) -> dict[str, Array]:
    j, sizes = model.family.parameters.index(parameter), abs(weights)
    average = sizes.multiply(1 / np.maximum(sizes.sum(axis=1), 1e-300)[:, None]).tocsr()
    jacobians = [combined(each, weights if k == j else average) for k, each in enumerate(evaluated.jacobians)]
    errors = Functionals(as_functions(jacobians[j], model.size), model.uncertainty(question.corrected))
    estimate, error = weights @ evaluated.eta[j], np.sqrt(errors.variances())
    log_errors = variance_errors(model, {})(jacobians, slice(0, len(error)))[j] if model.variances else 0 * error
    margin = error * _widths(question, errors if question.simultaneous else None, np.nan_to_num(log_errors))
    return dict(zip(RESULTS, (estimate, error, estimate - margin, estimate + margin)))


def _parameter_itself(
    model: Model, question: Question, parameter: str, evaluated: Evaluated, weights: Sparse
) -> dict[str, Array]:
    """With the intervals of `predict --se`."""
    family, errors = model.family, None
    distribution = family.at(list(evaluated.eta))
    if parameter not in distribution.parameters():  # a predictor that no output stands for is given as it is
        return _difference(model, question, parameter, evaluated, weights)
    if question.simultaneous:
        gradients = distribution.parameter_gradients()[parameter]
        gradients = gradients / np.maximum(np.abs(gradients).max(axis=0), 1e-300)
        parts = zip(evaluated.jacobians, gradients)
        functions = sum(as_functions(each, model.size).multiply(slope[:, None]) for each, slope in parts)
        errors = Functionals((weights @ functions).tocsr(), model.uncertainty(question.corrected))
    log_errors = evaluated.log_variance_errors
    predictors = Predictors(evaluated.eta, evaluated.covariance, {}, {}, evaluated.unseen, log_errors)
    found = parameter_intervals(distribution, predictors, _widths(question, errors, log_errors))
    columns = distribution.parameters()[parameter], *(found[f"{parameter}_{end}"] for end in ("se", "lower", "upper"))
    return {name: weights @ values for name, values in zip(RESULTS, columns)}
