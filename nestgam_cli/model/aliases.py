"""Unpenalised columns that others explain, which are held at zero."""

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.algebra.small import dependent_columns
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.problem import Design, Problem
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.support.machine import require_memory
from nestgam_cli.support.parallel import summed

_CLEARLY_INDEPENDENT = 1e8  # a variance inflation below which no column can be an alias
_ROUNDING = 1e-9  # in a row of unit length


def silence_aliases(model: Model, problem: Problem, rows: TableRows) -> None:
    """Hold at zero each unpenalised column that earlier ones explain. Plain terms go before smooths.

    A rising or falling curve goes first of all, since its shape would mean nothing if another term had its slope.
    """
    is_free = ~problem.coefficients.is_penalised
    fewest = problem.condensed or problem
    for j, placed in enumerate(model.layout):
        terms = sorted(placed.terms, key=lambda each: (each.term.overlaps_by_design, not is_free[each.linear].all()))
        terms.sort(key=lambda each: not _is_monotone(each))
        free = [np.r_[each.linear][is_free[each.linear]] for each in terms]
        columns = np.concatenate([[placed.linear.start], *free])
        gram = _gram(fewest, fewest.predictors[j].design, is_free).take(columns)
        if (factor := gram.factor()) and (
            factor.covariance().diagonal() * gram.diagonal() < _CLEARLY_INDEPENDENT
        ).all():
            continue
        remedy = "Some columns repeat others; make a factor of many levels `random`."
        require_memory(4 * len(columns) ** 2, f"Finding which of {len(columns):,} columns to drop", remedy)
        products = np.asarray(gram)
        dependent = dependent_columns(products)
        placed.predictor.aliased = (columns[dependent] - placed.linear.start).tolist()
        for design in {problem.predictors[j].design, fewest.predictors[j].design}:
            design.silence(np.pad(model.is_aliased, (0, problem.size - model.size)))
        owners = [None, *(each for each, own in zip(terms, free) for _ in own)]
        for each in placed.terms:
            names = [problem.coefficients.names[columns[i]] for i in dependent if owners[i] is each]
            if names and _is_monotone(each):
                raise InputError(
                    f"{each.key}: its slope is undetermined, or repeats that of another term with a `shape`, so it "
                    "cannot keep its own. Drop one of them, or any level of `by` in which the covariate is constant."
                )
            if not names or each.term.overlaps_by_design:
                continue
            # A term with a `by` departs from a common effect, and repeats it by design.
            alike = [i for i, owner in enumerate(owners) if owner is None or owner.by == each.by]
            is_repeated = any(owners[alike[i]] is each for i in dependent_columns(products[np.ix_(alike, alike)]))
            is_plain = is_free[each.linear].all()
            if not is_repeated and not is_plain:
                continue
            if not is_repeated:
                remedy = "keep both, and read the term that has `by` as differences from the other"
            elif any(map(_is_factor_of_many, placed.terms)):
                remedy = "if one factor's levels lie within another term's, make it `random`, and otherwise drop one"
            else:
                remedy = "drop the term that the other contains"
            part = f"its {', '.join(names[:5])}" if is_plain else "its unpenalised part"
            rows.warn(
                f"{each.key}: {each.term.label} is constant or duplicates other terms, so {part} is held at "
                f"zero and they carry the effect; {remedy}"
            )


def _gram(problem: Problem, design: Design, is_free: Array) -> Symmetric:
    def part(rows: slice) -> list[Symmetric]:
        total, chosen = problem.zeros(), design.block(problem.span_of(rows)).restricted(is_free)
        chosen = chosen.rows(slice(rows.start - rows.stop, None)) if problem.errors else chosen
        total.add_products(chosen, chosen, problem.likelihood.weights[rows])
        return [total]

    return summed(part, problem.blocks)[0]


def _is_monotone(placed: PlacedTerm) -> bool:
    """Whether a constraint of the term's bears on its unpenalised coefficients."""
    own = placed.term.coefficients
    is_free = ~own.is_penalised
    return any((np.abs(each.matrix[:, is_free[each.columns]]) > _ROUNDING).any() for each in own.constraints)


def _is_factor_of_many(placed: PlacedTerm) -> bool:
    """Such as the subjects of a treatment, which cannot be dropped without taking their rows for independent."""
    return placed.term.levels() is not None and len(placed.columns) > 1 and not placed.term.is_random
