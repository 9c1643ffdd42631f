"""Importance, overlap and deviance explained, beside direct calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import nestgam_cli


def test_importance_is_a_terms_spread_and_correlated_terms_are_named():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "twin", "alone"])
    frame["twin"] = frame["a"] + 0.2 * frame["twin"]
    frame["y"] = frame["a"] + 0.5 * frame["alone"] + rng.normal(size=300)
    names = ["a", "twin", "alone"]
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": {name: {"linear": name} for name in names}}}, frame)
    parts = run.predict(frame, terms=True)[[f"mu.{name}" for name in names]]
    np.testing.assert_allclose(run.terms["importance"], parts.std(ddof=0))
    np.testing.assert_allclose(run.terms["overlap"], 1 - 1 / np.diag(np.linalg.inv(frame[names].corr())), atol=1e-3)
    assert "mu.a, mu.twin move with other terms" in " ".join(run.summary().split())
    assert run.info["deviance_explained"] == pytest.approx(np.corrcoef(parts.sum(axis=1), frame["y"])[0, 1] ** 2)


def test_a_saturated_model_is_searched_for_where_it_is_not_at_the_response():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, 40)})
    mean = stats.logistic.cdf(2 * frame["x"])
    frame["y"] = y = rng.beta(6 * mean, 6 * (1 - mean))
    run = nestgam_cli.fit({"response": "y", "family": "beta", "predictors": {"mu": {"x": {"linear": "x"}}}}, frame)
    found = run.predict(frame)
    phi = found.iloc[0, 1]

    def loss(mu, y):
        return -stats.beta.logpdf(y, mu * phi, (1 - mu) * phi).sum()

    def least(y):
        return optimize.minimize_scalar(loss, bounds=(1e-6, 1 - 1e-6), args=(y,)).fun

    saturated = sum(map(least, y))
    expected = 1 - (loss(found["mu"], y) - saturated) / (least(y) - saturated)
    assert run.info["deviance_explained"] == pytest.approx(expected, abs=1e-5)


def test_importance_is_weighted_and_covers_copies_offsets_and_multiplied_curves():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 2, (200, 5)), columns=list("abcdw")).assign(g=rng.choice(["p", "q"], 200))
    frame["y"] = 5 * frame["c"] * np.sin(2 * frame["a"] - frame["b"]) + frame["d"] + rng.normal(0, 0.3, 200)
    terms = {
        "index": {"smooth": {"single_index": ["a", "b"]}, "by": "c", "k": 5},
        "each": {"linear": "d", "by": "g"},
        "known": {"offset": "d"},
    }
    run = nestgam_cli.fit({"response": "y", "weights": "w", "predictors": {"mu": terms}}, frame)
    parts = run.predict(frame, terms=True)[[f"mu.{name}" for name in terms]]
    np.testing.assert_allclose(run.terms["importance"], np.diag(np.cov(parts.T, aweights=frame["w"], bias=True)) ** 0.5)
