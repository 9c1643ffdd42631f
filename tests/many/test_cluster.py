"""Against a real scheduler and workers on loopback."""

import json
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nestgam_cli import InputError, backtest, crossval, fit, load
from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.many import cluster
from nestgam_cli.many.by_group import fit_groups
from nestgam_cli.many.crossval import run_crossval
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.many.partition import Partition
from nestgam_cli.many.runner import Execution
from nestgam_cli.spec.reader import read_spec

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path_factory):
    """Starts `dask` commands in a directory of their own, and stops them."""
    pytest.importorskip("distributed")
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        with (folder / f"{len(processes)}.log").open("w") as log:
            processes.append(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
        return processes[-1]

    yield start, folder
    for process in processes:
        process.kill()
        process.wait()


def address_in(file):
    for _ in range(1200):
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)
    raise AssertionError("the scheduler did not start")


def test_a_cluster_gives_the_local_numbers(dask, series, series_spec, spec_file, tmp_path, monkeypatch):
    from distributed import Client

    start, folder = dask
    scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    pd.DataFrame(np.eye(2), columns=["a", "b"]).to_csv(tmp_path / "penalty.csv", index=False)
    index = {"single_index": ["x", 'lag(y, "6h")'], "penalty": {"matrix": "penalty.csv"}}
    path = spec_file(series_spec | {"predictors": {"mu": {"index": {"linear": index}}}}, series)
    by, folds = "weekday(time)", {"start": "2020-04-01", "every": "20d"}
    local, local_folds = fit(path, by=by, jobs=1), backtest(path, **folds, jobs=1)

    address = address_in(folder / "scheduler.json")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="has no workers"):
        patch.setattr(cluster, "FIRST_WORKER_SECONDS", 0)
        fit(path, by=by, scheduler=address)
    workers = [start("worker", address, "--no-nanny", "--nthreads", n, "--local-directory", ".") for n in "12"]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        one = list(client.nthreads())[:1]
        client.run(exec, "import sys; sys.modules['nestgam_cli'] = None", workers=one)
        with pytest.raises(InputError, match=f"{one[0]} cannot import nestgam"):
            fit(path, by=by, scheduler=address)
        client.run(exec, "import sys; del sys.modules['nestgam_cli']", workers=one)
    remote_folds = backtest(path, **folds, scheduler=address)
    assert_frame_equal(remote_folds.predictions, local_folds.predictions, check_exact=True)
    pd.DataFrame({"one": range(1, 5), "other": range(2, 6)}).to_csv(tmp_path / "pairs.csv", index=False)
    spec = read_spec(path, [f"predictors.mu={{map: {{areas: month(time), adjacency: '{tmp_path / 'pairs.csv'}'}}}}"])
    mapped, crossed = Inputs(spec, *open_tables(spec)), crossval(spec, folds=2, jobs=1)
    (tmp_path / "pairs.csv").unlink()
    assert run_crossval(mapped, Partition(2), Execution(scheduler=address)).scores == crossed.scores

    spec = read_spec(path)
    inputs = Inputs(spec, *open_tables(spec))
    inputs.description()
    for name in ("data.csv", "penalty.csv"):  # as on a worker with no shared disk
        (tmp_path / name).unlink()

    def killing(process, after, out, jobs=None):
        def progress(done, total):
            if done == after:
                process.kill()
                process.wait()

        return Execution(tmp_path / out, scheduler=address, jobs=jobs, progress=progress)

    fit_groups(inputs, by, killing(workers[0], 1, "run"))
    assert workers[0].returncode is not None
    remote = load(tmp_path / "run")
    assert remote.converged and remote.scores == local.scores
    for label, group in local.groups.items():
        assert_frame_equal(remote.groups[label].coefficients, group.coefficients, check_exact=True)
        assert remote.groups[label].spec == spec.to_yaml()

    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.1)
    with pytest.raises(InputError, match="lost all its workers"):
        fit_groups(inputs, by, killing(workers[1], 2, "stranded", jobs=1))
    resumed = fit_groups(inputs, by, Execution(tmp_path / "stranded", jobs=1))
    assert resumed.info["resumed"] == 2 and resumed.scores == local.scores
    assert scheduler.poll() is None


def test_an_address_that_does_not_answer(series, series_spec, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"tpc://127.0.0.1:{port}", "127.0.0.1:port"):
            with pytest.raises(InputError, match="No Dask scheduler answers"):
                fit(series_spec, series, by="hour(time)", scheduler=address)


def test_dask_not_installed(series, series_spec, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r".\.\[cluster\]."):
        fit(series_spec, series, by="hour(time)", scheduler="never used")
