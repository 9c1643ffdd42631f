"""The first models of `make sweep`."""

import pytest

from studies.sweep import CONVERGED, attempt


@pytest.mark.parametrize("seed", range(25))
def test_a_random_model_converges_with_nothing_missing(seed):
    ending = attempt(seed)
    assert ending.kind == CONVERGED, ending.detail
