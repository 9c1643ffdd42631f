"""Where a classical test or interval is exact, a fit gives it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestgam_cli

SUBJECT = {"subject": {"random": "subject"}}


def fitted(frame, mu, **others):
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": mu, **others}}, frame)
    assert run.converged
    return run


def p_value(run, term):
    return run.terms.set_index("term").loc[term, "p_value"]


def visits(subjects, count):
    """A subject's rows are consecutive. Both the visit and the subject's arm have an effect."""
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(subjects * count), count)
    y = rng.normal(0, 3, subjects)[subject] + rng.normal(visit * 1.5 / count + 4 * (subject % 2))
    return pd.DataFrame({"subject": subject, "visit": visit, "arm": subject % 2, "y": y})


@pytest.mark.parametrize("pairs", [5, 10, 30])
def test_the_paired_t_test(pairs):
    frame = visits(pairs, 2)
    exact = stats.ttest_rel(frame["y"][1::2].to_numpy(), frame["y"][::2].to_numpy())
    run = fitted(frame, {"visit": {"factor": "visit"}} | SUBJECT)
    effect = run.coefficients.set_index("term").loc["visit"]
    assert effect["estimate"] / effect["std_error"] == pytest.approx(exact.statistic, rel=1e-3)
    assert p_value(run, "visit") == pytest.approx(exact.pvalue, rel=2e-3)


def test_the_f_test_of_repeated_measures():
    frame = visits(8, 4)
    y = frame["y"].to_numpy().reshape(8, 4)
    within = y - y.mean(axis=1, keepdims=True)
    statistic = 8 * within.mean(axis=0).var(ddof=1) / (((within - within.mean(axis=0)) ** 2).sum() / 21)
    run = fitted(frame, {"visit": {"factor": "visit"}} | SUBJECT)
    assert p_value(run, "visit") == pytest.approx(stats.f.sf(statistic, 3, 21), rel=2e-3)


@pytest.mark.parametrize(("subjects", "count"), [(8, 2), (12, 5)])
def test_an_effect_between_subjects_has_their_number_less_two_degrees_of_freedom(subjects, count):
    frame = visits(subjects, count)
    means = frame.groupby("subject")["y"].mean()
    exact = stats.ttest_ind(means[1::2], means[::2])
    run = fitted(frame, {"arm": {"factor": "arm"}} | SUBJECT)
    effect = run.coefficients.set_index("term").loc["arm"]
    assert effect["estimate"] / effect["std_error"] == pytest.approx(exact.statistic, rel=1e-3)
    fewest, most = 2 * stats.t.sf(abs(exact.statistic), subjects - 2 + np.array([-0.1, 0.1]))
    assert most < p_value(run, "arm") < fewest


@pytest.mark.parametrize("sizes", [(3, 3), (4, 4, 4), (2, 3, 5, 8, 4)])
def test_one_way_analysis_of_variance(sizes):
    group = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"g": group, "y": np.random.default_rng(1).normal(0.7 * group)})
    exact = stats.f_oneway(*(rows for _, rows in frame.groupby("g")["y"]))
    assert p_value(fitted(frame, {"g": {"factor": "g"}}), "g") == pytest.approx(exact.pvalue, rel=1e-3)


@pytest.mark.parametrize("rows", [6, 12, 60])
def test_intervals_of_a_linear_model_are_those_of_least_squares(rows):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    frame["y"] = rng.normal(5 + frame["a"], 2)
    design = np.c_[np.ones(rows), frame[["a", "b"]]]
    weights, (squares,), *_ = np.linalg.lstsq(design, frame["y"])
    covariance = np.linalg.inv(design.T @ design) * squares / (rows - 3)
    errors = np.sqrt(np.diag(design @ covariance @ design.T))
    run = fitted(frame, {"a": {"linear": "a"}, "b": {"linear": "b"}})
    for level in (0.5, 0.95, 0.999):
        found, margin = run.predict(frame, se=True, level=level), stats.t.ppf((1 + level) / 2, rows - 3) * errors
        np.testing.assert_allclose(found["mu"], design @ weights, rtol=1e-4)
        np.testing.assert_allclose(
            [found["mu_upper"] - found["mu"], found["mu"] - found["mu_lower"]], [margin] * 2, 1e-4
        )
    exact = 2 * stats.t.sf(abs(weights[1]) / np.sqrt(covariance[1, 1]), rows - 3)
    assert p_value(run, "a") == pytest.approx(exact, rel=1e-3)


def test_groups_with_their_own_sigma_get_welchs_test_and_their_own_intervals():
    group = np.repeat([0, 1], [5, 14])
    frame = pd.DataFrame({"g": group, "y": np.random.default_rng(3).normal(3 * group, 3 - 2 * group)})
    samples = [rows for _, rows in frame.groupby("g")["y"]]
    run = fitted(frame, {"g": {"factor": "g"}}, sigma={"g": {"factor": "g"}})
    assert run.terms["p_value"][0] == pytest.approx(stats.ttest_ind(*samples, equal_var=False).pvalue, rel=2e-3)
    found = run.predict(pd.DataFrame({"g": [0, 1]}), se=True)[["mu_lower", "mu_upper"]]
    np.testing.assert_allclose(found, [stats.ttest_1samp(each, 0).confidence_interval() for each in samples], atol=2e-3)
