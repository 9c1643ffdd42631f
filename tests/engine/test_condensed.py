"""Least squares on condensed rows is the fit on all of them."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.model import assemble

TERMS = {
    "x": {"smooth": "x"},
    "again": {"linear": "2 * x"},
    "g": {"factor": "g"},
    "surface": {"tensor": ["x", "z"], "interaction_only": True},
    "known": {"offset": "z"},
}
SPEC = {"response": "y", "weights": "w", "predictors": {"mu": TERMS}}


def rows(noise, count=1500):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(size=count), "z": rng.normal(size=count), "g": rng.integers(3, size=count)})
    mean = 1e4 + np.sin(5 * frame["x"]) * (noise > 1e-3) + frame["g"] + frame["z"]
    return frame.assign(w=rng.uniform(0.5, 1.5, count), y=rng.normal(mean, noise))


@pytest.fixture
def condensings(monkeypatch):
    found, condensed = [], assemble.condensed
    monkeypatch.setattr(assemble, "condensed", lambda problem: found.append(condensed(problem)) or found[-1])
    return found


@pytest.mark.parametrize("scale", ["marginal", "joint"])
def test_every_result_is_that_of_the_whole_table(monkeypatch, condensings, scale):
    spec = SPEC | {"fit": {"scale": scale}}
    fast = nestgam_cli.fit(spec, rows(0.5))
    assert condensings[0].row_count == len(fast.coefficients)
    monkeypatch.setattr(assemble, "condensed", lambda problem: None)
    whole = nestgam_cli.fit(spec, rows(0.5))
    for name in ("laml", "log_likelihood", "edf", "aic_corrected"):
        assert fast.info[name] == pytest.approx(whole.info[name], abs=1e-6)
    assert fast.info["warnings"] == whole.info["warnings"]
    for name in ("coefficients", "terms", "rows"):
        pd.testing.assert_frame_equal(getattr(fast, name), getattr(whole, name), rtol=1e-6, atol=1e-8)


def test_a_nearly_exact_fit_keeps_its_own_rows(condensings):
    run = nestgam_cli.fit(SPEC, rows(1e-5))
    assert condensings == [None]
    assert run.rows["sigma"][0] == pytest.approx(1e-5, rel=0.05)
