"""What every registered basis must satisfy. A new one enrols itself, and must state its roughness below."""

import json
from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nestgam_cli.bases import BASES, Tensor
from nestgam_cli.records import decode, encode


def registered(member, dimension, k):
    return pytest.param((dimension, lambda x: member.build(x, k)), id=f"{member.name}-{dimension}d-k{k}")


def tensor(names, interaction_only):
    def build(x):
        margins = [BASES[name].build(x[:, [j]], 4 + j) for j, name in enumerate(names)]
        return Tensor.build_from(margins, x, np.ones(len(x)), interaction_only)

    return pytest.param((len(names), build), id="-".join(["ti" if interaction_only else "te", *names]))


MEMBERS = BASES.built_in()
SMOOTHS = [
    registered(member, dimension, k)
    for member in MEMBERS.values()
    for dimension in range(1, (member.max_dimension or 4) + 1)
    for k in (member.min_size(dimension), member.default_size(dimension))
]
TENSORS = [
    tensor(names, interaction_only)
    for names in (["cubic", "cubic"], ["thin_plate", "pspline", "cyclic"])
    for interaction_only in (False, True)
]
every_basis = pytest.mark.parametrize("case", SMOOTHS + TENSORS)


def sample(dimension, n=250):
    """Multiples of 2⁻²⁰, which a shift of 1e9 leaves exact."""
    return np.round(np.random.default_rng(1).gamma(4, 0.25, (n, dimension)) * 2**20) / 2**20


def beyond(dimension):
    return np.round(np.random.default_rng(2).uniform(-2, 5, (60, dimension)) * 2**20) / 2**20


def built(case):
    dimension, build = case
    return build(sample(dimension)), sample(dimension), beyond(dimension)


def assert_close(actual, expected, tolerance):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@every_basis
def test_design_has_full_rank(case):
    basis, x, _ = built(case)
    if isinstance(basis, Tensor):  # products of local functions need rows in the corners too
        x = np.array(list(product(*np.linspace(x.min(axis=0), x.max(axis=0), 12).T)))
    assert basis.design(x).shape == (len(x), basis.size)
    assert np.linalg.cond(basis.design(x)) < 1e5


@every_basis
def test_penalties_are_scaled_and_leave_the_stated_null_space(case):
    basis, _, _ = built(case)
    for penalty in basis.penalties():
        assert_close(penalty, penalty.T, 1e-15)
        assert np.linalg.eigvalsh(penalty)[0] > -1e-13
        assert 0.1 < penalty.max() < 10
    assert np.sum(np.linalg.eigvalsh(sum(basis.penalties())) < 1e-12) == basis.null_dimension


@every_basis
def test_constant_is_one_everywhere_and_unpenalised(case):
    basis, x, new = built(case)
    constant = basis.constant()
    if constant is None:
        assert np.linalg.lstsq(basis.design(x), np.ones(len(x)))[1] > 1
    else:
        assert_allclose(basis.design(new) @ constant, 1, atol=1e-10)
        assert_allclose(sum(basis.penalties()) @ constant, 0, atol=1e-12)


@pytest.mark.parametrize("case", SMOOTHS)
def test_order_and_repeats_do_not_count(case):
    basis, x, new = built(case)
    other = case[1](np.random.default_rng(3).permutation(np.vstack([x, x[:90], x[:10]])))
    assert_array_equal(other.design(new), basis.design(new))


@every_basis
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1609.344, -5e3), (1, 1e9)])
def test_units_do_not_count(case, factor, shift):
    basis, x, new = built(case)
    other = case[1](x * factor + shift)
    # A knot between two values near 1e9 is rounded to 1e-7.
    tolerance = 1e-5 if shift == 1e9 else 1e-8
    assert_close(other.design(new * factor + shift), basis.design(new), tolerance)
    assert_close(np.array(other.penalties()), np.array(basis.penalties()), tolerance)


@every_basis
def test_record_round_trip(case):
    basis, _, new = built(case)
    expected, arrays = basis.design(new), {}
    restored = decode(json.loads(json.dumps(encode(basis, arrays))), arrays)
    assert_array_equal(restored.design(new), expected)
    assert_array_equal(restored.penalties(), basis.penalties())
    assert restored.tag == f"basis.{basis.name}"


@every_basis
@pytest.mark.parametrize("rows", [0, 1, 12_000])
def test_evaluator_is_the_mixed_design(case, rows):
    basis, _, new = built(case)
    mix = np.random.default_rng(4).normal(size=(basis.size, 3))
    repeats = np.arange(rows) % len(new)
    values, expected = basis.evaluator(mix)(new[repeats]), (basis.design(new) @ mix).T
    assert values.shape == (3, rows) and values.flags.c_contiguous
    assert_allclose(values, expected[:, repeats], rtol=0, atol=1e-10 * np.abs(expected).max())
    assert basis.design(new[repeats]).shape == (rows, basis.size)


@pytest.mark.parametrize("name", MEMBERS)
@pytest.mark.parametrize("k", [4, 7, 30])
def test_k_may_equal_the_number_of_distinct_values(name, k):
    x = np.repeat(np.arange(k), 3)[:, None]
    basis = MEMBERS[name].build(x, k)
    assert np.linalg.matrix_rank(basis.design(x)) == basis.size


def integrated_squared_curvature(basis, x):
    grid, step = np.linspace(x.min(), x.max(), 20_001, retstep=True)
    curvature = np.diff(basis.design(grid[:, None]), 2, axis=0) / step**2
    return curvature.T @ curvature * step


def squared_second_differences(basis, x):
    rows = np.array([np.roll(np.pad([1, -2, 1], (0, basis.size - 3)), i) for i in range(basis.size - 2)])
    return rows.T @ rows


ROUGHNESS = {
    "thin_plate": integrated_squared_curvature,
    "cubic": integrated_squared_curvature,
    "cyclic": integrated_squared_curvature,
    "pspline": squared_second_differences,
    "adaptive": squared_second_differences,
}


@pytest.mark.parametrize("name", MEMBERS)
def test_penalties_sum_to_the_roughness_claimed(name):
    x = sample(1)
    basis = MEMBERS[name].build(x, 12)
    penalty, expected = sum(basis.penalties()), ROUGHNESS[name](basis, x)
    assert_close(penalty / penalty.max(), expected / expected.max(), 1e-3)


@pytest.mark.parametrize("name", MEMBERS)
def test_no_jumps_or_kinks_anywhere(name):
    basis = MEMBERS[name].build(sample(1), 12)
    bends = [
        np.abs(np.diff(basis.design(np.linspace(-2, 5, points)[:, None]), 2, axis=0)).max()
        for points in (5_001, 10_001, 20_001)
    ]
    # Halving the step quarters a smooth function's second differences, and only halves a kink's.
    assert all(coarse > 3.5 * fine for coarse, fine in pairwise(bends))
