"""Steps unlike training's: memory fades by the time that passed, and lacking history gets a warning."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit, logit
from transformation_cases import smoothed

import nestgam_cli
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.run import as_table
from nestgam_cli.transforms import check_transformation

N, OMEGA = 300, 0.8
REGULAR = np.ones(N)
WEEKDAYS = np.resize([1, 1, 1, 1, 3], N)
WITH_HOLES = np.where(np.arange(N) % 50 == 7, 2, 1)
WITH_BREAK = np.where(np.arange(N) == 150, 100, 1)
STEPS = {"regular": REGULAR, "weekdays": WEEKDAYS, "holes": WITH_HOLES, "break": WITH_BREAK}


def series(steps, first=0.0, seed=0, omega=OMEGA):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(len(steps), 3)), columns=["x", "v", "u"])
    frame = frame.assign(t=first + np.cumsum(steps), site="a")
    return frame.assign(y=5 * smoothed(frame.x, omega) + 0.1 * rng.normal(size=len(frame)))


def fit(frame, transformation, tables=None, **more):
    data = {"time": "t", "tables": {name: f"{name}.csv" for name in tables or {}}}
    spec = {"data": data, "response": "y", "predictors": {"mu": {"s": {"linear": transformation}}}, **more}
    with warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        return nestgam_cli.fit(spec, frame, tables=tables)


OPTIONS = {
    "plain": {"exp_smooth": "x"},
    "fixed": {"exp_smooth": "x", "fixed": OMEGA},
    "gap": {"exp_smooth": "x", "rate": ["gap"]},
    "rate": {"exp_smooth": "x", "rate": ["gap", "u"]},
    "bounded": {"exp_smooth": "x", "rate": ["gap", "u"], "half_life": [1, 9]},
    "panel": {"exp_smooth": "x", "by": "site"},
    "of-index": {"exp_smooth": {"single_index": ["x", "v"]}},
    "in-index": {"single_index": [{"exp_smooth": "x"}, "v"]},
}


@cache
def fitted(options, steps="regular"):
    frame = series(STEPS[steps])
    return fit(frame, OPTIONS[options]), frame


def predict(run, frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return run.predict(frame, **options), [str(each.message) for each in caught]


def rows_in(notes, phrase):
    return sum(int(re.search(r"\((\d+) rows?\)", note)[1]) for note in notes if phrase in note)


def learnt(run):
    return run.transformations.set_index("parameter")["estimate"]


def assert_smooth(run, old, new, smooth, **options):
    """`smooth` is of the old rows and then the new; the fitted values give its line."""
    line = np.polynomial.Polynomial.fit(smooth[: len(old)], run.rows.mu, 1)
    assert_allclose(line(smooth[: len(old)]), run.rows.mu, atol=1e-8)
    assert_allclose(predict(run, new, **options)[0].mu, line(smooth[len(old) :]), atol=1e-8)


UNLIKE = {"break": [9, 1, 1, 1], "coarser": [2] * 12, "finer": [0.25] * 12}


@pytest.mark.parametrize("steps", UNLIKE)
@pytest.mark.parametrize("options", OPTIONS)
def test_memory_fades_by_the_time_that_passed(options, steps):
    run, old = fitted(options)
    new, found = series(UNLIKE[steps], N, seed=1), learnt(run)
    both = pd.concat([old, new], ignore_index=True)
    omega = found.get("omega", found.get("exp_smooth(x).omega", OMEGA))
    omega = expit(logit(omega) + found.get("rate.u", 0) * (both.u - old.u.mean())).to_numpy()
    source = both[["x", "v"]] @ found[["x", "v"]] if options == "of-index" else both.x
    smooth = smoothed(source, omega ** np.r_[REGULAR, UNLIKE[steps]])
    if options == "in-index":
        smooth = found["exp_smooth(x)"] * smooth + found["v"] * both.v.to_numpy()
    assert_smooth(run, old, new, smooth)


def test_a_coarser_table_is_the_fine_one_with_each_value_held():
    old, new = series(REGULAR), series([2] * 20, N, seed=1)
    run = fit(old[["t", "y"]], {"exp_smooth": "weather.x"}, {"weather": old[["t", "x"]]})
    omega, held = learnt(run)["omega"], np.r_[old.x, np.repeat(new.x, 2)]
    smooth = lfilter([1 - omega], [1, -omega], held, zi=[omega * held[0]])[0]
    assert_smooth(run, old, new[["t"]], np.r_[smooth[:N], smooth[N + 1 :: 2]], tables={"weather": new})
    assert rows_in(predict(run, new[["t"]], tables={"weather": new})[1], "longer steps") == 20


@pytest.mark.parametrize("options", ["plain", "gap"])
def test_a_few_holes_in_training_do_not_excuse_another_resolution(options):
    run, old = fitted(options, "holes")
    new, found = series([1] + [2] * 9, old.t.max(), seed=1), learnt(run)
    steps = np.r_[WITH_HOLES, 1, [2] * 9]
    omega = expit(logit(found["omega"]) + found.get("rate.gap", 0) * (steps - 1))
    omega[-8:] = found["omega"] ** 2  # the first could be a hole
    assert_smooth(run, old, new, smoothed(np.r_[old.x, new.x], omega))
    assert rows_in(predict(run, new)[1], "longer steps") == 9


@pytest.mark.parametrize("options", ["plain", "gap"])
def test_weekends_stay_as_training_had_them_and_a_break_fades(options):
    run, old = fitted(options, "weekdays")
    new, found = series([1, 3, 1, 10, 1], old.t.max(), seed=1), learnt(run)
    omega = expit(logit(found["omega"]) + found.get("rate.gap", 0) * (np.r_[WEEKDAYS, 1, 3, 1, 3, 1] - 1))
    omega[-2] = omega[-2] * found["omega"] ** 7 if options == "gap" else found["omega"] ** 10
    assert_smooth(run, old, new, smoothed(np.r_[old.x, new.x], omega))


def test_one_long_break_in_training_teaches_gap_nothing_of_a_shorter_one():
    run, old = fitted("gap", "break")
    new, found = series([10, 1], old.t.max(), seed=1), learnt(run)
    omega = expit(logit(found["omega"]) + found["rate.gap"] * (WITH_BREAK - 1))
    assert_smooth(run, old, new, smoothed(np.r_[old.x, new.x], np.r_[omega, found["omega"] ** np.array([10, 1])]))


@pytest.mark.parametrize(
    ("steps", "phrase"),
    [(WITH_BREAK, "a break of up to 100 steps"), (np.r_[[1] * 280, [0.1] * 20], "changes its resolution")],
)
def test_training_rows_fade_too_and_are_predicted_as_fitted(steps, phrase):
    frame = series(steps, omega=OMEGA**steps)
    run = fit(frame, OPTIONS["plain"])
    assert_smooth(run, frame, frame[:0], smoothed(frame.x, learnt(run)["omega"] ** steps))
    assert sum(phrase in note for note in run.info["warnings"]) == 1
    for part in (frame, frame[149:153], frame[283:286]):
        assert_allclose(predict(run, part)[0].mu, run.rows.mu[part.index], atol=1e-9)


def test_a_run_stored_without_the_rule_keeps_its_fit_and_fades_new_steps():
    old = series(WEEKDAYS)
    run, new = fit(old, OPTIONS["plain"]), series([1, 3, 1, 0.5, 1, 200], old.t.max(), seed=1)
    smooth = next(run.model.terms()).term.curve.transformation
    smooth.step_ranges, smooth.longest_run, smooth.break_length, smooth.models_gaps = None, 0, 0.0, True
    assert_allclose(predict(run, old)[0].mu, run.rows.mu, atol=1e-9)
    powers = np.r_[REGULAR, 1, 1, 1, 0.5, 1, 200]
    assert_smooth(run, old, new, smoothed(np.r_[old.x, new.x], learnt(run)["omega"] ** powers))


@pytest.mark.parametrize("options", ["plain", "rate", "bounded", "of-index", "in-index"])
def test_derivatives_over_unlike_steps(options):
    run, old = fitted(options, "weekdays")
    new = series([1, 7, 3, 0.3, 2, 2, 2, 2, 5000, 1], old.t.max(), seed=1)
    dataset = Dataset(run.model.data, as_table(new, run.csv_options()), {}, is_training=False)
    placed = next(run.model.terms())
    bound = placed.term.curve.transformation.bind(TableRows(dataset.main, np.arange(len(new))))
    check_transformation(bound, run.model.coefficients[placed.inner] + 0.3)


@pytest.mark.parametrize("options", ["plain", "fixed", "gap", "panel", "of-index", "in-index"])
def test_the_rows_that_depend_on_a_break_are_counted(options):
    run, _ = fitted(options)
    omega = learnt(run).get("omega", learnt(run).get("exp_smooth(x).omega", OMEGA))
    notes = predict(run, series([8] + [1] * 40, N, seed=1), se=True)[1]
    assert len(notes) == 1
    assert rows_in(notes, "depends on a break") == ((omega - omega**8) * omega ** np.arange(41) > 0.05).sum()


def test_held_out_rows_after_a_break_are_counted_by_the_fit():
    run = fit(series(WITH_BREAK), OPTIONS["fixed"], split={"test": "t > 150"})
    assert rows_in(run.info["warnings"], "depends on a break") == (OMEGA ** np.arange(1, 99) > 0.05).sum()


def test_a_series_that_has_just_begun_is_counted():
    run, _ = fitted("panel")
    new = pd.concat([series([1] * 40, N, seed=1).assign(site=site) for site in "ab"], ignore_index=True)
    expected = (learnt(run)["omega"] ** np.arange(1, 41) > 0.05).sum()
    assert rows_in(predict(run, new)[1], "only just begun") == expected
    assert rows_in(predict(run, pd.concat([series(REGULAR), new]))[1], "only just begun") == expected
    held_out = fit(pd.concat([series(REGULAR), new]), OPTIONS["panel"], split={"test": f"t > {N}"})
    assert rows_in(held_out.info["warnings"], "only just begun") == expected


def test_a_finer_series_is_counted():
    assert rows_in(predict(fitted("plain")[0], series([0.5] * 10, N, seed=1))[1], "shorter steps") == 10


@pytest.mark.parametrize("steps", ["regular", "weekdays", "holes"])
@pytest.mark.parametrize("options", ["plain", "fixed", "gap", "panel"])
def test_a_sound_series_gets_no_warning(options, steps):
    run, old = fitted(options, steps)
    assert run.info["warnings"] == []
    assert predict(run, old)[1] == predict(run, series(STEPS[steps][:60], old.t.max(), seed=1))[1] == []


def test_neither_a_random_split_nor_irregular_times_get_a_warning():
    assert fit(series(REGULAR), OPTIONS["plain"], split={"fraction": 0.5}).info["warnings"] == []
    steps = np.random.default_rng(0).exponential(size=2 * N)
    run = fit(series(steps, omega=OMEGA**steps), OPTIONS["plain"], split={"test": f"t > {N}"})
    assert run.info["warnings"] == []
