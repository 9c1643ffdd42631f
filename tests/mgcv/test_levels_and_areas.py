"""Level curves and areas against the "fs" and "mrf" fits that levels/reference.R stored."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestgam_cli

HERE = Path(__file__).parent / "levels"
MGCV = json.loads((HERE / "fits.json").read_text())
CURVES = {"curves_cubic": {"basis": "cubic", "k": 5}, "curves_cyclic": {"basis": "cyclic"}}
OTHER_AXES = ["curves", "curves_cubic", "curves_counts"]


@cache
def differences(case):
    """`value` and `typical` are the largest and the root mean square, in standard deviations of mgcv's fit."""
    if case.startswith("curves"):
        rows, basis = pd.read_csv(HERE / "subjects.csv"), CURVES.get(case.removesuffix("_same_axes"), {})
        terms = {"t": {"smooth": "t"}, "each": {"random": "id", "curve": "t", "k": 6} | basis}
        new = rows.iloc[::5]
    else:
        rows = pd.read_csv(HERE / "areas.csv")
        terms = {"x": {"smooth": "x"}, "map": {"areas": "area", "adjacency": HERE / "pairs.csv"}}
        new = pd.DataFrame({"area": [f"a{j:02}" for j in range(1, 42)], "x": 0.5})
    counts = "counts" in case
    response = {"response": "count", "family": "poisson"} if counts else {"response": "y"}
    run = nestgam_cli.fit(response | {"predictors": {"mu": terms}}, rows)
    assert run.converged
    ours, theirs = run.predict(new, se=True, corrected=False), MGCV[case]
    missed = (ours["mu"] - theirs["value"]) / np.std(theirs["value"])
    return {
        "value": missed.abs().max(),
        "typical": np.sqrt(np.mean(missed**2)),
        "se": np.abs(ours["mu_se"] / theirs["se"] - 1).max(),
        "edf": abs(run.info["edf"] - (not counts) - theirs["edf"]),
    }


@pytest.mark.parametrize("case", [case for case in MGCV if case not in OTHER_AXES])
def test_the_same_model_gives_the_same_fit(case):
    found = differences(case)
    assert found["value"] < 0.002 and found["se"] < 0.002 and found["edf"] < 0.05, found


@pytest.mark.xfail(reason="rounding chooses the axes on which fs penalises straight lines", strict=True)
@pytest.mark.parametrize("case", OTHER_AXES)
def test_curves_are_within_two_percent_of_fs_on_its_own_axes(case):
    assert differences(case)["value"] < 0.02


if __name__ == "__main__":
    print(pd.DataFrame({case: differences(case) for case in MGCV}).T.round(5).to_string())
