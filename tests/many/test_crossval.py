"""Cross-validation: its folds, its numbers, and that a fold's responses reach nothing but its scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, compare, crossval, load
from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.many.crossval import run_crossval
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.many.partition import Partition, coordinates
from nestgam_cli.many.runner import Execution
from nestgam_cli.spec.reader import read_spec

ROWS = 150
BLOCKS = {"blocks": 2.5, "over": "east,north"}


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    (east, north), x, g = rng.uniform(-5, 5, (2, ROWS)), rng.normal(size=ROWS), rng.integers(12, size=ROWS)
    y = 10 + x + np.sin(east) + rng.normal(size=12)[g] + rng.normal(0, 0.3, ROWS)
    columns = {"t": np.arange(ROWS), "east": east, "north": north, "x": x, "g": g, "y": y}
    return pd.DataFrame(columns).assign(area=rng.uniform(1, 2, ROWS))


def spec_of(term=None, **more):
    terms = {"x": {"linear": "x"}} | ({"it": term} if term else {})
    return {"data": {"time": "t"}, "response": "y", "predictors": {"mu": terms}} | more


def test_each_fold_is_predicted_by_least_squares_on_the_others(sales):
    result = crossval(spec_of(), sales, folds=4, jobs=1)
    predictions = result.predictions
    assert list(predictions["row"]) == list(range(ROWS)) and sorted(result.folds["n_test"]) == [37, 37, 38, 38]
    for _, own in predictions.groupby("fold"):
        others = sales.drop(own["row"])
        assert_allclose(own["mu"], np.polyval(np.polyfit(others["x"], others["y"], 1), sales["x"][own["row"]]), 1e-5)
    assert result.scores["rmse"] == pytest.approx(np.sqrt(np.mean((predictions["mean"] - sales["y"]) ** 2)))


@pytest.mark.parametrize("scheme", [{"groups": "g"}, BLOCKS])
def test_groups_and_blocks_stay_whole_in_any_order_of_the_rows(sales, scheme):
    def folds(rows, **more):
        return crossval(spec_of(), rows, folds=3, jobs=1, **scheme, **more).predictions["fold"].to_numpy()

    found, keys = folds(sales), [sales["g"]] if "groups" in scheme else [sales["east"] // 2.5, sales["north"] // 2.5]
    assert (pd.Series(found).groupby(keys).nunique() == 1).all() and np.ptp(np.bincount(found)[1:]) < 20
    assert (folds(sales[::-1])[::-1] == found).all() and (folds(sales, seed=1) != found).any()


KERNEL = {"kernel_smooth": "y", "over": ["east", "north"], "neighbours": 8}
PATHS = {
    "kernel": spec_of({"linear": KERNEL}),
    "lag": spec_of({"linear": "lag(y, 1)"}),
    "derived lag": spec_of({"linear": "before"}, data={"time": "t", "derive": {"z": "log(y)", "before": "lag(z, 2)"}}),
    "exponential": spec_of({"linear": {"exp_smooth": "y", "delay": 1}}),
    "kernel of a lag": spec_of({"linear": KERNEL | {"kernel_smooth": "lag(y, 1)", "before": "t"}}),
    "ratio": spec_of({"linear": "area + lag(y, 1)"}, response="log(y / area)"),
    "errors": spec_of(errors={"ar": 1}),
    "levels": spec_of({"random": "g"}, weights="y"),
}


@pytest.mark.parametrize("path", PATHS)
def test_scrambling_a_folds_responses_changes_neither_its_fit_nor_its_predictions(sales, path):
    first = crossval(PATHS[path], sales, folds=2, jobs=1)
    is_held = crossval(spec_of(), sales, folds=2, jobs=1).predictions["fold"] == 2
    scrambled = sales.assign(y=sales["y"].mask(is_held, np.random.default_rng(1).uniform(1, 90, ROWS)))
    second = crossval(PATHS[path], scrambled, folds=2, jobs=1)
    one, other = (each.predictions.set_index(["fold", "row"])[["mu", "sigma", "q0.95"]] for each in (first, second))
    assert len(one.loc[2]) > 10 and first.folds["laml"][1] == second.folds["laml"][1]
    assert_frame_equal(one.loc[2], other.loc[2], check_exact=True)
    assert not np.allclose(one.loc[1], other.loc[1]) and first.folds["crps"][1] < second.folds["crps"][1]


def test_the_main_table_is_hidden_under_another_name_too(sales):
    spec = spec_of({"linear": "lag(again.y, 1)"}, data={"time": "t", "tables": {"again": {"path": "again.csv"}}})
    found = crossval(spec, sales, tables={"again": sales}, folds=2, jobs=1)
    assert_allclose(found.predictions["mu"], crossval(PATHS["lag"], sales, folds=2, jobs=1).predictions["mu"])
    assert "rows could not be scored" in found.info["warnings"][0]
    other = crossval(spec, sales, tables={"again": sales[["t", "y"]]}, folds=2, jobs=1)
    assert "has a column 'y' too" in other.info["warnings"][0]


def test_rows_that_are_filtered_or_have_no_group_are_not_scored(sales):
    holed = sales.assign(g=sales["g"].mask(sales.index < 5))
    result = crossval(spec_of(data={"where": "y > 9"}), holed, folds=2, groups="g", jobs=1)
    assert list(result.predictions["row"]) == list(sales.index[(sales["y"] > 9) & (sales.index >= 5)])
    assert result.folds["n"].sum() == result.scores["n"]


def test_categories_are_scored(sales):
    rows = sales.assign(y=np.array(list("abc"))[np.digitize(sales["y"], [9.5, 10.5])])
    result = crossval({"response": "y", "family": "multinomial"}, rows, folds=2, jobs=1)
    assert list(result.predictions["observed_level"]) == list(rows["y"])


def test_differences_allow_for_rows_that_were_held_out_together(sales):
    plain, mixed = (crossval(spec_of(term), sales, folds=3, groups="g", jobs=1) for term in (None, {"random": "g"}))
    sums = (
        (mixed.predictions["crps"] - plain.predictions["crps"]).pipe(lambda d: d - d.mean()).groupby(sales["g"]).sum()
    )
    assert compare([plain, mixed])[1]["differences"]["crps"]["std_error"] == pytest.approx(np.sqrt(12 * sums.var()))
    with pytest.warns(UserWarning, match="different folds"):
        compare([plain, crossval(spec_of(), sales, folds=3, jobs=1)])


def test_the_command_resumes_and_its_directory_is_a_run(sales, spec_file, command, tmp_path):
    path, out = spec_file(spec_of(), sales), tmp_path / "cv"

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    spec = read_spec(path)
    with pytest.raises(KeyboardInterrupt):
        partition = Partition(blocks=2.5, over=["east", "north"])
        run_crossval(Inputs(spec, *open_tables(spec)), partition, Execution(out, jobs=1, progress=interrupt))
    done = command("crossval", path, "--blocks", 2.5, "--over", "east,north", "--out", out, "--jobs", 1)
    assert "16 blocks of 2.5 in east, north" in done.output and "2 kept from an earlier attempt" in done.output
    assert {"folds.csv", "predictions.parquet", "scores.json"} <= {each.name for each in out.iterdir()}
    assert load(out).scores == crossval(path, **BLOCKS, jobs=2).scores
    command("evaluate", out, out)
    for arguments in (("predict", out, tmp_path / "data.csv"), ("report", out)):
        with pytest.raises(InputError, match="cross-validation"):
            command(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2"),
        ({"seed": -1}, "from 0"),
        ({"groups": "g", "folds": 13}, "the data has 12"),
        ({"groups": "y > 10"}, "reads the response"),
        ({"groups": "gg"}, "--groups: There is no column"),
        ({"groups": "g"} | BLOCKS, "not both"),
        ({"blocks": 2}, "go together"),
        (BLOCKS | {"blocks": float("nan")}, "above zero"),
        (BLOCKS | {"blocks": 2000}, "smaller --blocks"),
        ({"blocks": 2000, "over": "east - 5,north - 5", "folds": 4}, "could hold all the data, which spans 9.9"),
        (BLOCKS | {"over": "east,"}, "must name columns"),
    ],
)
def test_bad_options_are_refused(sales, options, message):
    with pytest.raises(InputError, match=message):
        crossval(spec_of(), sales, jobs=1, **options)


def test_a_lag_of_the_response_within_groups_is_sent_to_the_backtest(sales):
    panel = sales.assign(t=sales.groupby("g").cumcount())
    with pytest.raises(InputError, match="nestgam backtest"):
        crossval(spec_of({"linear": "lag(y, 1, g)"}), panel, folds=2, groups="g", jobs=1)


def test_a_coordinate_may_hold_commas():
    assert coordinates("min(x, 3), `a,b`") == ["min(x, 3)", "`a,b`"]


def test_blocks_that_test_little_are_warned_of(sales):
    def warnings(rows, side):
        return " ".join(crossval(spec_of(), rows, blocks=side, over="east,north", folds=3, jobs=1).info["warnings"])

    assert "nearly a cross-validation by rows" in warnings(sales, 0.002)
    assert "one fold holds 91%" in warnings(sales.assign(east=sales["east"] + 4.5, north=sales["north"] + 4.5), 9.8)
    assert "--blocks" not in warnings(sales, 2.5)
