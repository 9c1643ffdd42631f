"""Awkward designs with a known truth: few rows, pairs, many levels, counts, a wiggly index and unseen levels.

Each gives the p-values of terms that have no effect, and whether intervals hold the truth.
"""

import warnings
from collections.abc import Callable, Sequence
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
_RECOVERED = 0.95  # the correlation of a fitted index with the true one


@dataclass(frozen=True)
class Design:
    """`frame` has the response y, and the true value of mu as `truth`. Rows marked `new` are held out."""

    frame: pd.DataFrame
    mu: dict[str, Any]
    null: str | None = None  # the term that has no effect
    spec: dict[str, Any] = field(default_factory=dict)
    index: Array | None = None  # the true weights of the first term


def _uniform(rng: Generator, rows: int, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(rng.uniform(-1, 1, (rows, len(names))), columns=list(names)).assign(t=np.arange(rows))


def pairs(rng: Generator, null: str, count: int = 10) -> Design:
    """Subjects vary twice as much as their visits. The truth is a subject's own mean."""
    subject = np.repeat(np.arange(count), 2)
    frame = pd.DataFrame({"subject": subject, "within": np.tile([0, 1], count), "between": subject % 2})
    frame["truth"] = rng.normal(0, 2, count)[subject]
    mu = {"subject": {"random": "subject"}, null: {"factor": null}}
    return Design(frame.assign(y=rng.normal(frame["truth"])), mu, null)


def no_subject_effect(rng: Generator) -> Design:
    frame = pd.DataFrame({"subject": np.repeat(np.arange(15), 2), "truth": 0.0, "y": rng.normal(size=30)})
    return Design(frame, {"subject": {"random": "subject"}}, "subject")


def by_levels(rng: Generator, levels: int, nested: bool) -> Design:
    frame = _uniform(rng, 25 * max(levels, 8), ["x"])
    frame["g"] = rng.permutation(np.arange(len(frame)) % levels)
    frame["truth"] = rng.normal(size=levels)[frame["g"]]
    curves = {"smooth": {"exp_smooth": "x"} if nested else "x", "by": {"factor": "g"}}
    mu = {"g": {"factor": "g"}, "curves": curves}
    return Design(frame.assign(y=rng.normal(frame["truth"])), mu, "curves", {"data": {"time": "t"}})


def beside_a_wave(rng: Generator, rows: int, family: str, kind: str, strength: float = 0.0) -> Design:
    """A smooth of x, and a second term whose effect has this `strength`."""
    frame = _uniform(rng, rows, ["x", "a", "b", "c", "d"])
    argument, z = {
        "smooth": ("a", frame["a"]),
        "index": ({"single_index": ["a", "b", "c", "d"]}, frame[["a", "b", "c", "d"]] @ [1, 0.6, -0.5, 0.2]),
        "exp_smooth": ({"exp_smooth": "a"}, lfilter([0.2], [1, -0.8], frame["a"], zi=[0.8 * frame["a"][0]])[0]),
    }[kind]
    z = (z - z.mean()) / z.std()
    eta = np.sin(np.pi * frame["x"]) + strength * (np.sin(z) + 0.5 * z)
    if family == "gaussian":
        frame = frame.assign(truth=eta, y=rng.normal(eta))
    elif family == "poisson":
        frame = frame.assign(truth=np.exp(0.5 + eta), y=rng.poisson(np.exp(0.5 + eta)))
    else:
        frame = frame.assign(truth=special.expit(eta), y=rng.binomial(1, special.expit(eta)))
    mu = {"wave": {"smooth": "x"}, "second": {"smooth": argument}}
    return Design(frame, mu, None if strength else "second", {"family": family, "data": {"time": "t"}})


def faint_wave(rng: Generator) -> Design:
    """So faint that the fit is often nearly straight, and its intervals then miss the bends."""
    frame = _uniform(rng, 100, ["x"])
    frame["truth"] = 0.7 * np.sin(np.pi * frame["x"])
    return Design(frame.assign(y=rng.normal(frame["truth"])), {"wave": {"smooth": "x"}})


def wiggly_index(rng: Generator, columns: int) -> Design:
    """sin 3u, with noise of 0.3."""
    names, weights = [f"x{j}" for j in range(columns)], rng.normal(size=columns)
    frame = pd.DataFrame(rng.normal(size=(300, columns)), columns=names)
    weights /= np.linalg.norm(weights)
    frame["truth"] = np.sin(3 * frame @ weights)
    mu = {"index": {"smooth": {"single_index": names}}}
    return Design(frame.assign(y=rng.normal(frame["truth"], 0.3)), mu, index=weights)


def unseen_levels(rng: Generator, family: str) -> Design:
    """Forty subjects of four rows train the model, and forty more are predicted."""
    subject = np.repeat(np.arange(80), 4)
    frame = _uniform(rng, len(subject), ["x"]).assign(subject=subject, new=subject >= 40)
    eta = frame["x"] + rng.normal(size=80)[subject] * (2 if family == "gaussian" else 0.7)
    if family == "gaussian":
        frame = frame.assign(truth=eta, y=rng.normal(eta))
    else:
        frame = frame.assign(truth=np.exp(3 + eta), y=rng.poisson(np.exp(3 + eta)))
    mu = {"x": {"linear": "x"}, "subject": {"random": "subject"}}
    return Design(frame, mu, spec={"family": family, "split": {"test": "new"}})


def few_rows(rng: Generator) -> Design:
    frame = _uniform(rng, 130, ["x", "a"])
    frame = frame.assign(new=frame["t"] >= 30, truth=np.sin(np.pi * frame["x"]) + frame["a"])
    mu = {"wave": {"smooth": "x"}, "a": {"smooth": "a"}}
    spec = {"split": {"test": "new"}, "predictive": "posterior"}
    return Design(frame.assign(y=rng.normal(frame["truth"], 0.5)), mu, spec=spec)


DESIGNS: dict[str, Callable[[Generator], Design]] = {
    "10 pairs, a factor within subjects": partial(pairs, null="within"),
    "10 pairs, a factor between subjects": partial(pairs, null="between"),
    "15 pairs, no subject effect": no_subject_effect,
    "a smooth `by` 5 levels": partial(by_levels, levels=5, nested=False),
    "a smooth `by` 20 levels": partial(by_levels, levels=20, nested=False),
    "an `exp_smooth` `by` 5 levels": partial(by_levels, levels=5, nested=True),
    "an `exp_smooth` `by` 20 levels": partial(by_levels, levels=20, nested=True),
    "100 rows, a null smooth": partial(beside_a_wave, rows=100, family="gaussian", kind="smooth"),
    "100 rows, a null index": partial(beside_a_wave, rows=100, family="gaussian", kind="index"),
    "100 rows, a null `exp_smooth`": partial(beside_a_wave, rows=100, family="gaussian", kind="exp_smooth"),
    "100 rows, a real index": partial(beside_a_wave, rows=100, family="gaussian", kind="index", strength=1),
    "100 rows, a faint wave": faint_wave,
    "Poisson, a null index": partial(beside_a_wave, rows=200, family="poisson", kind="index"),
    "Poisson, a real index": partial(beside_a_wave, rows=200, family="poisson", kind="index", strength=0.5),
    "binary, a null index": partial(beside_a_wave, rows=300, family="binomial", kind="index"),
    "binary, a real index": partial(beside_a_wave, rows=300, family="binomial", kind="index", strength=1),
    "sin 3u over 4 columns": partial(wiggly_index, columns=4),
    "sin 3u over 10 columns": partial(wiggly_index, columns=10),
    "unseen levels": partial(unseen_levels, family="gaussian"),
    "unseen levels, Poisson": partial(unseen_levels, family="poisson"),
    "30 rows, `predictive: posterior`": few_rows,
}
COLUMNS = ["converged", "null rejected", "mean covered", "predictive covered", "index recovered"]


def replicate(job: tuple[str, int]) -> dict[str, Any]:
    name, seed = job
    design = DESIGNS[name](np.random.default_rng([seed, *name.encode()]))
    frame = design.frame
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        run = nestgam_cli.fit({"response": "y", "predictors": {"mu": design.mu}, **design.spec}, frame)
        predicted = run.predict(frame, se=True)
    found = {"design": name, "converged": run.converged}
    found["mean covered"] = frame["truth"].between(predicted["mu_lower"], predicted["mu_upper"]).mean()
    if design.null:
        found["null rejected"] = run.terms.set_index("term").loc[design.null, "p_value"] < 0.05
    if run.scores["n"]:
        found["predictive covered"] = run.scores["coverage"]["0.9"]
    if design.index is not None:
        weights = run.transformations["estimate"].to_numpy()
        found["index recovered"] = abs(weights @ design.index) > _RECOVERED * np.linalg.norm(weights)
    return found


def summarised(results: list[dict[str, Any]]) -> pd.DataFrame:
    """Shares of replicates, those that did not converge included."""
    return (
        pd.DataFrame(results, columns=["design", *COLUMNS])
        .set_index("design")
        .astype(float)
        .groupby(level=0, sort=False)
        .mean()
    )


def design_rates(replicates: int) -> str:
    """A Markdown table."""
    shares = summarised(on_all_cores(replicate, [(name, seed) for name in DESIGNS for seed in range(replicates)]))
    rows = (
        [str(name), *("" if np.isnan(share) else f"{share:.1%}" for share in row)] for name, row in shares.iterrows()
    )
    return table(["design", *COLUMNS], rows)
