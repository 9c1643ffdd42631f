"""Random small models with their data: any family, term and transformation, weak signals, outliers, wild scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from nestgam_cli.arrays import Array
from nestgam_cli.families import FAMILIES, make_family
from nestgam_cli.families.checks import example

COLUMNS = [f"x{j}" for j in range(1, 9)]


@dataclass(frozen=True)
class RandomModel:
    spec: dict[str, Any]
    frame: pd.DataFrame


def random_model(seed: int) -> RandomModel:
    rng = np.random.default_rng(seed)
    n = int(rng.choice([80, 150, 300, 600, 1200]))
    draws = [rng.normal(size=n), rng.uniform(-2, 2, n), rng.gamma(2, 0.7, n) - 1.4, rng.standard_t(4, n)]
    x = np.array([rng.permutation(draws[rng.integers(4)]) for _ in COLUMNS]) + rng.choice([0, 0.7]) * rng.normal(size=n)
    groups = rng.integers(4, size=n)
    name = str(rng.choice(list(FAMILIES.built_in())))
    family = make_family(
        name, levels=list("abc" if name == "multinomial" else "edcba") if FAMILIES[name].categorical else None
    )
    typical, eta, trials = example(family, n, seed)
    eta = [np.full(n, 0.0 if family.categorical else np.median(each)) for each in eta]

    predictors: dict[str, dict[str, Any]] = {}
    unused = list(rng.permutation(len(COLUMNS)))
    for j, parameter in enumerate(family.parameters[:2]):
        predictors[parameter] = {}
        for number in range(int(rng.integers(1, 4) if j == 0 else rng.integers(2))):
            chosen = [unused.pop() if unused else int(rng.integers(len(COLUMNS))), *rng.permutation(len(COLUMNS))]
            term, driver = _term(rng, list(dict.fromkeys(chosen))[:3], x, groups)
            strength = rng.choice([0, 0.1, 0.4, 0.9]) / (1 + j)
            shape = [np.sin(1.5 * driver), np.tanh(driver), np.exp(-(driver**2)) * 2 - 1][rng.integers(3)]
            eta[j] = eta[j] + strength * shape
            predictors[parameter][f"term{number}"] = term

    y = family.at(eta, trials).sample(rng)
    written: dict[str, Any] = {"name": name} | ({"trials": "trials"} if family.has_trials else {})
    written |= {"levels": list(family.levels)} if family.ordered else {}
    if not family.discrete and name != "beta":
        if rng.random() < 0.25:
            y[rng.integers(n, size=2)] *= 8
        y *= 10.0 ** rng.integers(-6, 7)
    elif not (name == "beta" or family.has_trials or family.categorical) and rng.random() < 0.25:
        y[rng.integers(n)] += 10 * typical.max()
    scale = 10.0 ** rng.integers(-6, 7)
    frame = pd.DataFrame(scale * (x.T + rng.choice([0, 1000])), columns=COLUMNS)
    frame["t"], frame["g"] = np.cumsum(rng.choice([1, 1, 1, 1, 3], n)), np.array(list("pqrs"))[groups]
    frame["y"] = np.array(family.levels)[y.astype(int)] if family.categorical else y
    frame["w"], frame["trials"] = rng.uniform(0.3, 2, n), 1 if trials is None else trials
    if trials is not None and rng.random() < 0.3:
        frame["y"] = (y / trials).round(3)
    if not family.discrete and rng.random() < 0.3:
        written["censored"] = _censor(rng, frame)
    spec = {
        "data": {"time": "t"},
        "split": {"fraction": 0.15},
        "response": "y",
        "family": written,
        "predictors": predictors,
        "fit": {"optimizer": "bfgs" if rng.random() < 0.15 else "newton"},
    }
    return RandomModel(spec | ({"weights": "w"} if rng.random() < 0.2 else {}), frame)


def _censor(rng: np.random.Generator, frame: pd.DataFrame) -> dict[str, Any]:
    """Cuts the response at a lower bound that is a number, an upper one that is a column, or both."""
    y, (low, high) = frame["y"].to_numpy(), [(True, False), (False, True), (True, True)][rng.integers(3)]
    inside = y[y != 0]  # a Tweedie's zeros are no place for an upper bound
    lower = np.quantile(inside, rng.uniform(0.05, 0.4)) if low else -np.inf
    frame["limit"] = np.quantile(inside, rng.uniform(0.7, 0.95, len(y))) if high else np.inf
    frame["y"] = np.clip(y, lower, frame["limit"])
    return ({"lower": repr(float(lower))} if low else {}) | ({"upper": "limit"} if high else {})


def _term(rng: np.random.Generator, chosen: list[int], x: Array, groups: Array) -> tuple[dict[str, Any], Array]:
    """A term on some of the chosen columns, and a standardised quantity that it can represent."""
    a, b, c = names = [COLUMNS[j] for j in chosen]
    first, index = x[chosen[0]], rng.uniform(0.2, 1, 3) @ x[chosen]
    weights = np.exp(-((x[chosen[1]] - x[chosen[1], :, None]) ** 2 + (x[chosen[2]] - x[chosen[2], :, None]) ** 2) / 0.2)
    nearby = weights @ first / weights.sum(axis=1)
    kernel = {"kernel_smooth": a, "over": [b, c], "neighbours": 15}

    def smoothed(values: Array) -> Array:
        return lfilter([0.25], [1, -0.75], values)

    options: list[tuple[dict[str, Any], Array]] = [
        ({"linear": a}, first),
        ({"factor": "g"}, groups),
        ({"random": "g"}, groups),
        ({"smooth": a}, first),
        ({"smooth": a, "basis": str(rng.choice(["cubic", "pspline", "cyclic", "adaptive"]))}, first),
        ({"smooth": a, "shrink": True}, first),
        ({"smooth": a, "by": "g", "k": 5}, first),
        ({"smooth": [a, b], "k": 15}, index),
        ({"tensor": [a, b], "k": 4}, index),
        ({"distributed_lag": names, "k": [4, 3]}, index),
        ({"smooth": {"single_index": names}}, index),
        ({"smooth": {"single_index": names, "penalty": "ridge"}}, index),
        ({"smooth": {"single_index": names, "constraint": str(rng.choice(["positive", "decaying"]))}}, index),
        ({"smooth": {"single_index": [{"smooth": a, "k": 5}, {"smooth": b, "k": 5}]}}, index),
        ({"smooth": {"exp_smooth": a}}, smoothed(first)),
        ({"smooth": {"exp_smooth": a, "rate": ["gap"]}}, smoothed(first)),
        ({"linear": {"exp_smooth": a}}, smoothed(first)),
        ({"smooth": {"exp_smooth": {"single_index": names}}}, smoothed(index)),
        ({"smooth": {"single_index": [{"exp_smooth": a}, b]}}, smoothed(first)),
        ({"smooth": kernel}, nearby),
        ({"smooth": kernel | {"bandwidth": ["diagonal", "full", {"by": a}][rng.integers(3)]}}, nearby),
    ]
    term, driver = options[rng.integers(len(options))]
    return term, (driver - driver.mean()) / driver.std()
