"""Choosing a family, its warnings, its substitutes, and what a plug-in gets for free."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from families.family_cases import at_values, build
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

from nestgam_cli import jets
from nestgam_cli.errors import InputError
from nestgam_cli.families import Family, check_family, links, make_family


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gausian",), "Did you mean 'gaussian'"),
        (("binomial", {"mu": "probbit"}), "Did you mean 'probit'"),
        (("gaussian", {"sigm": "log"}), "Did you mean 'sigma'"),
        (("gaussian", None, {"shape": 2}), "no option 'shape'"),
        (("multinomial", None, None, ["a"]), "two levels"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_family(*arguments)


def test_location_needs_the_identity_link():
    assert build("gev").location
    assert not build("gev", {"mu": "log"}).location
    assert not build("poisson", {"mu": "identity"}).location


def test_a_constant_sigma_gives_a_constant_curvature():
    jet = build("gaussian").derivatives(np.arange(5.0), [np.ones(5), np.zeros(1)], 3)
    assert jet.terms[0, 0].shape == (1,)


def test_trials_bound_the_successes():
    y, trials = np.array([0, 3, 4, 0.5, 1, 0]), np.array([3, 3, 3, 3, 2.5, np.nan])
    assert_array_equal(build("binomial").unsupported(y, trials), [0, 0, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("name", "chosen", "y", "eta"),
    [
        ("poisson", {"mu": "identity"}, 0, [-1]),
        ("poisson", {"mu": "sqrt"}, 2, [-1]),
        ("binomial", {"mu": "log"}, 1, [0.1]),
        ("gaussian", {"sigma": "identity"}, 0, [0, -1]),
        ("gev", {}, 9, [0, 0, -2]),
        ("gev", {}, -9, [0, 0, 3]),
        ("gpd", {}, 9, [0, -2]),
    ],
)
def test_impossible_parameters_have_no_finite_density(name, chosen, y, eta):
    for order in range(4):
        with np.errstate(all="ignore"):
            jet = build(name, chosen).derivatives(np.array([y]), np.array(eta, dtype=float)[:, None], order)
        assert not jet.value > -np.inf


@pytest.mark.parametrize(
    ("name", "y", "words"),
    [
        ("binomial", [1] * 20, "separation"),
        ("multinomial", [0, 1, 2] * 20, "'d' is almost 0"),
        ("poisson", [0] * 20, "only zeros"),
        ("negative_binomial", [3, 4, 5, 6] * 20, "family: poisson"),
        ("student_t", np.linspace(0, 1, 80), "family: gaussian"),
        ("zero_inflated_poisson", [0, 1, 1, 2, 2, 3] * 20, "family: poisson"),
        ("hurdle_poisson", [0, 1] * 20, "family: binomial"),
        ("tweedie", np.geomspace(1, 2, 60) ** np.linspace(1, 4, 60), "family: gamma"),
        ("gpd", np.geomspace(1, 1e6, 60), "xi is at 0.5"),
    ],
)
def test_a_fit_that_runs_to_a_boundary_is_reported(name, y, words):
    family, y = build(name), np.array(y, dtype=float)
    start = family.start(y, np.ones(len(y)))

    def objective(eta):
        with np.errstate(all="ignore"):
            jet = family.derivatives(y, eta[:, None], 1)
        slope = [np.sum(jet.terms[(j,)] + 0 * y) for j in range(len(eta))]
        return np.sum((eta - start) ** 2) / 2e4 - jet.value.sum(), (eta - start) / 1e4 - slope

    fitted = optimize.minimize(objective, start, jac=True, tol=1e-8).x
    assert words in " ".join(family.limits(fitted[:, None]))


def test_multinomial_substitutes():
    family = make_family("multinomial", levels=["bus", "car", "eta"])
    distribution = family.at(np.log([[3, 0.25], [1, 0.75]]))
    assert family.parameters == ("car", "eta")
    assert list(distribution.parameters()) == ["bus", "car", "eta"]
    assert_allclose(list(distribution.parameters().values()), [[0.2, 0.5], [0.6, 0.125], [0.2, 0.375]])
    assert_allclose(distribution.crps(np.array([1, 0])), [0.24, 0.40625])
    assert_array_equal(distribution.quantile(0.1), [1, 0])
    with pytest.raises(InputError, match="no mean"):
        distribution.mean()


@pytest.mark.parametrize(("name", "scipy"), [("gev", stats.genextreme(-1.2)), ("gpd", stats.genpareto(1.2))])
def test_a_tail_with_no_mean_still_has_a_score(name, scipy):
    family = build(name, {"xi": "identity"})
    distribution = family.at([*[np.zeros(1)] * (len(family.links) - 1), np.array([1.2, 2.5])])
    below = integrate.quad(lambda x: scipy.cdf(x) ** 2, scipy.support()[0], 1)[0]
    above = integrate.quad(lambda x: scipy.sf(x) ** 2, 1, np.inf)[0]
    assert_array_equal(distribution.mean(), np.inf)
    assert_allclose(distribution.crps(1.0), [below + above, np.inf], rtol=1e-6)


def test_residuals_are_accurate_far_up_the_tail():
    residual = at_values("gamma", (1, 1)).residuals(np.array([300.0]), np.random.default_rng(0))
    assert_allclose(special.log_ndtr(-residual), -300)


class Weibull(Family):
    name = "weibull"
    link_choices: ClassVar = {"scale": (links.LOG,)}

    @dataclass
    class Options:
        shape: float = 2.0

    def log_density(self, y, p):
        log_z = self.options.shape * (np.log(y) - p.log("scale"))
        return log_z - jets.exp(log_z) + np.log(self.options.shape / y)

    def cdf(self, y, p):
        return -np.expm1(-((np.maximum(y, 0) / p.scale) ** self.options.shape))

    def quantile(self, level, p):
        return p.scale * (-np.log1p(-level)) ** (1 / self.options.shape)

    def start(self, y, weights, trials=None):
        return self.to_eta(np.average(y, weights=weights))


class Geometric(Family):
    name = "geometric"
    link_choices: ClassVar = {"q": links.PROBABILITY}
    discrete = True

    def log_density(self, y, p):
        return y * p.log("q") + p.log_complement("q")

    def cdf(self, y, p):
        return 1 - p.q ** np.maximum(np.floor(y) + 1, 0)

    def start(self, y, weights, trials=None):
        return self.to_eta(0.5)


@pytest.mark.parametrize(
    ("plug_in", "eta", "twin", "twin_eta"),
    [
        (Weibull(options={"shape": 1}), [-1, 0, 3], "gamma", [[-1, 0, 3], [0]]),
        (Geometric(), [-3, 0, 6], "negative_binomial", [[-3, 0, 6], [0]]),
    ],
)
def test_a_plug_in_gets_the_rest_for_free(plug_in, eta, twin, twin_eta):
    check_family(plug_in)
    ours, theirs, y = plug_in.at([eta]), build(twin).at(twin_eta), np.array([40.0, 1, 2])
    assert_allclose(ours.mean(), theirs.mean(), rtol=1e-8)
    assert_allclose(ours.crps(y), theirs.crps(y), rtol=1e-8)
    assert_allclose(ours.quantile(0.9), theirs.quantile(0.9))


def test_the_documented_family_works():
    page = (Path(__file__).parents[2] / "docs" / "families.md").read_text(encoding="utf-8")
    namespace = {}
    exec(page.split("```python")[1].split("```")[0], namespace)
    mean = namespace["Weibull"]().at(np.log([[2.0], [3.0]])).mean()
    assert_allclose(mean, stats.weibull_min(3, scale=2).mean())


def test_the_check_names_the_order_that_is_wrong():
    class Faulty(Geometric):
        def log_density(self, y, p):
            x = jets.value_of(p.eta["q"])
            return y * jets.chain(p.eta["q"], [np.sin(x), np.cos(x), -np.sin(x), np.cos(x)])

    with pytest.raises(AssertionError, match="order 3"):
        check_family(Faulty())
