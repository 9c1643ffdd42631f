"""Thin plate splines against their definition, and on awkward knots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space, subspace_angles
from scipy.special import xlogy

from nestgam_cli.bases.eigen import leading_eigenpairs
from nestgam_cli.bases.knots import distinct_rows, representative_rows
from nestgam_cli.bases.thin_plate import ThinPlate


def grid(*sides):
    return np.indices(sides).reshape(len(sides), -1).T.astype(float)


def test_sizes_follow_mgcv():
    assert [ThinPlate.default_size(d) for d in (1, 2, 3, 4)] == [10, 30, 110, 115]
    assert [ThinPlate.min_size(d) for d in (1, 2, 3, 4)] == [3, 4, 11, 16]


@pytest.mark.parametrize(("dimension", "k"), [(1, 10), (1, 40), (2, 30), (2, 120), (2, 400)])
def test_span_is_that_of_a_full_eigendecomposition(dimension, k):
    x = np.random.default_rng(0).normal(size=(700, dimension))
    x /= np.sqrt(x.var(axis=0).sum())
    r = np.linalg.norm(x[:, None] - x, axis=2)
    kernel = r**3 if dimension == 1 else xlogy(r**2, r)
    values, vectors = np.linalg.eigh(kernel)
    leading = vectors[:, np.argsort(-np.abs(values))[:k]]
    linear = np.column_stack([np.ones(len(x)), x])
    wiggles = kernel @ leading @ null_space(linear.T @ leading)
    assert subspace_angles(np.hstack([linear, wiggles]), ThinPlate.build(x, k).design(x)).max() < 1e-6


def test_two_dimensional_penalty_is_the_bending_energy():
    basis = ThinPlate.build(np.random.default_rng(0).uniform(-1, 1, (200, 2)), 10)
    # The whole plane, by the midpoint rule under x = tan(t).
    t = (np.arange(150) + 0.5) / 150 * np.pi - np.pi / 2
    points = np.stack(np.meshgrid(np.tan(t), np.tan(t)), axis=-1).reshape(-1, 2)
    weights = np.outer(np.cos(t) ** -2, np.cos(t) ** -2).ravel()
    h = 1e-3 * (1 + np.linalg.norm(points, axis=1, keepdims=True))

    def at(*step):
        return basis.design(points + h * step)

    xx = (at(1, 0) - 2 * at(0, 0) + at(-1, 0)) / h**2
    yy = (at(0, 1) - 2 * at(0, 0) + at(0, -1)) / h**2
    xy = (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * h**2)
    energy = (xx.T * weights) @ xx + 2 * (xy.T * weights) @ xy + (yy.T * weights) @ yy
    assert_allclose(energy / energy.max(), basis.penalties()[0], atol=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_thinned_knots_ignore_order_and_units(dimension):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(5000, dimension)).round(3)
    basis, other = ThinPlate.build(x, 20), ThinPlate.build(rng.permutation(x) * 0.3048 + 77, 20)
    assert len(distinct_rows(basis.knots)) == 2000
    assert_allclose(other.design(x[:200] * 0.3048 + 77), basis.design(x[:200]), atol=1e-7)


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
@pytest.mark.parametrize("rows", [2001, 2500, 20_000])
def test_representative_rows_are_distinct_and_spread_like_the_data(dimension, rows):
    x = distinct_rows(np.random.default_rng(2).normal(size=(rows, dimension)))
    chosen = representative_rows(x, 2000)
    assert len(np.unique(chosen, axis=0)) == 2000
    assert_allclose((chosen < 0.5).mean(axis=0), (x < 0.5).mean(axis=0), atol=0.02)


def test_distinct_rows_match_numpy():
    x = np.random.default_rng(3).integers(-3, 3, (500, 3))
    assert_array_equal(distinct_rows(x), np.unique(x, axis=0))


@pytest.mark.parametrize("sides", [(9, 9), (22, 22), (8, 8, 8)])
def test_tied_eigenvalues_on_a_grid_are_cut_alike_in_any_unit(sides):
    x = grid(*sides)
    for k in range(20, 28):
        ours, other = ThinPlate.build(x, k), ThinPlate.build(x * 0.37 + 5.1, k)
        assert subspace_angles(ours.design(x), other.design(x * 0.37 + 5.1)).max() < 1e-7


def test_points_on_a_line_lose_the_polynomial_they_cannot_determine():
    t = np.linspace(0, 1, 80)
    x = np.column_stack([t, 3 - 2 * t])
    basis = ThinPlate.build(x, 12)
    assert (basis.size, basis.null_dimension) == (12, 2)
    assert np.linalg.cond(basis.design(x)) < 10


@pytest.mark.parametrize("dimension", [1, 2])
def test_nearly_coincident_knots_can_all_be_used(dimension):
    x = np.random.default_rng(4).uniform(size=(12, dimension))
    x = np.vstack([x, np.nextafter(x[:3], 2), x[3:5] + 1e-9])
    basis = ThinPlate.build(x, len(x))
    design, y = basis.design(x), np.sin(4 * x.sum(axis=1))
    assert basis.null_dimension == dimension + 1 and np.abs(design).max() < 10
    penalty = basis.penalties()[0] / basis.roughness[dimension + 1]
    coefficients = np.linalg.solve(design.T @ design + 1e-9 * penalty, design.T @ y)
    assert_allclose(design @ coefficients, y, atol=1e-4)


@pytest.mark.parametrize("k", [10, 100])
def test_a_long_tail_leaves_the_line_well_conditioned(k):
    x = np.random.default_rng(5).lognormal(sigma=3, size=(1500, 1))
    design = ThinPlate.build(x, k).design(x)
    assert_allclose(design.T @ design / len(x), np.eye(k), atol=1e-5)


def test_lanczos_survives_a_matrix_of_low_rank():
    factor = np.linalg.qr(np.random.default_rng(6).normal(size=(400, 5)))[0]
    matrix = factor * [9, -7, 5, 3, -1] @ factor.T
    values, vectors = leading_eigenpairs(lambda rows: rows @ matrix, 400, 8, block=2)
    assert_allclose(values, [9, -7, 5, 3, -1, 0, 0, 0], atol=1e-12)
    assert_allclose(vectors @ vectors.T, np.eye(8), atol=1e-12)
