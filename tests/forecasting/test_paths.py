"""`forecast` and `simulate`, against closed forms and against `predict`."""

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ADAPT, LEVEL, ZONE, autoregression, days, hours, lag, panel, spec
from pandas.testing import assert_frame_equal
from scipy import special

from nestgam_cli import InputError, NestgamWarning, fit
from nestgam_cli.forecasting import dependence

WIDTH = 2 * special.ndtri(0.95)


def spread(table):
    return ((table["q0.95"] - table["q0.05"]) / WIDTH).to_numpy()


@pytest.mark.parametrize("through", ["lag", "errors", "groups"])
def test_an_autoregression_has_its_closed_form(through):
    frame = days(2000, phi=0.8)
    past, future = frame[:-8], frame[-8:].drop(columns="y")
    if through == "errors":
        run = fit(spec(errors={"ar": 1}), past)
        phi, plain = run.info["errors"]["phi"][0], run.predict(frame[-9:])
        means = plain["mu"][1:] + phi ** np.arange(1, 9) * (past.y.iloc[-1] - plain["mu"].iloc[0])
        slopes, sigmas = np.full(8, phi), plain["sigma"][1:] * np.sqrt(1 - phi**2)
    else:
        terms = lag() | {"x_then": {"linear": 'lag(x, "1d")'}}
        run = fit(spec(terms), past, **({"by": "day(time) % 2", "jobs": 1} if through == "groups" else {}))
        base, moved = (run.predict(frame[-9:].assign(y=y))[1:] for y in (0.0, 1.0))
        slopes, sigmas, means = (moved["mu"] - base["mu"]).to_numpy(), base["sigma"], [past.y.iloc[-1]]
        for intercept, slope in zip(base["mu"], slopes):
            means.append(intercept + slope * means[-1])
        means = means[1:]
    loadings = np.linalg.inv(np.eye(8) - np.diag(slopes[1:], -1)) * sigmas.to_numpy()
    found, total = (run.forecast(future, paths=100_000, total=total) for total in (None, "1"))
    np.testing.assert_allclose(found["mean"], means, atol=1e-6)
    np.testing.assert_allclose(spread(found), np.linalg.norm(loadings, axis=1), rtol=0.02)
    assert spread(total) == pytest.approx(np.linalg.norm(loadings.sum(axis=0)), rel=0.02)


def test_paths_go_through_smooths_as_predict_would(monkeypatch):
    """Each path, fed back to `predict`, has the standard normal errors that it was drawn with."""
    monkeypatch.setattr(dependence, "learn_dependence", lambda members: dependence.Dependence(np.zeros(0)))
    frame = days(phi=0.8)
    terms = {"level": {"smooth": {"exp_smooth": "y", "delay": "1d"}, "k": 5}} | lag("2d", "log(y)")
    run, future = fit(spec(terms), frame[:-6]), frame[-6:].drop(columns="y")
    plain = fit(spec(), days(seed=1)[:-6])  # which takes the same draws
    drawn, noise = (each.simulate(future, 3, seed=5) for each in (run, plain))
    for draw in range(3):
        errors = []
        for each, table in ((run, drawn), (plain, noise)):
            path = future.assign(y=table.loc[table["draw"] == draw, "y"].to_numpy())
            predicted = each.predict(path)
            errors.append((path.y - predicted["mu"]) / predicted["sigma"])
        np.testing.assert_allclose(*errors, atol=1e-6)


@pytest.mark.parametrize("by", [None, "hour(time)"])
def test_a_daily_total_allows_for_dependent_errors(by):
    frame, phi = hours(4 * 700), np.exp(-6 / 20)
    run = fit(
        spec({} if by else {"hour": {"factor": "hour(time)"}}), frame[:-4], **({"by": by, "jobs": 1} if by else {})
    )
    truth = np.sqrt((phi ** np.abs(np.subtract.outer(range(4), range(4)))).sum())
    assert spread(run.forecast(frame[-4:].drop(columns="y"), total="date(time)")) == pytest.approx(truth, rel=0.08)


def test_a_panel_follows_each_site_and_their_common_error():
    frame = panel(300)
    is_last = frame.time >= frame.time.max() - pd.Timedelta("1D")
    run = fit(spec({"site": {"factor": "site"}, "lag": {"linear": 'lag(y, "1d", site)'}}), frame[~is_last])
    future = frame[is_last].drop(columns="y")
    np.testing.assert_allclose(run.forecast(future)["mean"], frame.y[is_last], atol=5)
    assert spread(run.forecast(future, total="time")) == pytest.approx(np.sqrt(9 + 3), rel=0.12)


@pytest.mark.parametrize("keys", [{}, ADAPT, {"errors": {"ar": 2}}, ADAPT | {"predictive": "posterior"}])
def test_nothing_after_the_origin_is_read_stored_or_given(keys):
    frame, model = hours(500), spec(lag() | LEVEL, split={"test": 'time >= "2020-04-01"'}, **keys)
    origin = "2020-04-20 06:00"
    changed = frame.assign(y=frame.y.mask(frame.time > origin, 99.0))
    rows, options = frame.time.between("2020-04-19", "2020-04-24"), {"origin": origin, "paths": 1000}
    run = fit(model, frame)
    found = run.forecast(frame[rows].drop(columns="y"), **options)
    assert_frame_equal(fit(model, changed).forecast(changed[rows], **options), found, rtol=1e-9)
    first, predicted = found[:1], run.predict(frame.loc[found.index[:1]], quantiles=[0.05, 0.95])
    assert first["mean"].item() == pytest.approx(predicted["mean"].item(), abs=0.01)
    assert spread(first) == pytest.approx(spread(predicted), rel=0.03)
    with pytest.warns(NestgamWarning, match="read responses of the run's test rows"):
        run.predict(frame[rows].drop(columns="y"))


def test_adaptive_paths_widen_as_the_level_wanders():
    rng, frame = np.random.default_rng(2), days(700)
    frame["y"] += np.cumsum(0.3 * rng.normal(size=700))
    run = fit(spec(**ADAPT), frame[:-40])
    future = frame[-40:].drop(columns="y")
    found = spread(run.forecast(future))
    np.testing.assert_allclose(found, spread(run.predict(future, quantiles=[0.05, 0.95])), rtol=0.12)
    assert found[-10:].mean() > 1.3 * found[:3].mean()


@pytest.mark.parametrize(("day", "length"), [("2020-03-29", 23), ("2020-10-25", 25)])
def test_a_cut_off_at_ten_forecasts_all_of_a_day_on_which_the_clocks_change(day, length):
    start = pd.Timestamp(day) - pd.Timedelta("40D")
    frame = hours(24 * 42, "1h", start, ZONE)
    is_known = frame.time <= f"{(start + pd.Timedelta('39D')).date()} 10:00"
    run = fit(spec(lag("24h") | {"hour": {"factor": "hour(time)"}}, **ADAPT), frame[is_known])
    future = frame[~is_known].drop(columns="y")
    found = run.forecast(future, paths=200)
    tomorrow = found[found.time.dt.strftime("%F") == day]
    assert len(tomorrow) == length and found.notna().all().all()
    with pytest.warns(NestgamWarning, match="skips the times just after the origin"):
        run.forecast(future.loc[tomorrow.index], paths=200)
    assert run.forecast(future, paths=200, total="date(time)")["mean"][1] == pytest.approx(tomorrow["mean"].sum())


def family_case(name):
    rng, frame = np.random.default_rng(3), days()
    frame = frame.assign(n=rng.integers(20, 40, 400), capacity=rng.uniform(11, 12, 400))
    y, keys = {
        "censored": (
            frame.y.clip(9, frame.capacity),
            {"family": {"name": "gaussian", "censored": {"lower": 9, "upper": "capacity"}}},
        ),
        "proportion": (
            rng.binomial(frame.n, special.expit(frame.x)) / frame.n,
            {"family": {"name": "binomial", "trials": "n"}},
        ),
        "count": (
            rng.poisson(np.exp(3 + 0.3 * autoregression(rng, 0.7, 400))),
            {"family": "poisson", "errors": {"ar": 1}},
        ),
        "log": (np.exp(frame.y / 4), {"response": "log(y)"}),
        "logit": (special.expit(frame.y / 4 - 2), {"response": "log(y / (1 - y))"}),
        "ratio": (np.exp(frame.y / 4) * frame.n, {"response": "log(y / n)"}),
    }[name]
    return frame.assign(y=y), keys


@pytest.mark.parametrize("name", ["censored", "proportion", "count", "log", "logit", "ratio"])
def test_the_first_step_is_what_predict_gives(name):
    frame, keys = family_case(name)
    run, original = fit(spec({} if name == "count" else lag(), **keys, **ADAPT), frame[:-3]), "response" in keys
    future, levels = frame[-3:].drop(columns="y"), [0.05, 0.5, 0.95]
    found = run.forecast(future, original=original, paths=4000)
    predicted = run.predict(future[:1], quantiles=levels, original=original)
    for column in ("mean", "q0.05", "q0.5", "q0.95"):
        slack = {"count": 1, "proportion": 1 / frame.n.iloc[-3]}.get(name, 0) * (column != "mean")
        assert found[column].iloc[0] == pytest.approx(predicted[column].item(), rel=0.01, abs=1.001 * slack)
    assert found.notna().all().all()
    drawn = run.simulate(future, 200)
    if name == "censored":
        assert drawn.y.min() == 9 and (drawn.y <= future.capacity.to_numpy()[drawn.row]).all()


def test_a_heavy_tail_has_no_mean_on_the_original_scale():
    frame = days().assign(y=lambda f: np.exp(f.x + 0.2 * np.random.default_rng(0).standard_t(4, 400)))
    run = fit(spec(response="log(y)", family="student_t"), frame[:-2])
    with pytest.warns(NestgamWarning, match="`mean` is infinite"):
        assert np.isinf(run.forecast(frame[-2:].drop(columns="y"), original=True, total="1")["mean"]).all()


def test_draws_of_parameters_have_the_standard_errors_of_predict():
    frame = days(200)
    run = fit({"response": "y", "predictors": {"mu": {"x": {"smooth": "x"}}}}, frame)
    drawn = run.simulate(frame[:3], 5000, parameters=True).groupby("row")["mu"]
    predicted = run.predict(frame[:3], se=True)
    np.testing.assert_allclose(drawn.mean(), predicted["mu"], atol=0.01)
    np.testing.assert_allclose(drawn.std(), predicted["mu_se"], rtol=0.04)


def test_a_row_that_lacks_a_covariate_takes_those_that_lag_it():
    frame = days()
    run, future = fit(spec(lag("2d")), frame[:-5]), frame[-5:].drop(columns="y")
    future.loc[396, "x"] = np.nan
    with pytest.warns(NestgamWarning, match="2 of 5 rows could not be forecast: 1 missing x; 1 missing a lag of y"):
        assert list(run.forecast(future)["mean"].isna()) == [False, True, False, True, False]
    assert run.forecast(future, total="1")["mean"].isna().all()
    assert run.forecast(future.assign(x=np.nan))["mean"].isna().all()


def test_faults():
    frame = days(100)
    run, future = fit(spec(lag()), frame[:-2]), frame[-2:].drop(columns="y")
    for data, options, message in [
        (frame[-2:], {}, "No row .* is after the origin"),
        (future, {"origin": "soon"}, "--origin: 'soon'"),
        (future, {"paths": 1}, "--paths must be"),
        (future, {"paths": 10**8}, "would not fit in memory"),
        (future, {"total": "week"}, "--total: .*week"),
        (future, {"total": "time", "keep": "x"}, "Leave out --keep"),
        (future, {"quantiles": [5]}, "between 0 and 1"),
        (future.drop(columns="x"), {}, "no column 'x'"),
        (future.drop(columns="time"), {}, "no column 'time'"),
    ]:
        with pytest.raises(InputError, match=message):
            run.forecast(data, **options)
    kernel = {"kernel_smooth": 'lag(y, "1d")', "over": ["x"], "before": "time", "fixed": 1}
    with pytest.raises(InputError, match="kernel smooth"):
        fit(spec({"near": {"linear": kernel}}), frame[:-2]).forecast(future)
