"""What only cyclic bases and tensor products promise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from nestgam_cli.bases import BASES, Tensor
from nestgam_cli.errors import InputError


def tensor(x, names, weights=None, interaction_only=False):
    margins = [BASES[name].build(x[:, [j]], 5) for j, name in enumerate(names)]
    return Tensor.build_from(margins, x, np.ones(len(x)) if weights is None else weights, interaction_only)


def test_data_from_many_cycles_give_the_basis_of_one():
    hours = np.arange(240)[:, None] / 10
    one = BASES["cyclic"].build(hours, 9, (0, 24))
    many = BASES["cyclic"].build(np.arange(-480, 2400)[:, None] / 10, 9, (0, 24))
    assert_allclose(many.design(hours - 72), one.design(hours), atol=1e-12)


@pytest.mark.parametrize("period", [(3, 3), (24, 0), (0, np.inf), (np.nan, 1)])
def test_an_empty_period_is_refused(period):
    with pytest.raises(InputError, match="period"):
        BASES["cyclic"].build(np.arange(9.0)[:, None], 5, period)


@pytest.mark.parametrize("interaction_only", [False, True])
@pytest.mark.parametrize(("rows", "count"), [(0, 4), (3, 1), (2500, 15)])
def test_summed_is_the_sum_over_lags(rows, count, interaction_only):
    rng = np.random.default_rng(0)
    basis = tensor(rng.uniform(0, 15, (200, 2)), ["thin_plate", "cyclic"], None, interaction_only)
    x, lags = rng.uniform(-1, 16, (rows, count)), np.arange(count)
    expected = sum(basis.design(np.column_stack([x[:, lag], np.full(rows, lag)])) for lag in lags)
    assert_allclose(basis.summed(x, lags), expected, atol=1e-12)


def test_interaction_weights_act_as_repeats():
    rng = np.random.default_rng(1)
    x, repeats = rng.normal(size=(100, 2)), rng.integers(1, 5, 100)
    weighted = tensor(x, ["cubic", "pspline"], repeats.astype(float), True)
    repeated = tensor(np.repeat(x, repeats, axis=0), ["cubic", "pspline"], None, True)
    assert_allclose(weighted.design(x), repeated.design(x), atol=1e-10)
    along_first = np.column_stack([x[:, 0], np.full(100, 0.4)])
    assert_allclose(repeats @ weighted.design(along_first), 0, atol=1e-10)


def test_main_effects_and_interaction_make_up_the_full_tensor():
    x = np.random.default_rng(2).uniform(size=(200, 2))
    full, interaction = (tensor(x, ["cubic", "thin_plate"], None, only) for only in (False, True))
    first, second = (margin.design(x[:, [j]]) for j, margin in enumerate(full.margins))
    parts = np.hstack([first, second[:, 1:], interaction.design(x)])
    assert np.linalg.matrix_rank(parts) == parts.shape[1] == full.size
    assert subspace_angles(parts, full.design(x)).max() < 1e-9


def test_a_margin_that_an_even_grid_cannot_determine_keeps_its_coefficients():
    x = np.random.default_rng(3).uniform(size=(300, 2))
    x[0, 0] = 1e3
    basis = tensor(x, ["thin_plate", "cubic"])
    assert_allclose(basis.maps[0], np.eye(5))
    assert_allclose(basis.design(x) @ basis.constant(), 1)


def test_a_margin_with_several_penalties_is_refused():
    with pytest.raises(ValueError, match="one penalty"):
        tensor(np.random.default_rng(4).uniform(size=(50, 2)), ["adaptive", "cubic"])
