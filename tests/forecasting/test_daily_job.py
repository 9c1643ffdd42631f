"""A forecaster's first steps through the command: `init` for a series, and the page on a daily job."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from forecasting_cases import days, hours, panel
from typer.testing import CliRunner

from nestgam_cli import InputError, fit, load
from nestgam_cli.commands import app

PAGE = Path(__file__).parents[2] / "docs" / "forecasting.md"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        done = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


def test_the_daily_job_of_the_manual(command, monkeypatch):
    text = PAGE.read_text(encoding="utf-8").partition("\n## Following the data")[0]
    for block in re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        for program, *arguments in map(shlex.split, block.splitlines()):
            monkeypatch.chdir(*arguments) if program == "cd" else command(*arguments)
    [shown] = re.findall(r"^```yaml\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert yaml.safe_load(shown) == yaml.safe_load(Path("daily.yaml").read_text(encoding="utf-8"))
    week, actual = pd.read_csv("week.csv"), pd.read_csv("simulated_load.csv")["load"][-7:].to_numpy()
    assert ((week["q0.05"] < actual) & (actual < week["q0.95"])).sum() >= 5
    assert pd.read_csv("total.csv")["mean"].item() == pytest.approx(week["mean"].sum())
    assert len(pd.read_csv("draws.csv")) == 7 * 500
    assert load("runs/daily").info["updated"]["to"] == "2024-12-24"
    assert load("runs/daily-backtest").info["relative_mae"] < 0.5


def drafted(command, frame, horizon):
    frame.to_parquet("table.parquet")
    command("init", "table.parquet", "--response", "y", "--horizon", horizon, "--out", "first.yaml")
    return yaml.safe_load(Path("first.yaml").read_text(encoding="utf-8")), fit("first.yaml")


def test_init_drafts_a_series_for_its_horizon(command):
    frame = hours(8 * 200, "3h").rename(columns={"x": "temp"})
    frame["holiday"] = 1 * (frame.time.dt.day_of_year % 23 == 0)
    frame["y"] += 9 * frame.temp.ewm(alpha=0.1).mean() - 4 * frame.holiday
    draft, run = drafted(command, frame, "36h")
    terms = draft["predictors"]["mu"]
    assert draft["adapt"] == {"delay": "36h"} and terms["profile"]["by"] == "kind_of_day"
    assert re.findall(r'lag\(y, "(\w+)"', str(terms)) == ["2d", "7d"]
    assert run.converged and run.scores["rmse"] < 1.25  # the errors' own is 1
    omega = run.transformations.query("term == 'memory' and parameter == 'omega'")["estimate"].item()
    assert omega == pytest.approx(0.9, abs=0.03)
    changed = frame.assign(y=frame.y.mask(frame.index >= 1500, 0))
    np.testing.assert_allclose(run.predict(changed)["mean"][:1512], run.predict(frame)["mean"][:1512])


@pytest.mark.parametrize(
    ("frame", "horizon", "expected"),
    [
        (panel(), "1d", 'lag(y, "7d", site)'),
        (days().assign(time=np.arange(400)), "3", "lag(y, 3)"),
        (days(300).assign(y=np.random.default_rng(0).poisson(4, 300)), "2d", 'lag(log1p(y), "2d")'),
        (days(200).assign(time=pd.date_range("2000", periods=200, freq="MS")), "28d", "exp_smooth"),
    ],
)
def test_init_drafts_other_kinds_of_series(command, frame, horizon, expected):
    draft, run = drafted(command, frame, horizon)
    assert expected in str(draft["predictors"]) and run.converged and "adapt" in run.info


@pytest.mark.parametrize(
    ("frame", "horizon", "message"),
    [
        (days().drop(columns="time"), "1d", "needs a column of dates"),
        (days(), "24", "--horizon: .*needs a unit"),
        (panel().drop(columns="site"), "1d", "share a time"),
    ],
)
def test_init_refuses_what_is_no_series(command, frame, horizon, message):
    with pytest.raises(InputError, match=message):
        drafted(command, frame, horizon)
