"""Random small models with their data: any family, term and transformation, weak signals, outliers, wild scales."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from nestgam_cli.arrays import Array
from nestgam_cli.families import FAMILIES, Family, make_family
from nestgam_cli.families.checks import example
from studies.dependent import autoregression

COLUMNS = [f"x{j}" for j in range(1, 9)]
BANDS = 24  # of a spectrum, whose columns are s1, s2, …
AREAS, ADJACENCY = 14, Path(__file__).with_name("adjacency.csv")  # a 3 × 4 grid, and two islands
SHAPES = ["increasing", "decreasing", "convex", "concave"]

Term = tuple[dict[str, Any], Array]
"""A term as a spec writes it, and a quantity that it can represent."""


@dataclass(frozen=True)
class Covariates:
    x: Array  # (columns, rows)
    groups: Array
    areas: Array
    spectra: Array  # (bands, rows)

    @classmethod
    def draw(cls, rng: np.random.Generator, n: int) -> "Covariates":
        draws = [rng.normal(size=n), rng.uniform(-2, 2, n), rng.gamma(2, 0.7, n) - 1.4, rng.standard_t(4, n)]
        x = np.array([rng.permutation(draws[rng.integers(4)]) for _ in COLUMNS])
        peaks = np.exp(-(((np.linspace(0, 1, BANDS)[:, None] - rng.random(6)) / 0.2) ** 2))
        spectra = peaks @ rng.gamma(2, size=(6, n)) + rng.normal(0, rng.choice([1e-3, 0.3]), (BANDS, n))
        x += rng.choice([0, 0.7]) * rng.normal(size=n)
        return cls(x, rng.integers(4, size=n), rng.integers(AREAS, size=n), spectra)

    def frame(self, scale: float, shift: float) -> pd.DataFrame:
        names = [*COLUMNS, *(f"s{j + 1}" for j in range(BANDS))]
        numbers = pd.DataFrame(scale * (np.vstack([self.x, self.spectra]).T + shift), columns=names)
        return numbers.assign(g=np.array(list("pqrs"))[self.groups], area=[f"a{each}" for each in self.areas])


@dataclass(frozen=True)
class RandomModel:
    spec: dict[str, Any]
    frame: pd.DataFrame


def random_model(seed: int) -> RandomModel:
    rng = np.random.default_rng(seed)
    n = int(rng.choice([80, 150, 300, 600, 1200]))
    covariates = Covariates.draw(rng, n)
    name = str(rng.choice(list(FAMILIES.built_in())))
    family = make_family(
        name, levels=list("abc" if name == "multinomial" else "edcba") if FAMILIES[name].categorical else None
    )
    typical, eta, trials = example(family, n, seed)
    eta = [np.full(n, 0.0 if family.categorical else np.median(each)) for each in eta]

    has_errors = not family.categorical and rng.random() < 0.15
    predictors: dict[str, dict[str, Any]] = {}
    unused = list(rng.permutation(len(COLUMNS)))
    for j, parameter in enumerate(family.parameters[:2]):
        predictors[parameter] = {}
        for number in range(int(rng.integers(1, 4) if j == 0 else rng.integers(2))):
            chosen = [unused.pop() if unused else int(rng.integers(len(COLUMNS))), *rng.permutation(len(COLUMNS))]
            residuals = None if family.categorical or has_errors else "spread" if j else "mean"
            term, driver = _term(rng, list(dict.fromkeys(chosen))[:3], covariates, residuals)
            strength = rng.choice([0, 0.1, 0.4, 0.9]) / (1 + j)
            shape = [np.sin(1.5 * driver), np.tanh(driver), np.exp(-(driver**2)) * 2 - 1][rng.integers(3)]
            eta[j] = eta[j] + strength * shape
            predictors[parameter][f"term{number}"] = term
    if has_errors:
        eta[0] = eta[0] + rng.choice([0, 0.3, 0.6]) * autoregression(rng, rng.choice([-0.4, 0.5, 0.9]), n)

    y = family.at(eta, trials).sample(rng)
    written: dict[str, Any] = {"name": name} | ({"trials": "trials"} if family.has_trials else {})
    written |= {"levels": list(family.levels)} if family.ordered else {}
    if not family.discrete and name != "beta":
        if rng.random() < 0.25:
            y[rng.integers(n, size=2)] *= 8
        y *= 10.0 ** rng.integers(-6, 7)
    elif not (name == "beta" or family.has_trials or family.categorical) and rng.random() < 0.25:
        y[rng.integers(n)] += 10 * typical.max()
    frame = covariates.frame(10.0 ** rng.integers(-6, 7), rng.choice([0, 1000]))
    frame["t"] = np.cumsum(rng.choice([1, 1, 1, 1, 3], n))
    frame["y"] = np.array(family.levels)[y.astype(int)] if family.categorical else y
    frame["w"], frame["trials"] = rng.uniform(0.3, 2, n), 1 if trials is None else trials
    if trials is not None and rng.random() < 0.3:
        frame["y"] = (y / trials).round(3)
    if not family.discrete and not has_errors and rng.random() < 0.3:
        written["censored"] = _censor(rng, frame)
    spec = {
        "data": {"time": "t"},
        "split": {"fraction": 0.15},
        "response": "y",
        "family": written,
        "predictors": predictors,
    }
    return RandomModel(spec | _settings(rng, family, has_errors), frame)


def _settings(rng: np.random.Generator, family: Family, has_errors: bool) -> dict[str, Any]:
    """The keys of a spec that are about the whole model."""
    settings: dict[str, Any] = {
        "predictive": "posterior" if rng.random() < 0.3 else "plug_in",
        "fit": {
            "optimizer": "bfgs" if rng.random() < 0.15 else "newton",
            "scale": "joint" if rng.random() < 0.15 and not has_errors else "marginal",
        },
    }
    if rng.random() < 0.2 and (family.location or not has_errors):  # a latent series takes no weights
        settings["weights"] = "w"
    if has_errors:
        order = int(rng.choice([1, 1, 2])) if family.location else 1
        settings["errors"] = {"ar": order} | ({"by": "g"} if rng.random() < 0.25 else {})
    if not family.categorical and rng.random() < 0.1:
        settings["adapt"] = {"delay": int(rng.choice([1, 5]))}
    return settings


def _censor(rng: np.random.Generator, frame: pd.DataFrame) -> dict[str, Any]:
    """Cuts the response at a lower bound that is a number, an upper one that is a column, or both."""
    y, (low, high) = frame["y"].to_numpy(), [(True, False), (False, True), (True, True)][rng.integers(3)]
    inside = y[y != 0]  # a Tweedie's zeros are no place for an upper bound
    lower = np.quantile(inside, rng.uniform(0.05, 0.4)) if low else -np.inf
    frame["limit"] = np.quantile(inside, rng.uniform(0.7, 0.95, len(y))) if high else np.inf
    frame["y"] = np.clip(y, lower, frame["limit"])
    return ({"lower": repr(float(lower))} if low else {}) | ({"upper": "limit"} if high else {})


def _term(rng: np.random.Generator, chosen: list[int], covariates: Covariates, residuals: str | None) -> Term:
    """A term on some of the chosen columns, with its quantity standardised.

    `residuals` is what a `residual_smooth` may average here, if anything.
    """
    x, groups = covariates.x, covariates.groups
    a, b, c = names = [COLUMNS[j] for j in chosen]
    first, index = x[chosen[0]], rng.uniform(0.2, 1, 3) @ x[chosen]
    weights = np.exp(-((x[chosen[1]] - x[chosen[1], :, None]) ** 2 + (x[chosen[2]] - x[chosen[2], :, None]) ** 2) / 0.2)
    nearby = weights @ first / weights.sum(axis=1)

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def smoothed(values: Array) -> Array:
        return lfilter([0.25], [1, -0.75], values)

    profile, shape = {"kernel": one_of("gaussian", "exponential")}, {"shape": one_of(*SHAPES)}
    kernel = {"kernel_smooth": a, "over": [b, c], "neighbours": 15} | profile
    bandwidth_model = one_of({"by": {"size": {"smooth": a, "k": 4}}}, {"by": a, "shape": one_of("diagonal", "full")})
    memory, crossed = {"exp_smooth": a}, smoothed(first) * (1 + x[chosen[1]] / 2)
    spline_index = {"single_index": "s*", "basis": one_of("pspline", "cubic", "thin_plate"), "k": one_of(6, 12)}
    options: list[Term] = [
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
        ({"smooth": kernel | {"bandwidth": one_of("diagonal", "full", {"by": a})}}, nearby),
        ({"smooth": kernel | {"bandwidth": bandwidth_model}}, nearby),
        ({"smooth": memory | {"half_life": one_of([1, 8], [5, 40])}}, smoothed(first)),
        ({"random": one_of("g", "area"), "curve": a, "k": 4}, first * (groups - 1)),
        ({"areas": "area", "adjacency": str(ADJACENCY)} | one_of({}, {"k": 6}, {"shrink": True}), covariates.areas),
        ({"smooth": a} | shape | one_of({}, {}, {"by": "g", "k": 6}), first),
        ({"smooth": one_of({"single_index": names}, memory)} | shape, one_of(index, smoothed(first))),
        ({"smooth": {"single_index": [b, {"smooth": a, "k": 8} | shape]}}, index),
        ({"tensor": [memory, b], "k": one_of(4, None), "interaction_only": one_of(False, False, True)}, crossed),
        ({one_of("tensor", "smooth"): [one_of(memory, a), {"single_index": [b, c]}]}, crossed),
        ({"tensor": [{"single_index": [a, {"smooth": c, "k": 6} | shape]}, b], "k": 3}, index),
        ({"smooth": spline_index}, np.sin(np.linspace(0, 5, BANDS)) @ covariates.spectra),
    ]
    if residuals:
        options.append(({"smooth": {"residual_smooth": [b, c], "neighbours": 15, "of": residuals} | profile}, nearby))
    term, driver = one_of(*options)
    return term, (driver - driver.mean()) / driver.std()
