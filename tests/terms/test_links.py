"""Fit, predict and evaluate with every link of every parameter."""

import numpy as np
import pytest
from families.family_cases import LINKED
from terms.simulated import build, covariates, draw, spec_for, usual_eta

import nestgam_cli

POSITIVE, UNIT = (0, np.inf), (0, 1)
RANGES = {"sigma": POSITIVE, "phi": POSITIVE, "theta": POSITIVE, "delta": POSITIVE, "pi": UNIT}
RANGES |= {"nu": (2, np.inf), "power": (1, 2), "xi": (-1, 0.5)}


def range_of(family, parameter, links):
    if parameter in family.levels or (parameter == "mu" and family.name in ("beta", "binomial", "beta_binomial")):
        return UNIT
    if family.ordered:
        return (-np.inf, np.inf) if parameter == "mu" else POSITIVE
    if parameter == "mu" and not family.location_family:
        return POSITIVE
    anything = -np.inf, np.inf
    return anything if links.get("xi") == "identity" and parameter == "xi" else RANGES.get(parameter, anything)


@pytest.mark.parametrize(("name", "parameter", "link"), LINKED)
def test_every_link_fits_predicts_and_scores(name, parameter, link):
    rng, usual, links = np.random.default_rng(9), build(name), {parameter: link}
    frame = covariates(600, rng)
    eta = usual_eta(usual, len(frame))
    eta[usual.parameters.index(parameter)] += 0.3 * np.sin(4 * frame["x"])
    data = draw(usual, eta, frame, rng)
    train, test = data.iloc[:400], data.iloc[400:]
    predictors = {parameter: {"curve": {"smooth": "x", "k": 5}}}
    run = nestgam_cli.fit(spec_for(name, predictors, None if usual.categorical else links), train)
    assert run.converged

    predicted = run.predict(test, se=True, quantiles=() if usual.categorical else (0.1, 0.9))
    assert np.isfinite(predicted).all(axis=None)
    truth = usual.at(list(eta[:, 400:]), test["trials"].to_numpy(float) if usual.has_trials else None)
    for each, values in truth.parameters().items():
        low, high = range_of(usual, each, links)
        lower, estimate, upper = (predicted[each + end] for end in ("_lower", "", "_upper"))
        assert ((low <= lower) & (lower < estimate) & (estimate < upper) & (upper <= high)).all()
        assert np.median(np.abs(estimate - values) / predicted[f"{each}_se"]) < 4
    if not usual.categorical:
        assert (test["y"] < predicted["q0.1"]).mean() < 0.2 and (test["y"] <= predicted["q0.1"]).mean() > 0.03
        assert (test["y"] > predicted["q0.9"]).mean() < 0.2 and (test["y"] >= predicted["q0.9"]).mean() > 0.03

    y = (test["y"].map(usual.levels.index) if usual.categorical else test["y"]).to_numpy(float)
    scores = run.evaluate(test)
    assert scores["log_score"] == pytest.approx(-truth.log_density(y).sum(), abs=0.05 * len(test))
    assert scores["crps"] == pytest.approx(truth.crps(y).sum(), rel=0.05)


@pytest.mark.parametrize(
    ("name", "link", "mean"),
    [("poisson", "identity", 0.3), ("poisson", "sqrt", 0.3), ("poisson", "inverse", 0.3), ("binomial", "log", 0.9)],
)
def test_an_interval_stays_in_range_where_the_link_would_let_it_out(name, link, mean):
    rng = np.random.default_rng(10)
    data = covariates(10, rng).assign(trials=1, y=1 * (np.arange(10) < 10 * mean))
    predicted = nestgam_cli.fit(spec_for(name, {}, {"mu": link}), data).predict(data, se=True, level=0.9999).iloc[0]
    assert predicted["mu"] == pytest.approx(mean, rel=1e-3)
    assert 0 < predicted["mu_lower"] < mean < predicted["mu_upper"] < (1 if name == "binomial" else np.inf)
