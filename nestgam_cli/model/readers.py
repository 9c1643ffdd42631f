"""The transformations of a model that read its fit or other rows' responses, and what users are told of them."""

from collections.abc import Iterator
from dataclasses import dataclass

from nestgam_cli.data.leaks import response_lags
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.transforms import Column, Transformation


@dataclass(frozen=True)
class Reader:
    """A transformation that reads the fit."""

    predictor: int
    placed: PlacedTerm
    transformation: Transformation

    @property
    def is_outermost(self) -> bool:
        return self.placed.term.curve is not None and self.placed.term.curve.transformation is self.transformation


def transformations_of(placed: PlacedTerm) -> Iterator[Transformation]:
    return (each for covariate in placed.term.covariates() for each in covariate.with_parts())


def readers_of(model: Model) -> list[Reader]:
    every = ((j, each) for j, placed in enumerate(model.layout) for each in placed.terms)
    return [Reader(j, placed, each) for j, placed in every for each in transformations_of(placed) if each.reads_fit]


def reads_neighbours(placed: PlacedTerm) -> bool:
    """Whether the term's value in one row depends on the responses of other training rows near it."""
    return any(each.reads_fit or each.neighbourhood for each in transformations_of(placed))


def columns_read_neighbours(placed: PlacedTerm) -> bool:
    """Whether its ordinary columns do, as under a `fixed` kernel. A tensor's, beside a learnt margin, need not."""
    learnt = [*placed.term.curve.transformation.with_parts()] if placed.term.curve else []
    return any(each.neighbourhood and each not in learnt for each in transformations_of(placed))


def check_readers(model: Model, rows: TableRows) -> None:
    for reader in readers_of(model):
        transformation, key = reader.transformation, reader.placed.key
        try:
            if model.family.categorical and not model.family.ordered:
                raise InputError(f"The {model.family.name} family has no residuals for {transformation.name} to read.")
            if model.errors:
                raise InputError(f"{transformation.name} and `errors` would each take up the same residuals. Keep one.")
            transformation.check_predictor(reader.predictor, model.family.parameters)
        except InputError as error:
            raise InputError(f"predictors.{key}: {error}") from None
        if (near := transformation.neighbourhood) and rows.reaches_later(_lags(model, rows), near.match, near.before):
            rows.about(key).warn(
                "other terms read earlier responses, so a row's own can reach it through later rows' residuals, "
                f"which flatters the fit; give the kernel `before: {rows.source.time_expression}`"
            )


def _lags(model: Model, rows: TableRows) -> list[float | None]:
    """Those at which terms read the response. None stands for all, as in a delayed smooth of it."""
    found: list[float | None] = []
    for each in (each for placed in model.terms() for each in transformations_of(placed)):
        if isinstance(each, Column) and model.data.main.time and rows.table_of(each.expression) is None:
            found += [*response_lags(rows.source, each.expression), *[None] * each.reads_response(rows)]
    return found


def neighbour_notes(model: Model) -> list[str]:
    """How to read the first predictor's other terms."""
    terms = model.layout[0].terms
    if all(map(reads_neighbours, terms)):
        return []
    found = [f"{placed.key}: {each.caveat}" for placed in terms for each in transformations_of(placed) if each.caveat]
    for reader in (each for each in readers_of(model) if not each.predictor):
        held = [
            each.key for each in terms if not reads_neighbours(each) and (each.term.curve or _is_sparse(model, each))
        ]
        if held or not reader.is_outermost:
            which = " and ".join(held) if reader.is_outermost else "the other terms"
            found.append(
                f"{reader.placed.key}: the residuals hold {which} at a first fit, so where those vary smoothly over "
                "the map, their intervals are too narrow"
            )
    return found


def _is_sparse(model: Model, placed: PlacedTerm) -> bool:
    return placed.key in model.eliminated and not placed.term.is_random
