"""Several runs scored on the rows that all of them can predict."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.errors import InputError
from nestgam_cli.families import FAMILIES
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import differences, scores
from nestgam_cli.run import BaseRun, Data, Warn


def compare_runs(
    runs: Sequence[BaseRun],
    data: Data | None,
    tables: Mapping[str, Data] | None,
    warn: Warn,
    csv: Mapping[str, Any] | None = None,
    predictive: str | None = None,
    corrected: bool = True,
    original: bool = False,
) -> list[dict[str, Any]]:
    """Each run's scores, and for all but the first their `differences` from the first's."""
    if not runs:
        raise InputError("Give at least one run to score.")
    for name in (tables or {}).keys() - {name for run in runs for name in run.table_names}:
        raise InputError(f"None of the runs has a table '{name}'.")
    every, uncertainty = [], Predictive(predictive, corrected, original)
    for run in runs:
        own = {name: table for name, table in (tables or {}).items() if name in run.table_names}
        every.append(run.scored_rows(data, own, warn, csv=csv, predictive=uncertainty))
    # A backtest with a horizon may forecast a row from several origins.
    keys = ["row", "origin"] if all(run.info.get("horizon") for run in runs) else ["row"]
    every = [rows.set_index(keys) for rows in every]
    if not all(rows.index.is_unique for rows in every):
        raise InputError("A backtest whose horizons overlap compares only with other backtests that have a --horizon.")
    common = reduce(pd.Index.intersection, (rows.index for rows in every)).sort_values()
    if not len(common):
        raise InputError("The runs have no test rows in common. Give rows to score with --data.")
    for run, rows in zip(runs, every):
        if len(rows) > len(common):
            warn(f"{run.name}: {len(rows) - len(common):,} rows are left out, since not every run scores them")
    every = [rows.loc[common] for rows in every]
    labelled = [rows["observed"] if "observed_level" not in rows else rows["observed_level"] for rows in every]
    for run, observed in zip(runs[1:], labelled[1:]):
        if not _are_alike(observed, labelled[0], original):
            raise InputError(
                f"{runs[0].name} and {run.name} do not score the same responses, so they cannot be compared. "
                "They need the same `response` and the same test rows, or one file given with --data."
                + " If one is a log or a root of the other, give --original."
                * (not original)
            )
    for run in runs[1:]:
        if len({_atoms(runs[0]), _atoms(run)} - {None}) > 1:
            warn(
                f"{runs[0].name} ({_atoms(runs[0])}) and {run.name} ({_atoms(run)}) do not give probabilities and "
                "densities to the same responses, so their log-scores do not compare; use CRPS"
            )
    if "instant" in every[0]:
        every = [rows.assign(instant=every[0]["instant"]) for rows in every]
    crossed = [(run, rows) for run, rows in zip(runs, every) if run.info.get("kind") == "crossval" and data is None]
    for run, rows in crossed[1:]:
        if not rows["fold"].equals(crossed[0][1]["fold"]):
            warn(f"{crossed[0][0].name} and {run.name} have different folds, which is part of any difference in scores")
    results = [{"run": name, **scores(rows)} for name, rows in zip(distinct_names(runs), every)]
    for result, rows in zip(results[1:], every[1:]):
        with np.errstate(invalid="ignore"):  # a score may be infinite
            result["differences"] = differences(rows, every[0])
    return results


def _atoms(run: BaseRun) -> str | None:
    """Which responses have a probability of their own, and not a density. None for a stack, or a missing plug-in."""
    if (family := FAMILIES.all().get(run.info["family"])) is None:
        return None
    if sides := run.info.get("censored"):
        return f"censored at its {' and '.join(sides)} bound"
    return "discrete" if family.discrete else "with exact zeros" if family.name == "tweedie" else "continuous"


def distinct_names(runs: Sequence[BaseRun]) -> list[str]:
    names = [run.name for run in runs]
    if len(set(names)) == len(names):
        return names
    return [str(run.path or f"{run.name} {position + 1}") for position, run in enumerate(runs)]


def _are_alike(observed: pd.Series, other: pd.Series, original: bool) -> bool:
    if not observed.dtype == other.dtype == float:
        return observed.equals(other)
    # Undoing log(y + 3) leaves rounding where y was zero.
    return np.allclose(observed, other, rtol=1e-9, atol=1e-12 * other.abs().mean() * original)
