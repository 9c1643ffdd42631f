"""Log-densities and their derivatives in hard places, against textbook formulas in high precision."""

from itertools import combinations_with_replacement

import mpmath as mp
import numpy as np
import pytest
from families.family_cases import build
from mpmath import exp, log, loggamma
from scipy import stats

from nestgam_cli.families import make_family


def expit(x):
    return 1 / (1 + exp(-x))


def poisson(y, eta):
    return y * eta - exp(eta) - loggamma(y + 1)


def shash(y, mu, log_sigma, epsilon, log_delta):
    z = (y - mu) / exp(log_sigma + log_delta)
    t = exp(log_delta) * mp.asinh(z) - epsilon
    return log(mp.cosh(t) / mp.sqrt(2 * mp.pi * (1 + z * z))) - mp.sinh(t) ** 2 / 2 - log_sigma


def student_t(y, mu, log_sigma, eta):
    nu, z = 2 + exp(eta), (y - mu) / exp(log_sigma)
    constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(nu * mp.pi) / 2
    return constant - log_sigma - (nu + 1) / 2 * log(1 + z * z / nu)


def gamma_density(y, shape, scale):
    return shape * log(y / scale) - y / scale - loggamma(shape) - log(y)


def beta(y, eta, log_phi):
    a, b = expit(eta) * exp(log_phi), expit(-eta) * exp(log_phi)
    return (a - 1) * log(y) + (b - 1) * log(1 - y) + loggamma(a + b) - loggamma(a) - loggamma(b)


def negative_binomial(y, eta, log_theta):
    mu, theta = exp(eta), exp(log_theta)
    constant = loggamma(y + theta) - loggamma(theta) - loggamma(y + 1)
    return constant + theta * log(theta / (theta + mu)) + y * log(mu / (theta + mu))


def hurdle_poisson(y, eta, gate):
    return log(1 - exp(-exp(gate))) + poisson(y, eta) - log(1 - exp(-exp(eta))) if y else -exp(gate)


def gpd(y, log_sigma, eta):
    xi = 1.5 * expit(eta) - 1
    return -log_sigma - (1 + 1 / xi) * log(1 + xi * y / exp(log_sigma))


def gev(y, mu, log_sigma, eta):
    xi = 1.5 * expit(eta) - 1
    return gpd(y - mu, log_sigma, eta) - (1 + xi * (y - mu) / exp(log_sigma)) ** (-1 / xi)


def tweedie(y, log_mu, log_phi, eta, counts):
    power, shape = 1 + expit(eta), exp(-eta)
    log_rate = (2 - power) * log_mu - log_phi - log(2 - power)
    scale = exp(log_mu - log_rate) / shape
    return log(counts.step * sum(exp(poisson(j, log_rate) + gamma_density(y, j * shape, scale)) for j in counts))


EXACT = {
    "shash": shash,
    "student_t": student_t,
    "gamma": lambda y, eta, log_phi: gamma_density(y, exp(-log_phi), exp(eta + log_phi)),
    "beta": beta,
    "negative_binomial": negative_binomial,
    "zero_inflated_poisson": lambda y, eta, gate: log(expit(gate) * (y == 0) + expit(-gate) * exp(poisson(y, eta))),
    "hurdle_poisson": hurdle_poisson,
    "multinomial": lambda y, *eta: (0, *eta)[int(y)] - log(1 + sum(map(exp, eta))),
    "gev": gev,
    "gpd": gpd,
    "gumbel": lambda y, mu, log_sigma: (mu - y) / exp(log_sigma) - exp((mu - y) / exp(log_sigma)) - log_sigma,
}
XI_ZERO = float(np.log(2))


def assert_matches(family, exact, y, eta, rel=1e-7, floor=0.0, digits=60):
    with np.errstate(all="ignore"):
        jet = family.derivatives(np.array([float(y)]), [np.array([float(x)]) for x in eta], 3)
    found = {(): jet.value, **jet.terms}
    with mp.workdps(digits):
        for order in range(4):
            for key in combinations_with_replacement(range(len(eta)), order):
                orders = [key.count(j) for j in range(len(eta))]
                expected = float(mp.diff(lambda *x: exact(mp.mpf(y), *x), [mp.mpf(x) for x in eta], orders))
                assert found.get(key, 0.0) == pytest.approx(expected, rel=rel, abs=max(floor, 1e-50)), key


@pytest.mark.parametrize(
    ("name", "y", "eta"),
    [
        ("shash", 1e8, (0, 0, 0.5, -1)),
        ("shash", -40, (0, 0, 0.5, 1)),
        ("student_t", 1.7, (0, 0, 25)),
        ("student_t", 30, (0, 0, 35)),
        ("gamma", 1.00002, (0, -23)),
        ("gamma", 1e-200, (0, 3)),
        ("beta", 0.50001, (1e-5, 23)),
        ("negative_binomial", 7, (1, 25)),
        ("negative_binomial", 0, (1, 35)),
        ("negative_binomial", 1e6, (13, 2)),
        ("negative_binomial", 0, (-40, 1)),
        ("zero_inflated_poisson", 0, (1, -40)),
        ("zero_inflated_poisson", 0, (1, 40)),
        ("zero_inflated_poisson", 0, (7, -40)),
        ("zero_inflated_poisson", 3, (1, 40)),
        ("hurdle_poisson", 1, (-15, -40)),
        ("hurdle_poisson", 4, (1, 3.7)),
        ("multinomial", 1, (40, 1, -3)),
        ("multinomial", 0, (-40, -41, -45)),
        ("multinomial", 2, (40, 1, -3)),
        ("gev", 3, (0, 0, XI_ZERO)),
        ("gev", -5, (0, 0, XI_ZERO + 1e-7)),
        ("gev", 1e6, (0, 0, 2)),
        ("gpd", 300, (0, XI_ZERO - 1e-9)),
        ("gumbel", -30, (0, 0)),
    ],
)
def test_every_derivative_keeps_its_relative_accuracy(name, y, eta):
    assert_matches(build(name), EXACT[name], y, eta)


@pytest.mark.parametrize(
    ("name", "y", "eta"),
    [
        ("beta", 1 - 1e-15, (40, 2)),
        ("beta", 1e-300, (-40, 2)),
        ("negative_binomial", 3, (1, -15)),
        ("student_t", 1e6, (0, 0, -12)),
        ("student_t", 1e40, (0, 0, 1)),
        ("hurdle_poisson", 1, (-40, 0)),
    ],
)
def test_what_cancels_is_below_rounding(name, y, eta):
    assert_matches(build(name), EXACT[name], y, eta, floor=1e-12)


@pytest.mark.parametrize("y", [0, 1])
@pytest.mark.parametrize(
    ("link", "inverse", "etas"),
    [
        ("logit", expit, (-40, 40)),
        ("probit", mp.ncdf, (-9, 9)),
        ("cloglog", lambda eta: 1 - exp(-exp(eta)), (-40, -4.7, -4.5, 3.7)),
        ("cauchit", lambda eta: 0.5 + mp.atan(eta) / mp.pi, (-1e9, 1e9)),
        ("log", exp, (-40, -1e-9)),
    ],
)
def test_probabilities_next_to_zero_and_one(link, inverse, etas, y):
    for eta in etas:
        family = build("binomial", {"mu": link})
        assert_matches(family, lambda y, x: log(inverse(x) if y else 1 - inverse(x)), y, [eta], 1e-6)


@pytest.mark.parametrize(
    ("y", "eta", "counts"),
    [
        (1e-9, (0, 0, 0.3), range(1, 6)),
        (2.1, (0, 0, -5), range(1, 6)),
        (900, (1, 0, 0), range(10, 130, 2)),
        (1.3, (0, 0, 10.2), range(25300, 28600, 100)),
        (1.3, (0, 0, 10.4), range(31100, 34700, 100)),
        (1.01, (0, -11, 0.3), range(138500, 144200, 150)),
        (1.3, (0, 0, 16), range(8856000, 8916000, 1500)),
    ],
)
def test_tweedie_series(y, eta, counts):
    assert_matches(build("tweedie"), lambda *x: tweedie(*x, counts), y, eta, 1e-6, 1e-7, digits=18)


@pytest.mark.parametrize("mu", [0.01, 0.3, 0.9])
def test_a_very_precise_beta_is_still_the_incomplete_beta(mu):
    z, phi = np.linspace(-6, 6, 13), 2e6 / min(mu, 1 - mu)
    y, family = mu + z * np.sqrt(mu * (1 - mu) / phi), make_family("beta")
    p, exact = family.bind([np.full(13, each) for each in family.to_eta(mu, phi)]), stats.beta(mu * phi, phi - mu * phi)
    for ours, theirs in ((family.cdf(y, p), exact.cdf(y)), (family.survival(y, p), exact.sf(y))):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-7)
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    far = family.bind([np.full(3, each) for each in family.to_eta(mu, 1e19)])
    np.testing.assert_allclose(family.cdf(mu + np.array([-1e-3, 0, 1e-3]), far), [0, 0.5, 1], atol=1e-4)
