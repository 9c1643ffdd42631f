"""The optimum depends on neither the optimiser nor the seed, and a fit that settles for less says so."""

from functools import cache

import numpy as np
import pytest
from transformation_cases import XS, covariates, smoothed

import nestgam_cli

INDEX = {"smooth": {"single_index": XS}}


def standardised(values):
    return (values - values.mean()) / values.std()


@cache
def fitted(optimizer, seed):
    rng = np.random.default_rng(0)
    frame = covariates(rng, 600)
    index, memory = standardised(frame[XS] @ [1, -0.2, 0.5, 0.3]), standardised(smoothed(frame["u"], 0.8))
    mean = np.sin(1.5 * index) + 0.3 * memory**2 + np.sin(frame["east"])
    frame["y"] = rng.normal(mean, np.exp(0.4 * np.cos(frame["north"] / 2) - 1))
    mu = {"index": INDEX, "memory": {"smooth": {"exp_smooth": "u"}}, "east": {"smooth": "east"}}
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": mu, "sigma": {"north": {"smooth": "north"}}}}
    return nestgam_cli.fit(spec | {"fit": {"optimizer": optimizer, "seed": seed}}, frame)


@pytest.mark.parametrize(("optimizer", "seed"), [("bfgs", 0), ("bfgs", 1), ("newton", 1), ("newton", 2), ("newton", 3)])
def test_optimisers_and_seeds_reach_one_optimum(optimizer, seed):
    run, first = fitted(optimizer, seed), fitted("newton", 0)
    assert run.converged and first.converged
    assert run.info["optimizer"] == optimizer
    assert run.info["laml"] == pytest.approx(first.info["laml"], abs=1e-3)
    np.testing.assert_allclose(run.rows["mu"], first.rows["mu"], atol=5e-3)
    np.testing.assert_allclose(run.transformations["estimate"], first.transformations["estimate"], rtol=1e-3)


def warns_of_linearising(run):
    return any("those of the linearised model" in warning for warning in run.info["warnings"])


def test_a_strong_effect_is_not_linearised():
    run = fitted("newton", 0)
    assert run.info["linearised"] is False
    assert not warns_of_linearising(run)


def weak_fit(seed):
    rng = np.random.default_rng(seed)
    frame = covariates(rng, 150)
    frame["y"] = rng.normal(0.1 * np.sin(2 * frame["x1"]), 1)
    return nestgam_cli.fit({"response": "y", "predictors": {"mu": {"index": INDEX}}}, frame)


def test_a_weak_effect_that_is_linearised_carries_its_warning():
    # Which samples end so depends on the optimiser's path, so the first that does is taken.
    run = next(run for run in map(weak_fit, range(100)) if run.info["linearised"])
    assert run.converged
    assert warns_of_linearising(run)
    assert "linearised model" in " ".join(run.summary().split())
    assert (np.linalg.eigvalsh(run.model.covariance) > 0).all()
