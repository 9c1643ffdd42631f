"""Each check of a fitted model fires on the fault that it is for, and not once the fault is mended."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter
from transformation_cases import PLACE, covariates, smoothed

import nestgam_cli

ROWS = 600
INDEX = {"single_index": ["x1", "x3"]}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return covariates(rng, ROWS).assign(noise=rng.normal(0, 0.3, ROWS))


def warnings_of(frame, y, sigma=None, **mu):
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": mu, "sigma": sigma or {}}}
    run = nestgam_cli.fit(spec, frame.assign(y=y))
    assert run.converged
    return run.info["warnings"]


def only(warnings, pattern):
    (warning,) = warnings
    found = re.match(pattern, warning)
    assert found, warning
    return found


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_model_of_many_terms_passes_every_check(seed):
    rng = np.random.default_rng(seed)
    frame = covariates(rng, ROWS)
    mean = np.sin(frame["x1"] + 0.5 * frame["x3"]) + np.tanh(smoothed(frame["x4"], 0.7)) + np.sin(frame["east"] / 2)
    y = rng.normal(mean, np.exp(0.4 * frame["u"] - 1.2))
    terms = {"index": {"smooth": INDEX}, "memory": {"smooth": {"exp_smooth": "x4"}}, "east": {"smooth": "east"}}
    assert warnings_of(frame, y, sigma={"u": {"smooth": "u"}}, **terms) == []


def test_a_small_basis_in_one_dimension(frame):
    y = np.sin(2.5 * frame["east"]) + frame["east"] / 3 + frame["noise"]
    only(warnings_of(frame, y, wave={"smooth": "east", "k": 5}), "mu.wave: the basis may be too small: a pattern")
    assert warnings_of(frame, y, wave={"smooth": "east", "k": 30}) == []


def test_a_small_basis_in_sigma(frame):
    y = frame["noise"] * np.exp(np.sin(2 * frame["east"]))
    only(warnings_of(frame, y, sigma={"wave": {"smooth": "east", "k": 4}}), "sigma.wave: the basis may be too small")
    assert warnings_of(frame, y, sigma={"wave": {"smooth": "east", "k": 25}}) == []


def test_the_leverage_of_random_effects_is_no_pattern_in_sigma(frame):
    pair = np.arange(len(frame)) // 2
    y = frame["noise"] + np.random.default_rng(0).normal(size=len(frame))[pair]
    assert warnings_of(frame.assign(pair=pair), y, sigma={"u": {"smooth": "u"}}, pair={"random": "pair"}) == []


def test_a_small_basis_in_two_dimensions(frame):
    y = np.sin(frame["east"] / 2) * np.cos(frame["north"] / 2) + frame["noise"]
    only(warnings_of(frame, y, map={"smooth": PLACE, "k": 12}), "mu.map: the basis may be too small: it uses .* of 11")
    assert warnings_of(frame, y, map={"smooth": PLACE, "k": 80}) == []


@pytest.mark.parametrize("k", [4, 10, 20])
def test_a_small_outer_basis(frame, k):
    z = frame["x1"] + 0.5 * frame["x3"]
    y = 2 * z + 0.6 * np.sin(4 * z) + frame["noise"]
    only(warnings_of(frame, y, index={"smooth": INDEX, "k": k}), "mu.index: the basis may be too small: .*raise k")
    assert warnings_of(frame, y, index={"smooth": INDEX, "k": 35}) == []


@pytest.mark.parametrize("kind", ["index", "exp_smooth"])
def test_a_transformation_with_no_effect_is_not_identified(frame, kind):
    term = {"smooth": INDEX if kind == "index" else {"exp_smooth": "x1"}}
    effect = np.sin(frame["x1"] + frame["x3"] if kind == "index" else smoothed(frame["x1"], 0.7))
    assert any(
        w.startswith("mu.learnt: the effect is too weak") for w in warnings_of(frame, frame["noise"], learnt=term)
    )
    assert warnings_of(frame, effect + frame["noise"], learnt=term) == []


def test_parameters_that_a_strong_effect_leaves_open_are_named(frame):
    y = 3 * smoothed(frame["x1"], 0.7) + frame["noise"]
    memory = {"smooth": {"exp_smooth": "x1", "rate": ["east", "u", "twin"]}}
    close, related = (frame.assign(twin=frame["u"] + spread * frame["x3"]) for spread in (1e-4, 1))
    only(warnings_of(close, y, memory=memory), r"mu.memory: rate\.u, rate\.twin not identified")
    assert warnings_of(related, y, memory=memory) == []


def test_rows_beyond_the_knots_are_counted(frame):
    frame.loc[:1, "x1"] = 14, -15
    z = frame["x1"] + 0.5 * frame["x3"]
    assert (np.abs(z - z.mean()) > 6 * z.std()).sum() == 2
    y = np.tanh(z / 2) + z / 2 + frame["noise"]
    only(warnings_of(frame, y, index={"smooth": INDEX}), "mu.index: 2 training rows lie beyond the knots")
    assert warnings_of(frame, y, index={"smooth": INDEX, "knot_range": 12}) == []


def test_terms_that_nearly_duplicate_each_other(frame):
    y, terms = np.sin(frame["east"] / 2) + frame["noise"], {"one": {"smooth": "east"}, "other": {"smooth": "twin"}}
    close, related = (frame.assign(twin=frame["east"] + spread * frame["u"]) for spread in (0.05, 3))
    only(warnings_of(close, y, **terms), r"mu.(one|other) and mu.(one|other) nearly duplicate each other")
    assert warnings_of(related, y, **terms) == []


@pytest.mark.parametrize("correlation", [0.6, -0.5])
def test_autocorrelation_goes_by_time_and_a_lag_cures_it(frame, correlation):
    frame["y"] = lfilter([1], [1, -correlation], frame["noise"])
    shuffled = frame.sample(frac=1, random_state=0)
    found = only(warnings_of(shuffled, shuffled["y"]), r"the residuals are autocorrelated \((\S+) from")
    assert float(found[1]) == pytest.approx(frame["y"].autocorr(), abs=0.01)
    assert warnings_of(shuffled, shuffled["y"], past={"linear": "lag(y, 1)"}) == []


def test_curves_by_level_need_their_factor(frame):
    frame["g"] = np.resize(["p", "q"], ROWS)
    y, curves = np.where(frame["g"] == "p", 1, -1) * frame["u"] + frame["noise"], {"smooth": "u", "by": "g"}
    only(warnings_of(frame, y, curves=curves), "mu.curves: each level's curve is centred.*factor: g")
    assert warnings_of(frame, y, curves=curves, level={"factor": "g"}) == []


@pytest.mark.parametrize(("factor", "warned"), [(1 / ROWS, True), (1.0, False), (100.0, True)])
def test_weights_that_are_only_relative_should_average_one(frame, factor, warned):
    frame = frame.assign(y=frame["noise"], w=factor * np.random.default_rng(1).uniform(0.5, 1.5, ROWS))
    found = nestgam_cli.fit({"response": "y", "weights": "w"}, frame).info["warnings"]
    assert [warning.startswith("the weights average") for warning in found] == [True] * warned
    whole = nestgam_cli.fit({"response": "y", "weights": "floor(w) + 1"}, frame).info["warnings"]
    assert ["right if each weight counts identical rows" in warning for warning in whole] == [True] * (factor > 1)
