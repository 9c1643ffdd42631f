"""`effect` through nested terms, other tables, many levels and groups, beside what `predict` gives."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.algebra import Dense
from nestgam_cli.commands import app
from studies import questions as study

N = 400


@cache
def table():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.uniform(-1, 1, (N, 4)), columns=["a", "b", "east", "north"])
    frame["time"] = pd.date_range("2020-01-01", periods=N, tz="Europe/London")
    frame["day"], frame["g"] = frame["time"].dt.day_name(), rng.choice(["p", "q"], N)
    frame["field"] = np.sin(3 * frame["east"]) + rng.normal(0, 0.3, N)
    frame["y"] = (
        np.sin(2 * frame["a"] + frame["b"])
        + 2 * frame["a"].ewm(alpha=0.3, adjust=False).mean()
        + np.sin(3 * frame["east"])
        + (frame["g"] == "q")
        + rng.normal(0, 0.3, N)
    )
    return frame


def fit(terms, data=None, **more):
    spec = {"data": {"time": "time", **(data or {})}, "response": "y", "predictors": {"mu": terms}}
    options = {key: more.pop(key) for key in ("by", "jobs", "tables") if key in more}
    return nestgam_cli.fit(spec | more, table(), **options)


@cache
def nested():
    terms = {
        "index": {"smooth": {"single_index": ["a", "b"]}, "k": 6},
        "memory": {"smooth": {"exp_smooth": "a", "rate": ["gap"]}, "k": 4},
        "before": {"linear": 'lag(root, "2d")'},
        "near": {"linear": {"kernel_smooth": "y", "over": ["east", "north"], "neighbours": 10}},
        "day": {"factor": "day"},
    }
    return fit(terms, {"derive": {"root": "sqrt(a + 1)"}})


AT = {"b": 0.2, "east": 0.1, "north": -0.3, "day": "Monday"}


def steady(a):
    """Long after training, by when a smooth has forgotten all else."""
    return pd.DataFrame({"time": pd.date_range("2021-03-01", periods=200, tz="Europe/London"), "a": a, **AT})


def test_a_column_counts_through_every_term_with_the_inner_uncertainty():
    run, values = nested(), [-0.5, 0.4]
    expected = pd.concat([run.predict(steady(a), se=True).tail(1) for a in values])
    found = run.effect({"a": values}, at=AT)
    np.testing.assert_allclose(found.iloc[:, 1:], expected[["mu", "mu_se", "mu_lower", "mu_upper"]], rtol=1e-7)

    gradient = (run.lpmatrix(steady(0.4)) - run.lpmatrix(steady(-0.5))).iloc[-1]
    contrast = run.effect({"a": 0.4}, against={"a": -0.5}, at=AT).iloc[0]
    assert contrast["estimate"] == pytest.approx(np.diff(expected["mu"])[0])
    assert contrast["std_error"] == pytest.approx(np.sqrt(gradient @ run.covariance_corrected @ gradient))


def test_a_slope_is_the_finite_difference_of_predict():
    run = nested()
    low, high = (run.predict(steady(a))["mu"].iloc[-1] for a in (0.299, 0.301))
    gradient = (run.lpmatrix(steady(0.301)) - run.lpmatrix(steady(0.299))).iloc[-1] / 0.002
    found = run.effect({"a": 0.3}, at=AT, slope=True).iloc[0]
    assert found["estimate"] == pytest.approx((high - low) / 0.002, rel=1e-4)
    assert found["std_error"] == pytest.approx(np.sqrt(gradient @ run.covariance_corrected @ gradient), rel=1e-4)


def test_an_excluded_nested_term_needs_no_columns():
    run, rows = nested(), steady(0.1)
    whole = run.predict(rows, terms=True).iloc[-1]
    found = run.predict(rows.drop(columns=["b", "east", "north"]), exclude=["index", "near"], se=True).iloc[-1]
    assert found["mu"] == pytest.approx(whole["mu"] - whole["mu.index"] - whole["mu.near"])
    gradient = run.lpmatrix(rows).iloc[-1]
    gradient[gradient.index.str.match(r"sigma|mu\.(index|near)")] = 0
    assert found["mu_se"] == pytest.approx(np.sqrt(gradient @ run.covariance_corrected @ gradient))


def test_derived_names_expressions_and_levels_can_be_varied():
    run = nested()
    slope = run.coefficients.set_index("term").loc["before", "estimate"]
    for name in ("root", 'lag(root,"2d")'):
        assert run.effect({name: 1.2}, against={name: 0.2})["estimate"].item() == pytest.approx(slope)
    days = run.effect("day")
    assert days["day"].tolist()[::3] == ["Monday", "Thursday", "Sunday"]
    assert days.attrs["held"].keys() == {"a", "b", "east", "north"}
    assert float(days.attrs["held"]["b"]) == pytest.approx(table()["b"][2:].median(), abs=0.01)


def test_another_tables_series_and_a_kernels_records_hold_the_value_throughout():
    terms = {
        "memory": {"linear": {"exp_smooth": "weather.a", "delay": "1d"}},
        "near": {"linear": {"kernel_smooth": "field", "over": ["east"], "neighbours": 10}},
        "trend": {"linear": "time"},
    }
    other = {"tables": {"weather": {"path": "unused.csv", "time": "time"}}}
    run = fit(terms, other, tables={"weather": table()[["time", "a"]]})
    slopes = run.coefficients.query("name == 'slope'").set_index("term")["estimate"]
    for column, term in (("weather.a", "memory"), ("field", "near")):
        assert run.effect({column: 0.5}, against={column: -0.5})["estimate"].item() == pytest.approx(slopes[term])
    daily = run.coefficients.set_index("term").loc["trend", "estimate"]
    found = run.effect({"time": "2020-02-01:2020-06-01:3"}, slope=True)
    np.testing.assert_allclose(found["estimate"], daily, rtol=1e-6)


def test_a_step_has_no_slope_and_the_end_of_a_domain_has_a_one_sided_one():
    run = fit({"step": {"linear": "a > 0"}, "power": {"linear": "(b + 1) ** 1.5"}})
    with pytest.warns(NestgamWarning, match="1 of 2 rows are empty"):
        assert run.effect({"a": [0, 0.5]}, slope=True)["estimate"].isna().tolist() == [True, False]
    assert abs(run.effect({"b": -1}, slope=True)["estimate"].item()) < 0.01


def test_blocked_levels_give_the_dense_answers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat([f"s{j}" for j in range(120)], 4), "x": rng.uniform(size=480)})
    frame["y"] = np.repeat(rng.normal(size=(2, 120)), 4, axis=1).T @ [1, 0] + frame["x"] * np.repeat(
        rng.normal(1, 1, 120), 4
    )
    frame["y"] += rng.normal(0, 0.3, 480)
    terms = {"x": {"linear": "x"}, "a": {"random": "id"}, "b": {"random": "id", "slope": "x"}}
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": terms}}, frame)
    assert run.model.eliminated
    question = {"vary": {"id": ["s1", "s2", "s3"], "x": [0.2, 0.8]}, "against": {"id": "s0"}, "simultaneous": True}
    blocked, population = run.effect(**question), run.predict(frame[["x"]], exclude=["a", "b"], se=True)
    dense = np.array(run.model.uncertainty(corrected=True))
    run.model = replace(run.model, eliminated=[], corrected_covariance=dense, covariance=Dense(dense).stored())
    expected = run.effect(**question)
    np.testing.assert_allclose(blocked["std_error"], expected["std_error"], rtol=1e-7)
    widths = [each["upper"] - each["lower"] for each in (blocked, expected)]
    np.testing.assert_allclose(*widths, rtol=0.02)
    np.testing.assert_allclose(population["mu_se"], run.predict(frame, exclude=["a", "b"], se=True)["mu_se"])


def test_a_band_over_a_whole_line_is_scheffes_and_a_slope_is_students():
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": {"a": {"linear": "a"}}}}, table())
    band = run.effect({"a": np.tan(np.linspace(-1.55, 1.55, 80))}, simultaneous=True)
    np.testing.assert_allclose((band["upper"] - band["estimate"]) / band["std_error"], 2.457, rtol=0.015)
    few = table().head(8)
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": {"a": {"linear": "a"}}}}, few)
    line, found = stats.linregress(few["a"], few["y"]), run.effect({"a": 0}, slope=True).iloc[0]
    assert found["upper"] == pytest.approx(line.slope + stats.t.ppf(0.975, 6) * line.stderr, rel=2e-3)


def test_each_group_answers_for_itself():
    run = fit({"a": {"smooth": "a", "k": 5}}, by="g", jobs=1)
    found = run.effect({"a": [0.5]}, against={"a": 0})
    assert found["group"].tolist() == ["p", "q"]
    assert found["estimate"][1] == run.groups["q"].effect({"a": [0.5]}, against={"a": 0})["estimate"].item()
    assert run.effect("a", at={"g": "q"})["group"].unique().tolist() == ["q"]
    assert len(run.plot("a").subfigs) == len(run.plot_effect("a").subfigs) == 2


def test_a_levels_probability_is_that_of_predict():
    frame = table().assign(y=pd.cut(table()["y"], [-9, 0, 1, 9], labels=["low", "mid", "top"]).astype(str))
    terms = {level: {"a": {"linear": "a"}} for level in ("mid", "top")}
    run = nestgam_cli.fit({"response": "y", "family": "multinomial", "predictors": terms}, frame)
    expected = run.predict(pd.DataFrame({"a": [0.3]}), se=True)[["low", "low_se", "low_lower", "low_upper"]]
    np.testing.assert_allclose(run.effect({"a": 0.3}, parameter="low").iloc[:, 1:], expected)
    odds = run.effect({"a": 1}, against={"a": 0}, parameter="top")["ratio"].item()
    assert np.log(odds) == pytest.approx(run.coefficients.query("predictor == 'top'")["estimate"].iloc[1])


def test_with_a_term_left_out_earlier_errors_do_not_count():
    run = fit({"a": {"linear": "a"}, "g": {"factor": "g"}}, errors={"ar": 1})
    found = run.predict(table().tail(5), exclude="g")
    np.testing.assert_allclose(found["mean"], found["mu"])
    np.testing.assert_allclose(run.effect({"a": table()["a"].tail(5)}, exclude="g")["estimate"], found["mu"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary aa", "Did you mean 'a'"),
        ("--vary a=x", "takes a number"),
        ("--vary a=0:1", "FROM:TO:COUNT"),
        ("--vary a --at a=1", "both varied and held"),
        ("--vary a --against b", "COLUMN=VALUE"),
        ("--vary day --slope", "as levels"),
        ("--vary day=Someday", "no training row has"),
        ("--vary a --parameter sigma", "does not depend on a"),
        ("--vary b --exclude index", "does not depend on b"),
        ("--vary a --exclude idx", "Did you mean 'index'"),
        ("--vary a --level 95", "between 0 and 1"),
        ("--vary a --out a.txt", "format"),
    ],
)
def test_a_faulty_question_is_refused(arguments, message, saved):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["effect", saved, *arguments.split()], catch_exceptions=False)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return str(nested().save(tmp_path_factory.mktemp("effect") / "run"))


def test_the_command_writes_a_table_or_a_figure(saved, tmp_path):
    done = CliRunner().invoke(app, ["effect", saved, "--vary", "a=-0.5:0.5:3", "--against", "a=0"])
    expected = nested().effect({"a": [-0.5, 0, 0.5]}, against={"a": 0})
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.stdout)), expected)
    assert "held at typical values: " in done.stderr and "north = " in done.stderr
    CliRunner().invoke(app, ["effect", saved, "--vary", "a=0:1:5", "--out", str(tmp_path / "a.svg")])
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


def test_the_study_of_coverage_runs():
    found = pd.DataFrame([study.replicate(seed) for seed in range(2)])
    assert found.to_numpy().mean() > 0.7
