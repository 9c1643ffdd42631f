"""No output destroys an input or another run, and no run is read as a mixture of two."""

import shutil
from pathlib import Path

import pytest

import nestgam_cli
from nestgam_cli import InputError
from nestgam_cli.run import Run

pytestmark = pytest.mark.usefixtures("project")

BACKTEST = ("backtest", "--from", 100, "--every", 30, "--jobs", 1)
BY = ("fit", "--by", "g", "--jobs", 1)


@pytest.mark.parametrize("call", [("fit",), BY, BACKTEST])
def test_force_spares_the_table_that_is_fitted(command, call):
    shutil.copy("days.csv", "run")
    done = command(*call, "model.yaml", "--data", "run/days.csv", "--out", "run", "--force", status=2)
    assert "which this fit reads" in done.err
    with pytest.raises(InputError, match="which this fit reads"):
        nestgam_cli.fit("model.yaml", "run/days.csv", out="run", force=True)
    assert Path("run/days.csv").exists()


def test_a_run_may_be_refitted_from_its_own_spec(command):
    command("fit", "run/spec.yaml", "--out", "run", "--force")


def test_force_spares_a_run_inside_but_not_the_groups(command):
    for _ in range(2):
        command(*BY, "model.yaml", "--out", "run", "--force")
    command("fit", "model.yaml", "--out", "run/variant")
    assert "would delete the run" in command("fit", "model.yaml", "--out", "run", "--force", status=2).err
    with pytest.raises(InputError, match="would delete the run"):
        nestgam_cli.load("run/variant").save("run", force=True)


def test_predictions_overwrite_no_file_of_any_run(command):
    command(*BY, "model.yaml", "--out", "by")
    for out in ("by/groups.csv", "by/01/terms.csv", "run/rows.parquet"):
        assert "part of the run" in command("predict", "by", "days.csv", "--out", out, status=2).err
    for _ in range(2):
        command("predict", "by", "days.csv", "--out", "by/predictions.csv")


def test_a_group_refitted_in_place_is_not_mixed_in(command):
    command(*BY, "model.yaml", "--out", "by")
    command("fit", "model.yaml", "--out", "by/01", "--force")
    assert "holds another fit" in command("predict", "by", "days.csv", status=2).err


def test_a_run_replaced_while_it_is_read_is_refused(monkeypatch):
    other, read = nestgam_cli.fit("model.yaml", overrides=["predictors.mu.a=null"]), Run.read

    def replaced_first(*given):
        other.save("run", force=True)
        return read(*given)

    monkeypatch.setattr(Run, "read", replaced_first)
    with pytest.raises(InputError, match="replaced while it was being read"):
        nestgam_cli.load("run")


def test_a_model_alone_cannot_replace_its_run():
    part = nestgam_cli.load("run", model_only=True)
    for call in (part.summary, part.evaluate, lambda: part.save("run", force=True)):
        with pytest.raises(InputError, match="model_only"):
            call()
    assert len(nestgam_cli.load("run").terms)


def test_save_and_load_agree_on_the_home_directory(project, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(project))
    assert nestgam_cli.load("run").save("~/copy") == nestgam_cli.load("~/copy").path == project / "copy"


def test_odd_names_give_no_traceback(command):
    command("predict", "run", "days.csv", "--out", "~no-such-user.csv")
    command("summary", "~no-such-user", status=2)
    command("predict", "run", "days.csv", "--out", "n" * 300 + ".csv", status=2)
    command("init", "days.csv", "--response", "y", "--out", "n" * 300, status=2)
