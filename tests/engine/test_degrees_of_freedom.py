"""With λ fixed, the e.d.f. of a Gaussian nested fit against Σ ∂μ̂ᵢ/∂yᵢ, by refitting with each response moved.

The e.d.f. uses the observed information, so with residuals r and a constant sigma, whose intercept counts one,

    Σ ∂μ̂ᵢ/∂yᵢ = e.d.f. − 1 + tr(V Σ rᵢ ∇²μᵢ) / σ².

The last term is zero for an ordinary model, and a fraction of a degree of freedom here.
"""

from dataclasses import replace

import numpy as np
import pytest
from transformation_cases import CASES, posed

import nestgam_cli
from nestgam_cli.engine.newton import maximise, prior_for
from nestgam_cli.engine.point import Point

ROWS, STEP = 100, 1e-3


def fitted(name, seed):
    rng = np.random.default_rng(seed)
    case = CASES[name](rng, ROWS)
    frame = case.frame.assign(y=40 + 7 * rng.normal(np.sin(1.2 * case.z) + 0.5 * case.z, 0.2))
    spec = case.spec() | {"fit": {"scale": "joint"}}
    spec["predictors"]["mu"]["learnt"]["lambda"] = 3
    return nestgam_cli.fit(spec, frame, tables=case.tables), posed(spec, frame, case.tables)[1]


def divergence(run, problem):
    """At the engine's level the response's standardisation, to which λ is relative, does not move with it."""
    prior, likelihood = prior_for(problem, run.model.log_lambdas), problem.likelihood

    def refitted(row, shift):
        response = likelihood.response + shift * (np.arange(ROWS) == row)
        moved = replace(problem, likelihood=replace(likelihood, response=response))
        mode = maximise(Point(moved, run.model.coefficients), prior, tolerance=1e-14)
        assert mode.converged
        return mode.point.predictors()[0][row]

    return sum(refitted(row, STEP) - refitted(row, -STEP) for row in range(ROWS)) / (2 * STEP)


def residual_curvature(run, problem):
    """The last term, by second differences of μ along the columns of a root of V."""

    def mu(step):
        return Point(problem, run.model.coefficients + step).predictors()[0]

    bend = sum(mu(step) + mu(-step) - 2 * mu(0) for step in STEP * np.linalg.cholesky(run.model.covariance).T)
    return ((run.rows["observed"] - run.rows["mu"]) / run.rows["sigma"] ** 2) @ bend / STEP**2


@pytest.mark.parametrize("name", ["index", "exp_smooth", "kernel_smooth"])
def test_edf_is_the_divergence_of_the_fitted_values(name):
    run, problem = fitted(name, seed=0)
    assert run.converged
    assert run.info["edf"] - 1 + residual_curvature(run, problem) == pytest.approx(divergence(run, problem), abs=1e-3)
