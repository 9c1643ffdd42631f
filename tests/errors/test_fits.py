"""Autoregressive errors against nlme, closed forms and simulated truths."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from scipy.special import expit

import nestgam_cli
from nestgam_cli import InputError
from studies.dependent import autoregression, noisy_series

HERE = Path(__file__).parent
NLME = json.loads((HERE / "fits.json").read_text(encoding="utf-8"))
LINE = {"x": {"linear": "x"}}


@cache
def panel():
    return pd.read_csv(HERE / "data.csv")


def spec(response="y1", where="t > 0", time="t", mu=LINE, sigma=None, **errors):
    return {
        "data": {"time": time, "where": where},
        "response": response,
        "errors": {"ar": 1, "by": "site"} | errors,
        "predictors": {"mu": mu} | ({"sigma": sigma} if sigma else {}),
    }


CASES = {
    "one_series": spec(where="site == 's1'", by=None),
    "panel": spec(),
    "gaps": spec(where="kept"),
    "negative": spec("negative", "kept"),
    "second": spec("y2", ar=2),
    "second_gaps": spec("y2", "kept", ar=2),
    "third": spec("y3", ar=3),
    "third_gaps": spec("y3", "kept", ar=3),
    "uneven": spec("uneven", "kept", sigma={"kind": {"factor": "kind"}}),
    "irregular": spec(time="clock"),
    "levels": spec("levels", "kept", mu=LINE | {"site": {"random": "site"}}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_nlmes_reml(case):
    run, theirs = nestgam_cli.fit(CASES[case], panel().sample(frac=1, random_state=0)), NLME[case]
    phi = np.array(run.info["errors"]["phi"]) ** (1 / run.model.errors.step if case == "irregular" else 1)
    assert run.converged
    assert_allclose(phi, theirs["phi"], rtol=0.02)
    assert_allclose(run.coefficients["std_error"][:2], theirs["std_error"], rtol=0.02)
    assert (np.abs(run.coefficients["estimate"][:2] - theirs["estimate"]) < 0.02 * np.array(theirs["std_error"])).all()
    assert run.rows["sigma"].max() == pytest.approx(theirs["sigma"], rel=0.02)


@cache
def split_run(delay=None):
    return nestgam_cli.fit(spec(delay=delay) | {"split": {"test": "t > 50"}}, panel())


@pytest.mark.parametrize("delay", [1, 3])
def test_a_test_row_is_predicted_from_the_latest_error_that_is_old_enough(delay):
    run = split_run(None if delay == 1 else delay)
    rows, [phi] = run.rows, run.info["errors"]["phi"]
    test, earlier = rows["split"] == "test", (rows["observed"] - rows["mu"]).groupby(rows["site"]).shift(delay)
    mean, spread = rows["mu"] + phi**delay * earlier, rows["sigma"] * np.sqrt(1 - phi ** (2 * delay))
    assert_allclose(rows["mean"][test], mean[test])
    assert_allclose(rows["q0.95"][test], stats.norm.ppf(0.95, mean, spread)[test])
    assert run.evaluate(panel().query("t > 50"))["log_score"] == pytest.approx(run.scores["log_score"])


def test_training_residuals_are_the_innovations():
    rows = split_run(3).rows.query("split == 'train'")
    assert abs(rows["residual"].corr(rows.groupby("site")["residual"].shift())) < 0.08
    assert rows["residual"].std() == pytest.approx(1, abs=0.02)


def test_a_stored_run_forecasts_on_from_its_last_error(tmp_path):
    run = nestgam_cli.load(split_run().save(tmp_path / "run"))
    [phi], last = run.info["errors"]["phi"], run.rows.query("site == 's2'").iloc[-1]
    new = pd.DataFrame({"t": [62, 61, 400, 61], "site": ["s2", "s2", "s2", "new"], "x": 0.0})
    predicted, error = run.predict(new, quantiles=[0.9]), last["observed"] - last["mu"]
    assert_allclose(predicted["mean"] - predicted["mu"], [phi**2 * error, phi * error, 0, 0], atol=1e-12)
    spread = predicted["sigma"] * np.sqrt([1 - phi**4, 1 - phi**2, 1, 1])
    assert_allclose(predicted["q0.9"], stats.norm.ppf(0.9, predicted["mean"], spread))

    known = run.predict(new.assign(y1=[np.nan, 10, np.nan, -50]))
    assert known["mean"][0] == pytest.approx(known["mu"][0] + phi * (10 - known["mu"][1]))
    assert_allclose(known["mean"][1:], predicted["mean"][1:])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_no_response_reaches_its_own_or_an_earlier_prediction(family):
    frame = panel().assign(y1=(panel()["y1"] + 8).round())
    runs = [
        nestgam_cli.fit(spec() | {"family": family, "split": {"test": "t > 50"}}, each)
        for each in (frame, frame.assign(y1=frame["y1"] + 9 * (frame["t"] >= 55)))
    ]
    assert_allclose(*(run.rows["mean"][frame["t"] <= 55] for run in runs))
    assert (runs[1].rows["mean"] >= runs[0].rows["mean"])[frame["t"] == 56].all()


def test_a_skewed_familys_mean_is_that_of_the_rows_whatever_their_gaps():
    rng = np.random.default_rng(0)
    errors = lfilter([0.6], [1, -0.8], rng.gumbel(size=4000) - np.euler_gamma)
    frame = pd.DataFrame({"t": np.arange(4000), "y": 5 + np.euler_gamma + errors}).query("t % 100 < 95")
    run = nestgam_cli.fit({"data": {"time": "t"}, "response": "y", "family": "gumbel", "errors": {"ar": 1}}, frame)
    assert run.converged and run.info["errors"]["phi"] == pytest.approx([0.8], abs=0.02)
    assert run.predict(pd.DataFrame({"t": [9000]}))["mean"][0] == pytest.approx(frame["y"].mean(), abs=0.05)
    assert (run.rows["observed"] - run.rows["mean"]).mean() == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("family", ["poisson", {"name": "binomial", "trials": "n"}])
def test_a_latent_series_is_recovered_and_sharpens_forecasts(family):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.arange(3000), "x": rng.normal(size=3000), "n": 40})
    eta = 0.5 * frame["x"] + 0.5 * autoregression(rng, 0.8, 3000)
    frame["y"] = rng.poisson(np.exp(2 + eta)) if family == "poisson" else rng.binomial(40, 1 / (1 + np.exp(-eta)))
    plain = {"data": {"time": "t"}, "response": "y", "family": family, "split": {"test": "t >= 2500"}}
    plain |= {"predictors": {"mu": LINE}}
    frame = frame.sample(frac=0.85, random_state=0)
    run, without = nestgam_cli.fit(plain | {"errors": {"ar": 1}}, frame), nestgam_cli.fit(plain, frame)
    errors = run.info["errors"]
    assert run.converged and run.info["warnings"] == []
    assert errors["lower"][0] < 0.8 < errors["upper"][0] < errors["lower"][0] + 0.1
    assert errors["latent_std"] == pytest.approx(0.5, abs=0.05)
    assert run.coefficients["estimate"][1] == pytest.approx(0.5, abs=0.03)
    assert run.scores["mean_log_score"] < without.scores["mean_log_score"] - 0.3
    assert run.rows.query("split == 'test'")["residual"].std() == pytest.approx(1, abs=0.08)
    assert any("add `errors: {ar: 1}`" in warning for warning in without.info["warnings"])


@pytest.mark.parametrize("family", ["beta", "gamma", "negative_binomial"])
def test_a_latent_series_beside_a_dispersion_converges_with_no_warning(family):
    for seed in (1, 4, 5):
        run = nestgam_cli.fit(*noisy_series(family, np.random.default_rng(seed)))
        assert run.info["warnings"] == [] and run.info["iterations"] < 30


def test_a_latent_series_that_leaves_no_noise_is_named():
    latent, frame = noisy_series("beta", np.random.default_rng(0), 150)
    frame["y"] = expit(frame["x"] + 0.5 * autoregression(np.random.default_rng(1), 0.6, 150).cumsum() / 4)
    assert "has taken up all the noise, so phi is not identified" in nestgam_cli.fit(latent, frame).info["warnings"][0]


def test_a_latent_series_refuses_weights_and_is_not_advised_beside_them():
    latent, frame = noisy_series("gamma", np.random.default_rng(0))
    latent, frame = latent | {"weights": "w"}, frame.assign(w=np.linspace(0.5, 1.5, len(frame)))
    with pytest.raises(InputError, match="`errors` or `weights`, but not both"):
        nestgam_cli.fit(latent, frame)
    assert nestgam_cli.fit(latent, frame.assign(w=1 * (frame["t"] > 20))).info["n"] == len(frame) - 21
    del latent["errors"]
    assert "add a lag of the response" in nestgam_cli.fit(latent, frame).info["warnings"][0]


def test_too_low_an_order_is_named():
    assert "raise `errors.ar` above 1" in nestgam_cli.fit(spec("y2"), panel()).info["warnings"][0]
    assert nestgam_cli.fit(spec("y2", ar=2), panel()).info["warnings"] == []


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (spec(by=None), "two rows at one time.*name the column"),
        (spec() | {"data": {}}, "needs data.time"),
        (spec() | {"fit": {"scale": "joint"}}, "fit.scale: marginal"),
        (spec(time="clock", ar=2), "only `ar: 1`"),
        (spec("t", ar=2) | {"family": "poisson", "predictors": {}}, "order 1 only"),
        (spec("kind") | {"family": "multinomial", "predictors": {}}, "no autoregressive errors"),
        (spec(delay=0), "above zero"),
        (spec(by="y1"), "holds the response"),
        (spec(where="t == 1"), "too few"),
        (spec(by="sight"), "site"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changed, message):
    with pytest.raises(InputError, match=message):
        nestgam_cli.fit(changed, panel())


def test_groups_and_folds_use_their_errors():
    grouped = nestgam_cli.fit(spec(by=None) | {"split": {"test": "t > 50"}}, panel(), by="site", jobs=1)
    alone = nestgam_cli.fit(spec(where="site == 's3'", by=None) | {"split": {"test": "t > 50"}}, panel())
    assert grouped.groups["s3"].scores["log_score"] == pytest.approx(alone.scores["log_score"])
    folds = nestgam_cli.backtest(spec(), panel(), start=51, every=10, jobs=1)
    assert folds.scores["log_score"] == pytest.approx(split_run().scores["log_score"], rel=1e-4)
