"""The nested smooths' spline, against SciPy's B-splines and the paper's constraints."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import BSpline

from nestgam_cli.bases.outer import OuterSpline

SHAPES = [(10, 6.0), (15, 6.0), (2, 3.0), (40, 8.0)]


@pytest.mark.parametrize(("size", "limit"), SHAPES)
def test_it_is_a_sextic_spline_with_the_seven_constraints(size, limit):
    spline = OuterSpline.build(size, limit)
    assert np.linalg.matrix_rank(spline.mix) == size == spline.mix.shape[1] - 7
    reference = BSpline(np.arange(-6, size + 8) * 2 * limit / (size + 1) - limit, spline.mix.T, 6)
    z, coefficients = np.linspace(-limit, limit, 101), np.random.default_rng(0).normal(size=size)
    for order in range(4):
        np.testing.assert_allclose(spline.at(z).basis(order), reference(z, order).T, atol=1e-8)
        np.testing.assert_allclose(
            spline.at(z).curve(coefficients, order), reference(z, order) @ coefficients, atol=1e-8
        )
    np.testing.assert_allclose(reference(0), 0, atol=1e-10)
    for order in (2, 3, 4):
        np.testing.assert_allclose(reference([-limit, limit], order), 0, atol=1e-8)


@pytest.mark.parametrize(("size", "limit"), SHAPES)
def test_it_is_linear_beyond_the_knots_and_its_penalty_is_the_identity(size, limit):
    spline = OuterSpline.build(size, limit)
    ends = spline.at(np.array([-limit, limit]))
    beyond = spline.at(np.array([-limit - 2, limit + 50]))
    np.testing.assert_allclose(beyond.basis(), ends.basis() + ends.basis(1) * [-2, 50], atol=1e-9)
    np.testing.assert_allclose(beyond.curve(np.ones(size)), beyond.basis().sum(axis=0), atol=1e-9)
    z = np.linspace(-limit, limit, 4001)
    second = spline.at(z).basis(2)
    np.testing.assert_allclose(simpson(second[:, None] * second, x=z), np.diag(np.arange(size) > 0), atol=1e-6)


def test_one_function_is_the_line_and_mirroring_reverses_a_curve():
    z = np.linspace(-9, 9, 37)
    np.testing.assert_allclose(OuterSpline.build(1, 6.0).at(z).basis()[0], z, atol=1e-12)
    spline, coefficients = OuterSpline.build(10, 6.0), np.random.default_rng(1).normal(size=10)
    np.testing.assert_allclose(
        spline.at(z).curve(spline.mirrored(coefficients)), spline.at(-z).curve(coefficients), atol=1e-9
    )
