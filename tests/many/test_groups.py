import io
import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, NestgamWarning, compare, fit, load
from nestgam_cli.inference.predictions import Request
from nestgam_cli.many.grouping import SAFE_NAME, directory_names
from nestgam_cli.run import BaseRun
from nestgam_cli.store import files

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")


def with_terms(spec, **terms):
    return spec | {"predictors": {"mu": terms}}


def least_squares(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    known = ~np.isnan(design).any(axis=1)
    return np.linalg.lstsq(design[known], np.asarray(y)[known])[0]


def slopes(group):
    return group.coefficients.query("predictor == 'mu' and term != 'intercept'")["estimate"].to_numpy()


@pytest.fixture(scope="module")
def by_hour(series, series_spec):
    return fit(series_spec, series, by="hour(time)", jobs=1)


@pytest.fixture(scope="module")
def by_region(panel, panel_spec):
    return fit(panel_spec, panel, by="region", jobs=1)


def test_hours_lag_across_groups(by_hour, series):
    assert list(by_hour.groups) == ["0", "6", "12", "18"]
    training = series.assign(before=series.y.shift()).query("time < '2020-05-01'")
    for hour, rows in training.groupby(training.time.dt.hour):
        expected = least_squares(rows.y, rows.x, rows.before)[1:]
        np.testing.assert_allclose(slopes(by_hour.groups[str(hour)]), expected, atol=1e-4)


def test_regions_lag_within_groups(by_region, panel):
    for region, rows in panel.query("day < 70").sort_values("day").groupby("region"):
        expected = least_squares(rows.y, rows.x, rows.x.shift())[1:]
        np.testing.assert_allclose(slopes(by_region.groups[region]), expected, atol=1e-4)
    np.testing.assert_array_equal(by_region.rows["observed"], panel.y[by_region.rows["row"]])


def test_a_kernel_over_a_covariate_reads_other_groups(panel, panel_spec):
    kernel = {"kernel_smooth": "x", "over": ["east"], "match": "day", "fixed": 2}
    spec = with_terms(panel_spec, near={"linear": kernel}, before={"linear": "lag(x, 1, region)"})
    grouped = fit(spec, panel, by="region", jobs=1)
    alone = fit(spec | {"data": {"time": "day", "where": 'region == "south"'}}, panel)
    np.testing.assert_array_equal(slopes(grouped.groups["south"]), slopes(alone))
    south = panel.region == "south"
    assert_frame_equal(grouped.predict(panel)[south], alone.predict(panel)[south])


def test_a_named_series_may_run_through_groups(panel, panel_spec):
    spec = with_terms(panel_spec, before={"linear": "lag(x, 1, region)"})
    grouped = fit(spec, panel, by="(east + day) % 2", jobs=1)
    assert grouped.info["n"] == 3 * 69


def test_another_table_with_a_series_for_each_group_is_divided(panel, panel_spec, by_region):
    spec = with_terms(panel_spec, x={"linear": "weather.x"}, before={"linear": "lag(weather.x, 1)"})
    spec["data"] = {"time": "day", "tables": {"weather": "unused.csv"}}
    main, weather = panel.drop(columns="x"), panel[["day", "region", "x"]]
    grouped = fit(spec, main, tables={"weather": weather}, by="region", jobs=1)
    changed = panel.assign(x=panel.x * 0.9)
    assert_frame_equal(grouped.predict(main, tables={"weather": changed}), by_region.predict(changed), rtol=1e-9)


@pytest.mark.parametrize(("fitted", "table"), [("by_hour", "series"), ("by_region", "panel")])
def test_predictions_keep_the_rows_order(fitted, table, request, tmp_path):
    grouped, frame = request.getfixturevalue(fitted), request.getfixturevalue(table)
    loaded = load(grouped.save(tmp_path / "run"))
    assert all(load(group.path).scores == group.scores for group in loaded.groups.values())
    test = grouped.rows.query("split == 'test'").sample(frac=1, random_state=1)
    predictions = loaded.predict(frame.iloc[test["row"]], quantiles=[0.05], keep=["x"])
    np.testing.assert_allclose(predictions[["x", "mu", "q0.05"]], test[["x", "mu", "q0.05"]], rtol=1e-10)
    assert loaded.evaluate() == loaded.scores == grouped.scores
    assert loaded.evaluate(frame.iloc[test["row"]])["crps"] == pytest.approx(grouped.table["crps"].sum())
    assert len(loaded.predict(frame.iloc[:0])) == 0


def test_a_random_split_holds_out_a_plain_runs_rows(panel, panel_spec):
    spec = with_terms(panel_spec, x={"linear": "x"}) | {"split": {"fraction": 0.3, "seed": 4}}
    spec["data"] = {"where": "day != 3"}
    plain, grouped = fit(spec, panel), fit(spec, panel, by="region", jobs=1)
    first, second = compare([plain, grouped])
    assert first["n"] == second["n"] == plain.scores["n"] == grouped.scores["n"]
    assert second["differences"]["log_score"]["difference"] < -50


def test_streamed_batches_have_every_groups_columns(panel, tmp_path, monkeypatch):
    levels = np.where(panel.day % 2, "a", np.where((panel.region == "south") & (panel.day % 4 == 0), "c", "b"))
    frame = panel.assign(kind=levels).sort_values("region")
    grouped = fit({"response": "kind", "family": "multinomial"}, frame, by="region", jobs=1)
    frame.to_csv(tmp_path / "new.csv", index=False)
    whole = grouped.predict(frame).reset_index(drop=True)
    monkeypatch.setattr(BaseRun, "batch_rows", 50)
    batches = list(grouped.predict_batches(tmp_path / "new.csv", Request(), None, (), print))
    assert len(batches) == 6 and all(list(batch) == list(whole) for batch in batches)
    assert_frame_equal(pd.concat(batches, ignore_index=True), whole)


def test_a_failed_group_is_reported_and_the_others_kept(panel, panel_spec, spec_file, command, by_region, tmp_path):
    frame = panel.assign(y=panel.y.where(panel.region != "south", 1.0))
    out = tmp_path / "run"
    done = command("fit", spec_file(panel_spec, frame), "--by", "region", "--out", out, "--jobs", 2, status=2)
    assert "region = south" in done.stderr and "constant" in done.stderr
    groups = pd.read_csv(out / "groups.csv").set_index("group")
    assert groups["status"].to_dict() == {"../East side": "ok", "north": "ok", "south": "fault"}
    assert {path.name for path in out.iterdir() if path.is_dir()} == set(groups["directory"].dropna())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "model.yaml", "run"]

    new = pd.DataFrame({"day": 80, "region": ["south", "north", "west", None], "x": 0.5})
    new.to_csv(tmp_path / "new.csv", index=False)
    done = command("predict", out, tmp_path / "new.csv")
    assert list(pd.read_csv(io.StringIO(done.stdout))["mu"].notna()) == [False, True, False, False]
    assert all(words in done.stderr for words in ("3 of 4", "failed ('south')", "has ('west')", "1 missing region"))
    assert json.loads(command("evaluate", out, "--json").stdout) == json.loads((out / "scores.json").read_text())
    assert "1 FAILED" in command("summary", out).stdout
    np.testing.assert_array_equal(slopes(load(out).groups["north"]), slopes(by_region.groups["north"]))


def test_not_converging_is_status_3(series, series_spec, spec_file, command, tmp_path):
    spec = with_terms(series_spec, x={"smooth": "x"}) | {"fit": {"max_iterations": 1, "tolerance": 1e-14}}
    command("fit", spec_file(spec, series), "--by", "hour(time) > 6", "--out", tmp_path / "run", "--jobs", 1, status=3)
    loaded = load(tmp_path / "run")
    assert not loaded.converged and list(loaded.groups) == ["false", "true"]
    with pytest.warns(NestgamWarning, match="did not converge"):
        loaded.predict(series)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "regoin"}, "Did you mean 'region'"),
        ({"by": "x"}, "270 values in 270 rows"),
        ({"by": "y > 0"}, "reads the response"),
        ({"by": "lag(x, 1, region) > 0"}, "from the row itself"),
        ({"by": ""}, "takes a column"),
        ({"by": "region", "jobs": 0}, "whole number from 1"),
        ({"jobs": 2}, "go with `by`"),
        ({"by": "region", "overrides": ["predictors.mu.x.linear=z"]}, "no column 'z'"),
    ],
)
def test_faults_leave_nothing(panel, panel_spec, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fit(panel_spec, panel, out=tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())


def test_directory_names_are_safe_and_distinct():
    labels = [
        "north",
        "a",
        "A",
        "..",
        "a/b",
        "a-b",
        "a b",
        "東",
        "京",
        "x" * 300,
        "x" * 301,
        "CON",
        "summary.json",
        "-1",
    ]
    names = directory_names(labels)
    assert names[0] == "north" and all(map(SAFE_NAME.fullmatch, names))
    assert len({name.casefold() for name in names} - {"con"}) == len(labels)
    assert len(set(directory_names([*labels, names[4]]))) == len(labels) + 1


def test_a_directory_outside_the_run_is_not_read(by_region, tmp_path):
    summary = by_region.save(tmp_path / "run") / "summary.json"
    files.write(summary, json.loads(summary.read_text().replace('"directory": "north"', '"directory": "../north"')))
    with pytest.raises(InputError, match="does not list its groups"):
        load(tmp_path / "run")


@pytest.mark.parametrize("time", [None, "row"])
def test_rows_on_neither_side_of_the_split_train_no_group(panel, time):
    frame = panel.assign(row=panel.index, day=panel.day.mask(panel.day >= 80))
    spec = {"data": {"time": time}, "split": {"test": "day >= 70"}, "response": "y"}
    spec = with_terms(spec, x={"linear": "x"})
    plain, grouped = fit(spec, frame), fit(spec, frame, by="region", jobs=1)
    assert_frame_equal(grouped.rows[["row", "split"]], plain.rows[["row", "split"]])
    assert grouped.info["rows_dropped"] == plain.info["rows_dropped"] == {"missing day >= 70": 30}
