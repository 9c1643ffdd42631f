"""The engine's problem for a model on some training rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import Array, weighted_covariance, weighted_mean
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.engine.linalg import dependent_columns
from nestgam_cli.engine.problem import Design, Likelihood, Predictor, Problem
from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model, PlacedPredictor, PlacedTerm
from nestgam_cli.model.response import Response
from nestgam_cli.support.machine import require_memory
from nestgam_cli.support.parallel import summed
from nestgam_cli.transforms.kernel_smooth import KernelSmooth

# The numbers of the design that stay in memory. Rows beyond are evaluated afresh in every pass,
# which costs a wide design more, so that one may keep up to three times as many.
DESIGN_BUDGET = 48_000_000
_WIDE = 600


def stacked_columns(placed: PlacedPredictor, rows: TableRows) -> Callable[[slice], Array]:
    """The intercept and every term's fixed columns."""
    parts = [each.term.design(rows.about(each.key)) for each in placed.terms]
    return lambda block: np.concatenate([np.ones((1, block.stop - block.start)), *(part(block) for part in parts)])


def total_offset(placed: PlacedPredictor, rows: TableRows) -> Array | None:
    offsets = [offset for each in placed.terms if (offset := each.term.offset(rows)) is not None]
    return np.sum(offsets, axis=0) if offsets else None


def check_size(model: Model, rows: TableRows) -> None:
    described = model.described()
    size, free = len(described), int((~described.is_penalised).sum())
    inner = sum(each.inner.stop - each.inner.start for each in model.terms())
    largest = max(model.terms(), key=lambda each: len(each.columns), default=None)
    remedy = f"The largest term is {largest.key}, with {len(largest.columns):,}." if largest else ""
    require_memory(16 * size**2 + len(rows) * (20 + 4 * inner), f"A model of {size:,} coefficients", remedy)
    if free > len(rows):
        raise InputError(
            f"The model has more coefficients than rows: {free:,} that no penalty restrains, for {len(rows):,} "
            f"training rows. {remedy} Drop terms, or make a factor of many levels `random`."
        )
    if size > len(rows):
        rows.warn(
            f"the model has more coefficients ({size:,}) than training rows ({len(rows):,}), so only its "
            "penalties determine it; reduce k"
        )


def set_units(model: Model, rows: TableRows, response: Response) -> None:
    """Each predictor starts from the intercept-only fit, and is measured in the response's own spread."""
    family, values = model.family, response.values
    offsets = [total_offset(placed, rows) for placed in model.layout]
    if family.location and offsets[0] is not None:
        values, offsets[0] = values - offsets[0], None
    origins = family.start(values, rows.weights, response.trials)
    units = family.units(values, rows.weights, response.trials)
    for predictor, origin, unit, offset in zip(model.predictors, origins, units, offsets):
        predictor.origin = float(origin - (0 if offset is None else weighted_mean(offset, rows.weights)))
        predictor.unit = float(unit)


def assemble(model: Model, rows: TableRows, response: Response, designs: Sequence[Design] = ()) -> Problem:
    """`designs` are those of an earlier problem with the same fixed columns."""
    width = sum(placed.linear.stop - placed.linear.start for placed in model.layout)
    kept_rows = DESIGN_BUDGET * float(np.clip(width / _WIDE, 1, 3)) / width
    predictors = []
    for j, placed in enumerate(model.layout):
        size = placed.linear.stop - placed.linear.start
        design = designs[j] if designs else Design(stacked_columns(placed, rows), size, kept_rows)
        design.silence(placed.predictor.aliased)
        nested = []
        for each in placed.terms:
            if each.term.curve:
                try:
                    term = each.term.curve.for_fitting(rows.about(each.key), each.inner.start)
                except InputError as error:
                    raise InputError(f"predictors.{each.key}: {error} Take the term out.") from None
                nested.append(replace(term, leakage=Leakage(_leak_sign(model, each, rows, response))))
        offset = total_offset(placed, rows)
        predictors.append(
            Predictor(placed.columns, design, nested, None if offset is None else offset / placed.predictor.unit)
        )
    origins, units = np.array([(each.origin, each.unit) for each in model.predictors]).T
    likelihood = Likelihood(model.family, response.values, rows.weights, response.trials, origins, units)
    problem = Problem(likelihood, predictors, model.described())
    for predictor in () if designs else predictors:
        predictor.design.fill(problem.blocks)
    return problem


def _leak_sign(model: Model, placed: PlacedTerm, rows: TableRows, response: Response) -> float:
    """For a curve of a mutual kernel smooth in the first predictor, the sign of a slope against the neighbours."""
    curve, predictor = placed.term.curve, model.predictors[0]
    if not curve or curve.by or placed.predictor is not predictor or model.family.categorical:
        return 0.0
    if not isinstance(kernel := curve.transformation, KernelSmooth) or not kernel.is_mutual:
        return 0.0
    averaged = np.nan_to_num(rows.numbers(kernel.value))
    observed = response.values if response.trials is None else response.values / np.maximum(response.trials, 1)
    agreement = weighted_covariance(averaged, observed, rows.weights)
    return -float(np.sign(agreement * np.ravel(model.family.links[0].slope(np.array([predictor.origin])))[0]))


def silence_aliases(model: Model, problem: Problem, rows: TableRows) -> None:
    """Hold at zero each unpenalised column that earlier ones explain. Plain terms go before smooths."""
    is_free = ~problem.coefficients.is_penalised
    for placed, predictor in zip(model.layout, problem.predictors):
        terms = sorted(placed.terms, key=lambda each: (each.term.overlaps_by_design, not is_free[each.linear].all()))
        owners: list[tuple[int, PlacedTerm | None]] = [(placed.linear.start, None)]
        owners += [(column, each) for each in terms for column in np.r_[each.linear] if is_free[column]]
        columns = [column - placed.linear.start for column, _ in owners]

        def gram(block: slice, design: Design = predictor.design, columns: list[int] = columns) -> list[Array]:
            chosen = design.block(block)[columns] * np.sqrt(rows.weights[block])
            return [chosen @ chosen.T]

        products = summed(gram, problem.blocks)[0]
        dependent = dependent_columns(products)
        placed.predictor.aliased = [int(columns[position]) for position in dependent]
        predictor.design.silence(placed.predictor.aliased)
        for each in placed.terms:
            names = [problem.coefficients.names[owners[i][0]] for i in dependent if owners[i][1] is each]
            if not names or each.term.overlaps_by_design:
                continue
            # A term with a `by` departs from a common effect, and repeats it by design.
            alike = [i for i, (_, owner) in enumerate(owners) if owner is None or _by(owner) == _by(each)]
            is_repeated = any(owners[alike[i]][1] is each for i in dependent_columns(products[np.ix_(alike, alike)]))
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


def _by(placed: PlacedTerm) -> str | None:
    by = getattr(placed.term, "by", None)
    return by.expression if by else None


def _is_factor_of_many(placed: PlacedTerm) -> bool:
    """Such as the subjects of a treatment, which cannot be dropped without taking their rows for independent."""
    return not placed.term.covariates() and len(placed.columns) > 1 and not placed.term.coefficients.penalties
