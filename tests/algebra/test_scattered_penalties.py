"""Penalties that one λ shares between levels, against matrices written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestgam_cli.algebra import Pattern, zeros
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock
from nestgam_cli.engine.prior import Prior

LEVELS, WIDTH, LAMBDAS = 5, 3, np.array([0.7, 2.0, 5.0, 0.3])
ROOT = np.array([[1.0, -2.0]])
SLOT = np.tile(np.arange(WIDTH), LEVELS)


def described():
    run = slice(0, LEVELS * WIDTH)
    shared = [PenaltyBlock("", run, among=np.flatnonzero(own)) for own in (SLOT == 0, SLOT == 2)]
    parts = [(2, [PenaltyBlock("", slice(0, 2), [ROOT])]), (len(SLOT), shared), (1, [PenaltyBlock("", slice(0, 1))])]
    return Coefficients.join([Coefficients.named(["c"] * size, spread=1, penalties=own) for size, own in parts])


def written_out():
    masks = [np.r_[0, 0, SLOT == 0, 0], np.r_[0, 0, SLOT == 2, 0], np.r_[0, 0, 0 * SLOT, 1]]
    return LAMBDAS[:, None, None] * [np.pad(ROOT.T @ ROOT, (0, len(SLOT) + 1)), *map(np.diag, masks)]


def test_the_prior_is_that_of_the_full_matrices():
    prior, full = Prior(described(), np.log(LAMBDAS)), written_out()
    zeta = np.random.default_rng(0).normal(size=len(full[0]))
    assert_allclose(prior.penalty_gradients(zeta).T, full @ zeta, atol=1e-12)
    assert_allclose(prior.roughness(zeta), full @ zeta @ zeta)
    assert_allclose(described().is_penalised, full.sum(axis=0).diagonal() > 0)
    values = np.linalg.eigvalsh(full.sum(axis=0))
    assert prior.log_determinant()[0] == pytest.approx(np.log(values[values > 1e-9]).sum())
    assert_allclose(prior.log_determinant()[1], [1, LEVELS, LEVELS, 1])


@pytest.mark.parametrize("pattern", [None, Pattern(np.r_[-1, -1, np.repeat(np.arange(LEVELS), WIDTH), -1])])
def test_both_algebras_give_their_traces(pattern):
    penalties, full = described().stacked_penalties, written_out()
    hessian = zeros(penalties.size, pattern)
    hessian.add_prior(np.ones(penalties.size), penalties, LAMBDAS)
    assert_allclose(np.asarray(hessian), np.eye(penalties.size) + full.sum(axis=0))
    products = np.linalg.inv(np.asarray(hessian)) @ full
    single, double = hessian.factor().covariance().penalty_traces(penalties, LAMBDAS)
    assert_allclose(single, np.einsum("gii->g", products))
    assert_allclose(double, np.einsum("gij,hji->gh", products, products), atol=1e-12)
