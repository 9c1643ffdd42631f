"""Curves with a `shape`, on truths that press on it, each beside the free fit."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

ROWS, NOISE = 200, 0.3
_TRUTHS: dict[str, Callable[[Array], Array]] = {
    "zero": np.zeros_like,
    "a gentle line": lambda u: 0.05 * u,
    "a step": lambda u: expit(8 * u),
    "a hinge": lambda u: np.maximum(u, 0),
}
CASES = [
    ("ordinary", "increasing", "zero"),
    ("ordinary", "convex", "zero"),
    ("ordinary", "increasing", "a gentle line"),
    ("ordinary", "increasing", "a step"),
    ("ordinary", "convex", "a hinge"),
    ("outer", "increasing", "zero"),
    ("outer", "increasing", "a hinge"),
    ("entry", "increasing", "a hinge"),
]
COLUMNS = ["converged", "warned", "p < 0.05", "mean covered", "mean covered, free"]


def replicate(job: tuple[str, str, str, int]) -> dict[str, Any]:
    place, shape, curve, seed = job
    rng = np.random.default_rng([seed, *f"{place}{shape}{curve}".encode()])
    frame = pd.DataFrame(rng.uniform(-2, 2, (ROWS, 2)), columns=["a", "b"])
    truth = _TRUTHS[curve](0.8 * frame["a"] - 0.6 * frame["b"] if place == "outer" else frame["a"])
    if place == "entry":
        truth = 2 * np.tanh(truth - frame["b"] / 2)
    frame["y"] = truth + rng.normal(0, NOISE, ROWS)

    def fitted(keys: dict[str, str]) -> tuple[Any, float, float]:
        term = {
            "ordinary": {"smooth": "a", **keys},
            "outer": {"smooth": {"single_index": ["a", "b"]}, **keys},
            "entry": {"smooth": {"single_index": ["b", {"smooth": "a", **keys}]}},
        }[place]
        with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
            run = nestgam_cli.fit({"response": "y", "predictors": {"mu": {"it": term}}}, frame)
            predicted = run.predict(frame, se=True)
        covered = (predicted["mu_lower"] <= truth) & (truth <= predicted["mu_upper"])
        return run, covered.mean(), float(np.mean((predicted["mu"] - truth) ** 2))

    (run, covered, error), (_, free_covered, free_error) = fitted({"shape": shape}), fitted({})
    return {
        "design": f"{place}, {shape}, {curve}",
        "converged": run.converged,
        "warned": bool(run.info["warnings"]),
        "p < 0.05": run.terms["p_value"][0] < 0.05,
        "mean covered": covered,
        "mean covered, free": free_covered,
        "edf": run.terms["edf"][0],
        "error": error,
        "free error": free_error,
    }


def shape_rates(replicates: int) -> str:
    """A Markdown table."""
    results = on_all_cores(replicate, [(*case, seed) for case in CASES for seed in range(replicates)])
    means = pd.DataFrame(results).set_index("design").astype(float).groupby(level=0, sort=False).mean()
    means["ratio"] = np.sqrt(means["error"] / means["free error"])
    rows = (
        [str(name), *(f"{row[each]:.1%}" for each in COLUMNS), f"{row['edf']:.2f}", f"{row['ratio']:.2f}"]
        for name, row in means.iterrows()
    )
    return table(["design", *COLUMNS, "e.d.f.", "RMSE over the free fit's"], rows)
