"""The shipped specs on the real data, against the paper's figures and gamFactory's."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from studies.published import MGCV_NETDEMAND
from studies.runner import SPECS


@pytest.fixture(scope="module")
def netdemand(shared_data):
    days, weather = shared_data("netdemand/days.parquet"), shared_data("netdemand/temperature.parquet")

    @cache
    def fit(name, *overrides):
        tables = {"weather": weather} if name == "nested" else None
        return nestgam_cli.fit(SPECS / "netdemand" / f"{name}.yaml", days, tables=tables, overrides=overrides)

    return fit


def learnt(run, parameter):
    return run.transformations.query("parameter == @parameter").set_index("term")["estimate"]


def test_netdemand_meets_the_papers_scores(netdemand):
    run = netdemand("nested", "fit.seed=0")
    assert run.converged
    assert run.scores["n"] == 332
    for score, bound in {"log_score": 2624, "crps": 111_634, "rmse": 614, "mae": 463}.items():
        assert run.scores[score] <= bound, score
    fast, slow = sorted(learnt(run, "omega"))
    assert fast < 0.8
    assert 0.992 < slow < 0.998


def test_netdemand_is_the_same_from_five_seeds_and_both_optimisers(netdemand):
    settings = [*(f"fit.seed={seed}" for seed in range(5)), "fit.optimizer=bfgs"]
    runs = [netdemand("nested", setting) for setting in settings]
    assert all(run.converged for run in runs)
    assert np.ptp([run.info["laml"] for run in runs]) < 1


@pytest.mark.parametrize("name", MGCV_NETDEMAND)
def test_the_standard_netdemand_models_agree_with_mgcv(netdemand, name):
    scores = netdemand(name).scores
    assert {score: scores[score] for score in MGCV_NETDEMAND[name]} == pytest.approx(MGCV_NETDEMAND[name], rel=0.01)


def test_houses_avoid_the_spurious_mode_of_the_small_table(shared_data):
    run = nestgam_cli.fit(SPECS / "houses" / "nested.yaml", shared_data("london/postcodes_all_factors.parquet"))
    assert run.converged
    assert run.scores["n"] == 989
    assert run.scores["log_score"] <= 480


def test_chicago_is_the_same_from_five_seeds_and_agrees_with_gamfactory(shared_data):
    days = pd.read_csv(shared_data("chicago/chicago.csv"))
    spec = SPECS / "chicago" / "nested.yaml"
    runs = [nestgam_cli.fit(spec, days, overrides=[f"fit.seed={seed}"]) for seed in range(5)]
    assert all(run.converged for run in runs)
    assert np.ptp([run.info["laml"] for run in runs]) < 0.1
    assert np.ptp([learnt(run, "omega") for run in runs], axis=0).max() < 0.01

    complete = days.dropna(subset=["pm10median", "o3median", "so2median"])
    assert runs[0].rows["row"].tolist() == complete.index[1:].tolist()
    assert runs[0].info["n"] == 4840
    estimates = runs[0].transformations.set_index(["term", "parameter"])
    for key, theirs in {
        ("pollution", "p"): 0.40,
        ("pollution", "o"): 0.66,
        ("pollution", "s"): 0.09,
        ("past_particles", "omega"): 0.73,
        ("past_ozone", "omega"): 0.95,
    }.items():
        assert estimates.loc[key, "lower"] < theirs < estimates.loc[key, "upper"], key


def test_gefcom_at_one_hour_beats_yesterdays_load(shared_data):
    spec, hours = SPECS / "gefcom" / "by_hour.yaml", shared_data("gefcom2014/hourly.parquet")
    run = nestgam_cli.fit(spec, hours, overrides=["data.where=hour(time) == 15"])
    assert run.converged
    assert run.scores["n"] == 365
    load = pd.read_parquet(hours, columns=["load"])["load"]
    test = run.rows.query("split == 'test'").set_index("row")
    gains = load.diff(24)[test.index].abs() - (test["observed"] - test["q0.5"]).abs()
    assert gains.mean() > 4 * gains.sem()
