"""Scores against SciPy and arithmetic, and the standard errors of their differences against known variances."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

import nestgam_cli
from nestgam_cli.inference.scores import differences, sum_standard_error

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
DISTRIBUTIONS = {
    "gaussian": lambda p: stats.norm(p["mu"], p["sigma"]),
    "gamma": lambda p: stats.gamma(1 / p["phi"], scale=p["mu"] * p["phi"]),  # its mean is not its median
}


def skewed(rng, count):
    x = rng.normal(size=count)
    return pd.DataFrame({"t": np.arange(count), "x": x, "y": rng.gamma(3, np.exp(0.4 * x))})


def fit(frame, terms, **keys):
    return nestgam_cli.fit({"response": "y", "split": {"test": "t >= 100"}, "predictors": {"mu": terms}} | keys, frame)


def crps(law, y):
    """Twice the integral of the pinball loss over all levels, split at its kink."""
    levels = law.cdf(y)
    below = integrate.quad_vec(lambda s: s * levels**2 * (y - law.ppf(s * levels)), 0, 1, epsrel=1e-7)[0]
    above = integrate.quad_vec(lambda s: s * (1 - levels) ** 2 * (law.isf(s * (1 - levels)) - y), 0, 1, epsrel=1e-7)[0]
    return 2 * (below + above)


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_every_score_is_scipys_and_ignores_the_weights(family):
    rng = np.random.default_rng(0)
    frame = skewed(rng, 160).assign(w=rng.uniform(0.5, 2, 160))
    run = fit(frame, {"x": {"linear": "x"}}, family=family, weights="w")
    y = frame["y"][100:].to_numpy()
    law = DISTRIBUTIONS[family]({name: values.to_numpy() for name, values in run.predict(frame[100:]).items()})
    errors, pit = y - law.ppf(LEVELS[:, None]), law.cdf(y)
    expected = {
        "n": 60,
        "log_score": -law.logpdf(y).sum(),
        "mean_log_score": -law.logpdf(y).mean(),
        "crps": (each := crps(law, y)).sum(),
        "mean_crps": each.mean(),
        "rmse": np.sqrt(np.mean((y - law.mean()) ** 2)),
        "mae": np.abs(y - law.median()).mean(),
        "pinball": np.mean(errors * (LEVELS[:, None] - (errors < 0))),
    }
    coverage = {str(level): np.mean(np.abs(pit - 0.5) < level / 2) for level in (0.5, 0.9, 0.95)}
    for found in (dict(run.scores), run.evaluate(frame[100:])):
        assert found.pop("coverage") == pytest.approx(coverage)
        assert found == pytest.approx(expected, rel=1e-6)


def test_without_time_a_difference_has_the_paired_standard_error():
    frame = skewed(np.random.default_rng(1), 500)
    runs = [fit(frame, {}), fit(frame, {"x": {"linear": "x"}})]
    found = nestgam_cli.compare(runs)[1]["differences"]
    y, predicted = frame["y"][100:].to_numpy(), [run.predict(frame[100:]) for run in runs]
    errors = np.array([y - each["mu"] for each in predicted])

    log_scores = np.diff([-stats.norm.logpdf(y, each["mu"], each["sigma"]) for each in predicted], axis=0)[0]
    assert found["log_score"] == pytest.approx(
        {"difference": log_scores.sum(), "std_error": 400 * stats.sem(log_scores)}
    )
    absolute = np.diff(np.abs(errors), axis=0)[0]
    assert found["mae"] == pytest.approx({"difference": absolute.mean(), "std_error": stats.sem(absolute)})

    def rmse_difference(first, second, axis=-1):
        return np.sqrt(np.mean(second**2, axis)) - np.sqrt(np.mean(first**2, axis))

    resampled = errors[:, np.random.default_rng(2).integers(400, size=(4000, 400))]
    assert found["rmse"]["difference"] == pytest.approx(rmse_difference(*errors))
    assert found["rmse"]["std_error"] == pytest.approx(rmse_difference(*resampled).std(), rel=0.05)


def autoregressions(rng, correlation, count, length):
    return lfilter([1], [1, -correlation], rng.normal(size=(count, length + 200)))[:, 200:]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8, -0.5])
def test_the_standard_error_of_an_ar1_is_its_long_run_one(correlation):
    length = 5000
    series = autoregressions(np.random.default_rng(3), correlation, 40, length)
    found = np.mean([sum_standard_error(3 + each, np.arange(length)) for each in series])
    assert found == pytest.approx(np.sqrt(length) / (1 - correlation), rel=0.1)
    ignoring_time = np.mean([sum_standard_error(3 + each, None) for each in series])
    assert ignoring_time == pytest.approx(np.sqrt(length / (1 - correlation**2)), rel=0.02)


def test_rows_of_one_time_are_one_cluster_in_any_order():
    rng, length, sites = np.random.default_rng(4), 2000, 5
    times = rng.permutation(np.repeat(np.arange(length), sites))
    found = []
    for shared in autoregressions(rng, 0.5, 20, length):
        rows = pd.DataFrame({"instant": times, "observed": 0, "mode": 0, "crps": 0.0, "log_score": 0.0})
        worse = rows.assign(log_score=shared[times] + rng.normal(size=len(times)))
        found.append(differences(worse, rows)["log_score"]["std_error"])
    assert np.mean(found) == pytest.approx(np.sqrt(length * (sites**2 / (1 - 0.5) ** 2 + sites)), rel=0.1)


def test_a_comparison_of_runs_allows_for_dependence_only_where_there_is_a_time():
    rng = np.random.default_rng(5)
    x = autoregressions(rng, 0.95, 1, 1500)[0]
    frame = pd.DataFrame({"t": np.arange(1500), "x": x, "y": rng.normal(x, 0.5)})

    def standard_error(**keys):
        runs = [fit(frame, terms, **keys) for terms in ({}, {"x": {"linear": "x"}})]
        return nestgam_cli.compare(runs)[1]["differences"]["crps"]["std_error"]

    # The loss follows |x|, whose correlation near 0.9 makes the true ratio about four.
    assert 2.5 < standard_error(data={"time": "t"}) / standard_error() < 6
