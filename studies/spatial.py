"""A slope beside a term of the neighbours, where the covariate and the errors both vary smoothly over a map."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

SLOPE = 0.5
PLACE = ["east", "north"]
_RANGE, _NOISE = 0.1, 0.5

TERMS: dict[str, dict[str, Any] | None] = {
    "none": None,
    "`kernel_smooth` of the response": {"smooth": {"kernel_smooth": "y", "over": PLACE, "neighbours": 25}},
    "a smooth of `residual_smooth`": {"smooth": {"residual_smooth": PLACE, "neighbours": 25}},
    "a line in `residual_smooth`, exponential": {"linear": {"residual_smooth": PLACE, "kernel": "exponential"}},
}


def fields(rng: np.random.Generator, rows: int, count: int) -> tuple[pd.DataFrame, Array]:
    """Places in the unit square, and Gaussian processes on them with covariance exp(−d / 0.1)."""
    places = rng.uniform(size=(rows, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / _RANGE))
    return pd.DataFrame(places, columns=PLACE), rng.normal(size=(count, rows)) @ root.T


def correlated(rng: np.random.Generator, rows: int = 400) -> pd.DataFrame:
    frame, (x, error) = fields(rng, rows, 2)
    return frame.assign(x=x, y=SLOPE * x + error + _NOISE * rng.normal(size=rows))


def replicate(job: tuple[str, int]) -> dict[str, Any]:
    name, seed = job
    mu = {"x": {"linear": "x"}} | ({"nearby": TERMS[name]} if TERMS[name] else {})
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        run = nestgam_cli.fit({"response": "y", "predictors": {"mu": mu}}, correlated(np.random.default_rng(seed)))
    slope, error = run.coefficients.set_index("term").loc["x", ["estimate", "std_error_corrected"]]
    covered = abs(slope - SLOPE) < 1.96 * error
    return {"term": name, "converged": run.converged, "slope": slope, "error": error, "covered": covered}


def spatial_rates(replicates: int) -> str:
    """A Markdown table."""
    found = pd.DataFrame(on_all_cores(replicate, [(name, seed) for name in TERMS for seed in range(replicates)]))
    rows = (
        [
            str(name),
            f"{own['converged'].mean():.1%}",
            *(f"{each:.3f}" for each in (own["slope"].mean(), own["slope"].std(), own["error"].mean())),
            f"{own['covered'].mean():.1%}",
        ]
        for name, own in found.groupby("term", sort=False)
    )
    return table(["neighbours' term", "converged", "mean slope", "its spread", "mean std. error", "covered"], rows)
