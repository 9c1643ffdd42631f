"""The whole job of `stack`: from runs, rows and a spec of the weights to a `Stack`."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.checks.fit import check_estimates
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.outer import Outcome, Progress, Settings
from nestgam_cli.errors import InputError
from nestgam_cli.families import Given
from nestgam_cli.families.stacking import PRIOR_ROWS, Stacking, constant_weights
from nestgam_cli.inference.original import response_scale
from nestgam_cli.inference.other_modes import describe_modes, other_modes
from nestgam_cli.inference.predictions import Request
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import WEIGHT, scores
from nestgam_cli.inference.shapes import shape_notes
from nestgam_cli.jobs.fitting import estimate_tables, fit_facts, open_tables, provenance, with_inputs, with_posterior
from nestgam_cli.model.model import Model
from nestgam_cli.model.prepare import Prepared, prepare
from nestgam_cli.model.resolution import enlargements
from nestgam_cli.model.response import Response
from nestgam_cli.model.train import train
from nestgam_cli.run import Data, Tally, describe_notes, describe_reasons
from nestgam_cli.spec.models import Spec
from nestgam_cli.stacking.forecasts import Forecast, Wanted
from nestgam_cli.stacking.runs import Runs, count_trained, forecasts_of, log_densities, models_of
from nestgam_cli.stacking.stack import Stack, open_others
from nestgam_cli.stacking.weights_spec import for_each_run, reference_of
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.table import Table


def fit_stack(
    runs: Runs,
    spec: Spec,
    data: Data | None,
    tables: Mapping[str, Data] | None = None,
    original: bool = False,
    progress: Progress = lambda step, slope: None,
) -> Stack:
    """`spec` is from `read_weights`. With `original`, the runs are mixed on the scale of the column itself."""
    began, tally, predictive = time.perf_counter(), Tally(), Predictive(original=original)
    if data is None and spec.data.path is None:
        raise InputError("Give the rows that are to learn the weights, with --data.")
    is_own = spec.data.tables.__contains__
    table, own = open_tables(spec, data, {name: each for name, each in (tables or {}).items() if is_own(name)})
    others = open_others(runs, {}, {name: each for name, each in (tables or {}).items() if not is_own(name)}) | own
    with blas_threads(), np.errstate(all="ignore"):
        wanted = Wanted(predictive, scores=True, intervals=True)
        forecasts = forecasts_of(runs, table, _chosen(spec, table, own, tally), others, wanted, tally)
        densities = np.full((len(table), len(runs)), np.nan)
        densities[forecasts[0].positions] = log_densities(dict(zip(runs, forecasts)))
        prepared = prepare_weights(spec, list(runs), densities, table, own, tally)
        outcome = train(prepared, Settings(**spec.fit.model_dump()), progress)
        estimated = time.perf_counter()
        stack = _results(runs, prepared, outcome, forecasts, densities, others, tally, original)
    prepared.dataset.remember()
    written = provenance(spec, table, own, began, estimated)
    stack.info = written | stack.info | {"name": "stack" if spec.name == "model" else spec.name}
    stack.replace_file("spec.yaml", spec.to_yaml())
    return stack


def _chosen(spec: Spec, table: Table, tables: Mapping[str, Table], tally: Tally) -> Array:
    """The rows that the spec wants, for training or testing. The runs are not asked about the others."""
    bare = spec.model_copy(update={"predictors": {}})
    prepared = prepare(bare, table, tables, respond=lambda _, rows: Response(np.zeros(len(rows)), Given()))
    tally.reasons.update(prepared.dropped)
    return np.union1d(prepared.train.positions, prepared.test.positions)


def prepare_weights(
    spec: Spec, names: Sequence[str], densities: Array, table: Table, tables: Mapping[str, Table], tally: Tally
) -> Prepared:
    """`densities` are the logs of the runs', as (rows of the file, runs), with NaN where a row has none."""
    is_scored, usable = ~np.isnan(densities).any(axis=1), np.isfinite(densities.max(axis=1))
    if count := int((is_scored & ~usable).sum()):
        tally.reasons["with a response that no run allows"] = count
    if not usable.any():
        raise InputError(
            f"No row of {table.name} can be scored by every run. {describe_reasons(tally.reasons)}".strip()
        )

    def prepared_with(spec: Spec, levels: Sequence[str]) -> Prepared:
        ordered = densities[:, [names.index(name) for name in levels]]
        return prepare(spec, table, tables, usable, respond=partial(_respond, levels, ordered))

    # The reference is chosen on the training rows, which a model with no terms is enough to find.
    plain = prepared_with(spec.model_copy(update={"predictors": {}}), names)
    reference = reference_of(spec, names, np.array(plain.model.family.options.start))
    rest = [name for name in names if name != reference]
    return prepared_with(for_each_run(spec, rest), [reference, *rest])


def _respond(levels: Sequence[str], densities: Array, model: Model, rows: TableRows) -> Response:
    own = densities[rows.positions]
    options = {"start": constant_weights(own, rows.weights).tolist(), "prior_share": PRIOR_ROWS / rows.weights.sum()}
    model.levels, model.family = list(levels), Stacking(options=options, levels=levels)
    return Response(np.zeros(len(rows)), Given(log_densities=own))


def _results(
    runs: Runs,
    prepared: Prepared,
    outcome: Outcome,
    forecasts: Sequence[Forecast],
    densities: Array,
    others: Mapping[str, Table],
    tally: Tally,
    original: bool,
) -> Stack:
    model, laml, learning, test = prepared.model, outcome.laml, prepared.train, prepared.test
    table = prepared.dataset.main.table
    assert table is not None
    fitted, terms = with_posterior(prepared, outcome)
    p_values = dict(zip((each.key for each in model.terms()), terms["p_value"]))
    modes = other_modes(model, outcome, p_values)
    checks = [*check_estimates(prepared, laml, fitted, p_values), *describe_modes(modes, laml.value)]
    stack = Stack({"original": original}, estimate_tables(model, laml, fitted, terms), model)
    stack.runs = runs

    parts = {}
    for split, rows in {"train": learning, "test": test}.items():
        if len(rows):
            with prepared.dataset.notes.muted():
                weights = stack.weights_of(rows, Request(), Tally())
            own = [each.at(weights.index.to_numpy()) for each in forecasts]
            parts[split] = stack.scored_forecasts(own, weights, rows).assign(split=split)
    found = scores(parts.get("test", pd.DataFrame()))
    if "test" in parts:
        found["runs"] = stack.against_runs(parts["test"], table, others, Predictive())
    stack.replace_file("scores.json", found)

    first = stack.response_model.data
    under = response_scale(first.response, first.main.derive, first.main.kinds)[1] if original else None
    response = under or first.response
    learning.source.value(response)  # so that it is among the stored columns
    every, columns = with_inputs(prepared, pd.concat(parts.values()).sort_values("row", ignore_index=True))
    stack.replace_file("rows.parquet", every)

    log_likelihood = -float(parts["train"]["log_score"] @ learning.weights)
    notes = describe_notes(Counter({**tally.notes, **prepared.dataset.all_notes()}))
    facts = fit_facts(prepared, outcome, fitted, log_likelihood)
    stack.info |= facts | {
        "kind": Stack.KIND,
        "response": response,
        "family": "stack",
        "links": dict.fromkeys(runs, "identity"),
        "reference": model.family.levels[0],
        "runs": _records(runs, parts["train"], densities),
        "rows_dropped": dict(tally.reasons + prepared.dropped),
        "warnings": [*facts["warnings"], *_run_warnings(runs, table, learning, test), *notes, *checks],
        "notes": [*enlargements(model), *shape_notes(model, laml)],
        "other_modes": modes,
        "columns": columns,
    }
    del model.family  # from here on it is a multinomial, as it will be when it is read back
    return stack


def _records(runs: Runs, learning: pd.DataFrame, densities: Array) -> list[dict[str, Any]]:
    """Each run's weight and log-score on the rows that learnt the weights."""
    records = []
    for (name, run), own in zip(runs.items(), densities[learning["row"]].T):
        weights = learning[WEIGHT + name]
        records.append(
            {"name": name, "family": models_of(run)[0].family.name, "log_score": -float(own.sum())}
            | {"weight": float(weights.mean()), "least": float(weights.min()), "greatest": float(weights.max())}
            | {key: run.info.get(key) for key in ("data_hash", "seconds")}
        )
    return records


def _run_warnings(runs: Runs, table: Table, learning: TableRows, test: TableRows) -> list[str]:
    found = [
        f"{name} did not converge, so its predictions may be poor" for name, run in runs.items() if not run.converged
    ]
    consequences = {
        "rows that learn the weights": (learning, "the weights favour whichever run overfits most"),
        "test rows": (test, "the test scores are too good"),
    }
    for noun, (rows, consequence) in consequences.items():
        counts = {name: count_trained(run, table, rows.positions) for name, run in runs.items() if len(rows)}
        if listed := ", ".join(f"{count:,} trained {name}" for name, count in counts.items() if count):
            found.append(
                f"of the {len(rows):,} {noun}, {listed}, so {consequence}; give rows that trained none of the runs, "
                "or select them with `--set data.where=…`"
            )
    return found
