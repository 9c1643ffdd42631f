"""The engine's derivatives where rows look back at others, against finite differences and dense algebra."""

import numpy as np
import pytest
from derivative_checks import assert_close, assert_laml_gradient, differences, laml_function
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from transformation_cases import covariates, posed

from nestgam_cli.algebra import Dense
from nestgam_cli.engine import problem as problems
from nestgam_cli.engine.autoregression import autocorrelation, coefficients_of
from nestgam_cli.engine.differences import differenced
from nestgam_cli.engine.fit import fit
from nestgam_cli.engine.latent_series import correlation_and_spread
from nestgam_cli.engine.line_search import moved_to, with_best_dispersion
from nestgam_cli.engine.newton import TIGHT
from nestgam_cli.engine.outer import Settings
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.starts import find_start
from nestgam_cli.engine.third_order import trace_gradient
from nestgam_cli.model import design
from studies.dependent import noisy_series

ROWS = 150
MU = {"u": {"smooth": "u", "k": 4}, "index": {"smooth": {"single_index": ["x1", "x2"]}, "k": 4}}
MEMORY = {"memory": {"smooth": {"exp_smooth": "x4"}, "k": 3}}


def serial_problem(family, order, **predictors):
    rng = np.random.default_rng(0)
    frame = covariates(rng, ROWS).assign(g=np.arange(ROWS) % 10, w=rng.uniform(0.5, 2, ROWS))
    frame["t"] = 10 * (frame.index // 10 + (frame.index > 70)) + frame["g"]
    noise = lfilter([0.4], [1, -0.6], rng.normal(size=(ROWS // 10, 10)), axis=0).ravel()
    frame["y"] = np.sin(frame["x1"] - frame["x2"] / 2) + frame["u"] ** 2 + noise + frame["x4"].ewm(alpha=0.4).mean()
    frame["y"] = rng.poisson(np.exp(frame["y"] + 1)) if family == "poisson" else frame["y"]
    spec = {"data": {"time": "t"}, "response": "y", "family": family, "predictors": predictors}
    spec |= {} if family == "poisson" else {"weights": "w"}
    return posed(spec | {"errors": {"ar": order, "by": "g"}}, frame.drop([25, 43, 53]), scale="marginal")[1]


@pytest.mark.parametrize(
    ("family", "order", "predictors"),
    [
        ("gaussian", 1, {"mu": MU}),
        ("gaussian", 2, {"mu": MU | MEMORY | {"g": {"random": "g"}}, "sigma": {"u": {"linear": "u"}} | MEMORY}),
        ("shash", 3, {"mu": MU, "sigma": {"u": {"linear": "u"}}, "epsilon": {"u": {"linear": "u"}}}),
    ],
)
def test_the_likelihood_across_overlapping_blocks(family, order, predictors, monkeypatch):
    monkeypatch.setattr(design, "_FEWEST_ELIMINATED", 1)
    monkeypatch.setattr(problems, "row_blocks", lambda rows, *_: [slice(0, 52), slice(52, 100), slice(100, rows)])
    problem, rng = serial_problem(family, order, **predictors), np.random.default_rng(1)
    at = find_start(problem, rng).point.coefficients + 0.02 * rng.normal(size=problem.size)
    point = Point(problem, at)
    # As in a fit, V holds the dispersion and the errors' parameters.
    hessian = point.outer_product_information * 1
    hessian.add_prior(np.full(problem.size, 300.0), problem.coefficients.stacked_penalties, np.ones(20))
    covariance = hessian.factor(problem.dispersion_columns).covariance()

    def everything(at):
        near = Point(problem, at)
        return np.r_[near.log_likelihood, -covariance.product_diagonal(near.information).sum(), near.gradient]

    numerical = differences(everything, at)
    assert isinstance(covariance, Dense) == ("g" not in predictors["mu"])
    assert_close(point.gradient, numerical[:, 0], 1e-6)
    assert_close(point.information, -numerical[:, 2:], 1e-6)
    assert_close(trace_gradient(point, covariance), numerical[:, 1], 1e-6)


def test_autocorrelations_are_those_of_the_impulse_response():
    parameters = np.array([1.2, -0.5, 0.3])
    response = lfilter([1], np.r_[1, -coefficients_of(parameters)[0]], np.eye(2000)[0])
    lags = np.array([0, 1, 2, 3, 7, 37])
    expected = [response[lag:] @ response[: 2000 - lag] / (response @ response) for lag in lags]
    assert_allclose(autocorrelation(parameters, lags), expected, atol=1e-12)
    assert_allclose(autocorrelation(np.array([-0.5]), lags), np.tanh(-0.5) ** lags)


def test_a_latent_series_has_the_prior_of_a_stationary_one():
    problem = serial_problem("poisson", 1, mu={})
    prior = laml_function(problem)[0](np.array([0.3, 1.5])).prior
    (phi, spread), own = correlation_and_spread(prior.lambdas), prior.gaussian_precision.on(slice(1, None))
    length = 1 + np.argmin(problem.coefficients.penalties[0].continues)
    assert_allclose(np.linalg.inv(own)[:length, :length], spread**2 * toeplitz(phi ** np.arange(length)))
    assert prior.log_determinant()[0] == pytest.approx(np.linalg.slogdet(own)[1])


@pytest.mark.parametrize("family", ["beta", "gamma", "negative_binomial"])
def test_the_hessian_along_a_ridge_between_the_series_and_the_dispersion(family, monkeypatch):
    monkeypatch.setattr("nestgam_cli.engine.differences._MATERIAL_LAG", 0)  # a gamma's is too small to be worth a pass
    spec, frame = noisy_series(family, np.random.default_rng(1))
    top = fit(posed(spec, frame, scale="marginal")[1], Settings(), lambda *_: None).laml

    def profiled(log_lambdas):
        laml = with_best_dispersion(moved_to(top, log_lambdas, TIGHT), TIGHT, 1e-12)
        return np.r_[laml.gradient, laml.coefficients[laml.partition.columns]]

    numerical, ours = differences(profiled, top.log_lambdas, step=0.01), differenced(top, np.ones(2, dtype=bool))
    # The ridge is the flatter direction, so compare what the intervals use: the inverse.
    assert_allclose(np.linalg.inv(ours.hessian), np.linalg.inv(numerical[:, :2]), rtol=0.02)
    assert_allclose(ours.sensitivity[top.partition.columns], numerical[:, 2:].T, rtol=0.02, atol=1e-3)


def test_laml_with_a_latent_series():
    problem = serial_problem("poisson", 1, mu=MU)
    assert_laml_gradient(problem)
    at, log_lambdas = laml_function(problem)
    laml = at(log_lambdas)
    hessian = laml.prior.precision(laml.coefficients)
    hessian += laml.information
    dense, arguments = Dense(np.linalg.inv(hessian)), (laml.prior.penalties, laml.prior.lambdas)
    for ours, theirs in zip(laml.covariance.penalty_traces(*arguments), dense.penalty_traces(*arguments)):
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)
    weights, rest = np.eye(4) + 0.5, problem.coefficients.pattern.rest
    ours, theirs = (each.penalty_sandwich(*arguments, weights).on(rest) for each in (laml.covariance, dense))
    assert_allclose(ours, theirs, atol=1e-9)
