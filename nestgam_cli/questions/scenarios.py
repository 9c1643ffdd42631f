"""A model's predictors and their gradients, in scenarios that set some columns and hold the rest at typical values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.algebra import Jacobian
from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.questions.gradients import joined, with_jacobians
from nestgam_cli.questions.steady import Key, Past, SteadyData
from nestgam_cli.questions.variables import Variables

_AT_ONCE = 1000  # scenarios, each of which may have series of its own


@dataclass(frozen=True)
class Evaluated:
    """Each distinct scenario that can be predicted, along the last axis."""

    position: Array  # of each scenario that was asked for among these, or -1
    eta: Array
    covariance: Array
    unseen: Array
    log_variance_errors: Array
    jacobians: list[Jacobian]
    reasons: list[str]  # why some cannot be predicted
    notes: list[str]


def evaluate(model: Model, variables: Variables, given: Mapping[Key, pd.Series], corrected: bool) -> Evaluated:
    codes, _ = pd.MultiIndex.from_arrays(list(given.values())).factorize()
    first = np.unique(codes, return_index=True)[1]
    distinct = {key: values.take(first).reset_index(drop=True) for key, values in given.items()}

    # Rows share a kernel's records, so each value of a column that one averages needs records of its own.
    read = variables.read_by(model, model.family.parameters, {key: values[0] for key, values in distinct.items()})
    averaged = [key for key in given if key in read.averaged]
    worlds = np.zeros(len(first), dtype=int)
    if averaged:
        worlds = pd.MultiIndex.from_arrays([distinct[key] for key in averaged]).factorize()[0]

    found, kept, reasons, notes = [], [], dict[str, int](), dict[str, int]()
    for world in range(worlds.max() + 1):
        members = np.flatnonzero(worlds == world)
        held = {key: float(distinct[key][members[0]]) for key in averaged}
        past = Past(variables.memory, variables.typical_row, held) if held else variables.past
        for chosen in np.split(members, range(_AT_ONCE, len(members), _AT_ONCE)):
            values = {key: pd.Series([value] * len(chosen)) for key, value in variables.typical_row.items()}
            values |= {key: column.take(chosen).reset_index(drop=True) for key, column in distinct.items()}
            rows = SteadyData(variables.memory, values, past).rows()
            screen_terms(model, rows)
            if len(usable := rows.complete()):
                found.append(with_jacobians(model, usable, corrected, with_freedom=True))
                kept.append(chosen[~rows.excluded])
            reasons |= rows.reasons
            notes |= rows.dataset.notes
    if not found:
        raise InputError(f"The model cannot predict at these values: {'; '.join(reasons)}.")
    position = np.full(len(first), -1)
    position[np.concatenate(kept)] = np.arange(sum(map(len, kept)))
    eta, covariance, unseen, errors = (
        np.concatenate([getattr(own, name) for own, _ in found], axis=-1)
        for name in ("eta", "covariance", "unseen", "log_variance_errors")
    )
    jacobians = [joined(each) for each in zip(*(own for _, own in found))]
    return Evaluated(position[codes], eta, covariance, unseen, errors, jacobians, list(reasons), list(notes))
