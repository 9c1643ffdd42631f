"""Checks for pairs of terms that do one job."""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np

from nestgam_cli.arrays import EVERY, column_dot
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import PlacedPredictor, PlacedTerm
from nestgam_cli.terms.levels import lies_within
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
            if isinstance(covariate, Column) and covariate.label in inside and index.by == beside.by:
                found[frozenset((index.key, beside.key))] = (
                    f"'{covariate.label}' is both inside {index.key} and beside it in {beside.key}. Only the "
                    "bend of the outer curve tells the two apart, so its weight is uncertain; keep one of them"
                )
    return list(found.values())


def _duplicates(
    predictor: PlacedPredictor, laml: Laml, posterior: Posterior
) -> Iterator[tuple[PlacedTerm, PlacedTerm]]:
    """Pairs of terms of which one can all but reproduce the other's fitted effect.

    Some can by design, and both belong in the model: a random term beside whatever is constant within its levels, and
    a term with a `by` beside the common effect that it departs from.
    """
    information, intercept = laml.point.outer_product_information, predictor.columns.start
    columns = {each.key: np.r_[each.linear, each.outer] for each in predictor.terms if not each.term.is_random}
    terms = [
        each for each in predictor.terms if each.key in columns and posterior.edf[columns[each.key]].sum() > _ACTIVE
    ]
    along = information.at(EVERY, slice(intercept, intercept + 1))[:, 0]
    if len(terms) < 2 or not along[intercept] > 0:
        return
    # The other's penalty counts, or a rich enough basis would seem to duplicate everything.
    room = laml.prior.precision(laml.coefficients)
    room += information
    products = {}
    for each in terms:
        effect = np.zeros(len(along))
        effect[columns[each.key]] = laml.coefficients[columns[each.key]]
        products[each.key] = information @ effect - along * (along @ effect) / along[intercept]

    for second in terms:
        if second.term.overlaps_by_design and not second.term.curve:
            continue
        beside = np.r_[intercept, columns[second.key]]
        firsts = [first for first in terms if first is not second and first.by == second.by]
        shared = np.array([products[first.key][beside] for first in firsts]).reshape(-1, len(beside)).T
        reproduced = column_dot(shared, room.take(beside).repaired(0 * beside).solve(shared))
        for first, part in zip(firsts, reproduced):
            own = columns[first.key]
            if part > _REPRODUCED * laml.coefficients[own] @ products[first.key][own] > 0:
                yield first, second


def _same_random_effects(predictor: PlacedPredictor, rows: TableRows) -> Iterator[tuple[PlacedTerm, PlacedTerm]]:
    """Pairs that divide the rows alike, and have the same slope or none."""
    random = [(each, factor) for each in predictor.terms if (factor := each.term.levels()) and each.term.is_random]
    for (first, one), (second, other) in combinations(random, 2):
        if first.by == second.by and len(one) == len(other) and lies_within(one.codes(rows), other.codes(rows)):
            yield first, second
