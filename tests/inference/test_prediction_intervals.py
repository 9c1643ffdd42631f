"""Standard errors and intervals of predictions, against differences of the predictions in the coefficients."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from derivative_checks import differences
from scipy import special, stats
from scipy.linalg import eigh
from terms.simulated import build, covariates, draw, spec_for, usual_eta

import nestgam_cli
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.run import as_table

INDEX, SMOOTH = {"single_index": ["a", "b", "c"]}, {"exp_smooth": "a"}
TRANSFORMATIONS = {
    "gaussian": {"exp_smooth": INDEX},
    "gamma": SMOOTH,
    "beta": INDEX | {"constraint": "positive"},
    "student_t": {"kernel_smooth": "a", "over": ["east", "north"], "neighbours": 10},
    "zero_inflated_poisson": INDEX,
    "multinomial": INDEX,
}
# Each parameter's range, and the link on whose scale its interval is symmetric.
REAL = (-np.inf, np.inf, lambda x: x)
POSITIVE, SHARE = (0, np.inf, np.log), (0, 1, special.logit)
SCALES = {
    "gaussian": {"mu": REAL, "sigma": POSITIVE},
    "gamma": {"mu": POSITIVE, "phi": POSITIVE},
    "beta": {"mu": SHARE, "phi": POSITIVE},
    "student_t": {"mu": REAL, "sigma": POSITIVE, "nu": (2, np.inf, lambda nu: np.log(nu - 2))},
    "zero_inflated_poisson": {"mu": POSITIVE, "pi": SHARE},
    "multinomial": dict.fromkeys(build("multinomial").levels, SHARE),
}
# The families that have a scale, whose first predictor therefore has t intervals.
LOG_DENSITIES = {
    "gaussian": stats.norm.logpdf,
    "gamma": lambda y, mu, phi: stats.gamma.logpdf(y, 1 / phi, scale=mu * phi),
    "beta": lambda y, mu, phi: stats.beta.logpdf(y, mu * phi, (1 - mu) * phi),
    "student_t": lambda y, mu, sigma, nu: stats.t.logpdf(y, nu, mu, sigma),
}

pytestmark = pytest.mark.parametrize("name", TRANSFORMATIONS)


@cache
def fitted(name):
    rng, family = np.random.default_rng(0), build(name)
    frame = covariates(400, rng)
    z = frame["a"] + 0.5 * frame["b"] + 0.3 * frame["c"]
    if name in ("gaussian", "gamma"):
        z = 2 * z.ewm(alpha=0.4).mean()
    eta = usual_eta(family, len(frame))
    eta[0] += np.sin(z) + 0.3 * (frame["g"] == "p")
    eta[1] += 0.5 * np.sin(5 * frame["x"])
    data = draw(family, eta, frame, rng)
    first, second = family.parameters[:2]
    predictors = {
        first: {"learnt": {"smooth": TRANSFORMATIONS[name], "k": 6}, "group": {"factor": "g"}},
        second: {"x": {"smooth": "x", "k": 6}},
    }
    run = nestgam_cli.fit(spec_for(name, predictors, data={"time": "t"}), data)
    assert run.converged
    return run, data


@cache
def jacobians(name):
    """Of each column of the predictions, as (coefficients, rows)."""
    original, data = fitted(name)
    run = deepcopy(original)
    columns = list(run.predict(data, terms=True))
    curves = [each for each in run.model.terms() if each.term.curve]
    training = training_rows(run, data)

    def predicted(coefficients):
        run.model.coefficients = coefficients
        for each in curves:  # a transformation's mean and spread move with its parameters
            each.term.curve.settle(training, coefficients[each.inner])
        return run.predict(data, terms=True).to_numpy()

    return dict(zip(columns, np.moveaxis(differences(predicted, original.model.coefficients), 2, 0)))


def training_rows(run, data):
    dataset = Dataset(run.model.data, as_table(data, run.csv_options()), {}, is_training=False)
    return TableRows(dataset.main, np.arange(len(data)))


def delta_method(jacobian, covariance):
    return np.sqrt(np.einsum("pn,pq,qn->n", jacobian, covariance, jacobian))


@pytest.mark.parametrize("corrected", [True, False])
def test_standard_errors_of_parameters_and_terms_are_the_delta_methods(name, corrected):
    run, data = fitted(name)
    found = run.predict(data, se=True, terms=True, corrected=corrected)
    covariance = run.model.corrected_covariance if corrected else run.model.covariance
    for column in jacobians(name).keys() - {"mean"}:
        expected = delta_method(jacobians(name)[column], covariance)
        np.testing.assert_allclose(found[f"{column}_se"], expected, rtol=1e-5, atol=1e-9, err_msg=column)


def freedoms(name):
    """Those of the first predictor's t on each row, as its 95% interval shows them."""
    run, data = fitted(name)
    found, term = run.predict(data, se=True, terms=True), f"{run.model.family.parameters[0]}.learnt"
    return special.stdtridf(0.975, (found[f"{term}_upper"] - found[term]) / found[f"{term}_se"])


def test_degrees_of_freedom_are_satterthwaites(name):
    """2 / var(log v), to first order in 1/n, for a variance v that moves with the straight part of the log scale."""
    run, data = fitted(name)
    if name not in LOG_DENSITIES:
        found = run.predict(data, se=True, terms=True).filter(like=".learnt").to_numpy().T
        value, error, _, upper = found
        np.testing.assert_allclose(upper - value, special.ndtri(0.975) * error, rtol=1e-6)
        return
    mu, scale, *shape = run.predict(data)[list(SCALES[name])].to_numpy().T
    step = 1e-3

    def log_density(moved=0, scaled=0):
        return LOG_DENSITIES[name](data["y"].to_numpy(), mu + step * moved, scale * np.exp(step * scaled), *shape)

    assert log_density().sum() == pytest.approx(run.info["log_likelihood"])
    less, more = (np.sum(2 * log_density(0, s) - log_density(1, s) - log_density(-1, s)) for s in (-1, 1))
    slope = np.log(more / less) / (2 * step)
    information = (2 * log_density() - log_density(0, 1) - log_density(0, -1)) / step**2
    line = np.c_[np.ones(len(data)), data["x"]]
    variances = slope**2 * delta_method(line.T, np.linalg.inv(line.T * information @ line)) ** 2
    np.testing.assert_allclose(freedoms(name), 2 / variances, rtol=0.1)


@pytest.mark.parametrize("level", [0.8, 0.999999])
def test_intervals_are_in_range_and_symmetric_on_the_scale_of_the_link(name, level):
    run, data = fitted(name)
    found = run.predict(data, se=True, terms=True, level=level)
    terms = {each.key: REAL for each in run.model.terms()}
    for column, (least, most, link) in (SCALES[name] | terms).items():
        value, lower, upper, error = (found[column + ending] for ending in ("", "_lower", "_upper", "_se"))
        assert ((least < lower) & (lower <= value) & (value <= upper) & (upper < most)).all(), column
        is_student = name in LOG_DENSITIES and column.split(".")[0] == "mu"
        width = special.stdtrit(freedoms(name) if is_student else np.inf, (1 + level) / 2)
        margin = width * error * (link(value + 1e-7) - link(value - 1e-7)) / 2e-7
        np.testing.assert_allclose(link(upper) - link(value), margin, rtol=1e-5, atol=1e-9, err_msg=column)
        np.testing.assert_allclose(link(value) - link(lower), margin, rtol=1e-5, atol=1e-9, err_msg=column)


def test_the_corrected_covariance_is_no_smaller_in_any_direction(name):
    run, _ = fitted(name)
    ratios = eigh(run.covariance_corrected, run.covariance, eigvals_only=True)
    assert ratios.min() > 1 - 1e-6
    assert ratios.max() > 1.01
    assert run.info["aic_corrected"] >= run.info["aic"]
