"""Censored, ordinal and proportion fits against those of survival and mgcv, which reference/fits.R stored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestgam_cli

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")

HERE = Path(__file__).parent / "reference"
DATA, FITS = pd.read_csv(HERE / "data.csv"), json.loads((HERE / "fits.json").read_text())
LINES = {"mu": {"x": {"linear": "x"}, "z": {"linear": "z"}}}
BOTH = {"lower": 0.5, "upper": "cap"}


@pytest.mark.parametrize(("scale", "tolerance"), [("joint", 1e-3), ("marginal", 0.02)])
@pytest.mark.parametrize(
    ("name", "response", "family", "sign"),
    [
        ("normal", "normal", {"name": "gaussian", "censored": BOTH}, 1),
        ("heavy", "heavy", {"name": "student_t", "censored": BOTH}, 1),
        ("life", "-log(life)", {"name": "gumbel", "censored": {"lower": "-log(3 * cap - 1e-9)"}}, -1),
    ],
)
def test_censoring_agrees_with_survreg(name, response, family, sign, scale, tolerance):
    run = nestgam_cli.fit({"response": response, "family": family, "predictors": LINES, "fit": {"scale": scale}}, DATA)
    ours, theirs = run.coefficients, FITS[name]
    estimates, wanted = ours["estimate"].to_numpy(), np.array(theirs["estimate"])
    assert_allclose(sign * estimates[1:3], wanted[1:3], rtol=tolerance)
    assert sign * estimates[0] == pytest.approx(wanted[0], abs=tolerance * np.exp(wanted[3]))
    assert estimates[3] == pytest.approx(wanted[3], abs=tolerance)  # the log of the scale
    if name != "heavy":  # where survreg takes nu as known
        assert_allclose(ours["std_error"], theirs["error"], rtol=tolerance)
    if name != "life":  # whose density is of another variable
        assert run.info["log_likelihood"] == pytest.approx(theirs["loglik"][0], abs=5 * tolerance)


def test_ordinal_agrees_with_ocat():
    predictors = {"mu": {"x": {"smooth": "x"}, "z": {"linear": "z"}}}
    run = nestgam_cli.fit({"response": "rating", "family": "ordinal", "predictors": predictors}, DATA)
    predicted, theirs = run.predict(DATA[:40]), FITS["rating"]
    assert_allclose(predicted[list("12345")].to_numpy().T.ravel(), theirs["chances"], rtol=0.02)
    assert_allclose(predicted[["width_2", "width_3", "width_4"]].iloc[0], theirs["widths"], rtol=0.02)
    assert_allclose(run.coefficients.query("term == 'z'")["estimate"], theirs["slope"], rtol=0.02)
    assert_allclose(run.terms["edf"].iloc[0], theirs["edf"], rtol=0.02)


def test_proportions_agree_with_a_weighted_binomial():
    spec = {"response": "share", "family": {"name": "binomial", "trials": "trials"}}
    run = nestgam_cli.fit(spec | {"predictors": {"mu": {"x": {"smooth": "x"}}}}, DATA)
    assert_allclose(run.predict(DATA[:40])["mu"], FITS["share"]["mu"], rtol=1e-3)
