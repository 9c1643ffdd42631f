"""A fitted model with some terms left out of its predictions."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.serial import ErrorHistory
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.terms import Term

NO_CORRECTION = "with a term left out, `errors` and `adapt` correct no prediction by earlier responses"


def _absent(width: int, is_random: bool) -> Term:
    """Holds a term's place among the coefficients. It reads nothing, its columns are zero, and no run stores it."""

    def columns(rows: Rows) -> Columns:
        return lambda block: np.zeros((width, block.stop - block.start))

    term = Term()
    vars(term).update(columns=columns, is_random=is_random)  # a variance still sets the intervals' degrees of freedom
    return term


def find_term(model: Model, name: str) -> PlacedTerm:
    """By `predictor.term`, or by the term's name if only one predictor has it."""
    every = list(model.terms())
    found = [each for each in every if each.key == name] or [each for each in every if each.name == name]
    if len(found) > 1:
        raise InputError(f"Several predictors have a term '{name}'. Write {' or '.join(each.key for each in found)}.")
    if not found:
        keys = [each.key for each in every]
        hint = suggestion(name, [*keys, *(each.name for each in every)])
        raise InputError(f"The model has no term '{name}'.{hint} Its terms: {', '.join(keys) or 'none'}.")
    return found[0]


def without(model: Model, names: Collection[str]) -> Model:
    """For predicting only. The other coefficients and their covariance stay as they were fitted."""
    if not names:
        return model
    keys = {find_term(model, name).key for name in names}

    def shown(each: PlacedTerm) -> PlacedTerm:
        if each.key not in keys:
            return each
        width = 1 if each.key in model.eliminated else each.linear.stop - each.linear.start
        return replace(each, term=_absent(width, each.term.is_random))

    reduced, layout = copy(model), [replace(each, terms=[*map(shown, each.terms)]) for each in model.layout]
    vars(reduced).update(layout=layout, pattern=model.pattern, described=model.described)
    # Earlier errors are what the whole model left, so none counts. A latent series still adds its variance.
    reduced.adaptation = None
    if errors := model.errors:
        unknown = ErrorHistory(np.zeros(0, dtype=str), np.zeros(0), np.zeros(0), np.zeros(0))
        reduced.errors = replace(errors, by=None, history=unknown) if errors.is_latent else None
    return reduced
