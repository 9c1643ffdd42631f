"""Dropped rows and notes reach the user from each fit of a job."""

import numpy as np
import pandas as pd
import pytest

from nestgam_cli import NestgamWarning, backtest, fit, load

NOTE = "mu.index: the default curve was too coarse, so k is 20 instead of 10"
SPEC = {
    "data": {"time": "t"},
    "response": "y",
    "predictors": {"mu": {"index": {"smooth": {"single_index": ["a", "b"]}}}},
}


@pytest.fixture(scope="module")
def frame():
    """Three hundred wiggly rows, and then as many straight ones."""
    a, b, noise = np.random.default_rng(0).normal(size=(3, 600))
    is_wiggly, u = np.arange(600) < 300, 0.8 * a + 0.6 * b
    columns = {"t": np.arange(600), "a": a, "b": b, "shape": np.where(is_wiggly, "wiggly", "straight")}
    return pd.DataFrame(columns | {"y": np.where(is_wiggly, np.sin(3 * u), u) + 0.3 * noise})


def test_a_groups_notes_are_shown_with_its_name(frame, tmp_path):
    fit(SPEC, frame, by="shape", jobs=1, out=tmp_path / "run")
    run = load(tmp_path / "run")
    assert run.info["notes"] == [f"shape = wiggly: {NOTE}"]
    assert f"Notes\n- shape = wiggly: {NOTE}" in run.summary(with_warnings=False)
    assert not {"notes", "rows_dropped"} & set(run.table)


def test_a_folds_notes_are_shown_with_its_origin(frame):
    result = backtest(SPEC, frame, start=300, every=300, jobs=1)
    assert result.info["notes"] == [f"fold 1 (300): {NOTE}"]
    assert f"Notes\n- fold 1 (300): {NOTE}" in result.summary(with_warnings=False)
    assert "dropped" not in result.summary()
    assert not {"notes", "rows_dropped"} & set(result.folds)


@pytest.mark.parametrize(("window", "most"), [(None, 4), (200, 2)])
def test_a_backtest_counts_a_dropped_training_row_once(frame, window, most):
    holed = frame.assign(a=frame["a"].mask(frame["t"].isin([10, 20, 200, 350, 590])))
    spec = SPEC | {"predictors": {"mu": {"a": {"linear": "a"}}}}
    with pytest.warns(NestgamWarning) as given:
        result = backtest(spec, holed, start=300, every=50, window=window, jobs=1)
    assert result.info["rows_dropped"] == {"missing a": most}
    assert f"rows dropped: {most} missing a" in [str(each.message) for each in given]
    assert f"Training rows dropped, at most in one fold: {most} missing a." in result.summary()


def test_a_backtest_stored_without_them_is_still_summarised(frame):
    result = backtest(SPEC | {"predictors": {"mu": {}}}, frame, start=300, every=300, jobs=1)
    before = result.summary()
    del result.info["notes"], result.info["rows_dropped"]
    assert result.summary() == before
