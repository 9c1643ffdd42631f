"""Ordinary models, call against call in a warm process: `python -m benchmarks.race SIDE` prints JSON.

SIDE is nestgam or gamrs. Each fits four cubic splines of k = 10 to the same rows, and is held to the true mean.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array

LOCATION_SCALE = "location-scale"
FAMILIES, COLUMNS = ("gaussian", "poisson", "binomial", LOCATION_SCALE), list("abcd")
REPEATS = {1_000: 7, 100_000: 3}  # by the number of rows; the fastest counts

FittedMeans = Callable[[], Array]


def simulated(family: str, count: int) -> tuple[pd.DataFrame, Array]:
    """The rows, and their true means."""
    rng = np.random.default_rng(count)
    rows = pd.DataFrame(rng.uniform(size=(count, len(COLUMNS))), columns=COLUMNS)
    a, b, c, d = rows.to_numpy().T
    mean = np.sin(6 * a) + 2 * (b - 0.5) ** 2 + 0.5 * np.cos(9 * c) + 0.3 * d
    if family == "poisson":
        y = rng.poisson(mean := np.exp(mean))
    elif family == "binomial":
        y = rng.binomial(1, mean := special.expit(mean))
    else:
        y = mean + rng.normal(size=count) * (np.exp(np.sin(3 * b) - 1) if family == LOCATION_SCALE else 1)
    return rows.assign(y=np.asarray(y, dtype=float)), mean


def by_nestgam(family: str, rows: pd.DataFrame) -> FittedMeans:
    import nestgam_cli

    predictors = {"mu": {name: {"smooth": name, "basis": "cubic"} for name in COLUMNS}}
    if family == LOCATION_SCALE:
        family, predictors["sigma"] = "gaussian", {"b": predictors["mu"]["b"]}
    run = nestgam_cli.fit({"response": "y", "family": family, "predictors": predictors}, rows)
    return lambda: run.predict(rows)["mu"].to_numpy()


def by_gamrs(family: str, rows: pd.DataFrame) -> FittedMeans:
    import gamrs

    x, y = rows[COLUMNS].to_numpy(), rows["y"].to_numpy()
    terms = [gamrs.CrTerm(column, k=10) for column in range(len(COLUMNS))]
    if family == LOCATION_SCALE:
        both = gamrs.fit_gaulss(x, y, mu_terms=terms, sigma_terms=[gamrs.CrTerm(COLUMNS.index("b"), k=10)])
        return lambda: both.predict_loc(x)
    model = gamrs.Gam(family=family, terms=terms).fit(x, y)
    return lambda: model.predict(x)


def main(side: str) -> None:
    warnings.simplefilter("ignore")
    fit, results = {"nestgam": by_nestgam, "gamrs": by_gamrs}[side], {}
    for family, count in product(FAMILIES, REPEATS):
        (rows, mean), seconds = simulated(family, count), []
        for _ in range(REPEATS[count]):
            began = time.perf_counter()
            fitted = fit(family, rows)
            seconds.append(time.perf_counter() - began)
        error = float(np.sqrt(np.mean((fitted() - mean) ** 2)))
        results[f"{family}, {count:,} rows"] = {"seconds": min(seconds), "error": error}
    print(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1])
