"""Small seeded tables, and specs that fit them in a moment."""

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from nestgam_cli.commands import app
from nestgam_cli.errors import InputError


@pytest.fixture(scope="session")
def series():
    """One series at four times of each day, each of which follows the reading before it in its own way."""
    rng, n = np.random.default_rng(1), 600
    x, y = rng.normal(size=n), np.zeros(n)
    for i in range(1, n):
        y[i] = (0.8, -0.5, 0.3, 0.6)[i % 4] * y[i - 1] + x[i] + 0.2 * rng.normal()
    return pd.DataFrame({"time": pd.date_range("2020-01-01", periods=n, freq="6h"), "x": x, "y": y})


@pytest.fixture(scope="session")
def series_spec():
    return {
        "data": {"time": "time"},
        "split": {"test": 'time >= "2020-05-01"'},
        "response": "y",
        "predictors": {"mu": {"x": {"linear": "x"}, "before": {"linear": 'lag(y, "6h")'}}},
    }


@pytest.fixture(scope="session")
def panel():
    """Three regions on the same days, shuffled."""
    rng, parts = np.random.default_rng(2), []
    for place, (region, slope) in enumerate({"north": 1.0, "south": -2.0, "../East side": 0.5}.items()):
        x = rng.normal(size=90)
        y = slope * x + 0.5 * np.roll(x, 1) + 0.2 * rng.normal(size=90)
        parts.append(pd.DataFrame({"day": np.arange(90), "region": region, "east": place**2, "x": x, "y": y}))
    return pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)


@pytest.fixture(scope="session")
def panel_spec():
    return {
        "data": {"time": "day"},
        "split": {"test": "day >= 70"},
        "response": "y",
        "predictors": {"mu": {"x": {"linear": "x"}, "before": {"linear": "lag(x, 1)"}}},
    }


@pytest.fixture
def spec_file(tmp_path):
    def write(spec, frame):
        frame.to_csv(tmp_path / "data.csv", index=False)
        path = tmp_path / "model.yaml"
        path.write_text(yaml.safe_dump(spec | {"data": spec["data"] | {"path": "data.csv"}}, sort_keys=False))
        return path

    return write


@pytest.fixture(scope="session")
def command():
    """The command in this process. A fault is raised, since `main` is what turns it into status 2."""

    def run(*arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)))
        if done.exception and (isinstance(done.exception, InputError) or not isinstance(done.exception, SystemExit)):
            raise done.exception
        assert done.exit_code == status, done.output
        return done

    return run
