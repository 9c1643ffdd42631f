import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, backtest, load
from nestgam_cli.many import folds

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")

FITTED = ["n", "edf", "log_likelihood", "laml", "iterations"]


@pytest.mark.parametrize("window", [None, 30])
def test_folds_are_least_squares_on_earlier_rows(series, series_spec, window):
    frame = series.sample(frac=1, random_state=0, ignore_index=True)
    result = backtest(
        series_spec, frame, start=date(2020, 4, 1), every="20d", window=window and timedelta(window), to="2020-05-20"
    )
    assert list(result.folds["origin"]) == ["2020-04-01", "2020-04-21", "2020-05-11"]
    assert any("split is ignored" in message for message in result.info["warnings"])
    predictions = result.predictions.set_index("time").sort_index()
    np.testing.assert_array_equal(predictions["observed"], frame.y[predictions["row"]])
    table = series.assign(one=1.0, before=series.y.shift()).dropna().set_index("time")
    assert predictions.index.equals(table["2020-04-01":"2020-05-19"].index)
    for origin, rows in predictions.groupby("origin"):
        past = table[(table.index < origin) & (table.index >= origin - timedelta(window or 999))]
        weights = np.linalg.lstsq(past[["one", "x", "before"]], past.y)[0]
        np.testing.assert_allclose(rows["mu"], table.loc[rows.index, ["one", "x", "before"]] @ weights, atol=1e-4)


def test_nothing_from_the_future_reaches_a_fit():
    rng, n = np.random.default_rng(3), 260
    weather = pd.DataFrame({"day": np.arange(0, n, 0.5), "temp": rng.normal(size=2 * n)})
    frame = pd.DataFrame({"day": np.arange(n), "x": rng.normal(size=n), "east": rng.uniform(size=n)})
    frame = frame.assign(kind=rng.choice(["a", "b"], n), z=np.cos(5 * frame.east) + rng.normal(size=n))
    felt = weather.temp.ewm(alpha=0.3, adjust=False).mean().to_numpy()[::2]
    frame["y"] = 2 * felt + np.sin(frame.x) + np.sin(9 * frame.east) + 0.2 * rng.normal(size=n)
    terms = {
        "x": {"smooth": "x", "k": 6},
        "kind": {"factor": "kind"},
        "felt": {"linear": {"exp_smooth": "weather.temp"}},
        "temp": {"linear": "lag(weather.temp, 0.5)"},
        "near": {"linear": {"kernel_smooth": "y", "over": ["east"], "neighbours": 10}},
        "around": {"linear": {"kernel_smooth": "z", "over": ["east"], "fixed": 0.1}},
    }
    spec = {"data": {"time": "day", "tables": {"weather": "unused.csv"}}, "response": "y", "predictors": {"mu": terms}}

    def run(frame, weather):
        return backtest(spec, frame, tables={"weather": weather}, start=200, every=20, jobs=1)

    honest = run(frame, weather)
    frame.loc[frame.day >= 220, ["x", "y", "z", "east"]] *= 50
    frame.loc[frame.day >= 225, "kind"] = "c"
    weather.loc[weather.day >= 220, "temp"] += 100
    corrupt = run(frame, weather)
    assert honest.info["warm_start_fold"] == 1 and honest.converged
    assert_frame_equal(corrupt.folds[FITTED][:2], honest.folds[FITTED][:2], check_exact=True)
    assert_frame_equal(corrupt.predictions.query("fold == 1"), honest.predictions.query("fold == 1"), check_exact=True)
    assert corrupt.folds["laml"][2] != honest.folds["laml"][2]


def test_a_later_row_at_a_training_rows_place_has_it_as_a_neighbour():
    place = np.arange(50.0)
    frame = pd.DataFrame({"day": np.arange(100), "east": np.tile(place, 2), "y": np.tile(np.sin(place / 3), 2)})
    kernel = {"kernel_smooth": "y", "over": ["east"], "neighbours": 1, "fixed": 1}
    spec = {"data": {"time": "day"}, "response": "y", "predictors": {"mu": {"near": {"linear": kernel}}}}
    predictions = backtest(spec, frame, start=50, every=50).predictions
    assert np.corrcoef(predictions["mu"], predictions["observed"])[0, 1] == pytest.approx(1, abs=1e-12)


def test_later_folds_start_from_the_first_that_converges(series, series_spec, monkeypatch):
    hints, fit_tables = [], folds.fit_tables

    def watched(*arguments, **options):
        hints.append(options["hints"])
        return fit_tables(*arguments, **options)

    monkeypatch.setattr(folds, "fit_tables", watched)
    result = backtest(series_spec, series, start="2020-01-01 06:00", every="40d", jobs=1)
    assert list(result.folds["status"]) == ["fault", "ok", "ok", "ok"] and result.info["warm_start_fold"] == 2
    assert hints[:2] == [None, None] and hints[2] is hints[3] is not None


def test_fractional_origins_and_gaps(series, series_spec):
    frame = series.assign(time=np.arange(600) / 10).query("not 40.3 <= time < 40.5")
    spec = series_spec | {"predictors": {"mu": {"x": {"linear": "x"}}}}
    result = backtest(spec, frame, start=40.1, every=0.1, to=40.7, jobs=1)
    assert list(result.folds["origin"]) == ["40.1", "40.2", "40.5", "40.6"]
    assert list(result.folds["n"]) == [401, 402, 403, 404] and set(result.folds["n_test"]) == {1}


def test_the_command(series, series_spec, spec_file, command, tmp_path, monkeypatch):
    spec = spec_file(series_spec | {"predictors": {"mu": {"x": {"smooth": "x", "k": 5}}}}, series)
    monkeypatch.chdir(tmp_path)
    call = ["backtest", spec, "--from", "2020-04-01", "--every", "20d"]
    done = command(*call, "--jobs", 2)
    assert "3 folds: 3 converged" in done.stdout and "split is ignored" in done.stderr
    out = tmp_path / "runs" / "model-backtest"
    predictions, scores = pd.read_parquet(out / "predictions.parquet"), json.loads((out / "scores.json").read_text())
    assert scores["log_score"] == pytest.approx(pd.read_csv(out / "folds.csv")["log_score"].sum())
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((predictions["observed"] - predictions["mean"]) ** 2)))
    with pytest.raises(InputError, match="--force"):
        command(*call)
    assert command(*call, "--jobs", 1, "--force", "--quiet").stdout == ""
    assert_frame_equal(load(out).predictions, predictions, check_exact=True)

    command(*call, "--jobs", 1, "--set", "predictors.mu.x=null", "--out", "empty")
    assert json.loads(command("evaluate", "empty", out, "--json").stdout)[1]["differences"]["crps"]["difference"] < 0
    assert "refitted every 20d" in command("summary", out).stdout
    for arguments in (["predict", out, "data.csv"], ["evaluate", out, "--data", "data.csv"]):
        with pytest.raises(InputError, match="backtest"):
            command(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2019-01-01"}, "no earlier rows.*runs from 2020-01-01"),
        ({"start": "2030-01-01"}, "no rows to score"),
        ({"start": "soon"}, "--from: 'soon' is not a date"),
        ({"every": "30"}, "--every: .*needs a unit"),
        ({"every": "0d"}, "longer than zero"),
        ({"every": "1ms"}, "too short"),
        ({"window": "-3d"}, "--window must be longer"),
        ({"window": "1h"}, "longer --window"),
        ({"to": "2020-03-01"}, "must be later"),
        ({"overrides": ["data.time=null"]}, "set data.time"),
    ],
)
def test_faults(series, series_spec, options, message):
    with pytest.raises(InputError, match=message):
        backtest(series_spec, series, **{"start": "2020-04-01", "every": "30d", "jobs": 1} | options)
