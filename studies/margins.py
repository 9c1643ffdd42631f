"""Do surfaces with learnt margins, and indices on a spline, cover their truth and hold their level?"""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

ROWS, OMEGA, COLUMNS_OF_SPECTRUM = 400, 0.8, 60
MEMORY, INDEX = {"exp_smooth": "a"}, {"single_index": ["b", "c"]}
TERMS = {
    "one learnt margin": {"tensor": [MEMORY, "x"]},
    "two learnt margins": {"tensor": [MEMORY, INDEX]},
    "an index on a spline": {"smooth": {"single_index": "nm*", "basis": "pspline"}},
}
CASES = list(product(TERMS, ["null", "real"]))
COLUMNS = ["converged", "null rejected", "mean covered", "parameters covered"]


def _truth(name: str, frame: pd.DataFrame) -> tuple[Array, Array]:
    """The term's effect, and its parameters in the order of transformations.csv."""
    if name == "an index on a spline":
        weights = 0.3 + np.sin(np.linspace(0, 6, COLUMNS_OF_SPECTRUM))
        index = frame.filter(like="nm").to_numpy() @ weights
        z = (index - index.mean()) / index.std()
        return z / 2 + np.sin(z), weights / index.std()
    z = lfilter([1 - OMEGA], [1, -OMEGA], frame["a"], zi=[OMEGA * frame["a"][0]])[0]
    z, rates = (z - z.mean()) / z.std(), [OMEGA, np.log(0.5) / np.log(OMEGA)]
    if name == "one learnt margin":
        return np.tanh(z) * (1 + frame["x"].to_numpy()), np.array(rates)
    index = frame["b"].to_numpy() + frame["c"].to_numpy() / 2
    effect = np.tanh(z) * (1 + index / 2) + np.sin(index)
    return effect, np.r_[rates, np.array([1, 0.5]) / index.std()]


def replicate(job: tuple[str, str, int]) -> dict[str, Any]:
    name, effect, seed = job
    rng, places = np.random.default_rng([seed, *f"{name}{effect}".encode()]), np.linspace(0, 1, COLUMNS_OF_SPECTRUM)
    spectra = rng.gamma(2, size=(ROWS, 12)) @ np.exp(-(((places - rng.random((12, 1))) / 0.15) ** 2))
    frame = pd.DataFrame(spectra + rng.normal(0, 1e-3, spectra.shape)).add_prefix("nm")
    frame = frame.assign(**dict(zip("abc", rng.normal(size=(3, ROWS)))), x=rng.uniform(-1, 1, ROWS), t=np.arange(ROWS))
    values, parameters = _truth(name, frame)
    truth = (effect == "real") * values + (name == "one learnt margin") * np.sin(2 * frame["x"])
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"term": TERMS[name]}}}
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        run = nestgam_cli.fit(spec, frame.assign(y=rng.normal(truth)))
        predicted = run.predict(frame, se=True)
    found = {"design": f"{name}, {effect}", "converged": run.converged}
    if effect == "null":
        return found | {"null rejected": run.terms["p_value"][0] < 0.05}
    learnt = run.transformations
    return found | {
        "mean covered": truth.between(predicted["mu_lower"], predicted["mu_upper"]).mean(),
        "parameters covered": ((learnt["lower"] < parameters) & (parameters < learnt["upper"])).mean(),
    }


def margin_rates(replicates: int) -> str:
    """A Markdown table."""
    results = on_all_cores(replicate, [(*case, seed) for case in CASES for seed in range(replicates)])
    shares = pd.DataFrame(results).set_index("design")[COLUMNS].astype(float).groupby(level=0, sort=False).mean()
    rows = ([str(name), *("" if np.isnan(each) else f"{each:.1%}" for each in row)] for name, row in shares.iterrows())
    return table(["design", *COLUMNS], rows)
