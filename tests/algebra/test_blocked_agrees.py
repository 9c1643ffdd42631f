"""The blocked algebra against the dense one, on the same models."""

from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from transformation_cases import posed

import nestgam_cli
from nestgam_cli.algebra import Dense, LowRank
from nestgam_cli.engine.laml import Laml, mode_from
from nestgam_cli.engine.starts import find_start
from nestgam_cli.inference import estimates
from nestgam_cli.model import design
from nestgam_cli.report.tables import figure_tables

ROWS, LEVELS = 600, 14
WAVE = {"wave": {"smooth": "x", "k": 6}}
RANDOM = {"random": "g"}
CASES = {
    "intercepts": {"predictors": {"mu": WAVE | {"g": RANDOM}, "sigma": {"a": {"smooth": "a", "k": 4}}}},
    "slopes, crossed": {"predictors": {"mu": {"g": RANDOM, "tilt": RANDOM | {"slope": "a"}, "h": {"random": "h"}}}},
    "by": {"weights": "w", "predictors": {"mu": {"g": {"factor": "g"}, "each": {"smooth": "x", "k": 4, "by": "g"}}}},
    "curves": {"predictors": {"mu": WAVE | {"each": RANDOM | {"curve": "x", "k": 4}}}},
    "aliased": {"predictors": {"mu": WAVE | {"g": RANDOM, "each": {"linear": "x", "by": "g"}}}},
    "tensor": {
        "predictors": {"mu": {"g": RANDOM, "each": {"tensor": ["x", "a"], "k": 3, "by": "g", "lambda": [3, 0.5]}}}
    },
    "nested": {"predictors": {"mu": {"g": RANDOM, "index": {"smooth": {"single_index": ["x", "a"]}, "k": 6}}}},
    "counts": {"response": "count", "family": "negative_binomial", "predictors": {"mu": WAVE | {"g": RANDOM}}},
    "heavy tails": {"family": "student_t", "predictors": {"mu": WAVE | {"g": RANDOM}}},
    "two predictors": {"fit": {"scale": "joint"}, "predictors": {"mu": WAVE | {"g": RANDOM}, "sigma": {"g": RANDOM}}},
}


@cache
def frame():
    rng = np.random.default_rng(0)
    g, h, (x, a) = rng.integers(LEVELS, size=ROWS), rng.integers(11, size=ROWS), rng.uniform(-1, 1, (2, ROWS))
    level, tilt, wiggle, spread = rng.normal(size=(4, LEVELS))[:, g]
    mean = np.sin(2 * x + a) + level + 0.5 * tilt * a + 0.5 * wiggle * x**2 + 0.4 * rng.normal(size=11)[h]
    y = mean + 0.4 * np.exp(0.3 * spread) * rng.standard_t(6, ROWS)
    columns = {"x": x, "a": a, "h": h, "y": y, "w": rng.uniform(0.5, 2, ROWS)}
    return pd.DataFrame(columns).assign(g=[f"g{j}" for j in g], count=rng.poisson(np.exp(1 + y / 2)))


def both(compute):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design, "_FEWEST_ELIMINATED", 1)
        blocked = compute()
        patch.setattr(design, "_FEWEST_ELIMINATED", np.inf)
        return blocked, compute()


@cache
def runs(case):
    return both(lambda: nestgam_cli.fit({"response": "y"} | CASES[case], frame()))


@pytest.mark.parametrize("case", CASES)
def test_laml_and_its_derivatives_away_from_the_top(case):
    def criterion():
        spec = {"response": "y"} | CASES[case]
        problem = posed(spec, frame(), scale=spec.get("fit", {}).get("scale", "marginal"))[1]
        start = find_start(problem, np.random.default_rng(0))
        return Laml(mode_from(start.point, start.prior.log_lambdas, 1e-12, 100))

    blocked, dense = both(criterion)
    assert isinstance(blocked.covariance, LowRank) and isinstance(dense.covariance, Dense)
    assert blocked.value == pytest.approx(dense.value, abs=1e-7)
    for name in ("gradient", "dispersion_gradient", "curvature", "information", "covariance"):
        assert_allclose(getattr(blocked, name), getattr(dense, name), rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_estimates_errors_and_tests(case):
    blocked, dense = runs(case)
    assert blocked.converged and blocked.model.eliminated and not dense.model.eliminated
    for key in ("laml", "edf", "aic_corrected", "random_effect_std"):
        assert blocked.info[key] == pytest.approx(dense.info[key], rel=1e-7)
    assert blocked.info["warnings"] == dense.info["warnings"]
    for name in ("coefficients", "terms", "transformations", "covariance"):
        pd.testing.assert_frame_equal(getattr(blocked, name), getattr(dense, name), rtol=1e-5, atol=1e-8)
    errors = np.sqrt(np.diag(dense.covariance_corrected)) + 1e-12
    missed = (blocked.covariance_corrected - dense.covariance_corrected).to_numpy() / np.outer(errors, errors)
    assert np.abs(missed).max() < 0.01  # between two levels, a part of the second-order correction is left out


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_a_stored_run_predicts_alike(case, corrected, tmp_path):
    blocked, dense = runs(case)
    new = frame().head(40).assign(g=lambda rows: rows["g"].mask(rows.index < 3, "unseen"))
    asked = {"se": True, "terms": True, "quantiles": [0.9], "corrected": corrected, "predictive": "posterior"}
    stored = nestgam_cli.load(blocked.save(tmp_path / "run"))
    pd.testing.assert_frame_equal(stored.predict(new, **asked), dense.predict(new, **asked), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("case", ["slopes, crossed", "by", "curves", "nested"])
def test_the_figures_are_alike(case):
    # A factor's level against the average one reads the corrected covariance between levels, where the two differ
    # by design. So the dense run is given those entries, whose difference is bounded above, and no others.
    blocked, dense = runs(case)
    level, dense = blocked.model.pattern.level, copy(dense)
    is_between = (level[:, None] != level) & (level[:, None] >= 0) & (level >= 0)
    corrected = np.where(is_between, *(np.array(run.model.uncertainty(corrected=True)) for run in (blocked, dense)))
    dense.model = replace(dense.model, corrected_covariance=corrected)
    blocked, dense = map(figure_tables, (blocked, dense))
    assert list(blocked) == list(dense)
    for name in (name for name in dense if name.startswith("term-")):
        pd.testing.assert_frame_equal(blocked[name], dense[name], rtol=1e-5, atol=1e-8)


def test_too_large_a_covariance_is_written_without_the_levels(monkeypatch):
    monkeypatch.setattr(estimates, "MOST_WRITTEN", 10)
    blocked, dense = runs.__wrapped__("intercepts")
    kept = [name for name in dense.covariance if not name.startswith("mu.g.")]
    pd.testing.assert_frame_equal(blocked.covariance, dense.covariance.loc[kept, kept], rtol=1e-5, atol=1e-8)
    pd.testing.assert_frame_equal(blocked.coefficients, dense.coefficients, rtol=1e-5)
    assert f"leave out the {LEVELS} coefficients of mu.g" in blocked.info["notes"][0]


def test_thousands_of_levels_beside_a_nested_term_recover_the_truth():
    rng = np.random.default_rng(1)
    g, x = np.repeat(np.arange(5000), 3), rng.normal(size=(3, 15_000))
    y = np.sin(x.T @ [0.8, -0.6, 0]) + rng.normal(0, 0.7, 5000)[g] + rng.normal(0, 0.5, len(g))
    mu = {"index": {"smooth": {"single_index": ["a", "b", "c"]}}, "g": RANDOM}
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": mu}}, pd.DataFrame(dict(zip("abc", x), g=g, y=y)))
    assert run.converged and run.info["warnings"] == []
    assert run.info["random_effect_std"]["mu.g"] == pytest.approx(0.7, abs=0.025)
    assert run.rows["sigma"][0] == pytest.approx(0.5, abs=0.012)
    assert_allclose(run.transformations["estimate"], [0.8, -0.6, 0], atol=0.025)
    assert run.model.covariance.vectors.shape[1] < 20
