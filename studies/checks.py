"""Does each check fire on its fault, and do right models pass in silence?

Each replicate draws new covariates and noise, for 100 to 400 rows.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.signal import lfilter

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

Generator = np.random.Generator
SMOOTHS = {"x": {"smooth": "x"}, "z": {"smooth": "z"}}
INDEX = {"smooth": {"single_index": ["a", "b", "c"]}}
SUBJECTS = {"x": {"smooth": "x"}, "treated": {"linear": "treated"}, "subject": {"random": "subject"}}


@dataclass(frozen=True)
class Case:
    frame: pd.DataFrame
    mu: dict[str, Any]
    spec: dict[str, Any] = field(default_factory=dict)
    sigma: dict[str, Any] | None = None

    def fit(self) -> Any:
        predictors = {"mu": self.mu} | ({"sigma": self.sigma} if self.sigma else {})
        with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
            return nestgam_cli.fit({"response": "y", "predictors": predictors, **self.spec}, self.frame)


def covariates(rng: Generator, rows: int) -> pd.DataFrame:
    """`wave` is the effect of x, `index` is standardised, and z has no effect."""
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, rows), "z": rng.uniform(-1, 1, rows), "t": np.arange(rows)})
    frame[["a", "b", "c"]] = rng.normal(size=(rows, 3))
    index = (frame["a"] + 0.6 * frame["b"] - 0.5 * frame["c"]) / np.sqrt(1.61)
    return frame.assign(wave=np.sin(np.pi * frame["x"]), index=index, g=rng.choice(list("pqr"), rows))


def autoregressive(rng: Generator, correlation: float, *shape: int) -> Array:
    noise = rng.normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise).ravel()


def negative_binomial(rng: Generator, mean: Any, theta: float) -> Array:
    return rng.negative_binomial(theta, theta / (theta + mean))


# Right models.


def smooths(rng: Generator, family: str, rows: int, order: str | None = None, **spec: Any) -> Case:
    frame = covariates(rng, rows)
    wave = frame["wave"]
    draws = {
        "gaussian": lambda: rng.normal(wave),
        "poisson": lambda: rng.poisson(np.exp(1 + wave)),
        "binomial": lambda: rng.binomial(1, special.expit(wave)),
        "gamma": lambda: rng.gamma(3, np.exp(wave) / 3),
        "negative_binomial": lambda: negative_binomial(rng, np.exp(1.5 + wave), 2),
    }
    frame["y"] = draws[family]()
    return Case(frame.sort_values(order) if order else frame, SMOOTHS, {"family": family, **spec})


def nested(rng: Generator, shift: float = 0.0) -> Case:
    """A fifth of the rows are held out, and `shift` moves five of them along the index."""
    frame = covariates(rng, 300)
    frame["y"] = rng.normal(np.sin(frame["index"]) + 0.5 * frame["index"], 0.5)
    frame.loc[:4, ["a", "b", "c"]] += shift * np.array([1, 0.6, -0.5]) / np.sqrt(1.61)
    return Case(frame, {"index": INDEX}, {"split": {"test": "t < 60"} if shift else {"fraction": 0.2}})


def subjects(rng: Generator, sizes: list[int], count: int, correlation: float = 0.0, **spec: Any) -> Case:
    """Sorted by subject, with a treatment for each. `sizes` are the rows that a subject may have."""
    subject = np.repeat(np.arange(count), rng.choice(sizes, count))
    frame = covariates(rng, len(subject)).assign(subject=subject, treated=subject % 2)
    frame["visit"] = frame.groupby("subject").cumcount()
    noise = autoregressive(rng, correlation, count, sizes[0]) if correlation else rng.normal(size=len(frame))
    frame["y"] = frame["wave"] + frame["treated"] + rng.normal(0, 2, count)[subject] + noise
    return Case(frame, SUBJECTS, spec)


def paired(rng: Generator) -> Case:
    frame = pd.DataFrame({"subject": np.repeat(np.arange(50), 2), "after": np.tile([0, 1], 50)})
    frame["y"] = rng.normal(0.5 * frame["after"] + rng.normal(0, 3, 50)[frame["subject"]])
    return Case(frame, {"after": {"linear": "after"}, "subject": {"random": "subject"}})


def slopes(rng: Generator) -> Case:
    case = subjects(rng, [5], 40)
    case.frame["y"] += case.frame["visit"] * rng.normal(0.5, 1, 40)[case.frame["subject"]]
    return Case(case.frame, SUBJECTS | {"visit": {"linear": "visit"}, "own": {"random": "subject", "slope": "visit"}})


def levels(rng: Generator, common: bool) -> Case:
    frame = covariates(rng, 300)
    frame["y"] = rng.normal(frame["wave"] + (frame["g"] == "p") * frame["x"])
    shared = {"x": {"smooth": "x"}} if common else {}
    return Case(frame, shared | {"g": {"factor": "g"}, "curves": {"smooth": "x", "by": "g"}})


# Faults, of which some become right models when given the term that they lack.


def spread(rng: Generator, cause: str, sigma: dict[str, Any] | None = None) -> Case:
    frame = covariates(rng, 300)
    mean = frame["wave"] + frame["z"]
    log_sigma = {
        "z": 0.7 * frame["z"],
        "g": 0.85 * (frame["g"] == "p"),
        "index": 0.4 * frame["index"],
        "mean": mean / 2,
    }
    frame["true_sigma"] = np.exp(log_sigma[cause])
    if cause == "index":
        return Case(frame.assign(y=rng.normal(frame["index"], frame["true_sigma"])), {"index": INDEX}, {}, sigma)
    frame["y"] = rng.normal(mean, frame["true_sigma"])
    return Case(frame, SMOOTHS | {"g": {"factor": "g"}}, {}, sigma)


def gamma_spread(rng: Generator) -> Case:
    frame = covariates(rng, 300)
    phi = 0.3 * np.exp(1.4 * frame["z"])
    return Case(frame.assign(y=rng.gamma(1 / phi, phi * np.exp(frame["wave"]))), SMOOTHS, {"family": "gamma"})


def counts(rng: Generator, family: str, overdispersed: bool) -> Case:
    frame = covariates(rng, 200)
    if family == "binomial":
        mean = special.expit(frame["wave"])
        frame["y"] = rng.binomial(12, rng.beta(8 * mean, 8 * (1 - mean)) if overdispersed else mean)
        return Case(frame.assign(n=12), SMOOTHS, {"family": {"name": family, "trials": "n"}})
    mean = np.exp(1.7 + 0.5 * frame["wave"])
    y = negative_binomial(rng, mean, 3) if overdispersed else rng.poisson(mean)
    return Case(frame.assign(y=y * (family == "poisson" or rng.random(200) > 0.25)), SMOOTHS, {"family": family})


def series(rng: Generator, **spec: Any) -> Case:
    frame = covariates(rng, 200)
    return Case(frame.assign(y=frame["wave"] + autoregressive(rng, 0.5, 200)), SMOOTHS, spec)


def sampling_weights(rng: Generator) -> Case:
    case = smooths(rng, "gaussian", 100, weights="w")
    case.frame["w"] = rng.integers(50, 150, 100)
    return case


def months(rng: Generator) -> Case:
    month = rng.integers(1, 13, 150)
    frame = pd.DataFrame({"month": month, "y": rng.normal(3 * np.sin(np.pi * (month - 0.5) / 6))})
    return Case(frame, {"season": {"smooth": "month", "basis": "cyclic"}})


Draw = Callable[[Generator], Case]
RIGHT: dict[str, Draw] = {
    "Gaussian, 100 rows": partial(smooths, family="gaussian", rows=100),
    "Gaussian, with a time and a random split": partial(
        smooths, family="gaussian", rows=400, data={"time": "t"}, split={"fraction": 0.2}
    ),
    "Gaussian, sorted by the response": partial(smooths, family="gaussian", rows=200, order="y"),
    "Gaussian, sorted by a covariate": partial(smooths, family="gaussian", rows=200, order="x"),
    "Poisson, 100 rows": partial(smooths, family="poisson", rows=100),
    "Poisson, 400 rows": partial(smooths, family="poisson", rows=400),
    "negative binomial": partial(smooths, family="negative_binomial", rows=200),
    "zero-inflated Poisson": partial(counts, family="zero_inflated_poisson", overdispersed=False),
    "binomial, 12 trials": partial(counts, family="binomial", overdispersed=False),
    "binary": partial(smooths, family="binomial", rows=300),
    "gamma": partial(smooths, family="gamma", rows=200),
    "a strong index, with a random split": nested,
    "50 pairs": paired,
    "subjects of 2 to 5 rows": partial(subjects, sizes=[2, 3, 4, 5], count=50),
    "subjects of 1 or 5 rows": partial(subjects, sizes=[1, 5], count=60),
    "a panel of 3 times": partial(subjects, sizes=[3], count=50, data={"time": "visit"}),
    "random slopes": slopes,
    "a modelled sigma": partial(spread, cause="z", sigma={"z": {"smooth": "z"}}),
    "a smooth by a factor": partial(levels, common=False),
    "difference smooths": partial(levels, common=True),
}
# Each with words that its warning has.
FAULTS: dict[str, tuple[Draw, str]] = {
    "overdispersed Poisson": (partial(counts, family="poisson", overdispersed=True), "overdispersed"),
    "overdispersed binomial": (partial(counts, family="binomial", overdispersed=True), "overdispersed"),
    "overdispersed zero-inflated": (
        partial(counts, family="zero_inflated_poisson", overdispersed=True),
        "overdispersed",
    ),
    "overdispersed hurdle": (partial(counts, family="hurdle_poisson", overdispersed=True), "overdispersed"),
    "spread varies with a covariate": (partial(spread, cause="z"), "the spread varies"),
    "spread varies with a factor": (partial(spread, cause="g"), "the spread varies"),
    "spread varies with an index": (partial(spread, cause="index"), "the spread varies"),
    "spread varies with the mean": (partial(spread, cause="mean"), "the spread varies"),
    "a gamma's spread varies": (gamma_spread, "the spread varies"),
    "autocorrelation in row order": (series, "autocorrelated"),
    "autocorrelation in time": (partial(series, data={"time": "t"}), "autocorrelated"),
    "autocorrelation in a panel": (
        partial(subjects, sizes=[12], count=25, correlation=0.5, data={"time": "visit"}),
        "autocorrelated",
    ),
    "whole-number sampling weights": (sampling_weights, "the weights average"),
    "months with no period": (months, "no `period`"),
    "an index beyond its training range": (partial(nested, shift=5.0), ") is far outside its training range"),
}


def draw(name: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, *name.encode()])
    return (RIGHT[name] if name in RIGHT else FAULTS[name][0])(rng)


def replicate(job: tuple[str, int]) -> list[str]:
    """The fit's warnings."""
    return list(draw(*job).fit().info["warnings"])


def warning_rates(replicates: int) -> str:
    """A Markdown table."""
    jobs = [(name, seed) for name in (*FAULTS, *RIGHT) for seed in range(replicates)]
    warned = dict.fromkeys((*FAULTS, *RIGHT), 0)
    for (name, _), found in zip(jobs, on_all_cores(replicate, jobs)):
        warned[name] += any(name in RIGHT or FAULTS[name][1] in message for message in found)
    rows = (
        [name, "any, on a right model" if name in RIGHT else "its own", f"{count / replicates:.1%}"]
        for name, count in warned.items()
    )
    return table(["model or fault", "warning", "given"], rows)
