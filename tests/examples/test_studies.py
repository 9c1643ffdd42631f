import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nestgam_cli.commands import app
from nestgam_cli.errors import InputError
from nestgam_cli.spec.reader import read_spec
from studies import houses, markdown, reproduce, runner, variants
from studies.runner import ROOT, SPECS, Fitter

SHIPPED = sorted([*SPECS.rglob("*.yaml"), *(ROOT / "nestgam_cli" / "examples").rglob("*.yaml")])


@pytest.fixture
def in_process(monkeypatch):
    """Spares each of a study's commands the start of a process."""

    def nestgam(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout

    monkeypatch.setattr(runner, "nestgam", nestgam)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_shipped_spec_parses_and_gives_no_start(path):
    supplied = ["response=y"] * (path.stem == "stack")  # a stack's runs give it
    assert not re.search(r"\bstart:", read_spec(path, supplied).to_yaml())


@pytest.mark.parametrize("study", variants.STUDIES.values(), ids=variants.STUDIES)
def test_every_variant_parses_and_differs(study):
    specs = [read_spec(study.plain, overrides).to_yaml() for overrides in ([], *study.variants.values())]
    assert len(set(specs)) == len(specs)


def test_only_the_absent_factors_are_dropped(tmp_path, capsys):
    table = tmp_path / "a table: #1.parquet"
    pd.DataFrame({"type": ["F"], "tenure": ["L"]}).to_parquet(table)
    whole, spec = read_spec(houses.NESTED), read_spec(houses.NESTED, houses.on_table(table))
    dropped = {
        f"{name}.{term}" for name, terms in whole.predictors.items() for term in terms.keys() - spec.predictors[name]
    }
    assert dropped == {"mu.new", "mu.category", "sigma.category"}
    assert str(spec.data.path) == str(table)
    assert "without the terms mu.new, mu.category, sigma.category" in capsys.readouterr().err


@pytest.mark.parametrize(("content", "message"), [(None, "make houses"), ("price\n1\n", "not a Parquet table")])
def test_an_unusable_table_is_refused_before_any_fit(tmp_path, capsys, content, message):
    if content:
        (tmp_path / "table.parquet").write_text(content)
    with pytest.raises(SystemExit, match="2"):
        reproduce.main(["--table", str(tmp_path / "table.parquet"), "--out", str(tmp_path / "runs")])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("change", "verdict"), [(-5, "yes"), (5, "no"), (-3, "better, but within noise"), (3, "worse, but within noise")]
)
def test_a_claim_needs_two_standard_errors(change, verdict):
    assert reproduce.verdict(change, 2) == verdict


def test_a_table_replaces_its_own_block_only():
    page = "a\n<!-- table: One -->\nold\n<!-- end -->\nb\n<!-- table: Two -->\nkept\n<!-- end -->\n"
    once = markdown.filled(page, {"One": "new"})
    assert once == page.replace("old", "\nnew\n") == markdown.filled(once, {"One": "new"})
    with pytest.raises(InputError, match="Three"):
        markdown.filled(page, {"Three": "new"})


def test_the_house_tables_hold_the_runs_scores(tmp_path, in_process):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 50, (800, 4)), columns=["easting", "northing", "imd", "tube_km"])
    frame["price"] = np.exp(13 - frame["imd"] / 50 + np.sin(frame["easting"] / 5) + rng.normal(0, 0.3, 800))
    frame["split"] = np.where(np.arange(800) % 4, "train", "test")
    frame.to_parquet(tmp_path / "town.parquet")

    arguments = ["--only", "houses", "--largest-k", "400", "--table", tmp_path / "town.parquet", "--out", tmp_path]
    reproduce.main(list(map(str, arguments)))
    written = (tmp_path / "tables.md").read_text(encoding="utf-8")
    standard, nested = (
        runner.Fitted(tmp_path / "town" / name).scores["log_score"] for name in ("standard_400", "nested")
    )
    assert f"| standard, k = 400 | {standard:.1f} (3,899) |" in written
    assert f"| nested | {nested:.1f} (3,690) |" in written
    joint = runner.Fitted(tmp_path / "town" / "nested_joint")
    assert (runner.Fitted(tmp_path / "town" / "nested").info["scale"], joint.info["scale"]) == ("marginal", "joint")
    assert f"| nested, `fit.scale: joint` | {joint.scores['log_score']:.1f} (3,690) |" in written
    assert f"| nested beats standard, k = 400 | log-score {markdown.signed(nested - standard)} ± " in written


def test_the_runner_stops_at_a_fault(tmp_path):
    with pytest.raises(InputError, match="Stopped at: nestgam fit"):
        Fitter(tmp_path)("run", tmp_path / "absent.yaml")


def test_a_variant_is_chosen_without_the_test_rows(tmp_path, in_process):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300), "z": rng.normal(size=300), "held": np.arange(300) % 3 == 0})
    # x explains the training rows, and z the test rows.
    frame["y"] = np.where(frame["held"], frame["z"], frame["x"]) + rng.normal(0, 0.3, 300)
    frame.to_parquet(tmp_path / "data.parquet")
    spec = tmp_path / "plain.yaml"
    spec.write_text("{data: data.parquet, split: {test: held}, response: y, family: gaussian, predictors: {mu: {}}}")
    candidates = {name: [f"predictors.mu.line={{linear: {name}}}"] for name in ("z", "x")}
    study = variants.Study("toy", spec, candidates, by_validation=True)

    choices, result = variants.compare(study, Fitter(tmp_path / "runs"))
    assert [row[1] for row in choices] == ["z", "**x**"]
    assert result[1] == "x"
    assert result[3].startswith("+")
    assert not pd.read_parquet(tmp_path / "runs" / "training.parquet")["held"].any()


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["netdemand", "SOURCE=my file.rdata"], 'preparation.netdemand --source "my file.rdata"'),
        (["houses", "TABLE=my table.parquet"], 'preparation.houses --table "my table.parquet"'),
        (["reproduce", "TABLE=t.parquet", "ARGS=--reuse"], 'studies.reproduce --table "t.parquet" --reuse'),
    ],
)
def test_make_passes_its_variables_on(arguments, expected):
    command = ["make", "--dry-run", "VENV=", *arguments]
    planned = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert expected in planned
    assert "pip install" not in planned
