"""`fit`, `predict`, `evaluate` and `summary`: their flags, streams and exit statuses."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nestgam_cli import load
from nestgam_cli import run as runs
from nestgam_cli.tables.writing import TableWriter

pytestmark = pytest.mark.usefixtures("project")


def frame_of(done):
    return pd.read_csv(io.StringIO(done.out), dtype={"g": str})


def test_help_imports_no_pandas():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "nestgam_cli", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandas", "numpy", "scipy", "pyarrow", "pydantic"}
    for name in ("fit", "predict", "evaluate", "summary", "init", "validate", "schema"):
        assert re.search(rf"^ +{name} ", done.stdout, re.MULTILINE)


def test_fit_prints_results_on_stdout_and_the_rest_on_stderr(command):
    done = command("fit", "model.yaml")
    assert "99 training rows, 30 test rows. Converged" in done.out
    assert done.err.splitlines()[-1] == f"Wrote {Path('runs/model')}"
    assert command("summary", "runs/model").out.startswith(done.out.rstrip())
    quiet = command("fit", "model.yaml", "--force", "--quiet")
    assert not quiet.out
    assert "warning: rows dropped: 1 missing a" in quiet.err


def test_a_fit_that_does_not_converge_exits_3_and_its_outputs_say_so(command):
    hard = ["--set", "predictors.sigma={a: {smooth: a}, t: {smooth: t}}"]
    done = command("fit", "model.yaml", "--out", "short", *hard, "--set", "fit.max_iterations=1", status=3)
    assert "DID NOT CONVERGE" in done.out
    assert "warning: the fit did not converge" in done.err
    assert json.loads(Path("short/summary.json").read_text())["converged"] is False
    assert "did not converge" in command("predict", "short", "days.csv").err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fit", "SPEC"),
        ("fitt model.yaml", "No such command"),
        ("fit modle.yaml", "modle.yaml"),
        ("fit model.yaml --out run", "--force"),
        ("fit model.yaml --set fit.seed", "KEY=VALUE"),
        ("fit model.yaml --data day.csv", "Did you mean 'days.csv'"),
        ("predict nowhere days.csv", "no run nowhere"),
        ("predict model.yaml days.csv", "Fit a spec first"),
        ("predict . days.csv", "is not a run"),
        ("predict run weather.csv", "no column 'a'"),
        ("predict run days.csv --quantiles 5,95", "between 0 and 1"),
        ("predict run days.csv --quantiles nan", "between 0 and 1"),
        ("predict run days.csv --quantiles low", "--quantiles takes numbers"),
        ("predict run days.csv --level 95", "between 0 and 1"),
        ("predict run days.csv --keep gg", "Did you mean 'g'"),
        ("predict run days.csv --table weather.csv", "NAME=FILE"),
        ("predict run days.csv --table wether=weather.csv", "Did you mean 'weather'"),
        ("predict run days.csv --table weather=days.csv", "no column 'temp'"),
        ("predict run days.csv --csv delimeter=;", "Did you mean 'delimiter'"),
        ("predict run days.csv --csv decimal=x", "data.csv.decimal"),
        ("predict run days.csv --out days.csv", "would overwrite"),
        ("predict run days.csv --out out.xlsx", ".csv, .csv.gz or .parquet"),
        ("predict run days.csv --out run/coefficients.csv", "part of the run"),
        ("evaluate run --table weather=weather.csv", "goes with --data"),
        ("evaluate run --data weather.csv", "no column 'y'"),
        ("evaluate run nowhere", "no run nowhere"),
        ("summary days.csv", "not a run directory"),
    ],
)
def test_a_faulty_call_exits_2_with_its_remedy(command, call, message):
    assert message in command(*call.split(), status=2).err
    assert not Path("runs").exists()


def test_predict_gives_a_row_for_each_row(command):
    done = command("predict", "run", "days.csv")
    predictions, fitted = frame_of(done), pd.read_parquet("run/rows.parquet")
    assert list(predictions) == ["mu", "sigma", "mean"]
    assert predictions.index[predictions.mu.isna()].tolist() == [3]
    np.testing.assert_allclose(predictions.mu[fitted.row], fitted.mu, atol=1e-12)
    assert done.err == "warning: 1 of 130 rows could not be predicted: 1 missing a\n"


def test_quantiles_intervals_terms_and_kept_columns(command):
    flags = ["--quantiles", "0.05,0.5", "--quantiles", "0.95", "--se", "--level", "0.8", "--terms", "--keep", "g,mu"]
    got = frame_of(command("predict", "run", "days.csv", *flags)).dropna()
    assert list(got)[:8] == ["g", "data.mu", "mu", "sigma", "mean", "q0.05", "q0.5", "q0.95"]
    assert set(got.g) == {"01", "02"}
    np.testing.assert_allclose(got["q0.95"], stats.norm.ppf(0.95, got.mu, got.sigma))
    # With a smooth, t has between n − 2 e.d.f. and n − e.d.f. degrees of freedom, counting only the mean's e.d.f.
    run, widths = load("run"), (got.mu_upper - got.mu) / got.mu_se
    least, most = stats.t.ppf(0.9, run.info["n"] - (run.info["edf"] - 1) * np.array([1, 2]))
    np.testing.assert_allclose(widths, widths.mean())
    assert least < widths.mean() < most
    np.testing.assert_allclose(got[["mu.intercept", "mu.a", "mu.g", "mu.temp"]].sum(axis=1), got.mu)
    known = frame_of(command("predict", "run", "days.csv", "--se", "--uncorrected")).dropna()
    assert 0.8 < (known.mu_se / got.mu_se).mean() < 1
    command("fit", "model.yaml", "--set", "predictors.mu.a=null", "--out", "straight")
    got = frame_of(command("predict", "straight", "days.csv", *flags))
    np.testing.assert_allclose(got.mu_upper, stats.t.ppf(0.9, 100 - 3, got.mu, got.mu_se), atol=1e-6)


@pytest.mark.parametrize("name", ["out.csv", "deep/out.csv.gz", "out.parquet"])
def test_out_holds_what_stdout_would(command, name):
    assert not command("predict", "run", "days.csv", "--out", name).out
    written = pd.read_parquet(name) if name.endswith("parquet") else pd.read_csv(name)
    pd.testing.assert_frame_equal(written, frame_of(command("predict", "run", "days.csv")), check_exact=True)


def test_table_gives_new_rows_of_another_table(command):
    Path("new.csv").write_text("t;a;g\n500;0,5;01\n501;0,5;01\n502;0,5;01\n")
    Path("forecast.csv").write_text("t,temp\n501,1\n500,0\n")
    done = command("predict", "run", "new.csv", "--table", "weather=forecast.csv", "--csv", "decimal=,")
    slope = pd.read_csv("run/coefficients.csv").set_index("term").estimate["temp"]
    assert np.diff(frame_of(done).mu)[0] == pytest.approx(slope)
    assert "1 missing weather.temp" in done.err


def test_a_file_with_no_rows_gives_a_header(command):
    Path("new.csv").write_text("t,a,g\n")
    assert command("predict", "run", "new.csv").out == "mu,sigma,mean\n"


@pytest.mark.parametrize("name", ["days.csv", "days.parquet"])
def test_a_large_file_is_streamed(command, monkeypatch, name):
    pd.read_csv("days.csv", dtype={"g": str}).to_parquet("days.parquet")
    whole, events = command("predict", "run", name, "--se", "--keep", "t"), []
    write, batches = TableWriter.write, runs.base.open_batches
    monkeypatch.setattr(runs.BaseRun, "batch_rows", 50)
    monkeypatch.setattr(TableWriter, "write", lambda self, frame: (events.append("write"), write(self, frame)))
    monkeypatch.setattr(
        runs.base, "open_batches", lambda *given: (events.append(len(each)) or each for each in batches(*given))
    )
    streamed = command("predict", "run", name, "--se", "--keep", "t")
    assert events == [50, "write", 50, "write", 30, "write"]
    assert streamed.err == whole.err
    pd.testing.assert_frame_equal(frame_of(streamed), frame_of(whole), rtol=1e-12)


def test_a_fault_in_a_late_batch_leaves_the_earlier_output(command, monkeypatch):
    monkeypatch.setattr(runs.BaseRun, "batch_rows", 50)
    Path("new.csv").write_text(Path("days.csv").read_text() + "7,oops,01,1,x\n")
    Path("out.csv").write_text("earlier")
    assert "line 132: 'oops'" in command("predict", "run", "new.csv", "--out", "out.csv", status=2).err
    assert Path("out.csv").read_text() == "earlier"


def test_evaluate_scores_the_test_rows_or_a_file(command):
    scores = json.loads(command("evaluate", "run", "--json").out)
    assert scores == json.loads(Path("run/scores.json").read_text())
    test = pd.read_parquet("run/rows.parquet").query("split == 'test'")
    assert abs(scores["log_score"]) == pytest.approx(abs(stats.norm.logpdf(test.y, test.mu, test.sigma).sum()))
    pd.read_csv("days.csv", dtype=str)[100:].to_csv("test.csv", index=False)
    again = json.loads(command("evaluate", "run", "--data", "test.csv", "--json").out)
    assert again["crps"] == pytest.approx(scores["crps"])
    pd.read_csv("weather.csv").assign(temp=0).to_csv("calm.csv", index=False)
    calm = command("evaluate", "run", "--data", "test.csv", "--table", "weather=calm.csv", "--json")
    assert json.loads(calm.out)["crps"] > 2 * scores["crps"]
    assert "log-score" in command("evaluate", "run").out


def test_several_runs_are_compared_on_their_common_rows(command):
    command("fit", "model.yaml", "--out", "plain", "--set", "predictors.mu.a=null")
    done = command("evaluate", "run", "plain", "--data", "days.csv", "--json")
    assert [(each["run"], each["n"]) for each in json.loads(done.out)] == [("run", 129), ("plain", 129)]
    assert "plain: 1 rows are left out" in done.err or "plain: 1 row is left out" in done.err
    assert "less run" in command("evaluate", "run", "plain").out


def test_users_text_is_neither_a_formula_nor_a_terminal_control(command, monkeypatch):
    levels, name = ["=1+1", "@SUM(A1)", "[bold red]x[/]", "\x1b[2Jgone", "-a"], "=cmd\x1b[31m"
    frame = pd.read_csv("days.csv").assign(g=np.resize(levels, 130)).rename(columns={"a": name})
    frame.to_parquet("odd.parquet")
    term = ["--data", "odd.parquet", "--set", f"predictors.mu.a={{linear: {json.dumps(name)}}}"]
    fit = command("fit", "model.yaml", "--out", "odd", "--set", "predictors.mu.g.reference=-a", *term)
    frame.assign(g=frame.g.mask(frame.t == 0, "\x1b]0;title\x07")).to_parquet("new.parquet")
    shown = [fit, command("summary", "odd"), command("validate", "model.yaml", *term)]
    shown += [command("init", "odd.parquet", "--response", "y"), command("fit", "model.yaml", *term[:2], status=2)]
    assert "[bold red]x[/]" in shown[1].out
    assert shown[1].out.startswith(fit.out.rstrip())
    command("predict", "odd", "new.parquet", "--keep", f"g,{name}", "--out", "out.csv")
    for file in (*Path("odd").glob("*.csv"), "out.csv"):
        cells = pd.read_csv(file, header=None, dtype=str).stack().dropna()
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)], file
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown.append(command("predict", "odd", "new.parquet", "--keep", f"g,{name}"))
    assert not any(re.search("[\x1b\x07]", done.out + done.err) for done in shown)


@pytest.mark.parametrize(("name", "place"), [("new.csv", "line 3"), ("new.xlsx", "row 3")])
@pytest.mark.parametrize("empty", [1, 2])
def test_an_empty_row_that_shifts_the_predictions_is_named(command, project, name, place, empty):
    rows = pd.read_csv("days.csv", dtype=str).head(3)
    rows.loc[empty] = None
    (rows.to_csv if name.endswith("csv") else rows.to_excel)(name, index=False)
    err = command("predict", "run", name).err
    assert f"from {place} on, get no row of output" in err if empty == 1 else not err


def test_evaluate_reads_a_file_as_csv_says(command, project):
    pd.read_csv("days.csv", dtype=str).fillna("gone").to_csv("new.csv", index=False)
    command("evaluate", "run", "--data", "new.csv", status=2)
    given = command("evaluate", "run", "--data", "new.csv", "--csv", "missing=gone")
    assert given.out == command("evaluate", "run", "--data", "days.csv").out
    assert "--csv goes with --data" in command("evaluate", "run", "--csv", "missing=gone", status=2).err
