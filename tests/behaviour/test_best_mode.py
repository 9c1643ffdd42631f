"""A fit finds the best mode, with a curve fine enough for it, and says when another comes near."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.engine import modes

NOISE = 0.3


def wiggly(seed, columns, rows=300, frequency=3):
    """sin 3u, and the spec of an index over its columns."""
    rng = np.random.default_rng(seed)
    names, weights = [f"x{j}" for j in range(columns)], rng.normal(size=columns)
    frame = pd.DataFrame(rng.normal(size=(rows, columns)), columns=names)
    frame["u"] = frame @ (weights / np.linalg.norm(weights))
    frame["truth"] = np.sin(frequency * frame["u"])
    spec = {"response": "y", "predictors": {"mu": {"index": {"smooth": {"single_index": names}}}}}
    return spec, frame.assign(t=np.arange(rows), y=rng.normal(frame["truth"], NOISE))


def is_recovered(spec, frame):
    learnt = nestgam_cli.fit(spec, frame).transformations.set_index("parameter")["estimate"]
    return abs((frame[learnt.index] @ learnt).corr(frame["u"])) > 0.99


def test_a_wiggly_index_over_ten_columns_is_recovered():
    assert sum(is_recovered(*wiggly(seed, 10)) for seed in range(10)) >= 9


def test_a_coarse_default_curve_is_enlarged_with_a_note(nestgam, tmp_path):
    covered = []
    for seed in range(4):
        spec, frame = wiggly(seed, 4)
        run = nestgam_cli.fit(spec, frame)
        assert run.info["notes"] == ["mu.index: the default curve was too coarse, so k is 20 instead of 10"]
        assert not any("basis may be too small" in each for each in run.info["warnings"])
        predicted = run.predict(frame, se=True)
        covered.append(frame["truth"].between(predicted["mu_lower"], predicted["mu_upper"]).mean())
    assert np.mean(covered) > 0.88
    pd.testing.assert_frame_equal(nestgam_cli.load(run.save(tmp_path / "run")).predict(frame, se=True), predicted)
    assert "so k is 20 instead of 10" in nestgam("summary", tmp_path / "run").stdout


def test_a_given_size_is_kept_with_a_warning():
    with pytest.warns(nestgam_cli.NestgamWarning, match="mu.index: the basis may be too small.*raise k, or leave it"):
        run = nestgam_cli.fit(*wiggly(0, 4), overrides=["predictors.mu.index.k=10"])
    assert (run.terms["coefficients"][0], run.info["notes"]) == (4 + 10, [])


def test_a_gentle_curve_keeps_the_default_size_and_has_one_mode():
    run = nestgam_cli.fit(*wiggly(0, 4, frequency=1))
    assert run.terms["coefficients"][0] == 4 + 10
    assert run.info["notes"] == run.info["warnings"] == run.info["other_modes"] == []


@pytest.mark.parametrize(("share", "is_rival"), [(1.0, True), (0.6, False)])
def test_a_second_mode_is_reported_if_it_fits_nearly_as_well(share, is_rival):
    """Each row comes again with a and b exchanged, so that with equal effects an index of either is as good."""
    a, b, noise = np.random.default_rng(0).uniform(-1.7, 1.7, (3, 150))
    frame = pd.DataFrame({"a": np.r_[a, b], "b": np.r_[b, a]})
    frame["y"] = np.cos(2 * frame["a"]) + share * np.cos(2 * frame["b"]) + NOISE * np.tile(noise, 2)
    spec = {"response": "y", "predictors": {"mu": {"index": {"smooth": {"single_index": ["a", "b"]}, "k": 14}}}}
    run = nestgam_cli.fit(spec, frame)
    assert len(run.info["other_modes"]) == is_rival
    assert any("mu.index: a second mode fits nearly as well" in each for each in run.info["warnings"]) == is_rival
    for mode in run.info["other_modes"]:
        assert (mode["term"], mode["laml"]) == ("mu.index", pytest.approx(run.info["laml"], abs=0.05))
        other, own = np.abs([mode["parameters"][name] for name in "ba"]), run.transformations["estimate"].abs()
        np.testing.assert_allclose(other, own, atol=0.01)
        assert own.max() > 5 * own.min()


@pytest.mark.parametrize("seed", range(2))
def test_no_fold_ends_below_the_same_rows_fitted_afresh(seed):
    """The first fold has too few rows to find the index, so what it hands on is wrong."""
    spec, frame = wiggly(seed, 10, rows=450)
    spec["data"] = {"time": "t"}
    result = nestgam_cli.backtest(spec, frame, start=30, every=200, jobs=1)
    first, *later = result.folds.itertuples()
    assert result.info["warm_start_fold"] == 1 and first.rmse > 2 * NOISE and len(later) == 2
    for fold in later:
        assert fold.laml > nestgam_cli.fit(spec, frame.head(fold.n)).info["laml"] - 1e-3
    assert later[-1].rmse < 1.5 * NOISE


def test_a_kernel_that_leaks_ends_held_at_zero(tmp_path):
    """A group's mean less the mean of its other rows is the row's own noise."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((300, 2)), columns=["east", "north"])
    frame = frame.assign(g=np.arange(300) % 10, y=rng.normal(size=300))
    mu = {"near": {"smooth": {"kernel_smooth": "y", "over": ["east", "north"], "match": "g"}}, "g": {"factor": "g"}}
    with pytest.warns(nestgam_cli.NestgamWarning, match="mu.near: the effect is held at zero"):
        run = nestgam_cli.fit({"response": "y", "predictors": {"mu": mu}}, frame, out=tmp_path / "run")
    assert run.converged and run.terms["p_value"][0] == 1
    predicted, means = nestgam_cli.load(tmp_path / "run").predict(frame, terms=True), frame.groupby("g")["y"]
    np.testing.assert_allclose(predicted["mu.near"], 0, atol=1e-4)
    np.testing.assert_allclose(predicted["mu"], means.transform("mean"), atol=1e-4)
    np.testing.assert_allclose(predicted["sigma"], np.sqrt(means.var().mean()), rtol=1e-4)


def test_outliers_under_heavy_tails_do_not_make_a_candidate_seem_to_gain_without_limit(monkeypatch):
    """No candidate can gain much over an index that is already at the truth."""
    gains, worth_fitting = [], modes._worth_fitting

    def watched(working, trials, present):
        gains.extend(trial.evidence - present.evidence for trial in trials)
        return worth_fitting(working, trials, present)

    monkeypatch.setattr(modes, "_worth_fitting", watched)
    for seed in range(3):
        spec, frame = wiggly(seed, 8, frequency=1)
        noise = 0.05 * np.random.default_rng(seed).standard_t(2.5, len(frame))
        nestgam_cli.fit(spec | {"family": "student_t"}, frame.assign(y=frame["truth"] + noise))
    assert max(gains, default=0) < 10
