"""Do the tests of level curves and of areas hold their level, and do their intervals cover?

`python -m studies.levels` prints the table. A design's `null` has no effect of the term. Otherwise the effect is
strong, and the table gives the coverage of 95% intervals: for the mean on the training rows, and for the mean and the
response of new levels. For areas, these are the fifth of the map that has no rows.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import nestgam_cli
from studies.workers import on_all_cores

NOISE = 0.5
# The rows, with the term's `effect` and which are `new`; and the term.
Design = tuple[pd.DataFrame, dict[str, Any]]


def curves(rng: np.random.Generator, folder: Path, levels: int = 20, each: int = 10) -> Design:
    level, x = np.repeat(np.arange(2 * levels), each), rng.random(2 * levels * each)
    shapes = np.array([np.ones(len(x)), 2 * x - 1, 0.7 * np.cos(2 * np.pi * x), 0.4 * np.sin(2 * np.pi * x)])
    effect = np.sum(rng.normal(0, 0.7, (4, 2 * levels))[:, level] * shapes, axis=0)
    rows = pd.DataFrame({"level": level, "x": x, "effect": effect, "new": level >= levels})
    return rows, {"random": "level", "curve": "x", "k": 6}


def areas(rng: np.random.Generator, folder: Path, islands: int = 0, side: int = 8, each: int = 4) -> Design:
    """A smooth pattern over a square grid, and some noise between its areas."""
    count = side**2 + islands
    east, north = np.divmod(np.arange(count), side)
    beside = np.abs(east[:, None] - east) + np.abs(north[:, None] - north) == 1
    pairs = np.vstack([np.argwhere(beside[: side**2, : side**2]), np.c_[side**2 : count, side**2 : count]])
    pd.DataFrame(pairs, columns=["one", "other"]).to_csv(folder / "pairs.csv", index=False)
    phases, level = rng.uniform(0, 2 * np.pi, 2), np.repeat(np.arange(count), each)
    effect = 0.7 * (np.sin(east / 1.5 + phases[0]) + np.sin(north / 2 + phases[1])) + rng.normal(0, 0.3, count)
    new = np.isin(level, rng.permutation(side**2)[: side**2 // 5])
    rows = pd.DataFrame({"level": level, "x": rng.random(len(level)), "effect": effect[level], "new": new})
    return rows, {"areas": "level", "adjacency": folder / "pairs.csv"}


DESIGNS: dict[str, Callable[[np.random.Generator, Path], Design]] = {
    "curves": curves,
    "curves, 8 levels": lambda rng, folder: curves(rng, folder, levels=8),
    "areas": areas,
    "areas, 3 islands": lambda rng, folder: areas(rng, folder, islands=3),
}


def replicate(case: tuple[str, bool, int]) -> dict[str, float]:
    design, is_null, seed = case
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows, term = DESIGNS[design](rng, Path(folder))
        mean = np.sin(3 * rows["x"]) + rows["effect"] * (not is_null)
        rows["y"], new = mean + rng.normal(0, NOISE, len(rows)), rows["new"]
        terms = {"term": term, "x": {"smooth": "x", "k": 6}}
        run = nestgam_cli.fit({"response": "y", "predictive": "posterior", "predictors": {"mu": terms}}, rows[~new])
        found = {"converged": run.converged, "warned": bool(run.info["warnings"])}
        if is_null:
            return found | {"rejected": run.terms["p_value"][0] < 0.05}
        predicted = run.predict(rows, se=True, quantiles=[0.025, 0.975])
    covered = mean.between(predicted["mu_lower"], predicted["mu_upper"])
    within = rows["y"].between(predicted["q0.025"], predicted["q0.975"])
    return found | {"mean": covered[~new].mean(), "new mean": covered[new].mean(), "new response": within[new].mean()}


def level_rates(replicates: int) -> pd.DataFrame:
    cases = [(design, is_null, seed) for design in DESIGNS for is_null in (True, False) for seed in range(replicates)]
    keys = pd.MultiIndex.from_tuples(cases, names=["design", "null", "seed"])
    return pd.DataFrame(on_all_cores(replicate, cases), keys).astype(float).groupby(["design", "null"]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    print(level_rates(parser.parse_args().replicates).round(3).to_string())
