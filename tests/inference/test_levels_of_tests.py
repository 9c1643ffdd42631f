"""Noise is not significant, though a term has many levels, few rows or the response's own neighbours to fit it with."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestgam_cli

INDEX = {"single_index": ["a", "b", "c", "d"]}
ARGUMENTS = {"ordinary": "a", "nested": {"exp_smooth": "a"}}
NO_MEMORY = {"exp_smooth": "a", "half_life": [0.05, 0.08]}  # at any rate it leaves each row its own value


def noise(seed, rows, levels=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 5)), columns=["a", "b", "c", "d", "y"])
    return frame.assign(t=np.arange(rows), g=rng.permutation(np.arange(rows) % levels))


def p_value(frame, term):
    heights = {"g": {"factor": "g"}} if "by" in term else {}
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"tested": term} | heights}}
    return nestgam_cli.fit(spec, frame).terms["p_value"][0]


def by_level(argument):
    return {"smooth": argument, "by": {"factor": "g"}, "k": 5}


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_noise_by_twenty_levels_is_not_significant(kind):
    found = [p_value(noise(seed, 300, 20), by_level(ARGUMENTS[kind])) for seed in range(5)]
    assert stats.combine_pvalues(found).pvalue > 0.01, found


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_real_effects_by_twenty_levels_are_found(kind):
    frame = noise(0, 300, 20)
    z = frame["a"] if kind == "ordinary" else frame["a"].ewm(alpha=0.3).mean()
    # The levels' effects cancel, so no common curve would show them.
    assert (
        p_value(frame.assign(y=frame["y"] + 0.7 * (-1) ** frame["g"] * z / z.std()), by_level(ARGUMENTS[kind])) < 1e-4
    )


def test_noise_in_240_levels_gets_no_tiny_p_value():
    assert p_value(noise(0, 1200, 240), {"linear": ARGUMENTS["nested"], "by": {"factor": "g"}}) > 0.01


def test_a_null_index_holds_its_level_at_100_rows():
    found = np.array([p_value(noise(seed, 100), {"smooth": INDEX}) for seed in range(40)])
    assert (found < 0.05).sum() <= stats.binom.ppf(0.99, 40, 0.05)
    assert stats.kstest(found, "uniform", alternative="greater").pvalue > 0.01


@pytest.mark.parametrize("argument", ["a", NO_MEMORY], ids=["ordinary", "nested"])
def test_curves_that_fit_more_noise_are_no_more_significant(argument):
    """They shrink the fitted scale, but a test's scale is that of the model without the term."""
    stiff, loose = (p_value(noise(1, 60, 4), by_level(argument) | {"lambda": value}) for value in (1e6, 1e-3))
    assert 1e-3 < stiff < 0.9
    assert loose == pytest.approx(stiff, rel=0.01)


@pytest.mark.parametrize(("rows", "levels", "slope"), [(20, 2, 2.0), (60, 5, 0.5), (120, 20, 0.6)])
def test_a_nested_term_with_nothing_to_learn_gets_the_exact_f_test(rows, levels, slope):
    """A twentieth of the level is set aside for the fitted rate."""
    frame = noise(0, rows, levels)
    frame["y"] += slope * frame["a"]
    heights = np.eye(levels)[frame["g"]]
    designs = heights, np.hstack([heights, heights * frame[["a"]].to_numpy()])
    without, within = (np.linalg.lstsq(design, frame["y"])[1][0] for design in designs)
    exact = stats.f.sf((without / within - 1) * (rows - 2 * levels) / levels, levels, rows - 2 * levels)
    assert 1e-6 < exact < 0.1
    assert p_value(frame, {"linear": NO_MEMORY, "by": {"factor": "g"}}) == pytest.approx(exact / 0.95, rel=0.02)


def test_rows_that_are_each_others_neighbours_count_as_one_pair():
    """Regressing each on its partner uses every product twice, and would double the χ² of Pearson's test."""
    pairs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], 200)
    frame = pd.DataFrame({"t": np.arange(400), "y": pairs.ravel()})
    frame["pair"], frame["east"] = frame["t"] // 2, frame["t"] % 2
    exact = stats.pearsonr(*pairs.T).pvalue
    assert 1e-4 < exact < 0.05
    found = p_value(frame, {"linear": {"kernel_smooth": "y", "over": ["east"], "match": "pair"}})
    assert found == pytest.approx(exact, rel=0.25)
