"""Censored likelihoods and distributions, against finite differences, SciPy and simulation."""

import numpy as np
import pytest
from families.family_cases import LINKED, NAMES, SCIPY, build
from numpy.testing import assert_allclose
from scipy import integrate, stats

from nestgam_cli.families import Given, check_family, make_family
from nestgam_cli.families.checks import example
from nestgam_cli.families.log_tails import log_tail
from nestgam_cli.families.mixture import mixed

CONTINUOUS = [name for name in NAMES if not build(name).discrete]


def censored_example(family, rows=40):
    y, eta, _ = example(family, rows)
    latent = family.at(eta)
    lower = latent.quantile(0.3)
    return y, eta, Given(lower=lower, upper=np.maximum(latent.quantile(0.7), lower + 1e-3))


# Every link of the first parameter; the Tweedie is slow, and has one.
LINKS = [case for case in LINKED if case[0] in CONTINUOUS and case[1] == build(case[0]).parameters[0]]


@pytest.mark.parametrize(
    ("name", "parameter", "link"), [each for each in LINKS if each[0] != "tweedie" or each[2] == "log"]
)
def test_derivatives_match_finite_differences(name, parameter, link):
    family = build(name, {parameter: link})
    check_family(family, *censored_example(family, 15))


@pytest.mark.parametrize(
    ("name", "values", "bounds"),
    [
        ("gamma", (2, 8), [1e-8, 0.01, 1, 3000]),
        ("gamma", (5, 1e-3), [1, 4.5, 30]),
        ("beta", (0.9, 2), [0.01, 0.5, 0.95, 0.999]),
        ("beta", (0.4, 1e4), [0.1, 0.39, 0.9]),
        ("student_t", (0, 1, 2.05), [-1e4, -3, 0.5, 50]),
        ("student_t", (0, 1, 1e5), [-60, -3, 8]),
        ("tweedie", (1, 1, 1.05), [0.1, 1.5, 9]),
    ],
)
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_poles_and_tails_that_underflow(name, values, bounds, side):
    family, y = build(name), np.array(bounds, dtype=float)
    given = Given(**{"lower": y - np.inf, "upper": y + np.inf, side: y})
    check_family(family, y, list(family.to_eta(*values)[:, None]), given)


def test_a_tail_that_underflows_has_its_value():
    with np.errstate(all="ignore"):  # a gamma of shape 2 has the tail (1 + x) exp(−x)
        found = log_tail(build("gamma"), np.array([900.0]), np.log([[2], [0.5]]), 0, upper=True).value
    assert_allclose(found, np.log(901) - 900, rtol=1e-10)


@pytest.mark.parametrize("name", ["gaussian", "gumbel", "shash"])
def test_the_quadrature_gives_the_closed_forms(name, monkeypatch):
    family = build(name)
    y, eta, given = censored_example(family)
    with np.errstate(all="ignore"):
        closed = family.derivatives(y, eta, 3, given)
        monkeypatch.setattr(family, "log_tail", lambda *_: None)
        integrated = family.derivatives(y, eta, 3, given)
    for key, term in closed.terms.items():
        assert_allclose(integrated.terms[key], term, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in CONTINUOUS if name in SCIPY])
def test_agrees_with_scipy(name):
    family = build(name)
    y, eta, given = censored_example(family)
    ours = mixed(family, np.array(eta), None, given)
    theirs, (lower, upper) = SCIPY[name](**ours.parameters()), given.bounds
    wanted = np.select([y <= lower, y >= upper], [theirs.logcdf(lower), theirs.logsf(upper)], theirs.logpdf(y))
    assert_allclose(ours.log_density(y), wanted, rtol=1e-9)
    assert_allclose(family.derivatives(y, eta, 0, given).value, wanted, rtol=1e-9)
    for level in (0.1, 0.5, 0.9):
        assert_allclose(ours.quantile(level), np.clip(theirs.ppf(level), lower, upper))

    def area(height, start, stop):
        return integrate.fixed_quad(lambda u: height(start + u[:, None] * (stop - start)).T, 0, 1, n=40)[0] * (
            stop - start
        )

    y = np.clip(y, lower, upper)
    assert_allclose(ours.mean(), lower + area(theirs.sf, lower, upper), rtol=1e-7)
    crps = area(lambda x: theirs.cdf(x) ** 2, lower, y) + area(lambda x: theirs.sf(x) ** 2, y, upper)
    assert_allclose(ours.crps(y), crps, rtol=1e-6)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_bounds_that_are_never_reached_change_nothing(name):
    family = build(name)
    y, eta, _ = example(family, 10)
    ours, latent = mixed(family, np.array(eta), None, Given(None, y - np.inf, y + 1e300)), family.at(eta)
    assert_allclose(ours.mean(), latent.mean(), rtol=1e-5)
    assert_allclose(ours.crps(y), latent.crps(y), rtol=1e-5)


def test_a_heavy_tail_keeps_its_mean():
    family, xi = make_family("gpd", {"xi": "identity"}), np.array([0.9, 1.2])
    found = mixed(family, np.array([[0, 0], xi]), None, Given(None, np.full(2, 3.0), np.full(2, np.inf))).mean()
    assert_allclose(found, [3 + stats.genpareto.sf(3, 0.9) * (1 + 0.9 * 3) / 0.1, np.inf], rtol=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "gamma"])
def test_an_uncertain_predictor_against_simulation(name):
    family, rng, rows = build(name), np.random.default_rng(0), 8000
    eta, covariance = family.to_eta(2, 0.5), np.array([[0.5, 0.05], [0.05, 0.04]])
    draws = np.clip(family.at(list(rng.multivariate_normal(eta, covariance, 200_000).T)).sample(rng), 1.5, 3)

    def repeated(count):
        bounds = Given(None, np.full(count, 1.5), np.full(count, 3.0))
        return mixed(family, np.tile(eta[:, None], count), np.tile(covariance[..., None], count), bounds)

    found, y = repeated(2), np.array([1.5, 3])
    assert_allclose(np.exp(found.log_density(y)), (draws == y[:, None]).mean(axis=1), atol=4e-3)
    assert_allclose(found.mean(), draws.mean(), atol=5e-3)
    assert_allclose(
        found.crps(y), np.abs(draws - y[:, None]).mean(axis=1) - np.abs(np.diff(draws)).mean() / 2, atol=5e-3
    )
    assert stats.kstest(repeated(rows).residuals(draws[:rows], rng), "norm").pvalue > 0.01


def test_a_tail_underflows_in_rows_with_parameters_of_their_own():
    family, y = build("tweedie"), np.array([3.0, 900])
    eta = [np.log([1.0, 1.1]), np.zeros(1), np.zeros(1)]
    check_family(family, y, eta, Given(lower=y - np.inf, upper=y))
