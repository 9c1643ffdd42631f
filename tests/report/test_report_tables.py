"""The numbers behind the figures, against predictions, pandas and the simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nestgam_cli import load
from nestgam_cli.report import sample
from nestgam_cli.report.tables import figure_tables

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.errors.NestgamWarning")


@pytest.fixture(scope="module")
def tables(fitted):
    return cache(lambda case: figure_tables(fitted(case)))


def predicted(run, frame, **columns):
    """The terms at these values, with the other columns as in the first row."""
    count = max(np.size(values) for values in columns.values())
    rows = frame.iloc[[0] * count].reset_index(drop=True)
    return run.predict(rows.assign(**{name: np.array(v) for name, v in columns.items()}), terms=True, se=True)


def learnt(run, term):
    return run.transformations[run.transformations["term"] == term].set_index("parameter")


@pytest.mark.parametrize(
    ("term", "sources", "held"),
    [
        ("line", {"north": "x"}, {}),
        ("slopes", {"b": "x", "g": "level"}, {}),
        ("level", {"g": "name"}, {}),
        ("shop", {"shop": "name"}, {}),
        ("tilt", {"g": "name"}, {"d": 1.0}),
        ("curve", {"a": "x"}, {}),
        ("each", {"east": "x", "g": "level"}, {}),
        ("times", {"d": "x"}, {"size": 1.0}),
        ("date", {"time": "x"}, {}),
    ],
)
def test_an_ordinary_term_is_what_predict_gives(fitted, tables, frame, term, sources, held):
    table = tables("ordinary")[f"term-mu-{term}"]
    expected = predicted(fitted("ordinary"), frame, **{name: table[own] for name, own in sources.items()}, **held)
    estimate, margin = (
        expected[f"mu.{term}"],
        stats.t.ppf(0.975, fitted("ordinary").model.freedoms[f"mu.{term}"]) * expected[f"mu.{term}_se"],
    )
    assert_allclose(table["estimate"], estimate, atol=1e-5)
    assert_allclose(table[["lower", "upper"]].T, [estimate - margin, estimate + margin], atol=1e-5)


def test_a_curve_spans_the_training_range_and_its_rug_is_the_data(tables, frame):
    table = tables("ordinary")["term-mu-curve"]
    assert (table["x"].min(), table["x"].max()) == (frame["a"].min(), frame["a"].max())
    assert table["rug"] @ table["x"] == pytest.approx(frame["a"].mean(), abs=1e-3)


def test_a_map_is_what_predict_gives_and_is_blank_far_from_the_rows(fit, frame):
    ring = frame[np.hypot(frame["east"], frame["north"]) > 0.6]
    run = fit({"response": "y", "predictors": {"mu": {"map": {"smooth": ["east", "north"], "k": 12}}}}, ring)
    found = figure_tables(run)
    table = found["term-mu-map-map"]
    expected = predicted(run, frame, east=table["x"], north=table["y"])
    assert_allclose(table["estimate"], expected["mu.map"], atol=1e-8)
    assert_allclose(found["term-mu-map-se"]["estimate"], expected["mu.map_se"], atol=1e-8)
    assert 0.39 < np.hypot(table["x"], table["y"]).min() < 0.6


def test_three_covariates_are_sliced_at_quantiles_of_the_third(fitted, tables):
    run, found = fitted("surfaces"), tables("surfaces")
    values = np.quantile(run.rows["d"], [0.1, 0.5, 0.9], method="nearest")
    for suffix, value in zip(("", "-2", "-3"), values):
        table = found[f"term-mu-cube-map{suffix}"].iloc[::500]
        rows = run.training_frame().iloc[: len(table)].assign(a=table["x"].values, b=table["y"].values, d=value)
        assert_allclose(table["estimate"], run.predict(rows, terms=True)["mu.cube"], atol=1e-8)


def test_the_lag_surface_is_the_response_to_one_pulse(fitted, tables, frame):
    table = tables("surfaces")["term-mu-past-surface"]
    value, rows = table["x"].iloc[90], frame.iloc[:8].assign(time=pd.date_range("2021-01-01", periods=8, freq="h"))
    surface = table.pivot(index="x", columns="y", values="estimate")
    rows["c"] = [surface.index[10]] * 4 + [value] + [surface.index[10]] * 3
    effect = fitted("surfaces").predict(rows, terms=True)["mu.past"].to_numpy()
    assert_allclose(surface.loc[value] - surface.iloc[10], effect[4:] - effect[3], atol=1e-8)
    assert tables("surfaces")["term-mu-past-total"]["estimate"].iloc[0] < 0


def test_an_index_has_its_weights_and_a_curve_in_their_units(fitted, tables, frame):
    run, found = fitted("nested"), tables("nested")
    weights, curve = found["term-mu-index-weights"].set_index("name"), found["term-mu-index-curve"]
    assert_allclose(weights, learnt(run, "index")[["estimate", "lower", "upper"]])
    assert weights["estimate"]["a"] / weights["estimate"]["b"] == pytest.approx(2, rel=0.3)
    index = (frame[["a", "b"]] - frame[["a", "b"]].mean()) @ weights["estimate"]
    expected = run.predict(frame, terms=True)["mu.index"]
    assert_allclose(np.interp(index, curve["x"], curve["estimate"]), expected, atol=1e-3)
    assert_allclose(curve["factor_upper"], np.exp(curve["upper"]))


def test_nested_curves_follow_by(fitted, tables, frame):
    run, found = fitted("by"), tables("by")
    expected = run.predict(frame, terms=True)

    def index(term):
        weights = learnt(run, term)["estimate"]
        return (frame[weights.index] - frame[weights.index].mean()) @ weights

    for level, curve in found["term-mu-each-curve"].groupby("level"):
        own = frame["g"] == level
        assert_allclose(
            np.interp(index("each")[own], curve["x"], curve["estimate"]), expected["mu.each"][own], atol=2e-3
        )
    curve = found["term-mu-times-curve"]
    per_unit = np.interp(index("times"), curve["x"], curve["estimate"])
    assert_allclose(per_unit * frame["size"], expected["mu.times"], atol=2e-3)


def test_a_smooth_of_an_index_is_pandas_own_in_the_users_units(fitted, tables, frame):
    run, found = fitted("composed"), tables("composed")
    values = learnt(run, "felt")["estimate"]
    source = frame[["c", "d"]] @ values[["c", "d"]]
    smooth = source.ewm(alpha=1 - values["omega"], adjust=False).mean()
    series, curve = found["term-mu-felt-series"], found["term-mu-felt-curve"]
    assert list(series["x"]) == list(frame["time"][-len(series) :])
    assert_allclose(series[["value", "smooth"]].T, [source[-len(series) :], smooth[-len(series) :]], atol=1e-9)
    expected = run.predict(frame, terms=True)["mu.felt"]
    assert_allclose(np.interp(smooth, curve["x"], curve["estimate"]), expected, atol=1e-8)
    assert_allclose(found["term-mu-felt-inner-weights"]["estimate"], values[["c", "d"]])


def test_omega_at_no_gap_is_the_reported_one(fitted, tables):
    table, omega = tables("nested")["term-mu-memory-omega-gap"], learnt(fitted("nested"), "memory").loc["omega"]
    at_no_gap = table.iloc[0]
    assert (table["x"].min(), table["x"].max()) == (0, 1)
    assert_allclose(at_no_gap["estimate"], omega["estimate"])
    # The band is the delta method's, which the reported interval only ever widens.
    assert omega["lower"] <= at_no_gap["lower"] < at_no_gap["estimate"] < at_no_gap["upper"] <= omega["upper"]


def test_a_smooth_rate_gives_the_series_its_omega(tables, frame):
    series, omega = (tables("additive")[f"term-mu-memory-{name}"] for name in ("series", "omega-s"))
    memory = np.interp(frame["size"][-len(series) + 1 :], omega["x"], omega["estimate"])
    value, smooth = series["value"].to_numpy(), series["smooth"].to_numpy()
    assert_allclose(smooth[1:], memory * smooth[:-1] + (1 - memory) * value[1:], atol=1e-4)


def test_the_parts_of_an_additive_index_add_up(fitted, tables, frame):
    found = tables("additive")
    inner, curve = found["term-mu-index-smooth-a"], found["term-mu-index-curve"]
    index = np.interp(frame["a"], inner["x"], inner["estimate"])
    index += (frame["b"] - frame["b"].mean()) * found["term-mu-index-weights"]["estimate"].item()
    expected = fitted("additive").predict(frame, terms=True)["mu.index"]
    assert_allclose(np.interp(index, curve["x"], curve["estimate"]), expected, atol=2e-3)


def test_many_lags_are_a_line_over_hours(tables):
    assert list(tables("lags")["term-mu-lags-weights"]["x"]) == list(range(8))


def test_the_neighbours_maps_are_what_predict_gives(fitted, tables, frame):
    run, found = fitted("nested"), tables("nested")
    expected = run.predict(frame, terms=True)
    assert_allclose(found["term-mu-near-effect-map"]["estimate"], expected["mu.near"], atol=1e-8)
    assert_allclose(found["term-mu-near-joint-map"]["factor"], np.exp(expected["mu.near"] + expected["mu.space"]))
    width, places = learnt(run, "near")["estimate"]["bandwidth"], frame[["east", "north"]].to_numpy()
    rows, ring = (table for _, table in found["term-mu-near-map"].groupby("part", sort=False))
    assert np.ptp(ring["x"]) == pytest.approx(4 * width) == np.ptp(ring["y"])
    distances = pd.Series(np.hypot(*(places - places[0]).T))[1:].nsmallest(10)
    average = np.average(np.log(frame["price"][distances.index]), weights=np.exp(-((distances / width) ** 2) / 2))
    assert rows["estimate"].iloc[0] == pytest.approx(average)


def test_the_ellipse_is_a_contour_of_the_kernel(fitted, tables):
    east, north, correlation = learnt(fitted("ellipse"), "near")["estimate"]
    covariance = [[east**2, correlation * east * north], [correlation * east * north, north**2]]
    ring = tables("ellipse")["term-mu-near-kernel"].query("level == 'two bandwidths'")[["x", "y"]].to_numpy()
    assert_allclose(np.sum(ring @ np.linalg.inv(covariance) * ring, axis=1), 4)


def test_a_varying_bandwidth_is_log_linear(fitted, tables, frame):
    values, table = learnt(fitted("adaptive"), "near")["estimate"], tables("adaptive")["term-mu-near-bandwidth-size"]
    expected = values["bandwidth"] * np.exp(values["log_bandwidth.size"] * (table["x"] - frame["size"].mean()))
    assert_allclose(table["estimate"], expected)


def test_thinning_and_reloading_change_no_value(fitted, tables, monkeypatch, tmp_path):
    whole, chosen = tables("nested"), sample.thinned(500, 100)
    monkeypatch.setattr(sample.thinned, "__defaults__", (100,))
    thin = figure_tables(load(fitted("nested").save(tmp_path / "run")))
    assert_allclose(thin["term-mu-near-joint-map"], whole["term-mu-near-joint-map"].iloc[chosen], atol=1e-9)
    for name in ("term-mu-index-curve", "term-mu-memory-curve"):
        assert_allclose(thin[name][["x", "estimate", "se"]], whole[name][["x", "estimate", "se"]], atol=1e-9)


def test_test_rows_and_incomplete_rows_stay_out_of_the_maps(fit, frame):
    data = frame.assign(a=frame["a"].mask(frame["a"] > 0.9))
    near = {"linear": {"kernel_smooth": "y", "over": ["east", "north"], "neighbours": 8}}
    spec = {"response": "y", "split": {"test": "b > 0.5"}, "predictors": {"mu": {"near": near, "a": {"linear": "a"}}}}
    run = fit(spec, data)
    expected = run.predict(data, terms=True)["mu.near"][data["a"].notna() & (data["b"] <= 0.5)]
    assert_allclose(figure_tables(run)["term-mu-near-effect-map"]["estimate"], expected, atol=1e-9)


def test_residuals_and_test_predictions_are_the_normal_ones(fit, frame):
    spec = {"data": {"time": "time"}, "split": {"test": "time >= '2020-01-18'"}, "response": "y"}
    run = fit(spec | {"predictors": {"mu": {"d": {"linear": "d"}}}}, frame)
    found, expected, is_test = figure_tables(run), run.predict(frame), frame["time"] >= "2020-01-18"
    residuals = (frame["y"] - expected["mu"]) / expected["sigma"]
    assert_allclose(found["residuals-qq"]["residual"], np.sort(residuals[~is_test]), atol=1e-8)
    assert list(found["test-pit"]["rows"]) == list(np.histogram(stats.norm.cdf(residuals[is_test]), 10, (0, 1))[0])
    over_time = found["test-time"]
    assert list(over_time["x"]) == list(frame["time"][is_test])
    assert_allclose(over_time["upper"], stats.norm.ppf(0.975, expected["mu"], expected["sigma"])[is_test])


def test_a_multinomial_has_calibration_and_confusion(fit, frame):
    # Two of the levels are also names of the run's own columns.
    data = frame.assign(kind=pd.cut(frame["y"], [-9, -0.5, 1, 9], labels=["a", "mean", "row"]).astype(str))
    line = {"d": {"linear": "d"}, "a": {"linear": "a"}}
    run = fit({"response": "kind", "family": "multinomial", "predictors": {"mean": line, "row": line}}, data)
    found, chances = figure_tables(run), run.predict(data)[["a", "mean", "row"]]
    assert list(found["training-confusion"]["rows"]) == list(pd.crosstab(data["kind"], chances.idxmax(axis=1)).stack())
    for level, table in found["training-calibration"].groupby("level"):
        assert table["rows"] @ table["x"] == pytest.approx(chances[level].sum())
        assert table["rows"] @ table["estimate"] == pytest.approx((data["kind"] == level).sum())
    assert not any(name.startswith("residuals") for name in found)
