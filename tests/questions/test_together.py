"""Questions put to every kind of model, beside what `predict` gives."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, special, stats

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.questions.overlays import overlays
from nestgam_cli.report.markup import run_page
from nestgam_cli.report.tables import figure_tables
from nestgam_cli.sklearn import NestGAM

N = 240
LINES = {"x": {"linear": "x"}, "z": {"linear": "z"}}
BOUNDS = {"lower": "log(0.5)", "upper": "log(cap)"}
LAGS = {"lags": "x", "from": 0, "to": 9}
CASES = {
    "censored": {"response": "log(price)", "family": {"name": "gaussian", "censored": BOUNDS}},
    "ordinal": {"response": "grade", "family": "ordinal"},
    "proportions": {"response": "share", "family": {"name": "beta_binomial", "trials": "n"}},
    "level curves": {"terms": {"own": {"random": "id", "curve": "x", "k": 4}}},
    "areas": {"terms": {"own": {"areas": "id"}}},
    "residual_smooth": {"terms": {"own": {"linear": {"residual_smooth": ["z", "w"], "neighbours": 10}}}},
    "shape": {"terms": {"x": {"smooth": "x", "k": 5, "shape": "increasing"}}},
    "learnt margin": {"terms": {"x": {"tensor": [{"exp_smooth": "x"}, "w"], "k": 3}}},
    "spline weights": {"terms": {"x": {"linear": {"single_index": [LAGS], "basis": "cubic", "k": 4}}}},
    "errors": {"errors": {"ar": 1}},
    "latent errors": {"response": "count", "family": "poisson", "errors": {"ar": 1}},
    "adapt": {"adapt": {"delay": 1}},
}
AT = {"z": 0.3, "w": -0.2, "id": "s3"}


@cache
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-1, 1, (N, 3)), columns=["x", "z", "w"]).assign(t=np.arange(N))
    subject, drift = rng.integers(8, size=N), signal.lfilter([0.4], [1, -0.7], rng.normal(size=N))
    y = frame["x"] + frame["x"].ewm(alpha=0.3).mean() + 0.5 * frame["z"] + np.sin(3 * frame["w"]) / 2 + drift
    y += np.sin(subject) * (1 + frame["x"]) / 2
    frame = frame.assign(id=[f"s{j}" for j in subject], y=y, cap=rng.uniform(2, 4, N), n=rng.integers(4, 12, N))
    frame["price"], frame["grade"] = np.clip(np.exp(y), 0.5, frame["cap"]), np.digitize(y, [-0.8, 0, 0.8]) + 1
    return frame.assign(share=rng.binomial(frame["n"], special.expit(y)) / frame["n"], count=rng.poisson(np.exp(2 + y)))


@pytest.fixture(scope="module")
def spec_of(tmp_path_factory):
    pairs = tmp_path_factory.mktemp("map") / "pairs.csv"
    pairs.write_text("a,b\n" + "".join(f"s{j},s{j + 1}\n" for j in range(7)))

    def spec(case):
        own = dict(CASES[case])
        terms = LINES | own.pop("terms", {})
        if case == "areas":
            terms["own"] = terms["own"] | {"adjacency": str(pairs)}
        return {"data": {"time": "t"}, "response": "y", "predictors": {"mu": terms}} | own

    return spec


@pytest.fixture(scope="module")
def fitted(spec_of):
    return cache(lambda case: nestgam_cli.fit(spec_of(case), table()))


def steady(x):
    """Long after training, by when a smooth has forgotten all else."""
    return pd.DataFrame({"t": N + np.arange(150), "x": x, "n": 5, "cap": 1.0, **AT})


@pytest.mark.parametrize("case", CASES)
def test_answers_agree_with_predict_after_pickling(case, fitted):
    run = pickle.loads(pickle.dumps(fitted(case)))
    at = {name: value for name, value in AT.items() if name in run.info["columns"]}
    low, high = (run.predict(steady(x), se=True, terms=True).iloc[-1] for x in (-0.5, 0.4))
    parts = [name for name in ("mu.intercept", "mu.x", "mu.z", "mu.own") if name in high]
    gradients = [run.lpmatrix(steady(x)).iloc[-1].mul(run.covariance.columns.str.match("mu")) for x in (-0.5, 0.4)]
    change, covariance = gradients[1] - gradients[0], run.covariance_corrected

    contrast = run.effect({"x": 0.4}, against={"x": -0.5}, at=at).iloc[0]
    assert contrast["estimate"] == pytest.approx(high[parts].sum() - low[parts].sum())
    assert contrast["std_error"] == pytest.approx(np.sqrt(change @ covariance @ change))
    assert ("ratio" in contrast) == (case in ("ordinal", "proportions", "latent errors"))
    if case != "adapt":
        found = run.effect({"x": 0.4}, at=at).iloc[0, 1:]
        assert_allclose(found, high[["mu", "mu_se", "mu_lower", "mu_upper"]], rtol=1e-6)

    last = parts[-1 if "mu.own" in parts else 1]
    rest = run.predict(steady(0.4), exclude=last).iloc[-1]["mu"]
    assert run.model.family.links[0].forward(rest) == pytest.approx(high[parts].sum() - high[last])
    spreads = run.predict(table(), terms=True)[parts[1:]].std(ddof=0)
    assert_allclose(run.terms["importance"], spreads, rtol=1e-6)
    assert run.terms["overlap"].between(0, 0.6).all() and 0.2 < run.info["deviance_explained"] < 0.95


def test_a_question_says_where_it_differs_from_a_prediction(fitted):
    with pytest.warns(NestgamWarning, match="without the correction of `adapt`"):
        fitted("adapt").effect("x")
    with pytest.warns(NestgamWarning, match="before it is censored"):
        fitted("censored").effect("x")
    with pytest.raises(InputError, match="does not depend on y"):
        fitted("residual_smooth").effect("y")
    terms = LINES | {"before": {"linear": "lag(y, 1)"}}
    run = nestgam_cli.fit({"data": {"time": "t"}, "response": "y", "predictors": {"mu": terms}}, table())
    with pytest.warns(NestgamWarning, match="immediate effect"):
        run.effect({"x": 0}, slope=True)


def test_adapt_does_not_learn_back_a_term_that_is_left_out(fitted):
    run, rows = fitted("adapt"), steady(0.9).assign(y=2.0)
    with pytest.warns(NestgamWarning, match="correct no prediction"):
        found = run.predict(rows, exclude="x")
    assert_allclose(found["mean"], run.effect({"z": AT["z"]}, exclude="x")["estimate"].item())


def test_an_ordinal_ratio_is_of_cumulative_odds(fitted):
    run = fitted("ordinal")
    lowest = run.effect({"x": [0, 1]}, parameter=1)["estimate"]
    ratio = run.effect({"x": 1}, against={"x": 0})["ratio"].item()
    assert np.log(ratio) == pytest.approx(-np.diff(special.logit(lowest))[0])


def test_the_estimator_takes_levels_that_are_numbers(fitted, spec_of):
    frame = table()[["t", "x", "z"]]
    found = NestGAM(spec_of("ordinal")).fit(frame, table()["grade"]).predict(frame)
    assert_allclose(found, fitted("ordinal").predict(frame)[["1", "2", "3", "4"]] @ np.arange(1, 5))


def test_a_comparison_overlays_the_populations_curve(fitted):
    run = fitted("level curves")
    [panel] = [each for each in overlays({"a": run, "b": fitted("errors")})[0].panels if each.name == "x"]
    curve, slope = panel.table.query("level == 'a'"), run.coefficients.set_index("term").loc["x", "estimate"]
    assert_allclose(np.diff(curve["estimate"]) / np.diff(curve["x"]), slope)


def test_a_comparison_keeps_odds_apart_from_means(fitted):
    runs = {case: fitted(case) for case in ("censored", "ordinal", "latent errors")}
    panels = {tuple(each.table["level"].unique()): each.y for each in overlays(runs)[0].panels if each.name == "x"}
    assert panels["ordinal",].plain == "multiplies the odds by"
    assert panels["censored", "latent errors"].plain == "multiplies by"


def test_the_report_has_the_fits_notes_and_the_curve_of_effect(fitted):
    run = fitted("shape")
    curve = figure_tables(run)["term-mu-x"]
    found = run.effect({"x": curve["x"]}, against={"x": curve["x"][0]})
    assert_allclose(found["estimate"], curve["estimate"] - curve["estimate"][0], atol=1e-9)
    assert "training rows are censored at the lower bound" in run_page(fitted("censored"), "", [], {})


def test_censored_rows_count_in_the_deviance_by_their_probability(fitted):
    run, frame = fitted("censored"), table()
    found, z = run.predict(frame), run.rows["observed"]
    sigma, is_low, is_high = found["sigma"][0], frame["price"] == 0.5, frame["price"] == frame["cap"]

    def deviance(mu):
        tails = stats.norm.logcdf(z, mu, sigma)[is_low].sum() + stats.norm.logsf(z, mu, sigma)[is_high].sum()
        return (((z - mu) / sigma) ** 2)[~is_low & ~is_high].sum() - 2 * tails

    assert is_low.sum() > 20 and is_high.sum() > 20
    expected = 1 - deviance(found["mu"]) / optimize.minimize_scalar(deviance).fun
    assert run.info["deviance_explained"] == pytest.approx(expected, abs=1e-6)


def test_a_model_of_nothing_but_a_latent_series_explains_nothing(spec_of):
    run = nestgam_cli.fit(spec_of("latent errors") | {"predictors": {"mu": {}}}, table().head(80))
    assert run.info["deviance_explained"] == pytest.approx(0, abs=1e-6)


def test_a_censored_log_goes_back_to_a_censored_price(fitted, spec_of):
    run, frame = fitted("censored"), table()
    row = run.predict(frame.head(1), original=True).iloc[0]
    low, high, price = 0.5, frame["cap"][0], stats.lognorm(row["sigma"], scale=np.exp(row["mu"]))
    assert row["mean"] == pytest.approx(low + integrate.quad(price.sf, low, high)[0], rel=1e-6)
    y = frame["price"][0]
    squares = (
        integrate.quad(lambda x: price.cdf(x) ** 2, low, y)[0] + integrate.quad(lambda x: price.sf(x) ** 2, y, high)[0]
    )
    assert run.evaluate(frame.head(1), original=True)["crps"] == pytest.approx(squares, rel=1e-6)

    # A censored row has a probability, which no scale changes.
    jacobian = np.log(frame.query("0.5 < price < cap")["price"]).sum()
    assert run.evaluate(frame, original=True)["log_score"] == pytest.approx(run.evaluate(frame)["log_score"] + jacobian)
    with pytest.raises(InputError, match="do not keep their bounds"):
        nestgam_cli.backtest(spec_of("censored"), frame, start=200, every=100, jobs=1).evaluate(original=True)


def test_a_proportion_is_undone_only_by_a_factor(spec_of):
    frame = table().assign(percent=100 * table()["share"], score=table()["share"] + 1)
    run = nestgam_cli.fit(spec_of("proportions") | {"response": "percent / 100"}, frame)
    assert_allclose(run.predict(frame, original=True)["mean"], 100 * run.predict(frame)["mu"])
    with pytest.raises(InputError, match="only a multiple"):
        nestgam_cli.fit(spec_of("proportions") | {"response": "score - 1"}, frame).predict(frame, original=True)


@pytest.mark.parametrize("case", ["censored", "ordinal", "latent errors"])
def test_a_lone_term_overlaps_nothing(case, spec_of):
    run = nestgam_cli.fit(spec_of(case) | {"predictors": {"mu": {"x": LINES["x"]}}}, table().head(80))
    assert run.terms["overlap"].item() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("subjects", [12, 120])
def test_random_effects_are_no_rivals_of_what_their_levels_share(subjects):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(subjects), 10), "day": np.tile(np.arange(10.0), subjects)})
    height, slope = rng.normal(size=(2, subjects))[:, frame["id"]]
    frame["dose"] = frame["id"] % 2
    frame["y"] = height + (1 + slope) * frame["day"] + 3 * frame["dose"] + rng.normal(size=len(frame))
    terms = {name: {"linear": name} for name in ("day", "dose")}
    terms |= {"a": {"random": "id"}, "b": {"random": "id", "slope": "day"}}
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": terms}}, frame)
    assert bool(run.model.eliminated) == (subjects == 120)
    assert run.terms["overlap"].max() < 0.2 and "other terms" not in run.summary()
