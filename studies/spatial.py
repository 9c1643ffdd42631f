"""Terms of the neighbours on a map: the slope beside them, and what they gain where there is nothing to find.

In the first design the covariate and the errors both vary smoothly over the map. In the second the errors are
independent, so a gain in the training rows' likelihood would be each row's own response coming back to it.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import signed, table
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
_SURFACE = {"space": {"smooth": PLACE, "k": 60}}
# Each has the terms of mu without the neighbours, and then the predictor and the transformation to add.
ON_NOISE: dict[str, tuple[dict[str, Any], str, dict[str, Any]]] = {
    "in the mean": ({}, "mu", {"residual_smooth": PLACE}),
    "in the mean, beside a surface": (_SURFACE, "mu", {"residual_smooth": PLACE}),
    "`of: spread`, beside a surface": (_SURFACE, "sigma", {"residual_smooth": PLACE, "of": "spread"}),
}


def fields(rng: np.random.Generator, rows: int, count: int) -> tuple[pd.DataFrame, Array]:
    """Places in the unit square, and Gaussian processes on them with covariance exp(−d / 0.1)."""
    places = rng.uniform(size=(rows, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / _RANGE))
    return pd.DataFrame(places, columns=PLACE), rng.normal(size=(count, rows)) @ root.T


def correlated(rng: np.random.Generator, rows: int = 400) -> pd.DataFrame:
    frame, (x, error) = fields(rng, rows, 2)
    return frame.assign(x=x, y=SLOPE * x + error + _NOISE * rng.normal(size=rows))


def _fit(predictors: dict[str, Any], frame: pd.DataFrame) -> Any:
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        return nestgam_cli.fit({"response": "y", "predictors": predictors}, frame)


def replicate(job: tuple[str, int]) -> dict[str, Any]:
    name, seed = job
    mu = {"x": {"linear": "x"}} | ({"nearby": TERMS[name]} if TERMS[name] else {})
    frame = correlated(rng := np.random.default_rng(seed))
    run = _fit({"mu": mu}, frame)
    idle = _fit({"mu": mu | {"idle": {"smooth": "z"}}}, frame.assign(z=rng.uniform(size=len(frame))))
    rejected = idle.terms.set_index("term").loc["idle", "p_value"] < 0.05
    slope, error = run.coefficients.set_index("term").loc["x", ["estimate", "std_error_corrected"]]
    covered = abs(slope - SLOPE) < 1.96 * error
    found = {"term": name, "converged": run.converged, "slope": slope, "error": error}
    return found | {"covered": covered, "rejected": rejected}


def spatial_rates(replicates: int) -> str:
    """A Markdown table."""
    found = pd.DataFrame(on_all_cores(replicate, [(name, seed) for name in TERMS for seed in range(replicates)]))
    rows = (
        [
            str(name),
            f"{own['converged'].mean():.1%}",
            *(f"{each:.3f}" for each in (own["slope"].mean(), own["slope"].std(), own["error"].mean())),
            *(f"{own[column].mean():.1%}" for column in ("covered", "rejected")),
        ]
        for name, own in found.groupby("term", sort=False)
    )
    of_slope = ["mean slope", "its spread", "mean std. error", "covered"]
    return table(["neighbours' term", "converged", *of_slope, "null smooth rejected"], rows)


def noise_replicate(job: tuple[str, int]) -> dict[str, Any]:
    (others, predictor, transformation), rng = ON_NOISE[job[0]], np.random.default_rng(job[1])
    frame = pd.DataFrame(rng.uniform(size=(400, 3)), columns=[*PLACE, "x"])
    hills = 2 * np.sin(9 * frame["east"]) * np.cos(7 * frame["north"])
    frame["y"] = bool(others) * hills + rng.normal(size=len(frame))
    plain = {"mu": {"x": {"linear": "x"}} | others}
    added = plain.get(predictor, {}) | {"nearby": {"smooth": transformation}}
    without, run = _fit(plain, frame), _fit(plain | {predictor: added}, frame)
    return {
        "term": job[0],
        "converged": run.converged,
        "rejected": run.terms.set_index("term").loc["nearby", "p_value"] < 0.05,
        **{name: run.info[name] - without.info[name] for name in ("log_likelihood", "edf")},
    }


def noise_rates(replicates: int) -> str:
    """A Markdown table."""
    jobs = [(name, seed) for name in ON_NOISE for seed in range(replicates)]
    means = pd.DataFrame(on_all_cores(noise_replicate, jobs)).groupby("term", sort=False).mean()
    rows = (
        [str(name), f"{own.converged:.1%}", f"{own.rejected:.1%}", signed(own.log_likelihood), signed(own.edf)]
        for name, own in means.iterrows()
    )
    return table(["`residual_smooth`", "converged", "rejected at 5%", "training log-likelihood", "e.d.f."], rows)
