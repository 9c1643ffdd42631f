"""The spec of a stack's weights. It is an ordinary spec, whose response and family the runs supply."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.spec.models import Spec
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.stacking.runs import Runs, models_of
from nestgam_cli.tables.options import CsvOptions

ALL = "all"  # the predictor whose terms every run's weight gets


def read_weights(source: Path | str | Mapping[str, Any] | None, overrides: Sequence[str], runs: Runs) -> Spec:
    """The runs' time, derived columns and way of reading files stand unless the spec gives its own."""
    if ALL in runs:
        raise InputError(f"No run can be called '{ALL}', which stands for all of them in the weights' spec. Rename it.")
    memories = [models_of(run)[0].data for run in runs.values()]
    usual = asdict(CsvOptions())
    data = {
        "time": next(filter(None, (each.main.time for each in memories)), None),
        "derive": {name: text for each in reversed(memories) for name, text in each.main.derive.items()},
        "csv": {key: value for key, value in memories[0].main.csv.items() if value and value != usual[key]},
    }
    supplied = {"response": memories[0].response, "family": "multinomial"}
    spec = read_spec(
        source or {}, overrides, {"data": {key: value for key, value in data.items() if value}, **supplied}
    )
    misplaced = {
        "response": spec.response != supplied["response"],
        "family": spec.family.name != supplied["family"] or spec.family.reference is not None,
        "errors": spec.errors is not None,
        "adapt": spec.adapt is not None,
        "predictive": spec.predictive != "plug_in",
    }
    faults = [
        spec.fault((key,), f"`{key}` belongs to the runs, and not to their weights.")
        for key in misplaced
        if misplaced[key]
    ]
    for name in (name for name in spec.predictors if name != ALL and name not in runs):
        message = (
            f"There is no run '{name}'.{suggestion(name, runs)} Terms go under `{ALL}`, or one of: {', '.join(runs)}."
        )
        faults.append(spec.fault(("predictors", name), message))
    if runs.keys() <= spec.predictors.keys():
        message = f"Each run's terms are of its log-odds against one that has none. Leave a run out, or write `{ALL}`."
        faults.append(spec.fault(("predictors",), message))
    if faults:
        raise InputError("\n".join(faults))
    return spec


def reference_of(spec: Spec, names: Sequence[str], constant: Array) -> str:
    """Of the runs with no terms of their own, the heaviest: odds against a run with no weight cannot be estimated."""
    return max((name for name in names if name not in spec.predictors), key=lambda name: constant[names.index(name)])


def for_each_run(spec: Spec, names: Sequence[str]) -> Spec:
    """With the terms of `all` under each of these runs."""
    shared = spec.predictors.get(ALL, {})
    return spec.model_copy(update={"predictors": {name: shared | spec.predictors.get(name, {}) for name in names}})
