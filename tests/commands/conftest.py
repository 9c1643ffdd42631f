import gc
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli import commands

SPEC = """\
data:
  path: days.csv
  time: t
  tables: {weather: weather.csv}
split: {test: t >= 100}
response: y
predictors:
  mu:
    a: {smooth: a}
    g: {factor: g}
    temp: {linear: weather.temp}
"""


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs the command's entry point in this process, and checks its exit status."""
    monkeypatch.setattr(commands, "keep_freed_memory", lambda: None)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["nestgam", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            commands.main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        assert status != 2 or not out
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture(scope="session")
def _project(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("project"), np.random.default_rng(0)
    weather = pd.DataFrame({"t": np.arange(130), "temp": rng.normal(size=130)})
    days = pd.DataFrame({"t": weather.t, "a": rng.uniform(-2, 2, 130), "g": rng.choice(["01", "02"], 130)})
    days["y"] = np.sin(2 * days.a) + weather.temp + 0.3 * rng.normal(size=130)
    days.assign(a=days.a.mask(days.t == 3), mu="mine").to_csv(folder / "days.csv", index=False)
    weather.to_csv(folder / "weather.csv", index=False)
    (folder / "model.yaml").write_text(SPEC)
    nestgam_cli.fit(folder / "model.yaml").save(folder / "run")
    return folder


@pytest.fixture
def project(_project, tmp_path, monkeypatch):
    """The working directory, with model.yaml, its days.csv and weather.csv, and their fit as `run`."""
    monkeypatch.chdir(shutil.copytree(_project, tmp_path / "project"))
    return tmp_path / "project"
