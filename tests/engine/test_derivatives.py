"""The engine's derivatives with every kind of term at once, and nested terms in two predictors."""

import numpy as np
import pytest
from derivative_checks import (
    assert_close,
    assert_laml_gradient,
    assert_likelihood_derivatives,
    differences,
    laml_function,
)
from transformation_cases import PLACE, covariates, posed, smoothed

from nestgam_cli.algebra import Dense
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, Pin
from nestgam_cli.engine.differences import differenced
from nestgam_cli.engine.prior import Prior
from nestgam_cli.engine.starts import find_start


def whole_model(family, n=500):
    rng = np.random.default_rng(3)
    frame = covariates(rng, n).assign(w=rng.uniform(0.5, 2, n), g=rng.choice(["a", "b"], n))
    mean = np.sin(frame["x1"] + 0.5 * frame["x3"]) + np.sin(frame["east"]) + frame["u"] ** 2 + frame["t"] / n
    frame["y"] = mean + np.exp(1.2 * smoothed(frame["x4"], 0.6) - 1) * rng.standard_t(8, n)
    mu = {
        "group": {"factor": "g"},
        "trend": {"smooth": "t", "basis": "adaptive", "k": 8},
        "known": {"offset": "u / 10"},
        "index": {"smooth": {"single_index": ["x1", "x2", "x3"], "penalty": "ridge"}, "k": 5, "by": "g"},
        "nearby": {"smooth": {"kernel_smooth": "y", "over": PLACE, "neighbours": 10}, "k": 4, "by": "w"},
    }
    sigma = {"memory": {"smooth": {"exp_smooth": "x4"}, "k": 4}, "both": {"tensor": ["u", "north"], "k": 3}}
    spec = {"data": {"time": "t"}, "response": "y", "weights": "w", "family": family}
    return posed(spec | {"predictors": {"mu": mu, "sigma": sigma}}, frame)[1]


@pytest.mark.parametrize("family", ["gaussian", "shash"])
def test_likelihood_and_laml_with_nested_terms_in_two_predictors(family):
    problem = whole_model(family)
    start = find_start(problem, np.random.default_rng(0)).point.coefficients
    assert_likelihood_derivatives(problem, start + 0.02 * np.random.default_rng(1).normal(size=problem.size))
    assert_laml_gradient(problem)


def test_the_short_cut_for_a_constant_variance_across_several_blocks():
    rng = np.random.default_rng(4)
    frame = covariates(rng, 17_000).assign(w=rng.uniform(0.5, 2, 17_000))
    frame["y"] = np.sin(3 * frame["u"]) + rng.normal(size=len(frame))
    _, problem = posed({"response": "y", "weights": "w", "predictors": {"mu": {"u": {"smooth": "u"}}}}, frame)
    assert len(problem.blocks) > 1
    assert_likelihood_derivatives(problem, 0.1 * rng.normal(size=problem.size))


def test_the_laml_hessian_agrees_with_differences_of_refitted_gradients():
    at, log_lambdas = laml_function(whole_model("gaussian"))
    numerical = differences(lambda each: at(each).gradient, log_lambdas, step=3e-3)
    assert_close(differenced(at(log_lambdas), np.ones(len(log_lambdas), dtype=bool)).hessian, numerical, 2e-3)


def test_the_prior_with_a_pinned_scale():
    rng = np.random.default_rng(5)
    root, spread = rng.normal(size=(2, 5, 5))
    pins = [Pin(slice(1, 4), root[:3] @ root[:3].T)]
    blocks = [PenaltyBlock("a", slice(0, 2)), PenaltyBlock("b", slice(2, 5), [root[:2, :3], root[2:, :3]])]
    prior = Prior(
        Coefficients.named(list("abcde"), centre=0.3, spread=2, penalties=blocks, pins=pins), np.array([9, 10, 11.0])
    )
    at, covariance = rng.normal(size=5) / 3, spread @ spread.T
    assert_close(prior.gradient(at), differences(prior.value, at), 1e-7)
    assert_close(prior.precision(at), -differences(prior.gradient, at), 1e-7)
    assert_close(
        prior.trace_gradient(at, Dense(covariance)),
        -differences(lambda x: np.vdot(covariance, prior.precision(x).array), at),
        1e-7,
    )


@pytest.mark.parametrize("log_lambdas", [(0, 1, -1), (25, -20, 0), (-22, 24, 23)])
def test_overlapping_penalties_keep_their_determinant_across_many_orders(log_lambdas):
    import mpmath

    rng = np.random.default_rng(6)
    roots = [rng.normal(size=(rank, 7)) for rank in (3, 4, 2)]
    coefficients = Coefficients.named(list("abcdefg"), penalties=[PenaltyBlock("", slice(0, 7), roots)])

    def exact(*logs):
        matrices = [mpmath.exp(each) * mpmath.matrix(root).T * mpmath.matrix(root) for each, root in zip(logs, roots)]
        return mpmath.log(mpmath.det(matrices[0] + matrices[1] + matrices[2]))

    value, gradient, hessian = Prior(coefficients, np.array(log_lambdas, dtype=float)).log_determinant()
    with mpmath.workdps(80):
        assert value == pytest.approx(float(exact(*log_lambdas)), abs=1e-9)
        assert gradient[1] == pytest.approx(float(mpmath.diff(exact, log_lambdas, (0, 1, 0))), abs=1e-9)
        assert hessian[1, 2] == pytest.approx(float(mpmath.diff(exact, log_lambdas, (0, 1, 1))), abs=1e-9)
