"""Checks for pairs of terms that do one job."""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.checks.residuals import by_of, is_random, levels_of, lies_within
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import PlacedPredictor, PlacedTerm
from nestgam_cli.transforms import Column

_REPRODUCED = 0.99  # of a term's fitted effect
_ACTIVE = 0.1  # degrees of freedom, below which a term has no effect to reproduce


def check_overlaps(predictor: PlacedPredictor, laml: Laml, posterior: Posterior, rows: TableRows) -> list[str]:
    found: dict[frozenset[str], str] = {}
    for first, second in (*_duplicates(predictor, laml, posterior), *_same_random_effects(predictor, rows)):
        found[frozenset((first.key, second.key))] = (
            f"{first.key} and {second.key} nearly duplicate each other, so their separate effects are "
            "uncertain even where their sum is not; drop one"
        )
    for index, beside in permutations(predictor.terms, 2):
        inside = set(index.term.curve.transformation.parts()) if index.term.curve else set()
        for covariate in beside.term.covariates():
            if isinstance(covariate, Column) and covariate.label in inside and _by(index) == _by(beside):
                found[frozenset((index.key, beside.key))] = (
                    f"'{covariate.label}' is both inside {index.key} and beside it in {beside.key}. Only the "
                    "bend of the outer curve tells the two apart, so its weight is uncertain; keep one of them"
                )
    return list(found.values())


def _by(placed: PlacedTerm) -> str | None:
    return by.expression if (by := by_of(placed.term)) else None


def _duplicates(
    predictor: PlacedPredictor, laml: Laml, posterior: Posterior
) -> Iterator[tuple[PlacedTerm, PlacedTerm]]:
    """Pairs of terms of which one can all but reproduce the other's fitted effect.

    Some can by design, and both belong in the model: a random term beside whatever is constant within its levels, and
    a term with a `by` beside the common effect that it departs from.
    """
    information, intercept = laml.point.outer_product_information, predictor.columns.start
    columns = {each.key: np.r_[each.linear, each.outer] for each in predictor.terms if not is_random(each.term)}
    terms = [
        each for each in predictor.terms if each.key in columns and posterior.edf[columns[each.key]].sum() > _ACTIVE
    ]
    if len(terms) < 2 or not information[intercept, intercept] > 0:
        return
    along = information[intercept] / np.sqrt(information[intercept, intercept])
    precision = laml.prior.precision(laml.coefficients)

    def centred(left: Array, right: Array) -> Array:
        return information[np.ix_(left, right)] - np.outer(along[left], along[right])

    for first, second in permutations(terms, 2):
        own, other = columns[first.key], columns[second.key]
        if (second.term.overlaps_by_design and not second.term.curve) or _by(first) != _by(second):
            continue
        effect = laml.coefficients[own]
        total, shared = effect @ centred(own, own) @ effect, centred(other, own) @ effect
        # The other's penalty counts, or a rich enough basis would seem to duplicate everything.
        room = centred(other, other) + precision[np.ix_(other, other)]
        if total > 0 and shared @ np.linalg.solve(room, shared) > _REPRODUCED * total:
            yield first, second


def _same_random_effects(predictor: PlacedPredictor, rows: TableRows) -> Iterator[tuple[PlacedTerm, PlacedTerm]]:
    """Pairs that divide the rows alike, and have the same slope or none."""
    random = [(each, factor) for each in predictor.terms if (factor := levels_of(each.term)) and is_random(each.term)]
    for (first, one), (second, other) in combinations(random, 2):
        slopes = {
            slope.expression if (slope := getattr(each.term, "slope", None)) else None for each in (first, second)
        }
        if len(slopes) == 1 and len(one) == len(other) and lies_within(one.codes(rows), other.codes(rows)):
            yield first, second
