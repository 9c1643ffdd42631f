"""Backtests of what is really run, against the same steps taken by hand."""

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ADAPT, ZONE, days, hours, lag, panel, spec
from pandas.testing import assert_frame_equal
from scipy import stats

from nestgam_cli import InputError, backtest, compare, fit, load
from nestgam_cli.report.tables import figure_tables

FRAME, MODEL = days(phi=0.7), spec(lag(), **ADAPT)


@pytest.fixture(scope="module")
def weekly():
    return backtest(MODEL, FRAME, start="2020-12-01", every="3d", horizon="7d", refit="1mo", jobs=1)


def test_each_origin_is_a_forecast_of_a_run_that_is_kept_up_to_date(weekly):
    assert list(weekly.folds["origin"]) == ["2020-12-01", "2021-01-01", "2021-02-01"]
    run = fit(MODEL, FRAME[FRAME.time < "2020-12-01"]).update(FRAME[FRAME.time.between("2020-12-01", "2020-12-09")])
    expected = run.forecast(FRAME[FRAME.time.between("2020-12-10", "2020-12-16")].drop(columns="y"))
    found = weekly.predictions[weekly.predictions["origin"] == "2020-12-10"].set_index("row")
    assert_frame_equal(found[list(expected)], expected, check_names=False, check_index_type=False, rtol=1e-5)
    assert list(found["lead"]) == list(weekly.leads["lead"]) == [24.0 * day for day in range(1, 8)]
    last = weekly.predictions.query("lead == 168")
    assert weekly.leads["mae"][6] == pytest.approx((last["observed"] - last["q0.5"]).abs().mean())


def test_paths_are_scored_as_their_normal_distribution_would_be():
    rows = backtest(spec(lag()), FRAME, start="2021-01-01", every="10d", horizon="5d", jobs=1).predictions
    sigma = (rows["q0.95"] - rows["q0.05"]) / (2 * stats.norm.ppf(0.95))
    z = (rows["observed"] - rows["mean"]) / sigma
    crps = sigma * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    np.testing.assert_allclose(rows["crps"], crps, rtol=0.06)
    np.testing.assert_allclose(rows["log_score"], np.log(sigma) - stats.norm.logpdf(z), rtol=0.06)


def test_it_is_saved_compared_and_reported(weekly, tmp_path):
    stored = load(weekly.save(tmp_path / "run"))
    assert_frame_equal(pd.read_csv(tmp_path / "run" / "leads.csv"), stored.leads, check_dtype=False)
    assert "forecast 7d ahead every 3d" in stored.summary() and "naive MAE" in stored.summary()
    empty = backtest(spec(predictors={}), FRAME, start="2020-12-01", every="6d", horizon="7d", refit="1y", jobs=1)
    results = compare([stored, empty])
    assert results[0]["n"] == len(empty.predictions) and results[1]["differences"]["mae"]["difference"] > 0
    with pytest.raises(InputError, match="horizons overlap"):
        compare([stored, fit(spec(split={"fraction": 0.2}), FRAME)])
    errors = figure_tables(stored)["lead-error"].groupby("level")["estimate"].apply(list)
    assert errors["seasonal naive"] == list(stored.leads["naive_mae"])
    assert "A naive forecast" in stored.report().read_text(encoding="utf-8")


def test_months_follow_the_local_calendar_and_adapt_runs_between_refits():
    frame, model = hours(500, zone=ZONE), spec(lag(), **ADAPT)
    result = backtest(model, frame, start="2020-02-29", every="1mo", window="2mo", jobs=1)
    assert [each[5:] for each in result.folds["origin"]] == [
        "02-29 00:00:00+00:00",
        "03-29 00:00:00+00:00",
        "04-29 00:00:00+01:00",
    ]
    assert result.folds["n"][2] == frame.time.between("2020-02-29", "2020-04-29", "left").sum()
    expected = fit(model | {"split": {"test": 'time >= "2020-02-29"'}}, frame).rows.set_index("row")
    found = result.predictions.query("fold == 1").set_index("row")
    np.testing.assert_allclose(found["q0.95"], expected["q0.95"][found.index], rtol=1e-6)


@pytest.mark.parametrize("horizon", [None, "2d"])
def test_groups_are_backtested_as_each_would_be_alone(horizon):
    frame, options = panel(), {"start": "2020-06-01", "every": "30d", "horizon": horizon, "jobs": 1}
    late = frame[(frame.site == "a") & (frame.time >= "2020-06-30")].assign(site="new")
    result = backtest(spec(lag()), pd.concat([frame, late], ignore_index=True), by="site", **options)
    assert any("site = new could not be fitted" in each for each in result.info["warnings"])
    rows = result.predictions[frame.site[result.predictions["row"]].to_numpy() == "b"]
    alone = backtest(spec(lag()), frame[frame.site == "b"], **options).predictions
    np.testing.assert_allclose(rows["mean"], alone["mean"], rtol=1e-5)
    assert rows["naive"].isin(frame.y[frame.site == "b"]).all()


@pytest.mark.parametrize(("horizon", "terms"), [(None, lag("2d")), (None, {}), ("10d", {})])
def test_the_naive_forecast_knows_no_more_than_the_model(horizon, terms):
    frame = FRAME.assign(y=FRAME.y + 30 * FRAME.time.dt.day_of_week)
    result = backtest(spec(terms), frame, start="2021-01-01", every="20d", horizon=horizon, jobs=1)
    rows = result.predictions
    weeks = 1 if terms else (rows["time"] - rows["origin"]).dt.days // 7 + 1
    np.testing.assert_array_equal(rows["naive"], frame.y[rows["row"] - 7 * weeks])
    assert set(result.folds["naive_season"]) == {"7 days"}


def test_what_looks_ahead_is_scored_to_the_end_of_each_fold():
    model = spec({"ahead": {"linear": 'lead(x, "2d")'}, "between": {"linear": "weather.x"}})
    model["data"] = {"time": "time", "tables": {"weather": {"path": "unused.csv", "align": "linear"}}}
    options = {"tables": {"weather": days(450, seed=1)[::5]}, "start": "2021-01-01", "to": "2021-01-21", "jobs": 1}
    for horizon in (None, "10d"):
        assert backtest(model, FRAME, every="10d", horizon=horizon, **options).scores["n"] == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refit": "1mo"}, "goes with --horizon"),
        ({"horizon": "3d", "refit": "1d"}, "at least --every"),
        ({"horizon": "0mo"}, "longer than zero"),
        ({"horizon": "1h", "start": "2021-01-01 12:00"}, "No row is that soon"),
        ({"by": "y > 10"}, "--by: .*reads the response"),
    ],
)
def test_faults(options, message):
    with pytest.raises(InputError, match=message):
        backtest(spec(), FRAME, **{"start": "2021-01-01", "every": "10d", "jobs": 1} | options)
