"""The response of some rows, checked against the family."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model
from nestgam_cli.terms.levels import Levels


@dataclass(frozen=True)
class Response:
    values: Array  # for a multinomial, positions among the model's levels
    trials: Array | None


def screen_response(model: Model, rows: TableRows) -> None:
    if model.family.categorical:
        Levels([model.data.response], model.levels).screen(rows)
    else:
        rows.require(model.data.response)
    if model.trials:
        rows.require(model.trials)


def read_trials(model: Model, rows: TableRows) -> Array | None:
    if not model.trials:
        return None
    trials = rows.numbers(model.trials)
    if (wrong := (trials < 0) | (trials > np.floor(trials)) | np.isinf(trials)).any():
        raise InputError(
            f"The number of trials, '{model.trials}', must be a whole number from 0. "
            f"It is not in {rows.places(wrong, trials)}."
        )
    return trials


def read_response(model: Model, rows: TableRows) -> Response:
    """For rows that have passed `screen_response`."""
    family, expression = model.family, model.data.response
    if family.categorical:
        return Response(Levels([expression], model.levels).codes(rows).astype(float), None)
    values, trials = rows.numbers(expression), read_trials(model, rows)
    if (outside := family.unsupported(values, trials)).any():
        raise InputError(
            f"In the {family.name} family the response must be {family.support}. "
            f"'{expression}' is not, in {rows.places(outside, values)}."
        )
    return Response(values, trials)


def holds(condition: str, rows: TableRows) -> Array:
    """1, 0 or NaN for each row."""
    values = rows.numbers(condition)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"'{condition}' must be true or false for each row, as a comparison is.")
    return values


def answered(model: Model, rows: TableRows) -> Array:
    """The mask of the rows that have a response, and that `data.where` does not leave out."""
    source, needed = rows.source, filter(None, (model.data.response, model.trials))
    if not all(source.is_readable(name) for expression in needed for name in source.inputs(expression)):
        return np.zeros(len(rows), dtype=bool)
    own = rows.take(np.arange(len(rows)))
    if model.where and all(map(source.is_readable, source.inputs(model.where))):
        own.exclude(holds(model.where, own) != 1, "left out by data.where")
    screen_response(model, own)
    return ~own.excluded
