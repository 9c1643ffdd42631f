"""How far each fit is from mgcv's stored one. `python tests/mgcv/agreement.py` prints the table."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.optimize import brentq

import nestgam_cli

HERE = Path(__file__).parent
DATA = pd.read_csv(HERE / "data.csv")
KEPT = DATA.iloc[::20]
CASES = yaml.safe_load((HERE / "cases.yaml").read_text())
MGCV = json.loads((HERE / "fits.json").read_text())


def spec_of(case):
    given = CASES[case]
    spec = {"family": "gaussian"} | {key: given[key] for key in ("response", "family", "weights") if key in given}
    # mgcv's families of several predictors estimate the scale at the joint mode, and its others by REML.
    fit = {"scale": "marginal" if "constants" in MGCV[case] else "joint"}
    return spec | {"fit": fit, "predictors": {key: terms for key, terms in given.items() if key not in spec}}


@cache
def fitted(case):
    if case != "fixed_lambda":
        return nestgam_cli.fit(spec_of(case), DATA)

    def at(log_lambda):
        return nestgam_cli.fit(spec_of(case), DATA, overrides=[f"predictors.mu.x.lambda={np.exp(log_lambda):.12f}"])

    return at(brentq(lambda log_lambda: at(log_lambda).info["edf"] - MGCV[case]["edf"], -5, 10, xtol=1e-4))


@cache
def differences(case):
    """The worst over rows and parameters: `value` in standard deviations of mgcv's fitted values, others relative."""
    run, theirs = fitted(case), MGCV[case]
    plain, corrected = run.predict(KEPT, se=True, corrected=False), run.predict(KEPT, se=True)
    constants = theirs.get("constants", {})
    found = {"edf": [run.info["edf"] - len(constants) - theirs["edf"]], "value": []}
    found["constant"] = [plain[name].iloc[0] / value - 1 for name, value in constants.items()]
    for name, stored in theirs["parameters"].items():
        value = np.array(stored["value"])
        if np.ptp(value):
            found["value"] += list((plain[name] - value) / value.std())
        else:
            found["constant"].append(plain[name].iloc[0] / value[0] - 1)
        for key, ours in (("se", plain), ("se_corrected", corrected), ("se_observed", plain)):
            if key in stored:
                found.setdefault(key, []).extend(ours[f"{name}_se"] / stored[key] - 1)
    return {key: float(max(values, key=abs)) for key, values in found.items() if values}


def p_values(case):
    """Ours and mgcv's, for the terms that both test. mgcv's `s.1(u)` is the second predictor's term `u`."""
    run, pairs = fitted(case), {}
    ours = run.terms.set_index(["predictor", "term"])["p_value"]
    for label, value in MGCV[case].get("p_values", {}).items():
        position = re.search(r"\.(\d)", label)
        term = re.sub(r"^(s|te|ti)\(|\)", "", re.sub(r"\.\d", "", label))
        key = run.model.family.parameters[int(position[1]) if position else 0], re.sub("[,:]", "_", term)
        if key in ours:
            pairs[label] = ours[key], value
    return pairs


if __name__ == "__main__":
    print(pd.DataFrame({case: differences(case) for case in CASES}).T.round(4).to_string())
