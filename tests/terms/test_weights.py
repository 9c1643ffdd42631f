"""A row of weight w is w copies of that row."""

import numpy as np
import pytest
from terms.simulated import NAMES, build, covariates, draw, spec_for, usual_eta

import nestgam_cli


def assert_same_fit(spec, data):
    weighted = nestgam_cli.fit(spec | {"weights": "w"}, data)
    repeated = nestgam_cli.fit(spec, data.loc[data.index.repeat(data["w"])].reset_index(drop=True))
    assert weighted.converged and repeated.converged
    for key in ("edf", "log_likelihood", "laml", "aic_corrected"):
        assert weighted.info[key] == pytest.approx(repeated.info[key], abs=0.01), key
    used = data[data["w"] > 0]
    ours, expected = weighted.predict(used, se=True), repeated.predict(used, se=True)
    for name in (column.removesuffix("_se") for column in expected if column.endswith("_se")):
        assert np.all(np.abs(ours[name] - expected[name]) < 0.01 * expected[f"{name}_se"])
        np.testing.assert_allclose(ours[f"{name}_se"], expected[f"{name}_se"], rtol=0.005)


@pytest.mark.parametrize("name", NAMES)
def test_whole_weights_equal_repeated_rows(name):
    rng, family = np.random.default_rng(3), build(name)
    frame = covariates(500, rng).assign(w=rng.integers(0, 4, 500))
    eta = usual_eta(family, len(frame))
    eta[0] += np.sin(frame["a"] + 0.5 * frame["b"]) + 0.5 * np.sin(5 * frame["x"])
    terms = {"curve": {"smooth": "x", "k": 6}, "index": {"smooth": {"single_index": ["a", "b"]}, "k": 5}}
    assert_same_fit(spec_for(name, {family.parameters[0]: terms}), draw(family, eta, frame, rng))


def test_they_do_for_every_kind_of_ordinary_term():
    rng = np.random.default_rng(4)
    frame = covariates(400, rng).assign(w=rng.integers(0, 4, 400), site=rng.integers(8, size=400))
    frame["y"] = np.sin(4 * frame["east"]) * frame["north"] + np.sin(frame["site"]) + rng.normal(0, 0.3, 400)
    mu = {
        "level": {"factor": "g"},
        "slopes": {"linear": "c", "by": "g"},
        "site": {"random": "site"},
        "east": {"smooth": "east", "basis": "cubic", "shrink": True},
        "north": {"smooth": "north", "basis": "pspline", "by": "x"},
        "both": {"tensor": ["east", "north"], "interaction_only": True},
    }
    assert_same_fit(spec_for("gaussian", {"mu": mu, "sigma": {"x": {"smooth": "x", "basis": "cyclic"}}}), frame)
