"""A fit may send a shape far towards the simpler family that is its limit."""

import numpy as np
import pytest
from scipy import stats

from nestgam_cli.families import make_family

Y = np.array([0.0, 1, 3, 7])
# The other predictors, the trials, and the limit as the last predictor grows.
LIMITS = {
    "negative_binomial": ([np.log(2.5)], None, stats.poisson(2.5)),
    "student_t": ([2.0, 0.5], None, stats.norm(2, np.exp(0.5))),
}


@pytest.mark.parametrize("log_shape", [40, 100, 400, 700])
@pytest.mark.parametrize("name", LIMITS)
def test_a_huge_shape_gives_the_limit(name, log_shape):
    others, trials, limit = LIMITS[name]
    family = make_family(name)
    near, found = (family.at([np.full(4, each) for each in (*others, last)], trials) for last in (20.0, log_shape))
    np.testing.assert_allclose(found.cdf(Y), limit.cdf(Y), rtol=1e-9)
    np.testing.assert_allclose(found.quantile(0.9), limit.ppf(0.9), rtol=1e-7)
    np.testing.assert_allclose(found.crps(Y), near.crps(Y), rtol=1e-6)
    np.testing.assert_allclose(found.normal_score(Y, np.full(4, 0.5)), near.normal_score(Y, np.full(4, 0.5)), atol=1e-6)
