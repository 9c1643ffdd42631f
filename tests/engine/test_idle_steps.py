"""A climb that gets nowhere gives way to another method, and does not run to the limit of iterations."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.engine import outer


def test_steps_that_keep_none_of_their_promise_are_given_up(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": (x := rng.uniform(size=300)), "y": rng.normal(np.sin(12 * x), 0.2)})
    spec = {"response": "y", "predictors": {"mu": {"x": {"smooth": "x"}}}}
    sound = nestgam_cli.fit(spec, frame)
    monkeypatch.setattr(outer, "line_search", lambda slope, *_: (slope.laml, 0))
    run = nestgam_cli.fit(spec, frame)
    assert run.converged and run.info["iterations"] < 40
    assert run.info["edf"] == pytest.approx(sound.info["edf"], abs=0.01)
