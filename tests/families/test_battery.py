"""What holds for every family. A new one enrols by being registered."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from families.family_cases import AWKWARD, LINKED, NAMES, SCIPY, at_values, build
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from nestgam_cli.families import check_family
from nestgam_cli.families.checks import example

every_family = pytest.mark.parametrize("name", NAMES)
every_link = pytest.mark.parametrize(("name", "parameter", "link"), LINKED)
ORDERED = [name for name in NAMES if build(name).ordered or not build(name).categorical]
every_case = pytest.mark.parametrize(
    ("name", "values"),
    [(name, values) for name in ORDERED for values in [None, *AWKWARD.get(name, [])]],
    ids=str,
)


def one_row(name, values):
    if values:
        return at_values(name, values)
    _, eta, trials = example(build(name))
    return build(name).at([x[:1] for x in eta], None if trials is None else trials[:1])


def quadrature(distribution, *kinks):
    """Nodes and weights over the whole support: every count, or Gauss-Legendre between many quantiles."""
    if distribution.family.discrete:
        low, high = distribution.quantile(1e-14)[0], distribution.quantile(1 - 1e-14)[0]
        counts = np.arange(min([low, *kinks]), max([high, *kinks]) + 3)
        return counts, np.ones(len(counts))
    levels = np.concatenate([special.expit(np.arange(-28, 29, 2.0)), np.linspace(0.05, 0.95, 10)])
    edges = np.array([*(distribution.quantile(level)[0] for level in levels), *kinks])
    # More panels, even and geometric, for lumpy densities and for a pole at zero.
    extra = [np.linspace(edges.min(), distribution.quantile(1 - 1e-7)[0], 120)]
    if edges.min() >= 0:
        extra.append(np.geomspace(max(edges.min(), 1e-150), edges.max(), 150))
    else:
        extra.append(np.sinh(np.linspace(*np.arcsinh([edges.min(), edges.max()]), 300)))
    edges = np.unique(np.concatenate([edges, *extra]))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@every_link
def test_derivatives_match_finite_differences(name, parameter, link):
    check_family(build(name, {parameter: link}))


@every_link
def test_links_invert_and_differentiate(name, parameter, link):
    family = build(name, {parameter: link})
    _, eta, trials = example(family)
    j = family.parameters.index(parameter)
    assert_allclose(family.links[j].forward(family.links[j].inverse(eta[j])), eta[j], atol=1e-12)
    up, down = (
        family.at([x + step * (k == j) for k, x in enumerate(eta)], trials).parameters() for step in (1e-6, -1e-6)
    )
    gradients = family.at(eta, trials).parameter_gradients()
    for column in up:
        assert_allclose(gradients[column][j], (up[column] - down[column]) / 2e-6, rtol=1e-6, atol=1e-9)
    if not family.categorical:
        assert_allclose(family.links[j].slope(eta[j]), gradients[parameter][j])


@every_family
def test_a_shared_predictor_equals_a_repeated_one(name):
    family = build(name)
    y, eta, trials = example(family, 400)
    start = family.start(y, np.ones(len(y)), trials)
    for varying in range(-1, len(eta)):
        shared = [start[j : j + 1] + (j == varying) * 1e-3 for j in range(len(eta))]
        shared = [np.repeat(x, len(y)) if j == varying else x for j, x in enumerate(shared)]
        full = [np.broadcast_to(x, y.shape) for x in shared]
        small, large = (family.derivatives(y, x, 3, trials) for x in (shared, full))
        assert small.value.shape == y.shape
        for key, term in large.terms.items():
            assert_allclose(small.terms[key] + 0 * y, term, rtol=1e-9, atol=1e-11)
        assert_allclose(family.at(shared, trials).crps(y), family.at(full, trials).crps(y))


@pytest.mark.parametrize(("name", "parameter", "link"), [case for case in LINKED if case[0] in SCIPY])
def test_agrees_with_scipy(name, parameter, link):
    family = build(name, {parameter: link})
    y, eta, trials = example(family)
    ours = family.at(eta, trials)
    theirs = SCIPY[name](**ours.parameters(), **({"trials": trials} if family.has_trials else {}))
    log_density = theirs.logpmf if family.discrete else theirs.logpdf
    for x in (y, y + 1, y - 30, y + 0.5):
        assert_allclose(ours.log_density(x), log_density(x), rtol=1e-9, atol=1e-12)
        assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=1e-9)
    for level in (1e-6, 0.3, 0.999):
        assert_allclose(ours.quantile(level), theirs.ppf(level), rtol=1e-9)
    assert_allclose(ours.mean(), theirs.mean(), rtol=1e-8)


@every_case
def test_density_adds_up_to_the_cdf_and_the_mean(name, values):
    distribution = one_row(name, values)
    split = distribution.quantile(0.7)[0]
    x, weights = quadrature(distribution, split)
    mass = weights * np.exp(distribution.log_density(x))
    atom = 0 if distribution.family.discrete or x.min() < 0 else distribution.cdf(0.0)[0]
    assert atom + mass.sum() == pytest.approx(1, abs=1e-7)
    assert atom + mass[x <= split].sum() == pytest.approx(distribution.cdf(split)[0], abs=1e-7)
    assert mass @ x == pytest.approx(distribution.mean()[0], rel=1e-5)


@every_case
def test_crps_matches_numerical_integration(name, values):
    distribution = one_row(name, values)
    y = np.array([distribution.quantile(level)[0] for level in (1e-5, 0.4, 0.9, 1 - 1e-9)])
    y = np.append(y, y[0] - 3)
    x, weights = quadrature(distribution, *y)
    expected = (distribution.cdf(x) - (x >= y[:, None])) ** 2 @ weights
    assert_allclose(distribution.crps(y), expected, rtol=1e-6)


@every_case
def test_quantile_inverts_cdf(name, values):
    distribution = one_row(name, values)
    for level in (1e-6, 0.03, 0.501, 0.97, 1 - 1e-8):
        q = distribution.quantile(level)
        if distribution.family.discrete:
            assert distribution.cdf(q - 1) < level <= distribution.cdf(q)
        elif q == 0:
            assert distribution.cdf(q) >= level
        else:
            assert distribution.cdf(q) == pytest.approx(level, rel=1e-7)


@every_family
def test_draws_have_uniform_pit_and_normal_residuals(name):
    family = build(name)
    y, eta, trials = example(family, 3000, seed=1)
    distribution = family.at(eta, trials)
    pit = distribution.pit(y, np.random.default_rng(2))
    assert not family.unsupported(y, trials).any()
    assert stats.kstest(pit, "uniform").pvalue > 0.005
    assert_allclose(distribution.residuals(y, np.random.default_rng(2)), special.ndtri(pit), atol=1e-9)


@every_family
def test_far_responses_have_finite_ordered_residuals_and_scores(name):
    family = build(name)
    y, _, trials = example(family)
    trials = None if trials is None else np.full(len(y), 1e4)
    distribution = family.at(family.start(y, np.ones(len(y)), trials)[:, None], None if trials is None else trials[:1])
    far = np.array([-1e200, -1e6, -50, 0, 1e-200, 1e-9, 1, 1 - 1e-12, 3, 60, 1e3, 1e4, 1e12, 1e200])
    far = np.sort(far[~family.unsupported(far, None if trials is None else trials[:1])])
    residuals = distribution.residuals(far, np.random.default_rng(0))
    assert np.isfinite(residuals).all()
    assert all(a <= b for a, b in pairwise(residuals))
    assert (distribution.crps(far[np.abs(far) < 1e100]) >= 0).all()


@every_family
def test_missing_rows_give_nan_and_wild_ones_do_not_raise(name):
    family = build(name)
    y, eta, trials = example(family)
    rng = np.random.default_rng(0)
    expected = family.at(eta, trials).crps(y)
    eta[-1][0] = y[1] = np.nan
    distribution = family.at(eta, trials)
    assert_allclose(distribution.crps(y), [np.nan, np.nan, *expected[2:]], rtol=1e-8)
    assert np.isnan([distribution.quantile(0.5)[0], distribution.sample(rng)[0], distribution.cdf(y)[1]]).all()
    wild = [rng.choice([-np.inf, -800, -40, 0, 40, 800, np.inf, np.nan], len(y)) for _ in eta]
    with np.errstate(all="ignore"):
        for order in range(4):
            assert family.derivatives(np.nan_to_num(y), wild, order, trials).value.shape == y.shape
    assert family.at([x[:0] for x in eta], None if trials is None else trials[:0]).crps(y[:0]).shape == (0,)


@every_link
def test_start_counts_weights_as_rows_in_any_order(name, parameter, link):
    family = build(name, {parameter: link})
    y, _, trials = example(family)
    weights = np.random.default_rng(3).integers(0, 4, len(y))
    rows = np.repeat(np.arange(len(y)), weights)[::-1]
    for method in (family.start, family.units):
        repeated = method(y[rows], np.ones(len(rows)), None if trials is None else trials[rows])
        assert_allclose(method(y, weights.astype(float), trials), repeated, rtol=1e-10, atol=1e-12)


@every_link
def test_start_is_finite_for_awkward_responses(name, parameter, link):
    family = build(name, {parameter: link})
    usual = example(family)[0]
    for y in (
        [0] * 5,
        [1] * 5,
        [0.1] * 7,
        [-3, -1],
        [-1, 1],
        [0, 0, 1e9],
        [*usual, 1e7],
        [*np.tile(usual, 20), -1e7],
    ):
        y = np.array(y, dtype=float)
        if family.unsupported(y).any():
            continue
        start, units = family.start(y, np.ones(len(y))), family.units(y, np.ones(len(y)))
        with np.errstate(all="ignore"):
            jet = family.derivatives(y, start[:, None], 2)
        assert all(np.isfinite(entry).all() for entry in (jet.value, *jet.terms.values())), y[-1]
        assert (np.isfinite(units) & (units > 0)).all()


@pytest.mark.parametrize("name", [name for name in NAMES if not build(name).unsupported(np.array([2.5]))[0]])
def test_start_follows_a_change_of_units(name):
    family = build(name)
    y, eta, _ = example(family)
    weights, shift = np.ones(len(y)), -7e3 * family.location
    before, after = (family.at(family.start(x, weights)[:, None]) for x in (y, 1e3 * y + shift))
    assert_allclose(after.quantile(0.8), 1e3 * before.quantile(0.8) + shift)
    if family.location:
        assert_allclose(family.units(1e3 * y + shift, weights)[0], 1e3 * family.units(y, weights)[0])
        assert_allclose(family.at([eta[0] + 5, *eta[1:]]).log_density(y + 5), family.at(eta).log_density(y))


@every_family
def test_an_ordinary_fit_has_no_limits_and_survives_pickling(name):
    family = build(name)
    y, eta, trials = example(family)
    assert family.limits(eta) == []
    copy = pickle.loads(pickle.dumps(family))
    assert_array_equal(copy.at(eta, trials).log_density(y), family.derivatives(y, eta, 0, trials).value)
