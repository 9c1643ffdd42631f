"""Predictive distributions of unseen levels and under `predictive: posterior`, from spec to scores."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.commands import app
from nestgam_cli.inference.widening import Widening
from nestgam_cli.report.diagnostics import category_panels

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
ADVICE = "predictive: posterior"


def subjects(seed, known=150, new=2000):
    """Four rows of each known subject, and one of each new one. `u` and `v` are standard normal by subject."""
    rng = np.random.default_rng(seed)
    ids = np.r_[np.repeat(np.arange(known), 4), known + np.arange(new)]
    u, v = (np.r_[stats.zscore(rng.normal(size=known)), rng.normal(size=new)][ids] for _ in "uv")
    return pd.DataFrame({"id": ids, "new": ids >= known, "u": u, "v": v, "x": rng.normal(0, 3, len(ids))}), rng


def by_subject(frame, family="gaussian", **terms):
    spec = {"response": "y", "family": family, "split": {"test": "new"}}
    return nestgam_cli.fit(spec | {"predictors": {"mu": {"id": {"random": "id"}} | terms}}, frame)


def test_new_subjects_with_intercepts_and_slopes():
    frame, rng = subjects(0)
    frame["y"] = 100 * (3 * frame.u + frame.v * frame.x + rng.normal(size=len(frame)))
    run = by_subject(frame, slope={"random": "id", "slope": "x"})
    assert 0.87 < run.scores["coverage"]["0.9"] < 0.93
    rows, sd = frame.iloc[[0, -2, -1]], run.info["random_effect_std"]
    found = run.predict(rows, quantiles=[0.95])
    total = np.sqrt(found.sigma**2 + rows.new * (sd["mu.id"] ** 2 + (sd["mu.slope"] * rows.x) ** 2))
    assert found["q0.95"].to_numpy() == pytest.approx(stats.norm.ppf(0.95, found.mu, total))
    assert found.sigma.nunique() == 1
    assert run.rows.query("split == 'test'").residual.std() == pytest.approx(1, abs=0.08)
    assert run.evaluate(frame[frame.new])["crps"] == pytest.approx(run.scores["crps"])


def test_new_subjects_with_large_counts():
    frame, rng = subjects(1, new=600)
    run = by_subject(frame.assign(y=rng.poisson(1000 * np.exp(0.7 * frame.u))), "poisson")
    assert 0.87 < run.scores["coverage"]["0.9"] < 0.93
    row, sd = run.predict(frame.tail(1)).iloc[0], run.info["random_effect_std"]["mu.id"]
    assert row["mean"] == pytest.approx(row.mu * np.exp(sd**2 / 2), rel=1e-4)


def test_new_subjects_with_a_binary_response():
    frame, rng = subjects(2)
    run = by_subject(frame.assign(y=rng.binomial(1, special.expit(-2 + 2 * frame.u))), "binomial")
    test, sd = run.rows.query("split == 'test'"), run.info["random_effect_std"]["mu.id"]
    row = test.iloc[0]
    assert row["mean"] == pytest.approx(stats.norm(special.logit(row.mu), sd).expect(special.expit), rel=1e-3)
    assert abs(row["mean"] - test.observed.mean()) < abs(row.mu - test.observed.mean())


def test_a_new_level_of_sigma():
    frame, rng = subjects(3, known=60, new=1)
    frame["y"] = np.exp(0.7 * frame.u) * rng.normal(size=len(frame))
    spec = {"response": "y", "predictors": {"sigma": {"id": {"random": "id"}}}}
    run = nestgam_cli.fit(spec, frame[~frame.new])
    row = run.predict(frame.tail(1), quantiles=[0.99]).iloc[0]
    spread = stats.norm(np.log(row.sigma), run.info["random_effect_std"]["sigma.id"])
    reached = spread.expect(lambda s: stats.norm.cdf(row["q0.99"], row.mu, np.exp(s)), lb=-9, ub=9)
    assert reached == pytest.approx(0.99, abs=2e-4)


@pytest.fixture(scope="module")
def series():
    rng, t = np.random.default_rng(4), np.arange(120)
    return pd.DataFrame({"t": t, "g": np.array(["a", "b"])[t % 2], "y": np.sin(t / 10) + rng.normal(0, 0.2, 120)})


SPEC = {
    "data": {"time": "t"},
    "response": "y",
    "split": {"test": "t >= 90"},
    "predictors": {"mu": {"t": {"smooth": "t"}}},
}
POSTERIOR = SPEC | {"predictive": "posterior"}


@pytest.mark.parametrize("corrected", [True, False])
def test_posterior_adds_the_standard_error(series, corrected):
    run = nestgam_cli.fit(POSTERIOR, series)
    found = run.predict(series.tail(1), quantiles=[0.975], se=True, corrected=corrected).iloc[0]
    assert found["q0.975"] - found.mu == pytest.approx(1.96 * np.hypot(found.sigma, found.mu_se), rel=3e-3)
    other = run.predict(series.tail(1), quantiles=[0.975], corrected=not corrected).iloc[0]
    assert (found["q0.975"] > other["q0.975"] + 1e-3) if corrected else (found["q0.975"] < other["q0.975"] - 1e-3)
    with pytest.warns(NestgamWarning, match="too extreme"):
        assert run.predict(pd.DataFrame({"t": [1e200]}), quantiles=[0.5]).isna().all(axis=None)
    plain = run.predict(series.tail(1), quantiles=[0.975], predictive="plug_in").iloc[0]
    assert plain["q0.975"] == pytest.approx(stats.norm.ppf(0.975, found.mu, found.sigma))


@pytest.mark.parametrize("by", [{}, {"by": "g", "jobs": 1}], ids=["one", "groups"])
def test_stored_rows_are_scored_again(series, by, tmp_path):
    nestgam_cli.fit(SPEC, series, out=tmp_path / "plug_in", **by)
    nestgam_cli.fit(POSTERIOR, series, out=tmp_path / "posterior", **by)
    runs = {name: nestgam_cli.load(tmp_path / name) for name in ("plug_in", "posterior")}
    assert runs["posterior"].scores["log_score"] < runs["plug_in"].scores["log_score"]
    for name, other in (("plug_in", "posterior"), ("posterior", "plug_in")):
        expected = pytest.approx(runs[name].scores["crps"])
        result = CliRunner().invoke(app, ["evaluate", str(tmp_path / other), "--predictive", name, "--json"])
        assert json.loads(result.stdout)["crps"] == expected
        assert (ADVICE in result.stderr) == (name == "plug_in")
        assert runs[name].evaluate(series.tail(30))["crps"] == expected
        assert [each["crps"] for each in nestgam_cli.compare([*runs.values()], predictive=name)] == [expected] * 2
    with pytest.raises(InputError, match="Did you mean 'posterior'"):
        runs["plug_in"].evaluate(predictive="posterio")


def test_rows_that_look_back_are_scored_again(series):
    terms = {"lag": {"linear": "lag(y, 1)"}, "past": {"smooth": {"exp_smooth": "sin(t)"}, "k": 6}}
    runs = [nestgam_cli.fit(spec | {"predictors": {"mu": terms}}, series) for spec in (SPEC, POSTERIOR)]
    assert runs[0].evaluate(predictive="posterior")["crps"] == pytest.approx(runs[1].scores["crps"])


def test_a_backtest_follows_its_spec(series):
    plain, wide = (nestgam_cli.backtest(spec, series, start=80, every=20, jobs=1) for spec in (SPEC, POSTERIOR))
    assert (wide.predictions["q0.95"] > plain.predictions["q0.95"]).all()
    assert [any(ADVICE in each for each in run.info["warnings"]) for run in (plain, wide)] == [True, False]
    assert wide.evaluate(predictive="posterior") == wide.evaluate()
    with pytest.raises(InputError, match="keeps no model"):
        plain.evaluate(predictive="posterior")


def test_a_multinomial_gives_predictive_probabilities(series):
    frame = series.assign(y=np.random.default_rng(5).choice(list("abc"), 120, p=[0.6, 0.3, 0.1]))
    spec = POSTERIOR | {"family": "multinomial", "predictors": {"c": {"t": {"linear": "t"}}}}
    run = nestgam_cli.fit(spec, frame)
    found, test = run.predict(frame.tail(30)), run.rows.query("split == 'test'")
    assert found[["mean.a", "mean.b", "mean.c"]].sum(axis=1).to_numpy() == pytest.approx(1)
    assert (found["mean.c"] > found["c"]).all()
    chances = [row[f"mean.{level}"] for (_, row), level in zip(found.iterrows(), frame.y.tail(30))]
    assert run.scores["log_score"] == pytest.approx(-np.log(chances).sum())
    drawn = next(category_panels(run.model, test)).table
    assert drawn.x.iloc[-1] == pytest.approx(found["mean.c"].mean())
    assert list(run.predict(frame.tail(1), predictive="plug_in")) == ["a", "b", "c"]


def test_a_level_with_only_zeros_stays_near_zero(series):
    frame = series.assign(y=np.random.default_rng(6).poisson(5, 120) * (series.g == "a"))
    run = nestgam_cli.fit(POSTERIOR | {"family": "poisson", "predictors": {"mu": {"g": {"factor": "g"}}}}, frame)
    row = run.predict(frame.tail(1), quantiles=[0.95]).iloc[0]
    assert row["mean"] < 0.05 and row["q0.95"] == 0


def test_the_warning_counts_the_rows(series):
    run, new = nestgam_cli.fit(SPEC, series), pd.DataFrame({"t": np.r_[20:70, 110:120]})
    assert any(ADVICE in each and "test rows" in each for each in run.info["warnings"])
    with pytest.warns(NestgamWarning, match="10 of 60 rows .*--predictive posterior"):
        run.predict(new, quantiles=[0.9])
    with pytest.warns(NestgamWarning, match=ADVICE):
        run.evaluate()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run.predict(new)
        run.predict(new, quantiles=[0.9], predictive="posterior")
        run.predict(series.head(90), quantiles=[0.9])
    assert not any(ADVICE in str(each.message) for each in caught)


def test_the_warning_needs_many_rows_or_a_large_excess():
    assert not Widening(rows=20, wider=2, excess=0.5).warnings()
    assert not Widening(rows=1000, wider=20, excess=5).warnings()
    assert Widening(rows=20, wider=10, excess=0.1).warnings()
    assert Widening(rows=20, wider=1, excess=0.9).warnings()
