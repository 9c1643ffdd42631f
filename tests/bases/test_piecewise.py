import numpy as np
import pytest
from scipy.interpolate import PPoly

from nestgam_cli.bases.piecewise import PiecewiseCubic


@pytest.mark.parametrize("spread", [0.1, 6.0])
def test_each_point_is_read_from_its_own_piece_however_the_knots_crowd(spread):
    rng = np.random.default_rng(0)
    knots = np.sort(rng.lognormal(sigma=spread, size=200))
    # The pieces do not join, so a wrong interval shows even at a knot.
    pieces = rng.normal(size=(4, 199, 2))
    x = np.r_[knots[:-1], np.nextafter(knots[1:], 0), rng.uniform(knots[0], knots[-1], 2000)]
    found = PiecewiseCubic(knots, 1.0, pieces)(x[:, None])
    np.testing.assert_allclose(found.T, PPoly(pieces[::-1], knots)(x), rtol=1e-9)


def test_a_missing_point_is_missing_alone():
    line = PiecewiseCubic(np.array([0.0, 1.0]), 1.0, np.array([2.0, 3.0, 0.0, 0.0]).reshape(4, 1, 1))
    np.testing.assert_array_equal(line(np.array([[-1.0], [np.nan], [2.0]])), [[-1.0, np.nan, 8.0]])
