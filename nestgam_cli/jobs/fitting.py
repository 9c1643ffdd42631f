"""The whole job of `fit`: from a spec and its tables to a run."""

import platform
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

import nestgam_cli
from nestgam_cli.arrays import Array
from nestgam_cli.checks.fit import check_fit
from nestgam_cli.engine.laml import Laml, LinearisedLaml
from nestgam_cli.engine.outer import Outcome, Progress, Settings, Status
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.forecasting.update import keep_for_updates
from nestgam_cli.inference import estimates
from nestgam_cli.inference.conditioning import settle_adaptation
from nestgam_cli.inference.deviance import deviance_explained
from nestgam_cli.inference.importance import importances, overlaps
from nestgam_cli.inference.inner_intervals import transformation_table
from nestgam_cli.inference.other_modes import describe_modes, other_modes
from nestgam_cli.inference.posterior import Posterior, posterior
from nestgam_cli.inference.predictions import score_new_rows, score_training_rows
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import scores
from nestgam_cli.inference.serial import remember_errors, settle_errors
from nestgam_cli.inference.shapes import shape_notes
from nestgam_cli.inference.small_samples import variance_uncertainty
from nestgam_cli.inference.widening import Widening
from nestgam_cli.model.memory import peak_numbers
from nestgam_cli.model.model import Model
from nestgam_cli.model.prepare import Prepared, prepare
from nestgam_cli.model.readers import neighbour_notes
from nestgam_cli.model.resolution import enlargements
from nestgam_cli.model.response import response_notes
from nestgam_cli.model.train import Hints, train
from nestgam_cli.run import Data, Run, as_table, describe_notes
from nestgam_cli.spec.models import Spec
from nestgam_cli.store.files import FORMAT_VERSION
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.tables.table import Table


def open_tables(
    spec: Spec, data: Data | None = None, tables: Mapping[str, Data] | None = None
) -> tuple[Table, dict[str, Table]]:
    """The spec's tables, or those given in their place."""
    for name in (tables or {}).keys() - spec.data.tables.keys():
        raise InputError(f"The spec has no table '{name}' under data.tables.{suggestion(name, spec.data.tables)}")
    sources: dict[tuple[str, ...], tuple[Any, Data | None]] = {("data",): (spec.data, data)}
    sources |= {("data", "tables", name): (each, (tables or {}).get(name)) for name, each in spec.data.tables.items()}
    opened, faults = [], []
    for key, (section, given) in sources.items():
        try:
            if given is None and section.path is None:
                raise InputError("There is no table to fit. Set data.path, or give one with --data.")
            opened.append(as_table(section.path if given is None else given, section.csv))
        except InputError as error:
            faults.append(spec.fault((*key, "path"), str(error)) if given is None else str(error))
    if faults:
        raise InputError("\n".join(faults))
    return opened[0], dict(zip(spec.data.tables, opened[1:]))


def fit_tables(
    spec: Spec,
    table: Table,
    tables: Mapping[str, Table],
    *,
    only: Array | None = None,
    held_out: Array | None = None,
    hints: Hints | None = None,
    progress: Progress = lambda step, slope: None,
) -> Run:
    """`only` and `held_out` are as in `prepare`; `hints` are a warm start."""
    began = time.perf_counter()
    with blas_threads(), np.errstate(all="ignore"):
        prepared = prepare(spec, table, tables, only, held_out)
        outcome = train(prepared, Settings(**spec.fit.model_dump()), progress, hints)
        estimated = time.perf_counter()
        info, contents = _results(prepared, outcome)
    keep_for_updates(prepared, only)
    prepared.dataset.remember()
    info = provenance(spec, table, tables, began, estimated) | info
    return Run(info, contents | {"spec.yaml": spec.to_yaml()}, prepared.model)


def provenance(spec: Spec, table: Table, tables: Mapping[str, Table], began: float, estimated: float) -> dict[str, Any]:
    """The part of summary.json that says how the run was made."""
    finished = time.perf_counter()
    info = {"format_version": FORMAT_VERSION, "name": spec.name, "optimizer": spec.fit.optimizer}
    info["scale"] = spec.fit.scale
    info |= {"seconds": finished - began, "estimation_seconds": estimated - began, "versions": versions()}
    return info | {"data_hash": table.digest(), "table_hashes": {name: each.digest() for name, each in tables.items()}}


def versions() -> dict[str, str]:
    own = {"nestgam": nestgam_cli.__version__, "python": platform.python_version()}
    return own | {module.__name__: module.__version__ for module in (np, scipy, pd)}


def with_posterior(prepared: Prepared, outcome: Outcome) -> tuple[Posterior, pd.DataFrame]:
    """Leave the covariances in the model. Returns the posterior, and terms.csv."""
    model, laml, fitted = prepared.model, outcome.laml, posterior(outcome.laml, outcome.shared)
    own = np.arange(model.size)  # the problem may have more coefficients, for the errors
    model.covariance, model.corrected_covariance = (
        each.take(own).stored() for each in (fitted.uncorrected, fitted.corrected)
    )
    model.variances = variance_uncertainty(laml, fitted)
    model.freedoms = freedoms = estimates.denominator_freedoms(model, laml, fitted)
    terms = estimates.term_table(model, laml, fitted, freedoms)
    return fitted, terms.assign(
        importance=importances(model, laml, prepared.train), overlap=overlaps(model, laml, fitted)
    )


def fit_facts(prepared: Prepared, outcome: Outcome, fitted: Posterior, log_likelihood: float) -> dict[str, Any]:
    """The part of summary.json that every fit has. Its only warning is of a failure to converge."""
    converged, edf = outcome.status is Status.CONVERGED, float(fitted.edf.sum())
    return {
        "n": len(prepared.train),
        "n_test": len(prepared.test),
        "log_likelihood": log_likelihood,
        "edf": edf,
        "aic": 2 * (edf - log_likelihood),
        "aic_corrected": 2 * (fitted.corrected_edf - log_likelihood),
        "laml": outcome.laml.value,
        "linearised": isinstance(outcome.laml, LinearisedLaml),
        "converged": converged,
        "iterations": outcome.iterations,
        **estimates.smoothing_parameters(prepared.model),
        "warnings": [] if converged else [f"the fit did not converge: {outcome.status.value}"],
    }


def estimate_tables(model: Model, laml: Laml, fitted: Posterior, terms: pd.DataFrame) -> dict[str, Any]:
    coefficients, covariance, corrected = estimates.coefficient_tables(model, fitted)
    return {
        "coefficients.csv": coefficients,
        "terms.csv": terms,
        "transformations.csv": transformation_table(model, laml, fitted, model.freedoms),
        "covariance.parquet": covariance,
        "covariance_corrected.parquet": corrected,
    }


def _results(prepared: Prepared, outcome: Outcome) -> tuple[dict[str, Any], dict[str, Any]]:
    model, laml = prepared.model, outcome.laml
    fitted, terms = with_posterior(prepared, outcome)
    eta, errors = laml.point.predictors(), settle_errors(model, laml, fitted) if model.errors else None
    if model.errors:
        eta = list(remember_errors(model, prepared.train, prepared.response, prepared.test))
    adapted, residuals = settle_adaptation(prepared) if model.adaptation else (None, None)
    rows, columns = _rows(prepared, eta)
    if residuals is not None:
        rows["forecast_residual"] = np.where(rows["split"] == "train", residuals[rows["row"]], rows["residual"])
    training = rows[rows["split"] == "train"]
    if model.errors:  # the checks take the rows in the fit's order
        training = training.iloc[np.searchsorted(training["row"], prepared.train.positions)]

    p_values = dict(zip((each.key for each in model.terms()), terms["p_value"]))
    checks = check_fit(prepared, laml, fitted, p_values, training)
    modes = other_modes(model, outcome, p_values)
    checks += describe_modes(modes, laml.value)
    facts = fit_facts(prepared, outcome, fitted, laml.point.log_likelihood)
    info = {
        "response": model.data.response,
        "family": model.family.name,
        **({"censored": model.censored} if model.censored else {}),
        "links": {name: link.name for name, link in zip(model.family.parameters, model.family.links)},
        **facts,
        "deviance_explained": deviance_explained(model, prepared.train, prepared.response, eta),
        **({"errors": errors} if errors else {}),
        **({"adapt": adapted} if adapted else {}),
        "rows_dropped": dict(prepared.dropped),
        "warnings": [*facts["warnings"], *describe_notes(prepared.dataset.all_notes()), *checks],
        "memory_estimate_mb": round(8 * peak_numbers(model, len(prepared.train)) / 2**20),
        "notes": [
            *response_notes(model, prepared.response),
            *enlargements(model),
            *neighbour_notes(model),
            *shape_notes(model, laml),
            *estimates.covariance_notes(model),
        ],
        "other_modes": modes,
        "columns": columns,
    }
    scored = {"scores.json": scores(rows[rows["split"] == "test"]), "rows.parquet": rows}
    return info, estimate_tables(model, laml, fitted, terms) | scored


def _rows(prepared: Prepared, eta: list[Array]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The training and test rows in the file's order, `with_inputs`."""
    model, test = prepared.model, prepared.test
    parts = [score_training_rows(model, prepared.train, eta, prepared.response).assign(split="train")]
    if len(test):
        scored = score_new_rows(model, test, Predictive(), widening := Widening())
        for message in widening.warnings("test rows"):
            prepared.dataset.notes.warn(message)
        parts.append(scored.assign(split="test"))
    if len(test) or model.errors:
        parts = [pd.concat(parts).sort_values("row", ignore_index=True)]
    return with_inputs(prepared, parts[0])


def with_inputs(prepared: Prepared, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Scored rows beside the columns in use, and the name that each of those has among them."""
    source = prepared.dataset.main
    # A column read in two ways is kept as text, or else as numbers, from which the other can be had again.
    kinds = dict(sorted(source.reader.read, key=lambda key: (key[1] == "text", key[1] == "number")))
    names = {name: f"data.{name}" if name in rows else name for name in kinds}
    positions = rows["row"].to_numpy()
    used = {names[name]: source.reader.read[name, kind].array.take(positions) for name, kind in kinds.items()}
    return pd.concat([pd.DataFrame(used, index=rows.index, copy=False), rows], axis=1), names
