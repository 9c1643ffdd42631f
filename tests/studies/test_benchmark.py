"""The benchmark's plumbing. No time is judged here."""

import sys

import pytest

import nestgam_cli
from benchmarks import measure, run, simulated
from benchmarks.cases import Bench
from nestgam_cli import InputError


def test_a_missing_peer_is_named_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(measure.shutil, "which", lambda _: None)
    bench, spec = Bench(tmp_path, {}, repeats=1, with_peers=True), simulated.five_smooths(tmp_path / "rows", 2000)
    ours = bench.fit("small", spec)
    bench.against_peer("small", ours, "million", {"plain": "bam"}, {"million": spec.with_name("rows.parquet")})
    assert ours.facts["n"] == 2000
    assert "| small | bam: R is not installed |" in run.tables(bench)["Speed"]


def test_a_command_that_fails_is_not_timed():
    with pytest.raises(InputError, match="Exit status 7"):
        measure.timed([sys.executable, "-c", "raise SystemExit(7)"], 1)


def test_rows_beyond_the_memory_budget_give_the_same_fit(tmp_path, monkeypatch):
    spec = simulated.three_transformations(tmp_path, 3000)
    whole = nestgam_cli.fit(spec)
    monkeypatch.setattr("nestgam_cli.model.memory.DESIGN_BUDGET", 0)
    monkeypatch.setattr("nestgam_cli.engine.point._RETAINED_ROWS", 0)
    monkeypatch.setattr("nestgam_cli.model.train._MANY_ROWS", 2000)
    monkeypatch.setattr("nestgam_cli.model.train._SAMPLE_ROWS", 1500)
    in_blocks = nestgam_cli.fit(spec)
    assert len(whole.coefficients) == 150
    assert in_blocks.info["laml"] == pytest.approx(whole.info["laml"], abs=1e-3)
    assert in_blocks.rows["mu"].to_numpy() == pytest.approx(whole.rows["mu"].to_numpy(), abs=2e-3)
    learnt = whole.transformations.set_index("parameter")["estimate"]
    assert learnt[["omega", "bandwidth"]].tolist() == pytest.approx([0.9, 0.5], rel=0.1)
