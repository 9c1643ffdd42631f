"""Contrasts, slopes, cumulative effects and population-level errors, beside the algebra of mgcv's lpmatrix."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestgam_cli

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text())
X = {"x": [0.1, 0.3, 0.9]}
MODELS = {
    "event": ("binomial", {"x": {"smooth": "x"}, "z": {"smooth": "z"}}),
    "y": ("gaussian", {"g": {"factor": "g"}, "x": {"smooth": "x", "by": "g"}}),
    "score": ("gaussian", {"x": {"linear": "x"}, "a": {"random": "subject"}, "b": {"random": "subject", "slope": "x"}}),
    "count": (
        "poisson",
        {"heat": {"distributed_lag": {"lags": "temp", "from": 0, "to": 5}}, "size": {"offset": "log(size)"}},
    ),
    "amount": ("gamma", {"x": {"smooth": "x"}}),
}
QUESTIONS = {
    "contrast": ("event", X, {"against": {"x": 0.5}}),
    "slope": ("y", X, {"slope": True, "at": {"g": "b"}}),
    "difference": ("y", X, {"against": {"g": "a"}, "at": {"g": "b"}}),
    "population": ("score", X, {"exclude": ["a", "mu.b"]}),
    "cumulative": ("count", {"temp": "6,20,25"}, {"against": {"temp": 15}}),
    "amount": ("amount", X, {"against": {"x": 0.5}}),
}


@cache
def fitted(response):
    family, terms = MODELS[response]
    spec = {"data": {"time": "day"}, "response": response, "family": family, "predictors": {"mu": terms}}
    return nestgam_cli.fit(spec, HERE / "data.csv")


@pytest.mark.parametrize("name", QUESTIONS)
def test_an_answer_is_mgcvs(name):
    response, vary, options = QUESTIONS[name]
    found, expected = fitted(response).effect(vary, corrected=False, **options), ANSWERS[name]
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=0.02)
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.02)
    assert fitted(response).info["deviance_explained"] == pytest.approx(expected["deviance_explained"], abs=0.002)
    if response in ("event", "count", "amount"):
        np.testing.assert_allclose(np.log(found[["ratio", "ratio_lower"]]), found[["estimate", "lower"]])
    else:
        assert "ratio" not in found


def test_a_population_prediction_needs_no_subject_and_has_the_intervals_of_effect():
    run = fitted("score")
    found = run.predict(pd.DataFrame(X), exclude=["a", "b"], se=True, corrected=False)
    np.testing.assert_allclose(found["mu_se"], ANSWERS["population"]["std_error"], rtol=0.02)
    np.testing.assert_allclose(found["mu_upper"], run.effect(X, exclude=["a", "b"], corrected=False)["upper"])
    assert ((found["mu_upper"] - found["mu"]) / found["mu_se"]).between(2.02, 2.12).all()  # t, for 20 subjects


@pytest.mark.parametrize("response", ["y", "score"])
def test_the_lpmatrix_is_in_the_units_of_the_coefficients(response):
    run, rows = fitted(response), pd.read_csv(HERE / "data.csv").head(20)
    matrix, predicted = run.lpmatrix(rows), run.predict(rows, se=True)
    assert list(matrix) == list(run.covariance)
    mu = matrix * matrix.columns.str.startswith("mu.")
    np.testing.assert_allclose(mu @ run.coefficients["estimate"].to_numpy(), predicted["mu"], atol=1e-10)
    np.testing.assert_allclose(np.sqrt(((mu @ run.covariance_corrected) * mu).sum(axis=1)), predicted["mu_se"])


def test_the_reports_cumulative_curve_is_against_the_median():
    from nestgam_cli.report.tables import figure_tables

    run, temp = fitted("count"), pd.read_csv(HERE / "data.csv")["temp"]
    table = figure_tables(run)["term-mu-heat-total"][::40]
    median = np.median([temp.shift(lag)[5:] for lag in range(6)])
    found = run.effect({"temp": table["x"]}, against={"temp": median})
    np.testing.assert_allclose(found[["estimate", "std_error"]], table[["estimate", "se"]], rtol=1e-6)
