"""`NestGAM` among scikit-learn's tools, and under its checks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import nestgam_cli
from nestgam_cli.sklearn import NestGAM

SPEC = {"predictors": {"mu": {"x": {"smooth": "x", "k": 6}}}}
FAILING = {"check_sample_weight_equivalence_on_dense_data": "it fits 30 columns to 15 rows, which nestgam refuses"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(size=120), "g": rng.choice(["a", "b"], 120)}, index=range(240, 0, -2))
    return frame, np.exp(np.sin(6 * frame["x"]) + rng.normal(0, 0.2, 120))


# Several checks fit a response with no noise, where the search for λ is long and has no end.
@parametrize_with_checks([NestGAM(overrides=("fit.max_iterations=1",))], expected_failed_checks=lambda _: FAILING)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_docs_name_each_check_that_fails():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in FAILING if name not in page] == []


def test_it_predicts_the_mean_of_y_under_a_transformed_response(data):
    frame, y = data
    spec = SPEC | {"response": "log(price)"}
    expected = nestgam_cli.fit(spec, frame.assign(price=y)).predict(frame)
    found = NestGAM(spec | {"split": {"fraction": 0.5}}).fit(frame, y).predict(frame)
    np.testing.assert_allclose(found, np.exp(expected["mu"] + expected["sigma"] ** 2 / 2))


def test_it_works_in_a_pipeline_and_a_search(data):
    frame, y = data
    assert cross_val_score(make_pipeline(StandardScaler(), NestGAM()), frame[["x"]], y, cv=2).min() > 0.7
    choices = [["predictors.mu.x={linear: x}"], []]
    search = GridSearchCV(NestGAM(SPEC), {"overrides": choices}, cv=2).fit(frame, y)
    assert search.best_params_ == {"overrides": []}
    assert NestGAM().fit(frame, y).run_.terms["description"].tolist() == ["smooth(x)", "factor(g)"]
