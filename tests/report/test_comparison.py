"""The order of a report, its factors, and the page that compares runs."""

import re

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.report.markup import run_page
from nestgam_cli.report.tables import figure_tables

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"day": np.tile(DAYS, 30), "x": rng.uniform(size=210)})
    frame.loc[:1, "day"] = "Boxing Day"
    return frame.assign(y=np.exp(np.sin(5 * frame["x"]) + 0.3 * (frame["day"] == "Sun") + rng.normal(0, 0.2, 210)))


@pytest.fixture(scope="module")
def run(days, fit):
    terms = {"day": {"factor": "day"}, "x": {"smooth": "x", "k": 6}}
    return fit({"response": "log(y)", "split": {"test": "x % 0.01 > 0.009"}, "predictors": {"mu": terms}}, days)


def test_weekdays_are_in_order_and_a_rare_reference_widens_no_other_interval(run):
    table = figure_tables(run)["term-mu-day"].set_index("name")
    assert table.index.tolist() == [*DAYS, "Boxing Day"]
    rows = run.training_frame()[run.rows["split"] == "train"]
    matrix = run.lpmatrix(rows).filter(like="mu.day")
    contrast = matrix[rows["day"] == "Sun"].iloc[0] - matrix.mean()
    error = np.sqrt(contrast @ run.covariance_corrected.loc[contrast.index, contrast.index] @ contrast)
    sunday = table.loc["Sun"]
    assert sunday["centred"] == pytest.approx(sunday["estimate"] - table["estimate"][rows["day"]].mean())
    assert sunday["centred_upper"] - sunday["centred"] == pytest.approx(1.97 * error, rel=0.01)
    assert error < sunday["se"] / 3


def test_the_page_opens_with_the_most_important_term(run):
    page = run_page(run, "", [], {})
    assert re.search("<h2>(.*?)</h2>", page)[1] == "What matters most"
    assert page.index("mu.x") < page.index("mu.day")


def test_a_comparison_overlays_whole_effects_and_scores_on_one_scale(run, days, fit, tmp_path):
    spec = {"response": "y", "family": "gamma", "split": {"test": "x % 0.01 > 0.009"}}
    line = fit(spec | {"predictors": {"mu": {"other": {"linear": "x"}}}}, days)
    page = nestgam_cli.compare_report([run, line], tmp_path).read_text(encoding="utf-8")
    assert "on their original scale" in page and "less model 1" in page
    table = pd.read_csv(tmp_path / "report" / "effect-mu-x.csv")
    median = float(run.effect("day").attrs["held"]["x"])
    for name, each in (("model 1", run), ("model 2", line)):
        own = table[table["level"] == name]
        expected = each.effect({"x": own["x"]}, against={"x": median})
        np.testing.assert_allclose(own[["estimate", "upper"]], expected[["estimate", "upper"]], atol=1e-5)
    with pytest.raises(nestgam_cli.InputError, match="2 to 6"):
        nestgam_cli.compare_report([run], tmp_path)


@pytest.mark.parametrize("case", ["surfaces", "by", "additive", "composed", "smoothed kernel", "lags"])
def test_an_effect_goes_through_any_term_as_predict_does(fitted, frame, case):
    run = fitted(case)
    held = frame.iloc[7].drop(["time", "y", "price", "field"])
    at = {name: held[name] for name in run.info["columns"] if name in held}
    column = "c" if "c" in at else "a"
    rows = pd.DataFrame({"time": pd.date_range("2021-01-01", periods=600, freq="h"), **held})
    found = run.effect({column: at.pop(column)}, at=at)
    if case == "smoothed kernel":  # whose stored records hold the value too, as new rows alone cannot make them
        assert run.effect({"c": 1}, against={"c": 0})["estimate"].item() == pytest.approx(
            run.coefficients.query("name == 'slope'")["estimate"].item()
        )
        return
    expected = run.predict(rows, se=True).tail(1)
    np.testing.assert_allclose(found[["estimate", "std_error"]], expected[["mu", "mu_se"]], rtol=1e-4)
