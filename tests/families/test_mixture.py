"""Mixtures over Gaussian predictors, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from nestgam_cli.families import Family, links, make_family
from nestgam_cli.families.mixture import mixed

LEVELS = (0.025, 0.25, 0.5, 0.95)


class PlainNormal(Family):
    """A plug-in with the least that one must give, and so none of the Gaussian's shortcuts."""

    name = "plain_normal"
    link_choices = {"centre": [links.IDENTITY], "spread": [links.LOG]}  # noqa: RUF012

    def log_density(self, y, p):
        return -0.5 * ((y - p.centre) / p.spread) ** 2 - p.log("spread") - 0.5 * np.log(2 * np.pi)

    def cdf(self, y, p):
        return special.ndtr((y - p.centre) / p.spread)

    def quantile(self, level, p):
        return p.centre + p.spread * special.ndtri(level)

    def start(self, y, weights, trials=None):
        return self.to_eta(y.mean(), y.std())


def repeated(family, eta, covariance, rows, trials=None):
    covariance = np.repeat(np.array(covariance, dtype=float)[:, :, None], rows, axis=2)
    trials = None if trials is None else np.full(rows, float(trials))
    return mixed(family, np.repeat(np.array(eta, dtype=float)[:, None], rows, axis=1), covariance, trials)


@pytest.mark.parametrize("family", [make_family("gaussian"), PlainNormal()], ids=["gaussian", "plug-in"])
@pytest.mark.parametrize("sd", [1e-4, 0.05, 0.28, 0.8, 2, 10, 1000])
def test_a_normal_mean_adds_its_variance(family, sd):
    z, total = np.array([-5, -2, -0.3, 0, 1, 3.5]), np.hypot(1, sd)
    y, found = 3 + total * z, repeated(family, [3, 0], [[sd**2, 0], [0, 0]], len(z))
    crps = total * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert found.log_density(y) == pytest.approx(stats.norm.logpdf(y, 3, total), abs=2e-3)
    assert found.cdf(y) == pytest.approx(stats.norm.cdf(z), abs=1e-4)
    assert found.residuals(y, np.random.default_rng(0)) == pytest.approx(z, abs=1e-3)
    assert found.crps(y) == pytest.approx(crps, rel=min(1e-3, 0.05 * sd**2 + 1e-6))
    assert found.mean() == pytest.approx(3, abs=1e-6 * total)
    for level in LEVELS:
        assert found.quantile(level) == pytest.approx(stats.norm.ppf(level, 3, total), abs=1e-3 * total)


def test_an_outlier_keeps_its_density():
    y = np.hypot(1, 10) * np.array([-15.0, 9.0])
    found = repeated(PlainNormal(), [0, 0], [[100, 0], [0, 0]], 2).log_density(y)
    assert found == pytest.approx(stats.norm.logpdf(y, 0, np.hypot(1, 10)), abs=0.01)


# The family, its parameters, the sd of its first two predictors, their correlation, and trials.
CASES = [
    ("gaussian", (1, 1), (0.5, 0.6), 0.7, None),
    ("gaussian", (1, 1), (0, 1), 0, None),
    ("student_t", (0, 1, 3), (10, 0), 0, None),
    ("shash", (0, 1, 0.5, 0.8), (2, 0.2), 0.3, None),
    ("gamma", (5, 0.01), (1, 0), 0, None),
    ("gamma", (5, 2), (0.3, 0.3), -0.5, None),
    ("beta", (0.2, 200), (1.5, 0), 0, None),
    ("poisson", (1000,), (0.5,), 0, None),
    ("poisson", (3,), (0.05,), 0, None),
    ("poisson", (0.1,), (1.5,), 0, None),
    ("binomial", (0.1,), (4,), 0, None),
    ("binomial", (0.7,), (1,), 0, 500),
    ("negative_binomial", (20, 5), (0.5, 0.5), 0.4, None),
    ("zero_inflated_poisson", (200, 0.6), (0.5, 0), 0, None),
    ("hurdle_poisson", (4, 0.4), (0.3, 1), 0.5, None),
    ("tweedie", (1, 2, 1.5), (0.8, 0), 0, None),
    ("gev", (0, 1, 0.1), (3, 0), 0, None),
    ("gumbel", (0, 1), (10, 0), 0, None),
    ("gpd", (1, 0.1), (0.5, 0.3), -0.6, None),
]


@pytest.mark.parametrize(("name", "values", "sd", "correlation", "trials"), CASES)
def test_every_family_against_a_fine_grid(name, values, sd, correlation, trials):
    family = make_family(name)
    eta, is_plane = family.to_eta(*values), len(sd) > 1 and sd[1] > 0
    factor = np.zeros((len(eta), 2))
    factor[0, 0] = sd[0]
    if is_plane:
        factor[1] = sd[1] * correlation, sd[1] * np.sqrt(1 - correlation**2)
    axes = np.linspace(-7, 7, 71 if is_plane else 801), np.linspace(-6, 6, 25) if is_plane else [0.0]
    z = np.reshape(np.meshgrid(*axes), (2, -1))
    weights = special.softmax(-0.5 * np.sum(z * z, axis=0))
    grid = family.at(list(eta[:, None] + factor @ z), None if trials is None else np.array([trials]))
    found = repeated(family, eta, factor @ factor.T, len(LEVELS), trials)

    def cdf(points):
        return np.array([weights @ grid.cdf(np.array([x])) for x in points])

    y = np.array([found.quantile(level)[0] for level in LEVELS])
    below = cdf(y - 1 if family.discrete else y - 1e-9)
    assert (cdf(y) > np.array(LEVELS) - 2e-4).all() and (below < np.array(LEVELS) + 2e-4).all()
    assert found.cdf(y) == pytest.approx(cdf(y), abs=2e-4)
    density = [weights @ np.exp(grid.log_density(np.array([x]))) for x in y]
    assert found.log_density(y) == pytest.approx(np.log(density), abs=2e-3)
    assert found.mean()[0] == pytest.approx(weights @ grid.mean(), rel=1e-3, abs=1e-9)
    share = np.random.default_rng(0).random(len(y))
    assert found.pit(y, np.random.default_rng(0)) == pytest.approx(below + share * (cdf(y) - below), abs=3e-4)

    # The distribution function has passed, so the score can be integrated from it on a dense grid.
    low, high = found.quantile(1e-4)[0], found.quantile(1 - 1e-4)[0]
    spread = (y[-1] - y[0]) / 20
    x = y[2] + spread * np.sinh(np.linspace(*np.arcsinh((np.array([low, high]) - y[2]) / spread), 500))
    x = np.arange(high + 1) if family.discrete else np.unique(np.r_[x, y])
    reached = repeated(family, eta, factor @ factor.T, len(x), trials).cdf(x)
    if family.discrete:
        crps = [np.sum((reached - (x >= each)) ** 2) for each in y]
    else:
        crps = [
            integrate.trapezoid(reached[x <= each] ** 2, x[x <= each])
            + integrate.trapezoid((1 - reached[x >= each]) ** 2, x[x >= each])
            for each in y
        ]
    assert found.crps(y) == pytest.approx(crps, rel=2e-3)


@pytest.mark.parametrize(("count", "sd"), [(2, 0.05), (2, 2), (3, 0.1), (3, 1), (7, 1)])
def test_a_multinomial_against_simulation(count, sd):
    family, rng = make_family("multinomial", levels=list("abcdefgh")[: count + 1]), np.random.default_rng(0)
    eta, covariance = np.linspace(-1, 1.5, count), sd**2 * (0.4 + 0.6 * np.eye(count))
    draws = rng.multivariate_normal(np.zeros(count), covariance, 100_000)
    chances = special.softmax(np.pad(eta + np.r_[draws, -draws], ((0, 0), (1, 0))), axis=1).mean(axis=0)
    found, y = repeated(family, eta, covariance, count + 1), np.arange(count + 1.0)
    assert np.exp(found.log_density(y)) == pytest.approx(chances, abs=2e-3 * sd)
    assert found.crps(y) == pytest.approx(1 - 2 * chances + chances @ chances, abs=5e-3 * sd)
    assert (found.quantile(0.5) == chances.argmax()).all()


def test_a_probit_has_its_closed_form():
    found = repeated(make_family("binomial", {"mu": "probit"}), [1.2], [[9]], 1)
    assert found.mean() == pytest.approx(stats.norm.cdf(1.2 / np.sqrt(10)), abs=1e-3)


def test_a_parameter_is_kept_in_its_range():
    found = repeated(make_family("student_t", {"sigma": "identity"}), [0, 1, 20], np.diag([0, 0.25, 0]), 1)
    spread = stats.truncnorm(-2, np.inf, 1, 0.5)
    assert found.cdf(np.array([1.0])) == pytest.approx(spread.expect(lambda s: stats.norm.cdf(1 / s)), abs=0.01)


@pytest.mark.parametrize("name", ["gaussian", "negative_binomial"])
def test_rows_do_not_depend_on_each_other(name):
    family, rng = make_family(name), np.random.default_rng(1)
    eta, sd = rng.normal(1, 1, (2, 60)), rng.choice([0, 0.01, 0.3, 1.5], 60)
    covariance = np.array([[1, 0.1], [0.1, 0.1]])[:, :, None] * sd**2
    y = family.at(list(eta)).sample(rng)
    y[0], eta[0, 1] = np.nan, np.nan

    def results(distribution, y):
        return np.array(
            [distribution.mean(), distribution.quantile(0.9), distribution.crps(y), distribution.log_density(y)]
        )

    whole, some = results(mixed(family, eta, covariance), y), rng.permutation(60)[:20]
    np.testing.assert_allclose(
        results(mixed(family, eta[:, some], covariance[..., some]), y[some]), whole[:, some], 1e-12
    )
    np.testing.assert_array_equal(whole[:, sd == 0], results(family.at(list(eta)), y)[:, sd == 0])
    assert np.isnan(whole[2:, 0]).all() and np.isnan(whole[:, 1]).all() and np.isfinite(whole[:, 2:]).all()


def test_draws_are_uniform_in_their_own_distribution():
    found, rng = repeated(make_family("poisson"), [2], [[0.5]], 3000), np.random.default_rng(2)
    assert stats.kstest(found.pit(found.sample(rng), rng), "uniform").pvalue > 0.01
