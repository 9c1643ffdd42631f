"""From a spec and its tables to a model whose terms have learnt from the training rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.data.identity import settle_identity
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.model.adaptation import Adaptation
from nestgam_cli.model.model import Model, PredictorModel
from nestgam_cli.model.response import Response, holds, learn_response, read_response, screen_response
from nestgam_cli.model.serial import Errors
from nestgam_cli.tables.table import Table
from nestgam_cli.terms import Term

if TYPE_CHECKING:
    from nestgam_cli.spec.models import DataSpec, Spec, TableSpec


@dataclass(frozen=True)
class Prepared:
    model: Model
    dataset: Dataset
    train: TableRows
    response: Response
    test: TableRows
    dropped: Counter[str]  # rows, by the reason
    weightless: Array  # the positions of those whose weight is zero or missing


class DataFaults:
    """Gathers the faults of a step, each at its key in the spec, so that the user sees them together."""

    def __init__(self, spec: "Spec", dataset: Dataset) -> None:
        self._spec, self._dataset = spec, dataset
        self._found: dict[str, str] = {}
        self.keys: set[tuple[str, ...]] = set()  # where they are

    @contextmanager
    def at(self, *key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.keys.add(key)
            self._found.setdefault(str(error), self._spec.fault(key, str(error)))

    def refuse_if_any(self) -> None:
        if self._found:
            heading = [f"The spec and its data have {len(self._found)} faults:"] if len(self._found) > 1 else []
            doubts = [f"This may be the cause: {note}" for note in self._dataset.assumptions()]
            raise InputError("\n".join([*heading, *self._found.values(), *doubts]))


def prepare(
    spec: "Spec",
    table: Table,
    tables: Mapping[str, Table],
    only: Array | None = None,
    held_out: Array | None = None,
    respond: Callable[[Model, TableRows], Response] | None = None,
) -> Prepared:
    """`only` masks the rows to model; like `data.where`, it leaves the others to lags and smooths.

    `held_out` masks the test rows in place of the spec's split, and may mask none. `respond` settles the family
    and gives the training rows' response, where that is not read from the table; `only` then vouches for every row's.
    """
    memory = DataMemory(
        table_memory(spec.data),
        {name: table_memory(each) for name, each in spec.data.tables.items()},
        spec.response,
        spec.data.id,
    )
    family = spec.family
    model = Model(family.name, family.links, family.options, None, family.trials, spec.data.where, memory)
    model.predictive = spec.predictive
    model.censored = family.censored.model_dump(exclude_none=True) if family.censored else {}
    dataset = Dataset(memory, table, tables, is_training=True)
    faults = DataFaults(spec, dataset)
    rows = TableRows(dataset.main, np.arange(len(table)) if only is None else np.flatnonzero(only))
    if not len(rows):
        raise InputError(f"{table.name} has no rows.")

    _read_keys(spec, rows, faults)
    is_test = _select(spec, model, rows, faults, held_out, needs_response=respond is None)
    dataset.main.is_training[rows.positions[~rows.excluded & ~is_test]] = True
    terms = _declare(spec, rows, faults)
    if spec.errors:
        with faults.at("errors"):
            if not spec.data.time or spec.fit.scale != "marginal":
                raise InputError("`errors` needs data.time, to order the rows, and `fit.scale: marginal`.")
            model.errors = Errors(spec.errors.ar, spec.errors.by, spec.errors.delay)
            model.errors.screen(rows)
            dataset.main.usage.keeps_history = dataset.main.usage.is_joined = True
    if spec.adapt:
        with faults.at("adapt"):
            if not spec.data.time:
                raise InputError("`adapt` needs data.time, to order the rows.")
            model.adaptation = Adaptation(spec.adapt.delay, spec.adapt.by, spec.adapt.rate)
            model.adaptation.screen(rows)
            dataset.main.usage.keeps_history = dataset.main.usage.is_joined = True
    dataset.main.usage.covariates.clear()
    _screen(terms, rows, faults)
    if all(key[0] == "predictors" for key in faults.keys):
        settle_identity(dataset, spec.split.test if spec.split else None)
    if dataset.main.usage.needs_identities:  # rows that are alike may have lost their only neighbours
        _screen(terms, rows, faults)

    train, dropped = rows.take(~rows.excluded & ~is_test), Counter(rows.reasons)
    if len(train) < 2 or any(key[0] in ("data", "weights", "errors", "adapt") for key in faults.keys):
        faults.refuse_if_any()
        raise InputError(
            f"There {'is 1 row' if len(train) else 'are no rows'} to train on.{_accounted(dropped, is_test)}"
        )
    if model.errors:
        with faults.at("errors"):
            train = model.errors.learn(train, model.family)
    if model.adaptation:
        with faults.at("adapt"):
            model.adaptation.learn_filters(train, model.family)
    # What is sound so far goes on, so that its faults are told with the others.
    if ("response",) not in faults.keys:
        with faults.at("response"):
            response = respond(model, train) if respond else learn_response(model, train, spec.family)
    for key, term in terms.items():
        if ("predictors", *key) not in faults.keys:
            with faults.at("predictors", *key):
                term.learn(train.about(".".join(key)))
    if ("response",) in faults.keys:
        faults.refuse_if_any()
    model.predictors = [
        PredictorModel(parameter, {name: term for (of, name), term in terms.items() if of == parameter})
        for parameter in model.family.parameters
    ]
    for name in spec.predictors.keys() - set(model.family.parameters):
        with faults.at("predictors", name):
            known = model.family.parameters
            raise InputError(
                f"There is no predictor '{name}'.{suggestion(name, known)} The predictors: {', '.join(known)}."
            )
    faults.refuse_if_any()

    test = rows.take(~rows.excluded & is_test)
    if len(test):
        if not respond:
            screen_response(model, test)
        _screen(terms, test, faults)
        with faults.at("response"):
            if not respond:
                read_response(model, test.complete())
        faults.refuse_if_any()
    if is_test.any() and test.excluded.all():
        dataset.notes.warn("every test row is dropped, so there are no scores; change the split")
    weightless = rows.positions[~(rows.weights > 0)]
    return Prepared(model, dataset, train, response, test.complete(), dropped + Counter(test.reasons), weightless)


def table_memory(spec: "DataSpec | TableSpec") -> TableMemory:
    alignment = spec.model_dump(include={"align", "within"})
    return TableMemory(spec.time, dict(spec.derive), asdict(spec.csv), **alignment)


def _read_keys(spec: "Spec", rows: TableRows, faults: DataFaults) -> None:
    if spec.data.time:
        with faults.at("data", "time"):
            _ = rows.source.times
    if spec.data.id:
        with faults.at("data", "id"):
            rows.source.value(spec.data.id, "text")


def held_out_at_random(eligible: Array, fraction: float, seed: int) -> Array:
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(eligible))
    is_test = np.zeros(len(eligible), dtype=bool)
    is_test[shuffled[: round(fraction * len(shuffled))]] = True
    return is_test


def _select(
    spec: "Spec", model: Model, rows: TableRows, faults: DataFaults, held_out: Array | None, needs_response: bool
) -> Array:
    """Set aside the rows that are filtered out or have no response, and mark the test rows."""
    is_test = np.zeros(len(rows), dtype=bool)
    if spec.data.where:
        with faults.at("data", "where"):
            rows.exclude(holds(spec.data.where, rows) != 1, "left out by data.where")
    if held_out is not None:
        is_test = held_out[rows.positions]
    elif spec.split:
        with faults.at("split"):
            if spec.split.test:
                held = holds(spec.split.test, rows)
                rows.exclude(np.isnan(held), f"missing {spec.split.test}")
                is_test = held == 1
            else:
                # Drawn before incomplete rows go, so that specs with other terms hold out the same rows.
                is_test = held_out_at_random(~rows.excluded, spec.split.fraction or 0, spec.split.seed)
            kept = is_test[~rows.excluded]
            if len(kept) and (kept.all() or not kept.any()):
                raise InputError(f"The split leaves no {'training' if kept.all() else 'test'} rows, of {len(kept):,}.")
    if needs_response:
        with faults.at("response"):
            screen_response(model, rows)
    if spec.weights:
        with faults.at("weights"):
            training = rows.take(~is_test & ~rows.excluded)
            training.require(spec.weights)
            rows.weights = np.where(is_test, 1.0, rows.numbers(spec.weights))
            if (negative := (rows.weights < 0) & ~rows.excluded).any():
                raise InputError(f"Weights cannot be negative, as they are in {rows.places(negative, rows.weights)}.")
            rows.exclude(np.isnan(rows.weights), f"missing {spec.weights}")
            rows.exclude(rows.weights == 0, "zero weight")
    return is_test


def _declare(spec: "Spec", rows: TableRows, faults: DataFaults) -> dict[tuple[str, str], Term]:
    terms = {}
    for predictor, given in spec.predictors.items():
        for name, options in given.items():
            with faults.at("predictors", predictor, name):
                term: Term = options.declare(rows.about(f"{predictor}.{name}"))
                if term.reads_response(rows):
                    raise InputError(
                        f"{term.label} reads the response, '{spec.response}', so it cannot help to explain it."
                    )
                terms[predictor, name] = term
    return terms


def _screen(terms: Mapping[tuple[str, str], Term], rows: TableRows, faults: DataFaults) -> None:
    for key, term in terms.items():
        with faults.at("predictors", *key):
            term.screen(rows.about(".".join(key)))


def _accounted(dropped: Counter[str], is_test: Array) -> str:
    reasons = [f"{count:,} {reason}" for reason, count in dropped.items()]
    reasons += [f"{is_test.sum():,} held out"] if is_test.any() else []
    return f" Of the table's rows: {'; '.join(reasons)}." if reasons else ""
