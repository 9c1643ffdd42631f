"""Finite-difference checks of the engine on any problem."""

import numpy as np

from nestgam_cli.algebra import Dense
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.newton import maximise, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.starts import find_start
from nestgam_cli.engine.third_order import trace_gradient


def differences(function, at, step=1e-5):
    return np.array([(function(at + each) - function(at - each)) / (2 * step) for each in step * np.eye(len(at))])


def assert_close(exact, numerical, tolerance):
    np.testing.assert_allclose(exact, numerical, atol=tolerance * np.abs(numerical).max(), rtol=0)


def assert_likelihood_derivatives(problem, coefficients):
    """The gradient, the information, and the gradient of tr(V ∇²ℓ) for a random V."""
    root = np.random.default_rng(0).normal(size=(problem.size,) * 2)
    covariance = root @ root.T / problem.size

    def everything(at):
        point = Point(problem, at)
        return np.r_[point.log_likelihood, -np.vdot(covariance, np.asarray(point.information)), point.gradient]

    numerical, point = differences(everything, coefficients), Point(problem, coefficients)
    assert_close(point.gradient, numerical[:, 0], 1e-6)
    assert_close(point.information, -numerical[:, 2:], 1e-6)
    assert_close(trace_gradient(point, Dense(covariance)), numerical[:, 1], 1e-6)


def laml_function(problem):
    """LAML as a function of log λ near a start, with the mode found afresh each time; and that start."""
    start = find_start(problem, np.random.default_rng(0))
    settled = maximise(start.point, start.prior)

    def at(log_lambdas):
        mode = maximise(settled.point, prior_for(problem, log_lambdas), tolerance=1e-18)
        assert mode.converged
        return Laml(mode)

    return at, start.prior.log_lambdas


def assert_laml_gradient(problem):
    at, log_lambdas = laml_function(problem)
    numerical = differences(lambda each: at(each).value, log_lambdas, step=3e-3)
    np.testing.assert_allclose(at(log_lambdas).gradient, numerical, rtol=1e-4, atol=1e-4)
