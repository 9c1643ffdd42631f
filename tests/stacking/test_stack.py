"""`nestgam stack`: its likelihood, its weights, its mixture, and what the other commands make of it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_laml_gradient, assert_likelihood_derivatives
from scipy import integrate, optimize, special, stats
from typer.testing import CliRunner

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.commands import app
from nestgam_cli.families.stacking import PRIOR_ROWS
from nestgam_cli.model.train import pose
from nestgam_cli.report.tables import figure_tables
from nestgam_cli.run import Tally
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.stacking.learning import prepare_weights
from nestgam_cli.tables.table import open_table

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")

SLOPES = {"up": 2.0, "down": -2.0, "flat": 0.0}
SMOOTH = {"predictors": {"all": {"u": {"smooth": "u", "k": 6}}}}


def true_weights(u):
    return special.softmax([0 * u, 1.5 * np.sin(2.5 * u), u - 0.5], axis=0)


def rows_of(rng, n, slope=None):
    """By default from a mixture of three lines, whose shares vary with u."""
    frame = pd.DataFrame({"x": rng.normal(size=n), "u": rng.uniform(-1.5, 1.5, n), "g": rng.choice(["a", "b"], n)})
    if slope is None:
        chosen = (true_weights(frame["u"].to_numpy()).cumsum(axis=0) < rng.random(n)).sum(axis=0)
        slope = np.array(list(SLOPES.values()))[chosen]
    return frame.assign(y=slope * frame["x"] + rng.normal(0, 0.7, n))


def line(frame, family="gaussian", **keys):
    spec = {"response": "y", "family": family, "predictors": {"mu": {"x": {"linear": "x"}}}}
    return nestgam_cli.fit(spec | keys, frame)


@pytest.fixture(scope="module")
def runs():
    rng = np.random.default_rng(0)
    return {name: line(rows_of(rng, 1500, slope)) for name, slope in SLOPES.items()}


@pytest.fixture(scope="module")
def frame():
    return rows_of(np.random.default_rng(1), 3000)


@pytest.fixture(scope="module")
def stack(runs, frame):
    return nestgam_cli.stack(runs, frame, weights=SMOOTH, overrides=["split.fraction=0.1"])


def normals(runs, frame):
    predicted = [run.predict(frame) for run in runs.values()]
    return stats.norm(np.array([each["mu"] for each in predicted]), np.array([each["sigma"] for each in predicted]))


def test_derivatives_of_the_likelihood_and_of_laml(runs, frame):
    some = frame[:400].assign(w=np.linspace(0.5, 2, 400))
    terms = {"all": {"u": {"smooth": "u", "k": 5}}, "down": {"index": {"smooth": {"single_index": ["u", "x"]}, "k": 3}}}
    for chosen, check in ((terms, assert_likelihood_derivatives), ({"all": terms["all"]}, None)):
        spec = read_spec({"response": "y", "family": "multinomial", "weights": "w", "predictors": chosen})
        densities = normals(runs, some).logpdf(some["y"]).T
        densities[0, 0] = -np.inf
        problem = pose(prepare_weights(spec, list(runs), densities, open_table(some), {}, Tally()))
        if check:
            check(problem, 0.5 * np.random.default_rng(2).normal(size=problem.size))
        else:
            assert_laml_gradient(problem)


def test_weights_that_vary_are_recovered(stack, frame):
    predicted, truth = stack.predict(frame, se=True), true_weights(frame["u"].to_numpy())
    assert stack.converged
    assert not stack.info["warnings"]
    for name, own in zip(SLOPES, truth):
        error, expected = (
            np.mean((predicted[f"weight.{name}"] - own) ** 2),
            np.mean(predicted[f"weight.{name}_se"] ** 2),
        )
        assert error < min(3 * expected, 0.1 * own.var())
    covered = [
        (predicted[f"weight.{n}_lower"] < w) & (w < predicted[f"weight.{n}_upper"]) for n, w in zip(SLOPES, truth)
    ]
    assert np.mean(covered) > 0.85
    assert all(each["differences"]["log_score"]["difference"] > 100 for each in stack.scores["runs"])


def test_constant_weights_are_those_of_a_general_optimiser(runs, frame):
    densities = normals(runs, frame).pdf(frame["y"])

    def loss(odds):
        weights = special.softmax(np.r_[0, odds])
        return -np.log(weights @ densities).sum() - PRIOR_ROWS * np.log(weights).sum()

    expected = special.softmax(np.r_[0, optimize.minimize(loss, np.zeros(2)).x])
    found = [each["weight"] for each in nestgam_cli.stack(runs, frame).info["runs"]]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_useless_first_run_and_two_equal_ones(runs):
    three = {"down": runs["down"], "up": runs["up"], "again": runs["up"]}
    new = rows_of(np.random.default_rng(3), 300, 2.0)
    constant, varying = (nestgam_cli.stack(three, new, weights=weights) for weights in (None, SMOOTH))
    np.testing.assert_allclose([each["weight"] for each in constant.info["runs"]], [0, 0.5, 0.5], atol=0.002)
    assert varying.converged
    assert varying.info["reference"] == "up"
    assert varying.info["runs"][0]["weight"] < 0.01


def test_predictions_and_scores_are_those_of_the_mixture(stack, runs, frame):
    some = frame[:6]
    predicted, parts, y = stack.predict(some, quantiles=[0.03, 0.5]), normals(runs, some), some["y"].to_numpy()
    weights = predicted[[f"weight.{name}" for name in runs]].to_numpy().T

    def cdf(x):
        return (weights * parts.cdf(x)).sum(axis=0)

    np.testing.assert_allclose(predicted["mean"], (weights * parts.mean()).sum(axis=0))
    np.testing.assert_allclose([cdf(predicted["q0.03"]), cdf(predicted["q0.5"])], [[0.03] * 6, [0.5] * 6], atol=1e-6)
    rows = stack.scored_rows(some, None, print)
    np.testing.assert_allclose(rows["log_score"], -np.log((weights * parts.pdf(y)).sum(axis=0)))
    np.testing.assert_allclose(rows["residual"], special.ndtri(cdf(y)), atol=1e-9)
    crps = integrate.quad_vec(lambda d: cdf(y - d) ** 2 + (1 - cdf(y + d)) ** 2, 0, 30)[0]
    np.testing.assert_allclose(rows["crps"], crps, rtol=1e-3)


def test_rows_that_trained_a_run_are_noticed_in_any_file(runs, tmp_path):
    trained = rows_of(np.random.default_rng(4), 200, 1.0)
    pair = {"own": line(trained), "up": runs["up"]}
    pd.concat([rows_of(np.random.default_rng(5), 100), trained[:30]]).to_csv(tmp_path / "a.csv", float_format="%.12g")
    for data, message in ((trained, "200 rows .*, 200 trained own, so"), (tmp_path / "a.csv", ", 30 trained own, so")):
        with pytest.warns(NestgamWarning, match=message):
            nestgam_cli.stack(pair, data)


def test_rows_that_are_alike_by_chance_are_not_taken_for_training_rows():
    rng = np.random.default_rng(6)
    first, second = (pd.DataFrame({"x": rng.integers(3, size=200), "y": rng.integers(2, size=200)}) for _ in "ab")
    pair = [line(first, "binomial"), line(first, "binomial", predictors={})]
    assert not nestgam_cli.stack(pair, second).info["warnings"]


def responses(rng, n=250):
    frame = rows_of(rng, n, 0.7).assign(t=np.arange(n), n=8)
    rate, share = np.exp(frame["y"]), special.expit(frame["y"])
    extra = {"count": rng.poisson(rate), "price": rate, "share": rng.binomial(8, share) / 8}
    return frame.assign(**extra, rating=np.digitize(frame["y"], [-0.5, 0.5]) + 1, capped=frame["y"].clip(0, 1))


CENSORED = {"censored": {"lower": 0, "upper": 1}}
KINDS = {
    "counts": [{"response": "count", "family": family} for family in ("poisson", "negative_binomial")],
    "shares": [
        {"response": "share", "family": {"name": name, "trials": "n"}} for name in ("binomial", "beta_binomial")
    ],
    "censored": [{"response": "capped", "family": {"name": name} | CENSORED} for name in ("gaussian", "gumbel")],
    "ordinal": [{"response": "rating", "family": "ordinal"} | own for own in ({}, {"predictors": {}})],
    "categories": [{"response": "g", "family": "multinomial", "predictors": {}}] * 2,
    "original": [{"response": "log(price)"}, {"response": "price", "family": "gamma", "predictive": "posterior"}],
    "series": [{"data": {"time": "t"}} | own for own in ({"errors": {"ar": 1}}, {"adapt": {"delay": 1}})],
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_of_each_kind_of_run(kind):
    every = responses(np.random.default_rng(7), 330)
    pair, new, original = [line(every[:200], **keys) for keys in KINDS[kind]], every[200:], kind == "original"
    stack = nestgam_cli.stack(pair, new, original=original, overrides=["split.test=t >= 300"])
    weights = np.array([each["weight"] for each in stack.info["runs"]])
    rows, own = stack.rows, [run.evaluate(new, original=original) for run in pair]
    if "mean" in rows:
        means = [run.predict(new, original=original)["mean"] for run in pair]
        np.testing.assert_allclose(stack.predict(new)["mean"], weights @ means, rtol=1e-6)
        ends = np.array([run.predict(new, quantiles=[0.25], original=original)["q0.25"] for run in pair])
        assert rows["q0.25"].between(ends.min(axis=0) - 1e-9, ends.max(axis=0) + 1e-9).all()
    for score in ("log_score", "crps"):  # which are convex in the distribution
        average = weights @ [each[score] for each in own]
        assert 0.9 * average < rows[score].sum() <= average * (1 + 1e-4)
    assert stack.evaluate(new)["crps"] == pytest.approx(rows["crps"].sum())
    assert ("mae" in stack.scores) == (kind != "categories")
    assert "weights-overall" in figure_tables(stack)


def test_a_grouped_run_and_rows_that_one_run_cannot_predict(runs, frame):
    spec = {"response": "y", "predictors": {"mu": {"x": {"linear": "x"}}}}
    grouped = nestgam_cli.fit(spec, frame[:200], by="g", jobs=1)
    stack = nestgam_cli.stack({"grouped": grouped, "up": runs["up"]}, frame[150:400])
    assert "50 trained grouped" in stack.info["warnings"][0]
    new = frame[400:410].assign(g=list("abababacba"))
    with pytest.warns(NestgamWarning, match="1 of 10 rows could not be predicted: 1 in a group of g .*, for grouped"):
        predicted = stack.predict(new, quantiles=[0.5])
    expected = predicted["weight.up"] * runs["up"].predict(new)["mean"]
    np.testing.assert_allclose(predicted["mean"], expected + predicted["weight.grouped"] * grouped.predict(new)["mean"])
    assert predicted.isna().sum().eq(1).all()
    assert stack.predict(new.assign(x=np.nan), quantiles=[0.5]).isna().all(axis=None)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"response": "count"}, {"response": "count", "family": "poisson"}, "differ in the kind of response"),
        ({"response": "log(price)"}, {"response": "price"}, "same responses.*--original"),
        ({"response": "capped"}, KINDS["censored"][0], "differ in their censoring"),
        ({"response": "count"}, {"response": "count", "family": "tweedie"}, "probability of their own"),
    ],
)
def test_runs_that_cannot_be_mixed(first, second, message):
    every = responses(np.random.default_rng(8), 120)
    with pytest.raises(InputError, match=message):
        nestgam_cli.stack([line(every[:80], **first), line(every[:80], **second)], every[80:])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"family": "poisson"}, "`family` belongs to the runs"),
        ({"predictors": {"dawn": {}}}, "no run 'dawn'. Did you mean 'down'"),
        ({"predictors": {name: {} for name in SLOPES}}, "Leave a run out"),
        ({"predictors": {"all": {"y": {"smooth": "y"}}}}, "reads the response"),
        ({"predictors": {"all": {"v": {"smooth": "v"}}}}, "no column 'v'"),
    ],
)
def test_faults_in_the_spec_of_the_weights(runs, frame, weights, message):
    with pytest.raises(InputError, match=message):
        nestgam_cli.stack(runs, frame[:100], weights=weights)


def test_the_commands(runs, frame, tmp_path, monkeypatch):
    def nestgam(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    for name, run in runs.items():
        (tmp_path / name).mkdir()
        run.write_into(tmp_path / name)
    frame[:300].to_csv("rows.csv", index=False)
    (tmp_path / "w.yaml").write_text("split: {fraction: 0.2}\npredictors: {down: {u: {linear: u}}}")
    for _ in range(2):
        assert "mean weight" in nestgam("stack up down flat --data rows.csv --weights w.yaml --out mixed --force")
    with pytest.raises(InputError, match="would delete"):
        nestgam("stack up down --data rows.csv --out up --force")
    compared = json.loads(nestgam("evaluate mixed up --data rows.csv --json"))[1]
    for name in runs:
        shutil.rmtree(name)
    assert json.loads(nestgam("evaluate mixed --data rows.csv --json"))["runs"][0] == compared
    assert "less mixed" in nestgam("evaluate mixed")
    assert "less the stack" in nestgam("summary mixed")
    assert nestgam("predict mixed rows.csv --quantiles 0.9").startswith("mean,q0.9,weight.up,weight.down,weight.flat\n")
    assert nestgam("effect mixed --vary u=0,1 --parameter down").startswith("u,estimate")
    for command in ("forecast mixed rows.csv", "update mixed rows.csv", "predict mixed rows.csv --exclude u"):
        with pytest.raises(InputError, match="mixed is a stack"):
            nestgam(command)
    with pytest.raises(InputError, match="a stack itself"):
        nestgam("stack mixed mixed/run-1 --data rows.csv")
    shutil.rmtree("mixed/run-2")
    shutil.copytree("mixed/run-1", "mixed/run-2")
    with pytest.raises(InputError, match="holds another fit than down"):
        nestgam("summary mixed")
