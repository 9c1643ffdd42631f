"""Designs whose covariates and errors are both autocorrelated, fitted with `errors`."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

ROWS, OMEGA = 400, 0.8
_COVARIATES_PHI = 0.7
CASES = list(product([("gaussian", 0.6), ("gaussian", 0.9), ("poisson", 0.6)], ["null", "real"]))
COLUMNS = ["converged", "null smooth rejected", "null exp_smooth rejected", "mean covered", "ω covered", "φ covered"]


def autoregression(rng: np.random.Generator, phi: float, count: int = ROWS) -> Array:
    """Stationary, of unit variance."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=count), zi=[phi * rng.normal()])[0]


def noisy_series(family: str, rng: np.random.Generator, count: int = 500) -> tuple[dict[str, Any], pd.DataFrame]:
    """A spec and its rows: a latent series of φ = 0.6, seen through noise of its own size that has a dispersion."""
    x = rng.uniform(size=count)
    eta = x + 0.3 * autoregression(rng, 0.6, count)
    if family == "beta":
        share = expit(eta - 0.5)
        y = rng.beta(40 * share, 40 * (1 - share))
    else:
        y = rng.gamma(10, np.exp(1.5 + eta) / 10)
    frame = pd.DataFrame({"t": np.arange(count), "x": x, "y": rng.poisson(y) if family == "negative_binomial" else y})
    spec = {"data": {"time": "t"}, "response": "y", "family": family, "errors": {"ar": 1}}
    return spec | {"predictors": {"mu": {"x": {"linear": "x"}}}}, frame


def replicate(job: tuple[tuple[str, float], str, int]) -> dict[str, Any]:
    (family, phi), effect, seed = job
    rng = np.random.default_rng([seed, round(10 * phi), *f"{family}{effect}".encode()])
    frame = pd.DataFrame({name: autoregression(rng, _COVARIATES_PHI) for name in "xab"}).assign(t=np.arange(ROWS))
    z = lfilter([1 - OMEGA], [1, -OMEGA], frame["a"], zi=[OMEGA * frame["a"][0]])[0]
    z = (z - z.mean()) / z.std()
    eta, errors = np.sin(frame["x"]) + (effect == "real") * (np.sin(z) + 0.5 * z), autoregression(rng, phi)
    truth = eta if family == "gaussian" else np.exp(2 + eta / 2)
    frame["y"] = truth + errors if family == "gaussian" else rng.poisson(truth * np.exp(0.4 * errors))
    mu = {"wave": {"smooth": "x"}, "memory": {"smooth": {"exp_smooth": "a"}}, "idle": {"smooth": "b"}}
    spec = {"data": {"time": "t"}, "response": "y", "family": family, "errors": {"ar": 1}, "predictors": {"mu": mu}}
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        run = nestgam_cli.fit(spec, frame)
        predicted = run.predict(frame, se=True)
    p_values, omega, fitted = run.terms.set_index("term")["p_value"], run.transformations.iloc[0], run.info["errors"]
    found = {
        "design": f"{family}, φ = {phi}, a {effect} `exp_smooth`",
        "converged": run.converged,
        "null smooth rejected": p_values["idle"] < 0.05,
        "mean covered": truth.between(predicted["mu_lower"], predicted["mu_upper"]).mean(),
        "φ covered": fitted["lower"][0] < phi < fitted["upper"][0],
    }
    if effect == "null":
        return found | {"null exp_smooth rejected": p_values["memory"] < 0.05}
    return found | {"ω covered": omega["lower"] < OMEGA < omega["upper"]}


def noisy_replicate(job: tuple[str, int]) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        run = nestgam_cli.fit(*noisy_series(job[0], np.random.default_rng(job[1])))
    fitted, slope = run.info["errors"], run.coefficients.set_index("term").loc["x"]
    return {
        "family": job[0],
        "converged": run.converged,
        "warned": bool(run.info["warnings"]),
        "slope covered": abs(slope["estimate"] - 1) < 1.96 * slope["std_error_corrected"],
        "φ covered": fitted["lower"][0] < 0.6 < fitted["upper"][0],
    }


def noisy_rates(replicates: int) -> str:
    """A Markdown table."""
    jobs = list(product(["gamma", "beta", "negative_binomial"], range(replicates)))
    shares = pd.DataFrame(on_all_cores(noisy_replicate, jobs)).groupby("family", sort=False).mean()
    rows = ([f"`{name}`", *(f"{each:.1%}" for each in row)] for name, row in shares.iterrows())
    return table(["family", *shares], rows)


def dependent_rates(replicates: int) -> str:
    """A Markdown table."""
    results = on_all_cores(replicate, [(*case, seed) for case in CASES for seed in range(replicates)])
    shares = pd.DataFrame(results).set_index("design")[COLUMNS].astype(float).groupby(level=0, sort=False).mean()
    rows = ([str(name), *("" if np.isnan(each) else f"{each:.1%}" for each in row)] for name, row in shares.iterrows())
    return table(["design", *COLUMNS], rows)
