"""Models as people get them wrong: each is fitted with a stated treatment, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from behaviour.behaviour_cases import assert_same, nested, predict

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning
from nestgam_cli.support import machine


def table(count=120):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(count, 3)), columns=["a", "b", "y"])
    frame["y"] = 0.3 * frame.y + np.sin(frame.a) + frame.b
    rows = np.arange(count)
    return frame.assign(
        t=rows, few=rows % 5, one=7.0, twin=frame.a, total=frame.a + frame.b, g=np.resize(["p", "q"], count)
    )


def fit(terms, frame=None, **keys):
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": terms}} | keys
    return nestgam_cli.fit(spec, table() if frame is None else frame)


def warned(run, text):
    return any(text in warning for warning in run.info["warnings"])


A, INDEX = {"linear": "a"}, nested(single_index=["a", "b"])


@pytest.mark.parametrize(
    ("mistaken", "meant", "warning"),
    [
        ({"s": {"smooth": "few", "k": 20}}, {"s": {"smooth": "few", "k": 5}}, "mu.s: 'few' has 5 distinct values"),
        ({"a": A, "c": {"linear": "one"}}, {"a": A}, "mu.c: linear(one) is constant"),
        ({"a": A, "c": {"factor": "one"}}, {"a": A}, "mu.c: one is constant"),
        ({"a": A, "again": {"linear": "twin"}}, {"a": A}, "mu.again: linear(twin) is constant or duplicates"),
        (
            {"g": {"factor": "g"}, "h": {"factor": "t % 2"}},
            {"g": {"factor": "g"}},
            "mu.h: factor(t % 2) is constant or",
        ),
    ],
)
def test_what_adds_nothing_is_set_aside_with_a_warning(mistaken, meant, warning):
    run = fit(mistaken)
    assert run.converged
    assert warned(run, warning), run.info["warnings"]
    assert_same(run.rows.mu, fit(meant).rows.mu, 1e-6)


def test_a_duplicated_smooth_leaves_the_sum_as_it_was():
    once = fit({"s": {"smooth": "a"}, "b": {"linear": "b"}})
    twice = fit({"s": {"smooth": "a"}, "b": {"linear": "b"}, "again": {"smooth": "twin"}})
    assert warned(twice, "mu.again")
    assert_same(twice.rows.mu, once.rows.mu, 0.01)


def test_collinear_columns_leave_the_index_as_it_was():
    run = fit({"i": nested(single_index=["a", "b", "total"])})
    assert run.converged
    assert warned(run, "a, b, total are collinear")
    assert_same(run.rows.mu, fit({"i": INDEX}).rows.mu, 0.01)


def test_a_column_may_be_inside_an_index_and_beside_it():
    run = fit({"i": INDEX, "a": A})
    assert run.converged
    assert np.isfinite(predict(run, table(), se=True)).all(axis=None)
    assert warned(run, "'a' is both inside mu.i and beside it in mu.a")
    # Its unpenalised part is the linear model, so no penalty can make it fit worse than that.
    assert run.info["log_likelihood"] > fit({"a": A, "b": {"linear": "b"}}).info["log_likelihood"] - 1e-3


def test_a_level_that_only_test_rows_have_is_dropped_or_for_random_is_zero():
    frame, split = table().assign(g=lambda frame: frame.g.mask(frame.t >= 115, "late")), {"test": "t >= 100"}
    run = fit({"g": {"factor": "g"}}, frame, split=split)
    assert run.info["rows_dropped"] == {"a level of g that no training row has ('late')": 5}
    with pytest.warns(NestgamWarning, match="5 of 120 rows could not be predicted.*'late'"):
        assert run.predict(frame).mu.isna().sum() == 5
    run = fit({"g": {"random": "g"}}, frame, split=split)
    assert run.scores["n"] == 20
    assert (predict(run, frame, terms=True)["mu.g"][115:] == 0).all()
    assert warned(fit({"g": {"factor": "g"}}, frame, split={"test": "t >= 115"}), "every test row is dropped")


@pytest.mark.parametrize("term", [nested(exp_smooth="a"), {"linear": "lag(a, 1)"}])
def test_repeated_times_count_once_if_they_agree(term):
    frame = table()
    repeated = pd.concat([frame, frame[10:12].assign(y=np.nan)], ignore_index=True)
    assert_same(fit({"s": term}, repeated).rows.mu, fit({"s": term}).rows.mu)
    with pytest.raises(InputError, match=r"row 11 of .* row 121 of .* same time, 10.* differ in 'a'.*by: site"):
        fit({"s": term}, repeated.assign(a=repeated.a + (repeated.index >= 120)))
    assert fit({"a": A}, frame.assign(t=0)).converged


def with_cell(column, value):
    frame = table()
    return frame.assign(**{column: frame[column].astype(float).mask(frame.index == 6, value)})


@pytest.mark.parametrize(
    ("terms", "keys", "frame", "message"),
    [
        ({"s": {"smooth": "one"}}, {}, None, r"mu\.s: 'one' is constant"),
        ({"s": {"smooth": "t % 2"}}, {}, None, "has 2 distinct values.*`linear` or `factor`"),
        ({"s": {"smooth": "g"}}, {}, None, "column 'g'.* is a `factor`"),
        ({"i": nested(single_index=["a", "one"])}, {}, None, "'one' is constant.* out of the index"),
        ({"i": nested(single_index=["a", "a"])}, {}, None, "'a' is listed twice"),
        ({"i": nested(exp_smooth="one")}, {}, None, r"exp_smooth\(one\) is constant"),
        ({"i": nested(exp_smooth="a")}, {"data": {}}, None, r"set data\.time"),
        ({"a": A}, {"response": "one"}, None, "'one' is constant"),
        ({"a": A}, {"split": {"test": "t > 1000"}}, None, "no test rows, of 120"),
        ({"a": A}, {"split": {"test": "t >= 0"}}, None, "no training rows, of 120"),
        ({"a": A}, {"split": {"fraction": 0.001}}, None, "no test rows"),
        ({"a": A}, {"split": {"test": "t"}}, None, "must be true or false"),
        ({"a": A}, {"data": {"where": "t < 0"}}, None, "no rows to train on.* 120 left out by data.where"),
        ({"a": A}, {}, table()[:0], "has no rows"),
        ({"a": A}, {}, table().assign(a=np.nan), "no rows to train on.* 120 missing a"),
        ({"a": A}, {}, with_cell("a", np.inf), "'a' is infinite in row 7"),
        ({"a": A}, {}, with_cell("y", -np.inf), "'y' is infinite in row 7"),
        ({"a": {"linear": "log(few)"}}, {}, None, r"'log\(few\)' is infinite in row 1, row 6"),
        ({"a": A}, {"weights": "one"}, with_cell("one", np.inf), "'one' is infinite in row 7"),
        ({"a": A}, {"weights": "one"}, with_cell("one", -1), r"negative.* row 7 \(-1\)"),
        ({"a": A}, {"family": "poisson"}, None, "In the poisson family the response must be"),
        ({"id": {"factor": "t"}}, {}, None, r"more coefficients than rows.*mu\.id"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(terms, keys, frame, message):
    with pytest.raises(InputError, match=message):
        fit(terms, frame, **keys)


def test_more_penalised_coefficients_than_rows_are_fitted_with_a_warning():
    run = fit({"a": {"smooth": "a", "k": 25}, "b": {"smooth": "b", "k": 25}}, table(40))
    assert warned(run, "more coefficients (50) than training rows (40)")
    assert np.isfinite(run.rows.mu).all()


def test_unused_columns_never_matter():
    junk = table().assign(
        gaps=np.nan, huge=np.inf, mixed=[1, "x", None] * 40, when="03/04/2020", mu=1, row="r", split=2
    )
    assert_same(fit({"i": INDEX}, junk).rows.mu, fit({"i": INDEX}).rows.mu, 0)


@pytest.mark.parametrize("term", [A, {"smooth": "a"}, INDEX, {"tensor": ["a", "b"], "k": 3}])
def test_predictions_far_outside_the_training_range_are_counted(term):
    run, far = fit({"s": term}), table(4).assign(a=[0, 50, -80, np.inf])
    with pytest.warns(NestgamWarning) as caught:
        assert run.predict(far, se=True, terms=True).mu.notna().tolist() == [True, True, True, False]
    messages = [str(each.message) for each in caught]
    assert any("mu.s: 'a' is far outside its training range" in text and "(2 rows)" in text for text in messages)
    assert "1 of 4 rows could not be predicted: 1 infinite a" in messages


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ({"smooth": "a", "k": 100_000, "basis": "pspline"}, "Reduce `k`"),
        ({"tensor": ["a", "b"], "k": 1000}, "`k`"),
        ({"smooth": INDEX["smooth"], "by": {"factor": "t // 10"}}, r"The largest term is mu\.s"),
        ({"smooth": "a", "by": {"factor": "t // 10"}}, r"The largest term is mu\.s"),
        (nested(kernel_smooth="y", over=["a", "b"]), "Set `neighbours`"),
    ],
)
def test_a_model_too_large_for_the_machine_is_refused_before_it_is_built(term, remedy, monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 8e9)
    with pytest.raises(InputError, match=f"GB of memory, and this machine has 8 GB.*{remedy}"):
        fit({"s": term}, table(60_000))
