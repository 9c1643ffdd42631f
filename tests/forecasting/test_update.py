"""`update`: any way of bringing the same rows gives the state of one pass."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ADAPT, LEVEL, days, hours, lag, panel, spec
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, NestgamWarning, fit, load

LEVELS = {"quantiles": [0.05, 0.95]}
NEARBY = {"near": {"linear": {"residual_smooth": ["x"], "neighbours": 10}}}
SITES = {"site": {"factor": "site"}, "lag": {"linear": 'lag(y, "1d", site)'}}
CASES = {
    "adapt": (hours(600), spec(lag() | LEVEL, **ADAPT), None, 30),
    "errors": (hours(600), spec(errors={"ar": 2, "delay": "1d"}, **ADAPT), None, 4),
    "lags alone": (days(), spec(lag() | LEVEL), None, 4),
    "hours": (hours(400, "12h"), spec(lag("36h") | LEVEL, **ADAPT), "hour(time)", 4),
    "sites": (panel(), spec(lag(), **ADAPT), "site", 3),
    "panel": (panel(), spec(SITES, adapt={"delay": "1d", "by": "site"}), None, 4),
    "neighbours": (days(), spec(NEARBY, **ADAPT), None, 3),
    "censored": (days(), spec(lag(), family={"name": "gaussian", "censored": {"upper": 11}}, **ADAPT), None, 4),
}


@pytest.mark.parametrize("name", CASES)
def test_daily_updates_equal_one_pass(name, tmp_path):
    frame, model, by, count = CASES[name]
    age = (frame.time.max().normalize() - frame.time.dt.normalize()).dt.days
    run = fit(model, frame[age >= count], **({"by": by, "jobs": 1} if by else {}))
    expected, found = run.predict(frame[age < count], **LEVELS), []
    for day in range(count)[::-1]:
        found.append(run.predict(today := frame[age == day].drop(columns="y"), **LEVELS))
        if not day:
            assert run.forecast(today, paths=10)["mean"].notna().all()
        run.update(frame[age == day])
        run = load(run.save(tmp_path / "run", force=True)) if day == 2 else run
    assert expected.notna().all().all()
    assert_frame_equal(pd.concat(found).sort_index(), expected, rtol=1e-9)


@pytest.mark.parametrize("keys", [ADAPT, {"errors": {"ar": 1}}, {}])
def test_late_repeated_and_corrected_rows_give_the_right_state(keys):
    frame, model = days(phi=0.6), spec(lag() | LEVEL, **keys)
    right, muddled = (fit(model, frame[:370]) for _ in range(2))
    right.update(frame[370:399])
    muddled.update(frame[370:390].drop(index=380).assign(y=lambda f: f.y.mask(f.index == 385, 50.0)))
    for rows in (frame[390:399], frame[380:381], frame[385:386][["time", "y"]]):
        muddled.update(rows)
    tomorrow = frame[399:].drop(columns="y")
    assert_frame_equal(muddled.predict(tomorrow, **LEVELS), right.predict(tomorrow, **LEVELS), rtol=1e-9)
    for again in (frame[370:399], frame[:399]):
        assert right.take_in(again, None, pytest.fail) is None


def test_old_rows_are_let_go_and_cannot_be_corrected():
    frame = days(1000, phi=0.5)
    run = fit(spec(lag() | LEVEL, **ADAPT), frame[:200])
    expected, sizes = run.predict(frame[200:], **LEVELS)[-1:], []
    for start in range(200, 999, 200):
        run.update(frame[start : min(start + 200, 999)])
        sizes.append(len(run.model.data.main.is_training) + len(run.model.adaptation.seen))
    assert np.ptp(sizes) == 0
    with pytest.raises(InputError, match=r"reach back to 2022-07-2.*unchanged"):
        run.update(frame[500:501].assign(y=0.0))
    with pytest.raises(InputError, match="let go"):
        run.forecast(frame[500:505], origin="2021-05-16")
    assert run.take_in(frame[:999], None, pytest.fail) is None  # the whole file again, as a job may send it
    assert_frame_equal(run.predict(frame[-1:], **LEVELS), expected, rtol=1e-9)


def test_another_table_is_updated_with_the_rows():
    frame, weather = days(), hours(1600)[["time", "x"]]
    model = spec({"felt": {"linear": {"exp_smooth": "weather.x", "fixed": 0.8}}}, **ADAPT)
    model["data"] = {"time": "time", "tables": {"weather": "unused.csv"}}
    run = fit(model, frame[:390], tables={"weather": weather[:1560]})
    expected = run.predict(frame[390:], tables={"weather": weather[1560:]})[-1:]
    run.update(frame[390:399], tables={"weather": weather[1560:1596]})
    assert_frame_equal(run.predict(frame[-1:], tables={"weather": weather[1596:]}), expected, rtol=1e-9)


def test_drift_is_told_and_only_then():
    frame = days(500)
    steady, drifted = (fit(spec(**ADAPT), frame[:300]) for _ in range(2))
    for start in range(300, 500, 20):
        steady.take_in(frame[start : start + 20], None, pytest.fail)
    with pytest.warns(NestgamWarning, match="has drifted.*too low.*refit"):
        drifted.update(frame[300:330].assign(y=frame.y + 2))


def test_faults_leave_the_run_as_it_was():
    frame = days(100)
    run, new = fit(spec(lag(), **ADAPT), frame[:98]), frame[98:]
    model = run.model
    for data, message in [
        (new.drop(columns="y"), "no column 'y'"),
        (new.drop(columns="x"), "no column 'x'"),
        (new.assign(time=new.time.iloc[0]), "shares its time"),
        (new.assign(time=[new.time.iloc[0], pd.NaT]), "has no time"),
        (new.assign(y=["9.1", "high"]), "high"),
    ]:
        with pytest.raises(InputError, match=message):
            run.update(data)
    assert run.model is model
    with pytest.raises(InputError, match=r"no data\.time"):
        fit(spec(data={}), frame).update(new)


KILLED = """
import os, signal, sys
from nestgam_cli.commands import main

def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith("summary.json") and "w" in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(watch)
main()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_kill_while_writing_leaves_the_run(tmp_path, nestgam):
    frame, run = days(100), tmp_path / "run"
    fit(spec(lag(), **ADAPT), frame[:98], out=run)
    frame[98:].to_csv(new := tmp_path / "new.csv", index=False)
    (run / "notes.txt").write_text("mine")

    def contents():
        return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}

    before = contents()
    assert subprocess.run([sys.executable, "-c", KILLED, "update", run, new]).returncode == -signal.SIGKILL
    assert contents() == before
    assert "Added 2 rows" in nestgam("update", run, new).stderr
    assert load(run).info["updated"]["to"] == "2020-04-09" and (run / "notes.txt").read_text() == "mine"
