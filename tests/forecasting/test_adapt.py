"""`adapt`, against a textbook Kalman filter and simulated drift."""

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ADAPT, LEVEL, days, hours, lag, spec
from pandas.testing import assert_frame_equal
from scipy import special, stats

from nestgam_cli import InputError, NestgamWarning, crossval, fit
from nestgam_cli.adapt import filter as kalman
from nestgam_cli.adapt.surprise import beyond, derivative
from nestgam_cli.families import FAMILIES
from nestgam_cli.report.tables import figure_tables

LATER = {"split": {"test": 'time >= "2020-11-01"'}}


def test_the_mean_is_that_of_a_textbook_filter():
    frame = days().drop(index=[50, 51, 52, 340])
    frame["y"] += np.linspace(0, 3, len(frame)) * frame.x
    run = fit(spec(adapt={"delay": "2d", "rate": 0.003}, **LATER), frame)
    found, adaptation = run.predict(frame, terms=True), run.model.adaptation
    effect, plain = found["mu.x"], found["mu.intercept"] + found["mu.x"]
    fitted = effect[frame.time < "2020-11-01"]
    features = np.column_stack([np.ones(len(frame)), (effect - fitted.mean()) / fitted.std(ddof=0)])
    noise, weights, after = adaptation.variance, np.zeros(2), {}
    covariance, steps = kalman.FIRST_VARIANCE * noise * np.eye(2), frame.time.diff().dt.days.fillna(0)
    for time, step, f, error in zip(frame.time, steps, features, frame.y - plain):
        covariance = covariance + step * 0.003 * noise * np.eye(2)
        gain = covariance @ f / (f @ covariance @ f + noise)
        weights, covariance = weights + gain * (error - f @ weights), covariance - np.outer(gain, f @ covariance)
        after[time] = weights
    known = pd.DataFrame(after).T.reindex(frame.time - pd.Timedelta("2D"), method="ffill").fillna(0)
    np.testing.assert_allclose(found["mean"], plain + (known.to_numpy() * features).sum(axis=1), atol=1e-8)


@pytest.mark.parametrize("errors", [{}, {"errors": {"ar": 1, "delay": "1d"}}])
def test_no_response_corrects_a_forecast_before_the_delay(errors):
    frame, model = hours(600), spec(lag() | LEVEL, split={"test": 'time >= "2020-04-20"'}, **ADAPT, **errors)
    is_scrambled = frame.time >= "2020-05-01"
    scrambled = frame.assign(y=frame.y.mask(is_scrambled, frame.y[::-1].to_numpy() * 2))
    first, second = (fit(model, each).predict(each, quantiles=[0.05]) for each in (frame, scrambled))
    count = (frame.time < "2020-05-02").sum()
    assert_frame_equal(first[:count], second[:count], rtol=1e-10)
    assert abs(first["mean"][count] - second["mean"][count]) > 0.1


def drifting(family, count=1100):
    """The level moves by two errors' worth after training. Returns the frame, the family and the true median."""
    rng, frame = np.random.default_rng(4), days(count)
    eta = 0.5 * frame.x + 0.5 * np.clip((np.arange(count) - 400) / 200, 0, 1)
    noise, frame["n"] = rng.normal(size=count), 50
    written, y = {
        "gaussian": ({}, eta + 0.25 * noise * np.linspace(1, 2, count)),
        "student_t": ({}, eta + 0.2 * rng.standard_t(4, count)),
        "poisson": ({}, rng.poisson(np.exp(3 + eta))),
        "negative_binomial": ({}, rng.poisson(np.exp(3 + eta) * rng.gamma(20, 1 / 20, count))),
        "binomial": ({"trials": "n"}, rng.binomial(50, special.expit(eta)) / 50),
        "gamma": ({"censored": {"lower": 0.8}}, np.maximum(np.exp(eta) * rng.gamma(10, 0.1, count), 0.8)),
        "censored": ({"censored": {"lower": 0, "upper": 0.8}}, np.clip(eta + 0.25 * noise, 0, 0.8)),
    }[family]
    return frame.assign(y=y), {"name": family.replace("censored", "gaussian"), **written}


@pytest.mark.parametrize(
    "name", ["gaussian", "student_t", "poisson", "negative_binomial", "binomial", "gamma", "censored"]
)
def test_intervals_hold_after_a_drift(name):
    frame, family = drifting(name)
    plain, adapted = (fit(spec(family=family, **LATER, **keys), frame) for keys in ({}, ADAPT))
    before, after = (run.rows["residual"][-400:] for run in (plain, adapted))
    assert before.mean() > 0.8
    assert abs(after.mean()) < before.mean() / 6  # training had no drift, so the rate is slow and leaves a lag
    assert 0.85 < (after.abs() < special.ndtri(0.95)).mean() < 0.95


@pytest.mark.parametrize("name", [name for name, kind in FAMILIES.built_in().items() if not kind.categorical])
def test_holding_the_other_predictors_changes_no_derivative(name):
    family, rng, trials = FAMILIES[name](), np.random.default_rng(0), np.full(20, 5.0)
    eta = rng.normal(0, 0.3, (len(family.parameters), 20))
    y = family.at(list(eta), trials).sample(rng)
    whole = family.derivatives(y, list(eta), 2, trials).terms
    for order in (1, 2):
        np.testing.assert_allclose(
            derivative(family, eta, trials, y, order), whole[(0,) * order], rtol=1e-9, atol=1e-12
        )


def test_a_censored_latent_level_is_followed():
    """Most late rows are at capacity. Taken as they stand, they would hold the level down."""
    frame = days(900)
    latent = frame.y + np.clip((np.arange(900) - 300) / 100, 0, 2)
    family = {"name": "gaussian", "censored": {"upper": 11}}
    run = fit(spec(family=family, adapt={"delay": "1d", "rate": 0.003}, **LATER), frame.assign(y=latent.clip(upper=11)))
    late = run.rows[-300:]
    assert (late["mu"] - 12 - 2 * late["x"]).mean() == pytest.approx(0, abs=0.25)
    assert 0.86 < ((latent[-300:] - late["mu"]).abs() < special.ndtri(0.95) * late["sigma"]).mean() < 0.97


@pytest.mark.parametrize("limit", [-6, -1, 0, 2, 7])
def test_the_moments_beyond_a_bound(limit):
    tail = stats.truncnorm(limit, np.inf)
    size = tail.expect(abs, lb=limit, ub=limit + 14, points=[max(limit, 0)])
    assert np.ravel(beyond(np.array([limit]))) == pytest.approx([tail.mean(), size, 1 - tail.var()], abs=1e-6)


def test_it_works_with_exclude_crossval_and_the_report():
    frame, _ = drifting("gaussian", 700)
    run = fit(spec(adapt={"delay": "1d", "rate": 0.01}, **LATER), frame)
    with pytest.warns(NestgamWarning, match="`adapt` correct no prediction"):
        assert run.predict(frame.drop(columns="x"), exclude=["x"])["mean"].nunique() == 1
    tables = figure_tables(run)
    assert tables["adapt-level"]["estimate"][-40:].mean() == pytest.approx(0.5, abs=0.15)
    assert tables["adapt-weights"]["estimate"].mean() == pytest.approx(1, abs=0.1)
    assert tables["adapt-coverage"]["estimate"].mean() == pytest.approx(0.9, abs=0.04)
    adapted, plain = (crossval(spec(**keys), frame, folds=2, jobs=1).scores["rmse"] for keys in (ADAPT, {}))
    assert adapted < 0.95 * plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"adapt": {"delay": "0h"}}, "above zero"),
        ({"adapt": {"delay": "1d", "by": "y > 10"}}, "holds the response"),
        ({"adapt": {"delay": "1d", "by": "day(time)"}}, "30 times for each filter"),
        ({"data": {}, **ADAPT}, "needs data.time"),
        ({"response": "y > 10", "family": "multinomial", "predictors": {}, **ADAPT}, "has no mean"),
    ],
)
def test_faults(keys, message):
    with pytest.raises(InputError, match=message):
        fit(spec(**keys), days(100))
