"""A transformed response on its original scale, beside SciPy's distributions and integrals."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.families import make_family
from nestgam_cli.families.censored import Censored
from nestgam_cli.families.mixture import mixed
from nestgam_cli.families.untransformed import ResponseScale, untransformed
from nestgam_cli.inference.original import response_scale

LOG = ResponseScale("log")


def at(name, *parameters):
    family = make_family(name)
    return family.at(list(family.to_eta(*parameters)[:, None]))


def crps(cdf, y, low, high):
    below = integrate.quad(lambda x: cdf(x) ** 2, low, y)[0]
    return below + integrate.quad(lambda x: (1 - cdf(x)) ** 2, y, high)[0]


@pytest.mark.parametrize("sigma", [0.01, 0.9, 4.0])
def test_a_gaussian_log_is_lognormal(sigma):
    own, other = untransformed(at("gaussian", 1.0, sigma), LOG), stats.lognorm(sigma, scale=np.e)
    y = other.ppf(np.array([0.8]))
    found = own.mean(), own.quantile(0.1), own.log_density(y), own.cdf(y)
    np.testing.assert_allclose(np.ravel(found), [other.mean(), other.ppf(0.1), *other.logpdf(y), 0.8], rtol=1e-6)
    z = special.ndtri(0.8)  # the closed form of Baran and Lerch
    exact = y * 0.6 - 2 * other.mean() * (special.ndtr(z - sigma) - special.ndtr(-sigma / np.sqrt(2)))
    np.testing.assert_allclose(own.crps(y), exact, rtol=1e-6)
    assert own.log_density(np.array([-1.0])) == -np.inf


@pytest.mark.parametrize(
    ("response", "forward", "low", "high"),
    [
        ("sqrt(y)", np.sqrt, 0, 60),
        ("y ** (1/3)", np.cbrt, 0, 300),
        ("log1p(2 * y)", lambda y: np.log1p(2 * y), -0.5, 300),
        ("log(y + 1) / log(10) * 3", lambda y: 3 * np.log10(y + 1), -1, 300),
        ("log(y / (1 - y))", special.logit, 0, 1),
    ],
)
def test_other_scales_agree_with_integrals(response, forward, low, high):
    scale, column = response_scale(response, {})
    own, y = untransformed(at("gaussian", 0.8, 0.7), scale), np.array([0.6])

    def cdf(x):
        return stats.norm.cdf(forward(x), 0.8, 0.7)

    assert column == "y"
    assert own.mean() == pytest.approx(low + integrate.quad(lambda x: 1 - cdf(x), low, high)[0], rel=1e-3)
    assert own.crps(y) == pytest.approx(crps(cdf, 0.6, low, high), rel=1e-3)
    assert np.exp(own.log_density(y)) == pytest.approx((cdf(0.60001) - cdf(0.59999)) / 2e-5, rel=1e-6)


def test_a_roots_zero_has_a_probability_and_a_falling_scale_is_turned():
    root = untransformed(at("gaussian", 0.8, 0.7), ResponseScale("power", 0.5))
    assert root.log_density(np.zeros(1)) == pytest.approx(stats.norm.logcdf(0, 0.8, 0.7))
    own = untransformed(at("gaussian", -1.0, 0.5), response_scale("-log(y)", {})[0])
    other, y = untransformed(at("gaussian", 1.0, 0.5), LOG), np.array([2.0])
    for find in (lambda d: d.quantile(0.1), lambda d: d.mean(), lambda d: d.crps(y), lambda d: d.cdf(y)):
        np.testing.assert_allclose(find(own), find(other))


def test_the_mean_exists_only_under_a_light_enough_tail():
    assert untransformed(at("gumbel", 0.0, 0.9), LOG).mean() == pytest.approx(special.gamma(0.1), rel=0.01)
    assert untransformed(at("gamma", 1.0, 0.25), LOG).mean() == pytest.approx(0.75**-4, rel=1e-4)
    assert untransformed(at("student_t", 9.0, 0.5, 5.0), ResponseScale("power", 0.5)).mean() == pytest.approx(
        81 + 0.25 * 5 / 3, rel=1e-4
    )
    for heavy in (at("gumbel", 0.0, 1.1), at("student_t", 0.0, 0.01, 150.0)):
        assert np.isinf(untransformed(heavy, LOG).mean())
    assert np.isinf(untransformed(at("student_t", 9.0, 0.5, 2.5), ResponseScale("power", 1 / 3)).mean())


def test_an_upper_bound_gives_a_heavy_tail_a_mean():
    heavy, other = at("student_t", 0.0, 0.5, 4.0), stats.t(4, scale=0.5)
    own = untransformed(Censored(heavy, np.array([-np.inf]), np.ones(1)), LOG)
    assert own.mean() == pytest.approx(integrate.quad(lambda y: other.sf(np.log(y)), 0, np.e)[0], rel=1e-4)
    assert np.isinf(untransformed(Censored(heavy, np.zeros(1), np.array([np.inf])), LOG).mean())


def test_uncertain_predictors_enter_the_mean():
    covariance = np.array([[0.3, 0], [0, 1e-4]])[..., None]
    own = untransformed(mixed(make_family("gaussian"), np.array([[1.0], [np.log(0.5)]]), covariance), LOG)
    assert own.mean() == pytest.approx(np.exp(1 + 0.55 / 2), rel=1e-4)


def test_derived_names_are_followed_and_what_cannot_be_undone_is_refused():
    assert response_scale("z", {"z": "log(k)", "k": "price / 1000"}) == (
        ResponseScale("log", inner=(0.001, 0)),
        "price",
    )
    assert response_scale("log(price / area)", {}) == (LOG, None)
    for response in ("log(log(y))", "y ** 2", "abs(y)"):
        with pytest.raises(InputError, match="no original scale"):
            response_scale(response, {})


def test_a_log_run_compares_with_a_gamma_one_and_so_does_its_backtest():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.arange(200), "x": rng.uniform(size=200)})
    frame["y"] = np.exp(frame["x"] + rng.normal(0, 0.6, 200))
    spec = {"data": {"time": "t"}, "response": "log(y)", "predictors": {"mu": {"x": {"linear": "x"}}}}
    split, test = {"split": {"test": "t >= 150"}}, frame[150:]
    run = nestgam_cli.fit(spec | split, frame)
    gamma = nestgam_cli.fit(spec | split | {"response": "y", "family": "gamma"}, frame)
    with pytest.raises(InputError, match="--original"):
        nestgam_cli.compare([run, gamma])
    own, other = nestgam_cli.compare([run, gamma], original=True)
    assert own["log_score"] == pytest.approx(run.scores["log_score"] + np.log(test["y"]).sum())
    assert other["crps"] == gamma.scores["crps"]
    found = run.predict(test, original=True)
    np.testing.assert_allclose(found["mean"], np.exp(found["mu"] + found["sigma"] ** 2 / 2))
    for setting in ("plug_in", "posterior"):
        backtest = nestgam_cli.backtest(spec | {"predictive": setting}, frame, start=150, every=100, jobs=1)
        expected, scores = run.evaluate(test, original=True, predictive=setting), backtest.evaluate(original=True)
        for name in ("log_score", "crps", "rmse", "mae", "pinball"):
            assert scores[name] == pytest.approx(expected[name], rel=1e-3)

    with pytest.raises(InputError, match="For a lognormal"):
        nestgam_cli.fit(spec | {"family": "log_normal"}, frame)

    heavy = nestgam_cli.fit(spec | split | {"family": "student_t"}, frame.assign(y=np.exp(rng.standard_t(4, 200))))
    with pytest.warns(NestgamWarning, match="use `median`"):
        found = heavy.predict(test, original=True)
    assert np.isinf(found["mean"]).all() and np.allclose(found["median"], np.exp(found["mu"]))
    with pytest.warns(NestgamWarning, match="RMSE and CRPS are infinite"):
        assert np.isfinite(heavy.evaluate(original=True)["mae"])
