"""The first models of `make sweep`."""

import pytest

from studies.sweep import CONVERGED, attempt


# The last three have a shaped entry whose barrier diverges, and indices on a spline of collinear columns.
@pytest.mark.parametrize("seed", [*range(25), 5043, 5222, 5451])
def test_a_random_model_converges_with_nothing_missing(seed):
    ending = attempt(seed)
    assert ending.kind == CONVERGED, ending.detail
