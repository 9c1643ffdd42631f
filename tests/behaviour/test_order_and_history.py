"""Rule 1: a row's prediction depends neither on the order of rows nor on where the file begins."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from behaviour.behaviour_cases import CASES, Case, assert_same, days, fitted, predict, smoothed, weather

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning

every_case = pytest.mark.parametrize("name", CASES)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def part_of(run, data, **options):
    """The term under test, as a straight function of its covariate."""
    return predict(run, data, terms=True, **options)["mu.subject"]


def assert_affine(actual, expected):
    assert (np.isnan(actual) == np.isnan(expected)).all()
    known = ~np.isnan(expected)
    line = np.polynomial.Polynomial.fit(expected[known], actual[known], 1)
    assert np.ptp(actual[known]) > 0.01
    assert_same(line(expected[known]), actual[known])


@every_case
def test_the_order_of_training_rows_does_not_matter(name):
    case = CASES[name]
    other = case.fit(shuffled(case.frame), {key: shuffled(table) for key, table in case.tables.items()})
    assert other.converged
    assert_same(predict(other, case.frame, se=True), predict(fitted(name), case.frame, se=True), 1e-6)


@every_case
def test_neither_order_nor_company_matters_when_predicting(name):
    run, frame = fitted(name), CASES[name].frame
    whole = predict(run, frame, se=True)
    for part in (shuffled(frame), frame[frame.part == "test"], frame.iloc[[10]], frame.iloc[::-3]):
        assert_same(predict(run, part, se=True), whole.loc[part.index])


@every_case
def test_a_copied_run_needs_no_training_file(name, tmp_path):
    fitted(name).save(tmp_path / "first")
    shutil.move(tmp_path / "first", tmp_path / "elsewhere")
    late = CASES[name].frame.iloc[-25:]
    loaded = nestgam_cli.load(tmp_path / "elsewhere", model_only=True)
    assert_same(predict(loaded, late, se=True), predict(fitted(name), late, se=True), 0)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "time" in case.frame])
def test_later_rows_join_the_history(name):
    """A model that never saw the last month predicts it as one that held it out does."""
    case = CASES[name]
    early, late = (case.frame[case.frame.part == part] for part in ("train", "test"))
    tables = {key: table[table.time <= early.time.max()] for key, table in case.tables.items()}
    run = nestgam_cli.fit(case.spec() | {"split": None}, early, tables=tables)
    news = {key: shuffled(table[table.time > early.time.max()]) for key, table in case.tables.items()}
    assert_same(predict(run, shuffled(late), tables=news).sort_index(), predict(fitted(name), late), 1e-8)


def test_a_smooth_skips_missing_values_and_is_read_after_its_delay():
    frame, outside = days(), weather().dropna()
    term = {"linear": {"exp_smooth": "weather.temp", "fixed": 0.8, "delay": "7h"}}
    run = Case(term, frame, {"weather": weather()}).fit()
    outside = outside.assign(smooth=smoothed(outside.temp, 0.8), time=outside.time + pd.Timedelta("7h"))
    expected = pd.merge_asof(frame, outside.astype({"time": frame.time.dtype}), on="time")["smooth"]
    assert_affine(part_of(run, frame), expected)


def test_each_group_has_its_own_smooth():
    case = replace(CASES["exp_smooth-by"], term={"linear": {"exp_smooth": "x", "fixed": 0.6, "by": "site"}})
    expected = case.frame.groupby("site").x.transform(lambda x: x.ewm(alpha=0.4, adjust=False, ignore_na=True).mean())
    assert_affine(part_of(case.fit(), case.frame), expected)


def test_lags_go_by_time_and_see_the_rows_that_are_filtered_out():
    frame = days()
    run = Case({"linear": 'lag(x, "2d")'}, frame, data={"where": "weekday(time) == 1"}).fit()
    expected = frame.set_index("time").x.reindex(frame.time - pd.Timedelta("2D")).to_numpy()
    assert run.info["n"] + run.info["n_test"] == (~np.isnan(expected) & (frame.time.dt.day_of_week == 0)).sum()
    assert_affine(part_of(run, frame), expected)


def test_lags_at_a_step_that_no_decimal_writes():
    frame = days().assign(time=lambda frame: (frame.time - frame.time[0]).dt.days / 12)
    term = {"linear": {"single_index": {"lags": "x", "from": 0.25, "to": 0.5}, "fixed": [0, 1, 0, 0]}}
    by_months = frame.assign(time=(12 * frame.time).round())
    same = {"linear": {"single_index": {"lags": "x", "from": 3, "to": 6}, "fixed": [0, 1, 0, 0]}}
    assert_same(predict(Case(term, frame).fit(), frame), predict(Case(same, by_months).fit(), by_months))


@pytest.mark.parametrize("name", ["exp_smooth", "exp_smooth-by", "lag", "lags", "index-of-smooth"])
def test_new_rows_win_where_they_overlap(name):
    run, frame = fitted(name), CASES[name].frame
    revised = frame.assign(x=frame.x + (frame.index >= 100))
    whole = predict(run, revised)
    assert_same(predict(run, revised[100:]), whole[100:])
    assert_same(whole[:100], predict(run, frame)[:100])
    assert (whole.mu - predict(run, frame).mu)[105:].abs().median() > 0.1


@pytest.mark.parametrize("name", ["exp_smooth-table", "lags-table", "smooth-of-index", "kernel-table"])
def test_new_rows_of_another_table_win_where_they_overlap(name):
    run, case = fitted(name), CASES[name]
    ((key, table),) = case.tables.items()
    column, first = "temp" if key == "weather" else "z", len(table) // 2
    revised = table.assign(**{column: table[column] + (table.index >= first)})
    whole = predict(run, case.frame, tables={key: revised})
    assert_same(predict(run, case.frame, tables={key: revised[first:]}), whole)
    assert_same(predict(run, case.frame, tables={key: table[first:]}), predict(run, case.frame))
    assert (whole.mu - predict(run, case.frame).mu).abs().max() > 0.1


def test_a_missing_value_does_not_erase_a_remembered_one():
    run, frame = fitted("exp_smooth"), days()
    assert_same(predict(run, frame.assign(x=frame.x.mask(frame.index > 100))), predict(run, frame))


def test_rows_far_past_the_series_are_counted_in_a_warning(recwarn):
    run, frame = fitted("exp_smooth-table"), days()
    soon, far = (frame[-3:].assign(time=frame.time.max() + pd.to_timedelta(at, "D")) for at in ([0, 1, 1], [1, 9, 30]))
    run.predict(soon)
    assert not recwarn
    with pytest.warns(NestgamWarning, match=r"mu\.subject: the latest value of weather\.temp .* \(2 rows\)"):
        assert run.predict(far, se=True, terms=True).notna().all(axis=None)


def test_a_row_before_the_series_is_left_empty():
    frame = days()[:2].assign(time=pd.to_datetime(["2020-01-01", "2021-02-01"]))
    with pytest.warns(NestgamWarning, match="1 of 2 rows .* no earlier value of weather.temp"):
        assert fitted("exp_smooth-table").predict(frame).mu.isna().tolist() == [True, False]


@pytest.mark.parametrize("name", ["exp_smooth", "exp_smooth-table", "exp_smooth-response", "lag", "lags-table"])
def test_a_file_without_the_time_is_refused(name):
    with pytest.raises(InputError, match="no column 'time'"):
        fitted(name).predict(days().drop(columns="time"))


@pytest.mark.parametrize("name", ["exp_smooth-table", "lags-table"])
@pytest.mark.parametrize("column", ["time", "temp"])
def test_another_table_without_its_columns_is_refused(name, column):
    with pytest.raises(InputError, match=f"no column '{column}'"):
        fitted(name).predict(days(), tables={"weather": weather().drop(columns=column)})


def test_a_model_that_does_not_use_the_time_does_not_ask_for_it():
    run, frame = fitted("index"), days().dropna()
    assert run.evaluate(frame.drop(columns="time")) == run.evaluate(frame)


def test_only_the_columns_that_are_looked_back_at_are_remembered():
    assert {column.name for column in fitted("lag").model.data.main.history} == {"time", "x"}


def test_net_demand_in_2018_alone_is_as_in_the_whole_file(shared_data, tmp_path):
    files = [shutil.copy(shared_data(f"netdemand/{name}.parquet"), tmp_path) for name in ("days", "temperature")]
    frame, spec = pd.read_parquet(files[0]), Path(__file__).parents[2] / "specs/netdemand/nested.yaml"
    nestgam_cli.fit(spec, files[0], tables={"weather": files[1]}).save(tmp_path / "run")
    for file in files:
        Path(file).unlink()
    run = nestgam_cli.load(shutil.copytree(tmp_path / "run", tmp_path / "copy"))
    whole, last = predict(run, frame, se=True), frame[frame.time.dt.year == 2018].drop(columns="net_demand")
    assert_same(predict(run, shuffled(last), se=True).sort_index(), whole.loc[last.index], 1e-7)
    assert_same(whole.mu[run.rows.row], run.rows.mu, 1e-7)


@pytest.mark.parametrize("source", ["x", "other.x"])
def test_daily_lags_on_a_local_clock_survive_its_changes(source):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": pd.date_range("2021-01-01 12:00", periods=365, tz="Europe/London")})
    frame["x"] = rng.normal(size=365)
    frame["y"] = 2 * frame["x"].shift(7, fill_value=0) + rng.normal(0, 0.01, 365)
    data = {"time": "time", "tables": {"other": {"path": "given", "time": "time"}}}
    spec = {"data": data, "response": "y", "predictors": {"mu": {"week": {"linear": f'lag({source}, "7d")'}}}}
    run = nestgam_cli.fit(spec, frame, tables={"other": frame})
    assert run.info["n"] == 365 - 7
    assert run.rows["sigma"].iloc[0] < 0.012
