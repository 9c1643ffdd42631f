"""An average that leaves a row out must not hand the row its own response unnoticed."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli

ROWS = 300
KERNEL = {"kernel_smooth": "y", "over": ["east", "north"]}
AGAINST = "mu.near: the effect goes against the neighbours'"


def places(signal):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.uniform(size=(ROWS, 2)), columns=["east", "north"])
    y = signal * np.sin(9 * frame["east"]) * np.cos(9 * frame["north"]) + rng.normal(size=ROWS)
    return frame.assign(y=y, g=rng.integers(0, 10, ROWS), x=rng.normal(size=ROWS), id=np.arange(ROWS))


def fitted(frame, mu, **spec):
    return nestgam_cli.fit({"response": "y", "predictors": {"mu": mu}} | spec, frame)


def warns(run, text):
    return any(text in warning for warning in run.info["warnings"])


def test_noise_is_not_explained_by_the_mean_of_all_other_rows():
    frame = places(0)
    run = fitted(frame.assign(y=np.exp(frame["y"])), {"near": {"smooth": KERNEL}}, response="log(y)")
    assert run.rows["sigma"][0] > 0.9 * frame["y"].std()
    assert run.terms["p_value"][0] > 0.01


@pytest.mark.parametrize(
    "term",
    [
        {"linear": KERNEL | {"match": "g", "fixed": 1}},
        {"linear": {"single_index": ["x", KERNEL | {"match": "g", "fixed": 1}]}},
    ],
)
def test_a_fit_that_recovers_the_rows_own_response_says_so(term):
    run = fitted(places(0), {"near": term, "group": {"factor": "g"}})
    assert run.rows["sigma"][0] < 0.8
    assert warns(run, AGAINST)


@pytest.mark.parametrize(
    ("options", "other"),
    [
        ({"match": "g"}, {"factor": "g"}),
        ({"match": "g", "kernel_smooth": "-y"}, {"factor": "g"}),
        ({"neighbours": 100}, {"smooth": ["east", "north"], "k": 60}),
    ],
)
def test_a_learnt_kernel_that_would_recover_it_gives_the_fit_without_the_term(options, other):
    frame = places(0)
    run, without = (
        fitted(frame, {"near": {"smooth": KERNEL | options}, "other": other}),
        fitted(frame, {"other": other}),
    )
    assert run.converged
    assert warns(run, "mu.near: the effect is held at zero")
    assert run.terms["p_value"][0] == 1
    columns = ["mu", "sigma", "mu_se"]
    np.testing.assert_allclose(
        run.predict(frame, se=True)[columns], without.predict(frame, se=True)[columns], atol=2e-3
    )


def test_a_real_effect_is_found_beside_a_fine_spatial_smooth():
    mu = {"near": {"smooth": KERNEL | {"neighbours": 100}}, "space": {"smooth": ["east", "north"], "k": 60}}
    run = fitted(places(1.5), mu)
    assert run.rows["sigma"][0] == pytest.approx(places(0)["y"].std(), abs=0.1)
    assert run.terms["p_value"][0] < 1e-4


def test_neighbours_that_truly_compete_keep_their_falling_effect():
    noise = np.random.default_rng(2).normal(size=ROWS + 1)
    frame = pd.DataFrame({"east": np.arange(ROWS), "north": 0.0, "y": noise[1:] - 0.4 * noise[:-1]})
    run = fitted(frame, {"near": {"linear": KERNEL | {"neighbours": 6}}})
    assert run.coefficients.set_index("name").loc["slope", "estimate"] < -0.4


@pytest.mark.parametrize("value", ["y", "-y"])
def test_a_real_effect_of_neighbours_gets_no_warning(value):
    run = fitted(places(2), {"near": {"smooth": KERNEL | {"kernel_smooth": value, "neighbours": 25}}})
    assert run.terms["p_value"][0] < 1e-6
    assert run.info["warnings"] == []


def test_many_rows_that_look_alike_ask_for_an_id():
    frame, mu = places(2).round({"east": 1, "north": 1}), {"near": {"smooth": KERNEL | {"neighbours": 25}}}
    assert warns(fitted(frame, mu), "set data.id")
    assert not warns(fitted(frame, mu, data={"id": "id"}), "set data.id")
