import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nestgam_cli
from nestgam_cli.commands import app
from nestgam_cli.errors import InputError
from nestgam_cli.examples import EXAMPLES, simulation


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, ["example", *arguments], catch_exceptions=False).stdout


def test_no_name_lists_the_examples(example, tmp_path):
    listed = example()
    assert all(name in listed for name in EXAMPLES)
    assert "simulated" in listed
    assert not list(tmp_path.iterdir())


def test_a_wrong_name_lists_them_too(nestgam, tmp_path):
    message = nestgam("example", "lucus", status=2, cwd=tmp_path).stderr
    assert "Did you mean 'lucas'?" in message
    assert "  load " in message
    assert not list(tmp_path.iterdir())


def test_only_force_overwrites_and_other_files_stay(example, tmp_path):
    for name in ("nested.yaml", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"already has nested\.yaml.*--force"):
        example("lucas", ".")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"nested.yaml": "mine", "notes.txt": "mine"}
    example("lucas", ".", "--force")
    assert "kernel_smooth" in (tmp_path / "nested.yaml").read_text()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_file_in_place_of_the_directory_is_refused(example, tmp_path):
    (tmp_path / "lucas").write_text("mine")
    with pytest.raises(InputError, match="Name another directory"):
        example("lucas", "--force")
    assert (tmp_path / "lucas").read_text() == "mine"


def test_the_printed_commands_find_the_simulated_truth(example, monkeypatch):
    change, *commands = map(shlex.split, example("load", "my load").partition("Next:")[2].strip().splitlines())
    assert change == ["cd", "my load"]
    monkeypatch.chdir(change[1])
    for command in commands:
        assert CliRunner().invoke(app, command[1:], catch_exceptions=False).exit_code == 0

    run = nestgam_cli.load("runs/nested")
    assert run.info["warnings"] == []
    learnt = run.transformations.set_index(["term", "parameter"])["estimate"].sort_index()
    assert learnt["cooling"].to_dict() == pytest.approx(simulation.STATION_WEIGHTS, abs=0.05)
    assert learnt["heating", "omega"] == pytest.approx(simulation.OMEGA, abs=0.02)
    lags = [learnt["price", f"price_lag_{24 * days}h"] for days in range(1, 6)]
    np.testing.assert_allclose(lags, simulation.LAG_WEIGHTS, atol=0.05)
    assert run.scores["rmse"] == pytest.approx(simulation.NOISE, rel=0.05)
    assert len(pd.read_csv("forecast.csv", skip_blank_lines=False)) == 1461


def test_neighbours_improve_the_lucas_model(example, tmp_path):
    example("lucas")
    assert "CC0" in (tmp_path / "lucas" / "README.md").read_text(encoding="utf-8")
    assert len(pd.read_parquet("lucas/sales.parquet")) == 25_357
    # One corner of the county, for speed.
    smaller = ["data.where=northing > 226000", "predictors.mu.space.k=30"]
    runs = [nestgam_cli.fit(f"lucas/{name}.yaml", overrides=smaller) for name in ("standard", "nested")]
    change = nestgam_cli.compare(runs)[1]["differences"]["log_score"]
    assert change["difference"] < -2 * change["std_error"]
