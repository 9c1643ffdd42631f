"""A curve for each level: new levels, a start that finds the bends, and faults."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestgam_cli
from nestgam_cli.report.tables import sections

TERM = {"random": "id", "curve": "t", "k": 6}


def subjects(levels, seed=0, bend=0.6, waves=2):
    rng, level = np.random.default_rng(seed), np.repeat(np.arange(levels), 10)
    t, (height, slope, wave) = np.tile(np.linspace(0, 10, 10), levels), rng.normal(size=(3, levels))[:, level]
    f = height + 0.2 * slope * (t - 5) + bend * wave * np.cos(waves * np.pi * t / 10)
    return pd.DataFrame({"id": level, "t": t, "f": f, "y": f + rng.normal(0, 0.4, len(t))})


def fit(rows, **changes):
    return nestgam_cli.fit({"response": "y", "predictors": {"mu": {"it": TERM | changes}}}, rows)


@cache
def fitted():
    return fit(subjects(400))


def test_many_levels_share_three_variances_on_the_blocked_algebra():
    run = fitted()
    assert run.converged and run.model.eliminated == ["mu.it"] and not run.info["warnings"]
    spreads = run.info["random_effect_std"]
    assert list(spreads) == ["mu.it.height", "mu.it.slope", "mu.it.bend"]
    assert_allclose([spreads["mu.it.height"], spreads["mu.it.slope"]], [1, 0.2], rtol=0.1)
    slopes = run.coefficients.set_index("name")["estimate"][[f"{level}.slope" for level in range(400)]]
    truth = np.polyfit(np.linspace(0, 10, 10), subjects(400)["f"].to_numpy().reshape(-1, 10).T, 1)[0]
    assert np.std(slopes - truth) < 0.05
    assert [len(panel.table["estimate"]) for panel in sections(run)[0].panels] == [1200, 1200, 400]


def test_a_new_level_has_the_populations_variance_at_each_time():
    run, new = fitted(), subjects(2000, seed=1).assign(id=-1)
    predicted = run.predict(new.head(10), se=True, quantiles=[0.9])
    assert_allclose(predicted["mu_se"], new.groupby("t")["f"].std(), rtol=0.15)
    parts = np.array([*run.info["random_effect_std"].values()]) * [1, new["t"].std(ddof=0), 1]
    spread = (predicted["q0.9"] - predicted["mu"]) / stats.norm.ppf(0.9)
    assert np.mean(spread**2 - predicted["sigma"] ** 2) == pytest.approx(parts @ parts)
    assert run.evaluate(new)["coverage"]["0.9"] == pytest.approx(0.9, abs=0.025)


def test_the_fit_does_not_stop_where_noise_takes_up_the_bends():
    rows = subjects(30, bend=0.7, waves=3)
    run = fit(rows)
    assert run.info["laml"] >= max(fit(rows, **{"lambda": [1.6, 4, bend]}).info["laml"] for bend in (1, 3, 10, 1e6))
    assert run.info["random_effect_std"]["mu.it.bend"] > 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slope": "t"}, "not both"),
        ({"curve": None}, "describe a `curve`"),
        ({"k": 2}, "at least 3"),
        ({"lambda": [1, 2]}, "has 3 penalties"),
        ({"basis": "adaptive", "k": 10}, "one penalty"),
        ({"curve": "t > 5"}, "2 distinct values"),
    ],
)
def test_faults(changes, message):
    with pytest.raises(nestgam_cli.InputError, match=message):
        fit(subjects(5), **changes)
