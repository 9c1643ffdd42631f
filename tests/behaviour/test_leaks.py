"""Rule 2: nothing is learnt from test rows, and no row sees its own response."""

from dataclasses import replace

import numpy as np
import pytest
from behaviour.behaviour_cases import CASES, Case, assert_same, days, fitted, kernel, nested, places, predict

from nestgam_cli import InputError

every_case = pytest.mark.parametrize("name", CASES)


@every_case
def test_predicting_the_training_file_gives_the_fitted_values(name, tmp_path):
    run, frame = fitted(name), CASES[name].frame
    assert run.converged
    frame.to_csv(tmp_path / "exact.csv", index=False)
    frame.to_csv(tmp_path / "spreadsheet.csv", index=False, float_format="%.15g")
    for data in (frame, tmp_path / "exact.csv", tmp_path / "spreadsheet.csv"):
        assert_same(predict(run, data).mu[run.rows.row], run.rows.mu)


@every_case
def test_predicting_needs_no_response(name):
    run, case = fitted(name), CASES[name]
    expected = predict(run, case.frame)
    assert_same(predict(run, case.frame.drop(columns="y")), expected)
    if not case.lags_response:
        assert_same(predict(run, case.frame.assign(y="to be found")), expected)


@every_case
def test_the_test_rows_teach_nothing(name):
    run, case = fitted(name), CASES[name]
    frame, is_test = case.frame.copy(), case.frame.part == "test"
    columns = frame.columns.intersection(["y", "x", "a", "b", "east", "north", "lat"])
    if "covariate" in name:  # a covariate of test rows is there to be averaged
        columns = ["y", "a"]
    frame.loc[is_test, columns] = 1.3 * frame.loc[is_test, columns] + 2
    other = case.fit(frame)
    assert_same(other.coefficients[["estimate", "std_error"]], run.coefficients[["estimate", "std_error"]], 1e-9)
    assert_same(predict(other, frame[~is_test]), predict(run, case.frame[~is_test]), 1e-9)


@pytest.mark.parametrize("name", ["kernel", "kernel-id", "kernel-before", "index-of-kernel"])
def test_a_test_row_is_no_neighbour_of_another(name):
    case = CASES[name]
    other = case.fit(case.frame.assign(y=case.frame.y + 100 * (case.frame.part == "test")))
    assert_same(other.rows.mu, fitted(name).rows.mu)


@pytest.mark.parametrize("name", ["exp_smooth-response", "lag-response-by"])
def test_a_response_reaches_only_later_rows(name):
    run, frame = fitted(name), CASES[name].frame
    change = (predict(run, frame.assign(y=frame.y + (frame.index == 140))).mu - predict(run, frame).mu).abs()
    assert change[:141].max() < 1e-12
    assert change[141] > 0.01


@pytest.mark.parametrize("key", [None, "key"])
@pytest.mark.parametrize("before", [None, "sold"])
def test_the_neighbours_are_the_other_training_rows(key, before):
    """Against the average written out. Without an id, training rows that look alike leave each other out."""
    frame = places()
    term = {"linear": {"kernel_smooth": "y", "over": ["east", "north"], "fixed": 0.5, "before": before}}
    run = Case(term, frame, data={"id": key}).fit()
    at, is_train = frame[["east", "north"]].to_numpy(), (frame.part == "train").to_numpy()
    known_by = frame[[key] if key else ["east", "north", "a", *filter(None, [before])]].to_numpy()
    is_same = (known_by[:, None] == known_by).all(axis=2) & is_train[:, None]
    weights = np.exp(-((at[:, None] - at) ** 2).sum(axis=2) / (2 * 0.5**2)) * is_train * ~is_same
    if before:
        weights *= frame.sold.to_numpy()[:, None] > frame.sold.to_numpy()
    known = weights.sum(axis=1) > 0
    expected = weights[known] @ frame.y / weights[known].sum(axis=1)
    actual = predict(run, frame, terms=True)["mu.subject"]
    assert (actual.notna() == known).all()
    assert_same(np.polynomial.Polynomial.fit(expected, actual[known], 1)(expected), actual[known])


def test_a_test_row_may_use_a_training_row_whose_covariates_are_all_zero():
    frame = places(on_grid=True).assign(a=lambda frame: frame.a - frame.a[0])
    run, moved = Case(kernel(), frame).fit(), frame.assign(a=frame.a + 1)
    assert frame.loc[0, ["east", "north", "a"]].tolist() == [0, 0, 0]
    assert_same(run.rows.mu, Case(kernel(), moved).fit().rows.mu, 1e-8)


def test_a_new_row_at_a_training_row_s_place_may_use_it():
    run, row = fitted("kernel-id"), places().iloc[[100]]
    assert abs(predict(run, row.assign(key="new")).mu.item() - predict(run, row).mu.item()) > 1e-3


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (nested(exp_smooth="y"), "no delay"),
        (nested(exp_smooth="twice"), "no delay"),
        (nested(exp_smooth="x", rate=["y"]), "no delay"),
        (nested(exp_smooth={"single_index": ["x", "y"]}), "no delay"),
        (nested(exp_smooth="x", delay="-1d"), "future|negative"),
        ({"linear": 'lag(y, "0h")'}, "reads the response"),
        ({"linear": 'lag(x, "-1d")'}, "future|negative"),
        ({"linear": "Y"}, "reads the response"),
        ({"smooth": "twice"}, "reads the response"),
        ({"factor": "y > 0"}, "reads the response"),
        ({"offset": "y"}, "reads the response"),
        ({"linear": "x", "by": "y"}, "holds the response"),
        (nested(single_index={"lags": "y", "from": "0d", "to": "2d"}), "reads the response"),
        (nested(single_index="?"), "reads the response"),
        (kernel("x", over=["a", "y"]), "reads the response"),
        (kernel("y", over=["x"], before="y"), "reads the response"),
        (kernel("x", over=["x"], match="y > 0"), "reads the response"),
        (nested(exp_smooth="x", by="y > 0"), "reads the response"),
    ],
)
def test_a_term_that_reads_its_own_response_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        Case(term, days(), data={"derive": {"twice": "2 * y"}}).fit()


@pytest.mark.parametrize("before", [None, "time"])
@pytest.mark.parametrize("is_smoothed", [False, True])
def test_a_response_that_can_come_back_by_way_of_other_rows_gets_a_warning(is_smoothed, before):
    average = {
        "kernel_smooth": "y" if is_smoothed else 'lag(y, "1d")',
        "over": ["a", "b"],
        "fixed": 1,
        "before": before,
    }
    run = Case({"linear": {"exp_smooth": average, "fixed": 0.5} if is_smoothed else average}, days()).fit()
    assert any("own response can reach it" in text for text in run.info["warnings"]) == (before is None)


def test_the_response_is_known_in_any_letter_case():
    case = replace(CASES["kernel"], term=kernel("Y"))
    assert_same(case.fit().rows.mu, fitted("kernel").rows.mu)
