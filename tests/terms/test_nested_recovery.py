"""Nested effects are found from simulated data, with no start, in every family and with `by`."""

import numpy as np
import pandas as pd
import pytest
from terms.simulated import NAMES, build, covariates, draw, spec_for, usual_eta

import nestgam_cli

WEIGHTS, OMEGA, BANDWIDTH, NEIGHBOURS = np.array([0.8, -0.36, 0.48]), 0.8, 0.03, 20
INDEX = {"single_index": ["a", "b", "c"]}
TRANSFORMATIONS = {
    "index": INDEX,
    "exponential": {"exp_smooth": "a"},
    "kernel": {"kernel_smooth": "a", "over": ["east", "north"], "neighbours": NEIGHBOURS},
}
IN_FIRST = [(name, build(name).parameters[0], list(TRANSFORMATIONS)[i % 3]) for i, name in enumerate(NAMES)]
IN_OTHERS = [
    ("gaussian", "sigma", "index"),
    ("shash", "epsilon", "exponential"),
    ("student_t", "sigma", "kernel"),
    ("gamma", "phi", "exponential"),
    ("beta", "phi", "index"),
    ("negative_binomial", "theta", "index"),
    ("zero_inflated_poisson", "pi", "index"),
    ("hurdle_poisson", "pi", "kernel"),
    ("tweedie", "phi", "index"),
    ("gev", "xi", "index"),
    ("gumbel", "sigma", "exponential"),
]


def transformed(kind, frame):
    """Each transformation from its definition, standardised."""
    if kind == "index":
        values = frame[["a", "b", "c"]].to_numpy() @ WEIGHTS
    elif kind == "exponential":
        values = frame["a"].ewm(alpha=1 - OMEGA, adjust=False).mean().to_numpy()
    else:
        places = frame[["east", "north"]].to_numpy()
        squares = ((places[:, None] - places) ** 2).sum(axis=2)
        nearest = np.argsort(squares, axis=1)[:, :NEIGHBOURS]
        kernel = np.exp(-np.take_along_axis(squares, nearest, axis=1) / (2 * BANDWIDTH**2))
        values = (kernel * frame["a"].to_numpy()[nearest]).sum(axis=1) / kernel.sum(axis=1)
    return (values - values.mean()) / values.std()


def assert_inner_recovered(run, kind):
    estimates = run.transformations.set_index("parameter")["estimate"]
    if kind == "index":
        weights = estimates[["a", "b", "c"]].to_numpy()
        assert weights @ WEIGHTS / np.linalg.norm(weights) > 0.98
    elif kind == "exponential":
        assert estimates["omega"] == pytest.approx(OMEGA, abs=0.05)
    else:
        assert estimates["bandwidth"] == pytest.approx(BANDWIDTH, rel=0.25)


@pytest.mark.parametrize(("name", "parameter", "kind"), IN_FIRST + IN_OTHERS)
def test_every_family_recovers_a_nested_effect(name, parameter, kind):
    rng, family = np.random.default_rng(1), build(name)
    frame = covariates(1500, rng)
    z = transformed(kind, frame)
    effect = np.sin(1.3 * z) + 0.2 * z
    eta = usual_eta(family, len(frame))
    eta[family.parameters.index(parameter)] += effect
    data = draw(family, eta, frame, rng)
    time = {"data": {"time": "t"}} if kind == "exponential" else {}
    run = nestgam_cli.fit(spec_for(name, {parameter: {"effect": {"smooth": TRANSFORMATIONS[kind]}}}, **time), data)

    assert run.converged
    assert_inner_recovered(run, kind)
    found = run.predict(data, terms=True)[f"{parameter}.effect"]
    assert np.std(found - effect) < 0.3 * np.std(effect)
    assert run.terms["p_value"].item() < 1e-6


@pytest.mark.parametrize("kind", ["index", "exponential"])
@pytest.mark.parametrize("by", ["v", "g"])
def test_by_gives_a_nested_smooth_a_multiplier_or_a_curve_for_each_level(by, kind):
    rng = np.random.default_rng(2)
    frame = covariates(1200, rng).assign(v=rng.uniform(-1, 2, 1200))
    z = transformed(kind, frame)
    # The levels' curves cancel on average, and the multiplied curve is not centred.
    curves = np.select([frame["g"] == "p", frame["g"] == "q"], [np.sin(1.3 * z), 1 - np.sin(1.3 * z)], 0.3 * z**2)
    truth = curves if by == "g" else frame["v"] * (1 + np.sin(1.3 * z))
    data = frame.assign(y=truth + rng.normal(0, 0.3, len(frame)))
    terms = {"level": {"factor": "g"}, "effect": {"smooth": TRANSFORMATIONS[kind], "by": by}}
    run = nestgam_cli.fit(spec_for("gaussian", {"mu": terms}, data={"time": "t"}), data)

    assert run.converged
    assert_inner_recovered(run, kind)
    predicted = run.predict(data, se=True)
    assert np.sqrt(np.mean((predicted["mu"] - truth) ** 2)) < 0.1 * np.std(truth)
    assert pd.Series(truth).between(predicted["mu_lower"], predicted["mu_upper"]).mean() > 0.85
