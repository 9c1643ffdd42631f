"""The response of some rows, checked against the family, with what else is given of it: trials and bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families import Family, Given
from nestgam_cli.model.model import Model
from nestgam_cli.terms.levels import Levels, natural_order

if TYPE_CHECKING:
    from nestgam_cli.spec.models import FamilySpec

_ROUNDING = 0.00501  # of a proportion that is written to two decimals
_NO_BOUND = {"lower": -np.inf, "upper": np.inf}


@dataclass(frozen=True)
class Response:
    values: Array  # positions among the model's levels, successes for proportions, and the bound if censored
    given: Given

    @property
    def trials(self) -> Array | None:
        return self.given.trials

    def take(self, rows: Array | slice) -> "Response":
        return Response(self.values[rows], self.given[rows])


def screen_response(model: Model, rows: TableRows) -> None:
    if model.family.categorical:
        Levels([model.data.response], model.levels).screen(rows)
    else:
        rows.require(model.data.response)
    for expression in filter(None, (model.trials, *model.censored.values())):
        rows.require(expression)


def read_given(model: Model, rows: TableRows, is_wanted: Callable[[str], bool] = lambda _: True) -> Given:
    trials = _read_trials(model.trials, rows) if model.trials and is_wanted(model.trials) else None
    if not model.censored:
        return Given(trials)
    lower, upper = (
        rows.numbers(bound) if (bound := model.censored.get(side)) and is_wanted(bound) else np.full(len(rows), none)
        for side, none in _NO_BOUND.items()
    )
    if (crossed := (lower >= upper) & ~rows.excluded).any():
        raise InputError(
            f"The lower bound, '{model.censored.get('lower')}', must be below the upper, "
            f"'{model.censored.get('upper')}'. It is not in {rows.places(crossed, lower)}."
        )
    return Given(trials, lower, upper)


def given_for_predicting(model: Model, rows: TableRows) -> Given:
    """The parameters need neither trials nor bounds, so a file may leave them out."""

    def is_supplied(expression: str) -> bool:
        if all(map(rows.source.is_supplied, rows.source.inputs(expression))):
            return True
        meaning = "for one trial" if expression == model.trials else "not censored at that bound"
        rows.warn(f"the file has no '{expression}', so the mean and quantiles are {meaning}")
        return False

    with np.errstate(invalid="ignore"):
        return read_given(model, rows, is_supplied)


def _read_trials(expression: str, rows: TableRows) -> Array:
    trials = rows.numbers(expression)
    if (wrong := (trials < 0) | (trials > np.floor(trials)) | np.isinf(trials)).any():
        raise InputError(
            f"The number of trials, '{expression}', must be a whole number from 0. "
            f"It is not in {rows.places(wrong, trials)}."
        )
    return trials


def read_response(model: Model, rows: TableRows) -> Response:
    """For rows that have passed `screen_response`."""
    family, expression = model.family, model.data.response
    if family.categorical:
        return Response(Levels([expression], model.levels).codes(rows).astype(float), Given())
    values, given = rows.numbers(expression), read_given(model, rows)
    if given.bounds:
        values = np.clip(values, *given.bounds)
    if model.proportions and given.trials is not None:
        values = _successes(model, rows, values, given.trials)
    if (outside := family.unsupported(values, given.trials)).any():
        raise InputError(
            f"In the {family.name} family the response must be {family.support}. "
            f"'{expression}' is not, in {rows.places(outside, values)}.{_remedy(model, values, outside)}"
        )
    return Response(values, given)


def _remedy(model: Model, values: Array, outside: Array) -> str:
    family = model.family
    if family.censored:
        return " A bound must lie inside that range, as a detection limit does."
    if family.name == "beta" and np.isin(values[outside], (0, 1)).all():
        return (
            " For shares of a known number, write `family: {name: binomial, trials: n}`, or beta_binomial. Otherwise "
            "censor the ends: `family: {name: beta, censored: {lower: 0.001, upper: 0.999}}`."
        )
    if family.has_trials and (values != np.floor(values)).any():
        return " It may also be the proportion of successes itself, from 0 to 1, if `trials` is given."
    return ""


def _successes(model: Model, rows: TableRows, shares: Array, trials: Array) -> Array:
    counts = np.round(shares * trials)
    if (wrong := (shares < 0) | (shares > 1) | (np.abs(shares * trials - counts) > _ROUNDING * trials)).any():
        raise InputError(
            f"'{model.data.response}' is read as a proportion, so it must be a whole number of successes over "
            f"'{model.trials}', to two decimals. It is not in {rows.places(wrong, shares)}. For proportions that "
            "count nothing, use `family: beta`."
        )
    return counts


def are_proportions(values: Array) -> bool:
    """Whether some lie between 0 and 1 and none above. Noughts and ones alone are counts."""
    return bool(((values > 0) & (values < 1)).any() and not (values > 1).any())


def as_written(model: Model, columns: dict[str, Array], given: Given) -> dict[str, Array]:
    """Columns in numbers of successes, as proportions if the response is one."""
    if not model.proportions or given.trials is None:
        return columns
    unit_free = ("log_score", "residual")
    return {name: x if name in unit_free else x / np.maximum(given.trials, 1) for name, x in columns.items()}


def level_values(levels: Sequence[str]) -> Array:
    """The numbers that ordered levels stand for: their own if they rise, and otherwise 1, 2, …"""
    if _are_numbers(levels) and (np.diff(values := np.array(levels, dtype=float)) > 0).all():
        return values
    return np.arange(1.0, len(levels) + 1)


def _are_numbers(levels: Sequence[str]) -> bool:
    return all(natural_order(level)[0] == 0 for level in levels)


def _in_order(found: list[str], written: Sequence[str] | None, rows: TableRows) -> list[str]:
    """An ordinal response's levels. `found` are those of the training rows, with numbers in their order."""
    if written is None:
        if len(found) > 1 and not _are_numbers(found):
            raise InputError(
                "The order of these levels cannot be told from their names. List them from the lowest to the highest: "
                f"`family: {{name: ordinal, levels: [...]}}`. The levels: {', '.join(found[:20])}."
            )
        return found
    levels = [rows.spelling(level, found) for level in written]
    for level in levels:
        if levels.count(level) > 1:
            raise InputError(f"family.levels has '{level}' twice.")
    for level in found:
        if level not in levels:
            raise InputError(
                f"The response has the level '{level}', which is not in family.levels.{suggestion(level, levels)}"
            )
    return levels


def learn_response(model: Model, rows: TableRows, written: "FamilySpec") -> Response:
    """Settle the levels, and whether the response is a proportion, from the training rows; and read them."""
    expression = model.data.response
    if model.family.categorical:
        factor = Levels([expression])
        factor.learn(rows, written.reference)
        model.levels = _in_order(factor.levels or [], written.levels, rows) if model.family.ordered else factor.levels
        del model.family  # so that it is made again, with its levels
    if model.trials:
        model.proportions = (
            are_proportions(rows.numbers(expression)) if written.proportions is None else written.proportions
        )
    response = read_response(model, rows)
    _check_informative(model, rows, response)
    if is_constant(response.values) and (model.family.categorical or not model.family.discrete):
        raise InputError(f"'{expression}' is constant on the training rows, so there is nothing to model.")
    return response


def response_notes(model: Model, response: Response) -> list[str]:
    """How the training rows' response was read."""
    if model.proportions:
        return [f"{model.data.response} is read as the proportion of {model.trials} trials that succeed"]
    return [
        f"{np.sum(response.values == getattr(response.given, side)):,} of {len(response.values):,} training rows are "
        f"censored at the {side} bound, {expression}"
        for side, expression in model.censored.items()
    ]


def _check_informative(model: Model, rows: TableRows, response: Response) -> None:
    """Refuse training rows from which the family cannot be estimated."""
    family, y = model.family, response.values
    if response.trials is not None and response.trials.max() < family.least_trials:
        raise InputError(
            f"The {family.name} family needs rows of {family.least_trials} trials or more. Use `family: binomial`."
        )
    if not response.given.bounds:
        return
    if model.errors:
        raise InputError(
            "A censored response takes no `errors`, as a censored row's error is unknown. Add a lag of it."
        )
    lower, upper = response.given.bounds
    if ((y <= lower) | (y >= upper)).all():
        raise InputError(
            f"Every training row of '{model.data.response}' is at or past a bound, and so censored. Check "
            "family.censored: `lower` and `upper` are the limits themselves, not flags."
        )
    with np.errstate(all="ignore"):
        start = family.start(y, rows.weights)[:, None]
        low, high = family.support_ends(p := family.bind(list(start)))
        impossible = ((y <= lower) & (y <= low) & (family.cdf(y, p) == 0)) | ((y >= upper) & ((y >= high) | (y <= low)))
        is_integrated = family.log_tail(y, p, True) is None
        if is_integrated and _support_moves(family, start):
            raise InputError(
                f"The {family.name} family's support moves with its parameters, so it must define `log_tail` to be "
                "censored."
            )
    if impossible.any():
        raise InputError(
            f"A bound must lie inside the range of the {family.name} family, as a detection limit does. "
            f"It is at its end in {rows.places(impossible, y)}."
        )


def _support_moves(family: Family, eta: Array) -> bool:
    ends = [family.support_ends(family.bind(list(eta + step))) for step in (-0.1, 0.1)]
    return not np.array_equal(ends[0], ends[1])


def holds(condition: str, rows: TableRows) -> Array:
    """1, 0 or NaN for each row."""
    values = rows.numbers(condition)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"'{condition}' must be true or false for each row, as a comparison is.")
    return values


def selected(model: Model, rows: TableRows) -> TableRows:
    """Those for which `data.where` holds; or all, if the file lacks its columns."""
    source = rows.source
    if model.where and all(map(source.is_supplied, source.inputs(model.where) & model.data.main.kinds.keys())):
        return rows.take(holds(model.where, rows) == 1)
    return rows


def answered(model: Model, rows: TableRows) -> Array:
    """The mask of the rows that have a response, and that `data.where` does not leave out."""
    source, needed = rows.source, filter(None, (model.data.response, model.trials, *model.censored.values()))
    if not all(source.is_readable(name) for expression in needed for name in source.inputs(expression)):
        return np.zeros(len(rows), dtype=bool)
    own = rows.take(np.arange(len(rows)))
    if model.where and all(map(source.is_readable, source.inputs(model.where))):
        own.exclude(holds(model.where, own) != 1, "left out by data.where")
    screen_response(model, own)
    return ~own.excluded
