"""A density's log-score does not compare with a probability's."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.jobs.comparison import compare_runs

CENSORED = {"name": "gaussian", "censored": {"lower": 0}}


@pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
@pytest.mark.parametrize(
    ("first", "second", "is_unlike"),
    [
        ("gaussian", "poisson", True),
        ("gaussian", CENSORED, True),
        ("gaussian", "tweedie", True),
        ("gaussian", "student_t", False),
        ("poisson", "negative_binomial", False),
    ],
)
def test_a_comparison_says_so(first, second, is_unlike):
    frame, said = pd.DataFrame({"y": np.random.default_rng(0).negative_binomial(2, 0.4, 200)}), []
    runs = [nestgam_cli.fit({"response": "y", "family": each}, frame[:150]) for each in (first, second)]
    compare_runs(runs, frame[150:], None, said.append)
    assert any("log-scores do not compare" in each for each in said) == is_unlike
