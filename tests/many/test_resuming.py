"""Jobs that are interrupted, that lose a worker, or that meet another job."""

import os
import signal
import subprocess
import sys

import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, NestgamWarning, backtest, fit, load
from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.many import by_group, local
from nestgam_cli.many.folds import run_backtest
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.many.progress import ProgressLine
from nestgam_cli.many.runner import Execution
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.support.parallel import thread_count

BY = "hour(time)"
forks = pytest.mark.skipif(local.START_METHOD != "fork", reason="the test's changes reach only forked workers")

KILLED_MIDWAY = """
import os, signal, sys
from nestgam_cli.commands import main
from nestgam_cli.many.progress import ProgressLine
ProgressLine.show = lambda self, done, total: done == 2 and os.kill(os.getpid(), signal.SIGKILL)
main()
"""


def inputs_of(path):
    spec = read_spec(path)
    return Inputs(spec, *open_tables(spec))


def stopping(out, after):
    def progress(done, total):
        if done == after:
            raise KeyboardInterrupt

    return Execution(out, force=True, jobs=1, progress=progress)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture
def spec(series, series_spec, spec_file):
    return spec_file(series_spec, series)


@pytest.fixture(scope="module")
def expected(series, series_spec):
    return fit(series_spec, series, by=BY, jobs=1)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_killed_job_resumes_and_spares_the_earlier_run(spec, expected, command, tmp_path):
    out = tmp_path / "run"
    fit(spec, out=out)
    earlier = contents(out)
    call = ["fit", spec, "--by", BY, "--out", out, "--jobs", "2"]
    # The pipes close only when the workers have gone too.
    killed = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, *call, "--force"], capture_output=True, timeout=120)
    assert killed.returncode == -signal.SIGKILL and contents(out) == earlier
    with pytest.raises(InputError, match="--force"):
        command(*call)
    assert "2 kept from an earlier attempt" in command(*call, "--force").stdout
    assert load(out).scores == expected.scores
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "model.yaml", "run"]


@pytest.mark.parametrize(("change", "kept"), [(None, 2), ("spec", 0), ("data", 0), ("by", 0), ("damage", 1)])
def test_only_the_same_jobs_parts_are_kept(spec, series, change, kept, tmp_path):
    out = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        by_group.fit_groups(inputs_of(spec), BY, stopping(out, after=2))
    assert not out.exists()
    if change == "data":
        series.assign(x=series.x + (series.index == 599)).to_csv(tmp_path / "data.csv", index=False)
    if change == "damage":
        next(tmp_path.glob(".run.*.parts/*/*/rows.parquet")).write_bytes(b"")
    overrides = ["fit.seed=1"] if change == "spec" else []
    resumed = fit(spec, overrides=overrides, by=f"{BY} + 1" if change == "by" else BY, out=out, jobs=1)
    assert resumed.info["resumed"] == kept and len(resumed.rows) == 599


def test_a_resumed_backtest_has_the_same_numbers(series, series_spec, spec_file, tmp_path):
    spec = spec_file(series_spec | {"predictors": {"mu": {"x": {"smooth": "x", "k": 5}}}}, series)
    with pytest.raises(KeyboardInterrupt):
        unset = dict.fromkeys(["window", "to", "horizon", "refit", "by"])
        run_backtest(
            inputs_of(spec), {"from": "2020-04-01", "every": "15d"} | unset, stopping(tmp_path / "run", after=2)
        )
    resumed = backtest(spec, start="2020-04-01", every="15d", out=tmp_path / "run", jobs=2)
    assert resumed.info["resumed"] == 2
    whole = backtest(spec, start="2020-04-01", every="15d", jobs=1)
    assert_frame_equal(resumed.predictions, whole.predictions, check_exact=True)


def test_a_second_job_is_refused(spec, expected, tmp_path):
    def meddle(done, total):
        if done == 1:
            with pytest.raises(InputError, match="Another job"):
                fit(spec, by="hour(time) > 6", out=tmp_path / "run", force=True)

    by_group.fit_groups(inputs_of(spec), BY, Execution(tmp_path / "run", jobs=1, progress=meddle))
    assert load(tmp_path / "run").scores == expected.scores


@forks
def test_workers_that_die(spec, expected, command, tmp_path, monkeypatch):
    fit_group, once = by_group.GroupJob.fit, tmp_path / "died"

    def dying(job, task):
        if task.index == 0 and not once.exists():
            once.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return os._exit(7) if task.index == 2 else fit_group(job, task)

    call = ["fit", spec, "--by", BY, "--out", tmp_path / "run", "--jobs", 2]
    with monkeypatch.context() as patch:
        patch.setattr(by_group.GroupJob, "fit", dying)
        done = command(*call, status=2)
    assert "signal 9" in done.stderr and "died twice (exit status 7)" in done.stderr
    assert list(load(tmp_path / "run").table["status"]) == ["ok", "ok", "lost", "ok"]
    assert "3 kept" in command(*call, "--force").stdout
    assert load(tmp_path / "run").scores == expected.scores


def test_a_bug_in_one_group_spares_the_others_and_each_has_one_core(spec, monkeypatch):
    fit_group, before = by_group.GroupJob.fit, (thread_count(), pa.cpu_count())

    def faulty(job, task):
        assert thread_count() == pa.cpu_count() == 1
        return 1 / 0 if task.index == 1 else fit_group(job, task)

    monkeypatch.setattr(by_group.GroupJob, "fit", faulty)
    with pytest.warns(NestgamWarning, match="ZeroDivisionError"):
        assert list(fit(spec, by=BY, jobs=1).table["status"]) == ["ok", "bug", "ok", "ok"]
    assert (thread_count(), pa.cpu_count()) == before


def test_workers_that_are_not_forked(spec, expected, monkeypatch):
    monkeypatch.setattr(local, "START_METHOD", "spawn")
    assert fit(spec, by=BY, jobs=2).scores == expected.scores


@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_progress_is_for_terminals(terminal, quiet, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with ProgressLine("groups", quiet) as line:
        line.show(0, 4)
        line.show(1, 4)
    shown = capsys.readouterr().err
    assert "1 of 4 groups, about" in shown if terminal and not quiet else shown == ""
