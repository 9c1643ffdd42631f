"""Censored, ordinal and beta-binomial responses and proportions, from the spec to the predictions."""

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_laml_gradient, assert_likelihood_derivatives
from numpy.testing import assert_allclose
from scipy import special, stats
from transformation_cases import posed

import nestgam_cli
from nestgam_cli import InputError
from nestgam_cli.engine.starts import find_start
from nestgam_cli.families import make_family
from nestgam_cli.families.mixture import mixed
from nestgam_cli.starter.survey import choose_family

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")

GRADES = ["poor", "fair", "good", "best"]
INDEX = {"mu": {"index": {"smooth": {"single_index": ["a", "b"]}, "k": 6}}}
LINE = {"mu": {"line": {"linear": "signal"}}}
BOUNDS = {"lower": 0.6, "upper": "cap"}
# The family as it is written, and the true values of its constant parameters.
CASES = {
    "normal": ({"name": "gaussian", "censored": BOUNDS}, {"sigma": 0.5}),
    "amount": ({"name": "gamma", "censored": BOUNDS}, {"phi": 0.25}),
    "grade": ({"name": "ordinal", "levels": GRADES}, {"width_fair": 1, "width_good": 1.5}),
    "hits": ({"name": "beta_binomial", "trials": "n"}, {"phi": 6}),
}


def simulated(rows, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    signal = 1.5 * np.tanh(0.8 * frame["a"] + 0.6 * frame["b"]).to_numpy()
    cap, n = rng.uniform(1.8, 3, rows), rng.integers(5, 30, rows)
    hits = rng.binomial(n, rng.beta(6 * special.expit(signal), 6 * special.expit(-signal)))
    return frame.assign(
        signal=signal,
        cap=cap,
        n=n,
        g=rng.choice(list("pq"), rows),
        t=np.arange(rows),
        normal=np.clip(1 + signal + 0.5 * rng.normal(size=rows), 0.6, cap),
        amount=np.clip(rng.gamma(4, np.exp(signal) / 4), 0.6, cap),
        grade=np.array(GRADES)[np.searchsorted([0, 1, 2.5], 1 + signal + rng.logistic(size=rows))],
        hits=hits,
        share=(hits / n).round(3),
    )


def spec_for(response, predictors=LINE, family=None, **more):
    return {"response": response, "family": family or CASES[response][0], "predictors": predictors, **more}


@pytest.mark.parametrize("response", CASES)
def test_likelihood_and_laml_with_a_nested_term(response):
    second = next(iter(CASES[response][1]))
    spec = spec_for(response, INDEX | {second: {"a": {"smooth": "a", "k": 4}}})
    problem = posed(spec, simulated(250))[1]
    with np.errstate(all="ignore"):
        start = find_start(problem, np.random.default_rng(0)).point.coefficients
        assert_likelihood_derivatives(problem, start + 0.02 * np.random.default_rng(1).normal(size=problem.size))
        assert_laml_gradient(problem)


@pytest.mark.parametrize("response", CASES)
def test_a_truth_is_recovered_and_stored(response, tmp_path):
    frame = simulated(4000 if response == "grade" else 1000)  # a level says less than a number
    index = {"mu": {"index": {"smooth": {"single_index": ["a", "b"]}}}}
    run = nestgam_cli.fit(spec_for(response, index, split={"test": "t < 50"}, predictive="posterior"), frame)
    assert run.converged and not run.info["warnings"]
    predicted, family = run.predict(frame[:100], se=True, quantiles=[0.1, 0.9]), run.model.family
    truth = frame["signal"][:100] + (response in ("normal", "grade"))
    assert np.sqrt(np.mean((family.links[0].forward(predicted["mu"]) - truth) ** 2)) < 0.15
    for name, value in CASES[response][1].items():
        assert abs(predicted[name][0] - value) < 3 * predicted[f"{name}_se"][0] < 0.3 * value
    assert stats.kstest(run.rows["residual"], "norm").pvalue > 0.01
    run.save(tmp_path / "run")
    loaded = nestgam_cli.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.predict(frame[:100], se=True, quantiles=[0.1, 0.9]), predicted)
    assert loaded.evaluate(frame[:50])["crps"] == pytest.approx(run.evaluate()["crps"])


def test_a_censored_fit_follows_a_large_shift():
    frame = simulated(200)
    moved = frame.assign(normal=frame["normal"] + 1e6, cap=frame["cap"] + 1e6)
    family = {"name": "gaussian", "censored": {"lower": 1e6 + 0.6, "upper": "cap"}}
    before = nestgam_cli.fit(spec_for("normal"), frame).predict(frame)
    after = nestgam_cli.fit(spec_for("normal", family=family), moved).predict(moved)
    assert_allclose(after[["mu", "mean"]] - 1e6, before[["mu", "mean"]], atol=1e-6)


def test_a_bound_that_the_file_lacks_is_lifted_with_a_warning():
    frame = simulated(200)
    run = nestgam_cli.fit(spec_for("normal"), frame)
    assert (run.predict(frame, quantiles=[0.99])["q0.99"] <= frame["cap"]).all()
    with pytest.warns(nestgam_cli.NestgamWarning, match="no 'cap'.*not censored"):
        free = run.predict(frame.drop(columns="cap"), quantiles=[0.99])
    assert_allclose(free["q0.99"], np.maximum(stats.norm.ppf(0.99, free["mu"], free["sigma"]), 0.6))


def test_a_level_that_is_always_censored_is_reported():
    frame = simulated(200)
    frame.loc[frame["g"] == "q", "normal"] = 0.6
    run = nestgam_cli.fit(spec_for("normal", {"mu": {"g": {"factor": "g"}}}), frame)
    assert run.converged and "only censored responses" in " ".join(run.info["warnings"])


def test_numbered_levels_give_the_mean_and_quantiles_in_their_numbers():
    frame, values = simulated(200), np.array([0, 5, 10, 50])
    frame["score"] = frame["grade"].map(dict(zip(GRADES, values)))
    predicted = nestgam_cli.fit(spec_for("score", family="ordinal"), frame).predict(frame, quantiles=[0.6])
    chances = predicted[values.astype(str)].to_numpy()
    assert_allclose(predicted["mean"], chances @ values)
    assert_allclose(predicted["q0.6"], values[np.sum(chances.cumsum(axis=1) < 0.6, axis=1)])


def test_an_ordinal_with_an_unseen_level_against_simulation():
    family, rng = make_family("ordinal", levels=GRADES), np.random.default_rng(0)
    draws = np.searchsorted([0, 1, 2.5], 0.7 + 2 * rng.normal(size=400_000) + rng.logistic(size=400_000))
    covariance = np.tile(np.diag([4.0, 0, 0])[..., None], 4)
    found, y = mixed(family, np.tile(family.to_eta(0.7, 1, 1.5)[:, None], 4), covariance), np.arange(4.0)
    assert_allclose(np.exp(found.log_density(y)), np.bincount(draws) / len(draws), atol=3e-3)
    assert_allclose(
        found.crps(y), np.abs(draws - y[:, None]).mean(axis=1) - np.abs(np.diff(draws)).mean() / 2, atol=6e-3
    )
    assert_allclose(found.mean(), draws.mean(), atol=6e-3)
    assert found.quantile(0.5)[0] == np.median(draws)


@pytest.mark.parametrize("absent", GRADES)
def test_a_listed_level_may_be_absent(absent):
    frame = simulated(300).query("grade != @absent")
    run = nestgam_cli.fit(spec_for("grade"), frame)
    assert run.converged and f"'{absent}' is almost 0" in " ".join(run.info["warnings"])
    assert run.predict(frame)[absent].max() < 0.01


def test_a_ranked_score_is_not_compared_with_a_brier_score():
    frame, split = simulated(200), {"fraction": 0.3}
    runs = [nestgam_cli.fit(spec_for("grade", {}, family, split=split), frame) for family in (None, "multinomial")]
    assert set(nestgam_cli.compare(runs)[1]["differences"]) == {"log_score", "error_rate"}


def test_very_many_trials_against_scipy():
    found = make_family("beta_binomial").at(make_family("beta_binomial").to_eta(0.3, 40)[:, None], np.array([30_000.0]))
    chances, y = stats.betabinom.pmf(np.arange(30_001), 30_000, 12, 28), np.array([200, 8000, 12_000])
    assert_allclose(found.cdf(y), chances.cumsum()[y], rtol=1e-6)
    assert_allclose(
        found.crps(y), np.sum((chances.cumsum() - (np.arange(30_001) >= y[:, None])) ** 2, axis=1), rtol=1e-3
    )


def test_proportions_fit_as_their_counts_and_predict_as_proportions():
    frame, family = simulated(200), CASES["hits"][0]
    shares, counts = (nestgam_cli.fit(spec_for(response, family=family), frame) for response in ("share", "hits"))
    assert shares.info["laml"] == counts.info["laml"]
    own, other = (run.predict(frame, quantiles=[0.9])[["mean", "q0.9"]] for run in (shares, counts))
    assert_allclose(own, other / frame[["n"]].to_numpy())
    assert_allclose(shares.rows["observed"], frame["share"], atol=1e-3)


def test_a_group_of_noughts_and_ones_is_still_of_proportions():
    frame = simulated(200)
    frame["share"] = frame["share"].where(frame["g"] == "p", frame["share"].round())
    run = nestgam_cli.fit(spec_for("share", {}, {"name": "binomial", "trials": "n"}), frame, by="g", jobs=1)
    own = frame[frame["g"] == "q"]
    assert_allclose(run.predict(own)["mu"], np.average(own["share"], weights=own["n"]), rtol=1e-3)


def test_an_overdispersed_binomial_is_sent_to_the_beta_binomial():
    run = nestgam_cli.fit(spec_for("hits", family={"name": "binomial", "trials": "n"}), simulated(200))
    assert "`family: beta_binomial`" in " ".join(run.info["warnings"])


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("amount", "lognormal", r"response: log\(y\)"),
        ("hits", "quasipoisson", "family: negative_binomial"),
        ("hits", {"name": "poisson", "censored": {"upper": 5}}, "takes no 'censored'"),
        ("normal", {"name": "gaussian", "censored": {"lowr": 5}}, "Did you mean 'lower'"),
        ("normal", {"name": "gaussian", "censored": {"lower": 2, "upper": "cap"}}, "must be below the upper"),
        ("normal", {"name": "gaussian", "censored": {"lower": 9}}, "Every training row"),
        ("normal - 0.6", {"name": "gpd", "censored": {"lower": 0}}, "inside the range"),
        ("normal - 0.6", {"name": "gamma", "censored": {"lower": 0}}, "inside that range"),
        ("grade", "ordinal", "lowest to the highest"),
        ("grade", {"name": "ordinal", "levels": GRADES[1:]}, "'poor', which is not in"),
        ("grade", {"name": "ordinal", "levels": [*GRADES, "fair"]}, "twice"),
        ("a", "ordinal", "may have 25 levels"),
        ("hits", "beta_binomial", "number of trials"),
        ("hits > 3", {"name": "beta_binomial", "trials": 1}, "2 trials or more"),
        ("share", {"name": "binomial", "trials": 3}, "to two decimals"),
        ("share", "beta", "name: binomial, trials"),
    ],
)
def test_faults_are_named(response, family, message):
    with pytest.raises(InputError, match=message):
        nestgam_cli.fit(spec_for(response, {}, family), simulated(100))


@pytest.mark.parametrize(
    ("name", "counts", "first", "family"),
    [
        ("y", [20, 30, 50, 40, 15], 1, "ordinal"),
        ("wine quality", [3, 30, 50, 40, 2], 3, "ordinal"),
        ("y", [80, 40, 20, 8, 2], 1, "poisson"),
        ("y", [40, 60, 40, 20, 15], 0, "poisson"),
    ],
)
def test_init_tells_a_rating_from_a_count(name, counts, first, family):
    assert choose_family(pd.Series(first + np.repeat(np.arange(5), counts)), name)[0] == family


def test_censoring_takes_no_autoregressive_errors():
    with pytest.raises(InputError, match="takes no `errors`"):
        nestgam_cli.fit(spec_for("normal", data={"time": "t"}, errors={"ar": 1}), simulated(100))
