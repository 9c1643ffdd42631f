"""A small run of `make calibration`. Shares of replicates may miss by three binomial standard errors."""

import numpy as np
import pytest

from studies.calibration import SETTINGS, replicate, summarised

COUNT = 40


def margin(share, count=COUNT):
    return 3 * np.sqrt(share * (1 - share) / count)


def shares(signal):
    return summarised([replicate((name, signal, seed)) for name in SETTINGS for seed in range(COUNT)])


@pytest.mark.parametrize("signal", ["strong", "weak"])
def test_intervals_cover_and_effects_are_found(signal):
    found = shares(signal)
    assert found["converged"].eq(1).all()
    assert found["mean covered"].between(0.92, 0.98).all()
    assert found["inner covered, if identified"].mean() > 0.95 - margin(0.95, 3 * COUNT)
    assert found["rejected at 5%"].min() > 0.9 - margin(0.9)


def test_a_null_term_is_seldom_rejected_and_is_called_unidentified():
    found = shares("null")
    assert found["mean covered"].between(0.92, 0.98).all()
    assert found["rejected at 5%"].mean() < 0.05 + margin(0.05, 3 * COUNT)
    assert found["identified"].mean() < 0.05 + margin(0.05, 3 * COUNT)
