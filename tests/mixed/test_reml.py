"""Random-effect models from the default start, against the REML fits of lme4 and nlme that reference.R stored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestgam_cli

HERE = Path(__file__).parent
DATA = pd.read_csv(HERE / "data.csv")
REML = json.loads((HERE / "fits.json").read_text())


def fitted(case, **spec):
    stored = REML[case]
    mu = {"x": {"linear": "x"}, "arm": {"factor": "arm"}}
    mu |= {name: {"random": name} for name in stored["random_effect_std"]}
    sigma = {"arm": {"factor": "arm"}} if stored["by_arm"] else {}
    spec |= {"response": "y", "predictors": {"mu": mu, "sigma": sigma}}
    run = nestgam_cli.fit(spec, DATA[DATA["case"] == case])
    assert run.converged
    return run


def sigmas(run):
    return run.rows.groupby("arm")["sigma"].first().to_numpy()


@pytest.mark.parametrize("case", REML)
def test_spreads_and_standard_errors_are_remls(case):
    run, stored = fitted(case), REML[case]
    spreads = {f"mu.{name}": value for name, value in stored["random_effect_std"].items()}
    assert run.info["random_effect_std"] == pytest.approx(spreads, rel=0.02)
    assert sigmas(run) == pytest.approx(stored["sigma"], rel=0.02)
    fixed = run.coefficients.query("predictor == 'mu' and term in ('intercept', 'x', 'arm')")
    assert fixed["std_error"].to_numpy() == pytest.approx(stored["std_error"], rel=0.02)
    assert (np.abs(fixed["estimate"] - stored["estimate"]) < 0.02 * fixed["std_error"]).all()


@pytest.mark.parametrize("case", ["rows_3", "rows_5"])
def test_a_joint_scale_makes_no_allowance_for_what_the_mean_has_fitted(case):
    """The joint mode divides the residual sum of squares by n, and REML by n less the mean's e.d.f."""
    joint, marginal = fitted(case, fit={"scale": "joint"}), fitted(case)
    assert (joint.info["scale"], marginal.info["scale"]) == ("joint", "marginal")
    for run, spent in ((joint, 0), (marginal, 1 + marginal.terms["edf"].sum())):
        squares = ((run.rows["observed"] - run.rows["mu"]) ** 2).sum()
        assert sigmas(run) == pytest.approx(np.sqrt(squares / (run.info["n"] - spent)), rel=1e-3)
    assert sigmas(joint)[0] < 0.92 * REML[case]["sigma"][0]
