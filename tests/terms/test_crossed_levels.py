"""Combinations whose joined labels are alike are different levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestgam_cli
from nestgam_cli import InputError, NestgamWarning

CELLS = pd.DataFrame({"a": ["x:y", "x", "p", "1:2"], "b": ["z", "y:z", "q", "3"], "truth": [10.0, 0, 5, -4]})


def fit(term, cells=CELLS):
    frame = cells.loc[cells.index.repeat(20)]
    frame = frame.assign(y=frame.truth + np.resize([-0.1, 0.1], len(frame)))
    return nestgam_cli.fit({"response": "y", "predictors": {"mu": {"c": term}}}, frame)


def names(run):
    return set(run.coefficients.query("term == 'c'")["name"])


@pytest.mark.parametrize("kind", ["factor", "random"])
def test_each_combination_has_its_own_mean(kind, tmp_path):
    run = nestgam_cli.load(fit({kind: ["a", "b"]}).save(tmp_path / "run"))
    assert_allclose([run.predict(CELLS[i : i + 1]).mu.item() for i in range(4)], CELLS.truth, atol=1e-3)
    assert names(run) | {"1:2:3"} == {'"x:y":z', 'x:"y:z"', "p:q", "1:2:3"}


@pytest.mark.parametrize(
    ("reference", "mean"), [(["x:y", "z"], 10), (["x", "Y:Z"], 0), (["1:2", 3], -4), ("p:q", 5), ('"x:y":z', 10)]
)
def test_the_reference_is_the_combination_named(reference, mean):
    run = fit({"factor": ["a", "b"], "reference": reference})
    assert run.coefficients["estimate"][0] == pytest.approx(mean, abs=1e-3)


@pytest.mark.parametrize("reference", ["x:y:z", ["1", "2:3"]])
def test_a_reference_that_only_looks_like_a_level_is_refused(reference):
    with pytest.raises(InputError, match="No training row has the reference"):
        fit({"factor": ["a", "b"], "reference": reference})


def test_a_new_combination_is_not_taken_for_one_that_it_looks_like():
    run = fit({"factor": ["a", "b"]}, CELLS[1:])
    with pytest.warns(NestgamWarning, match="no training row has"):
        assert run.predict(CELLS).mu.isna().tolist() == [True, False, False, False]


def test_labels_that_hold_the_quoted_form_stay_apart():
    cells = pd.concat([CELLS, pd.DataFrame({"a": ['"x:y"'], "b": ["z"], "truth": [20.0]})], ignore_index=True)
    assert_allclose(fit({"factor": ["a", "b"]}, cells).predict(cells).mu, cells.truth, atol=1e-3)
