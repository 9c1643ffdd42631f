"""Runs written by earlier releases still load and predict. fixtures/make.py wrote them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli import records
from nestgam_cli.store.files import FORMAT_VERSION, MODEL

FIXTURES = Path(__file__).parent / "fixtures"
NEVER_STORED = {"algebra.chain", "algebra.chain_covariance", "forecasting.smooth_on_paths"}
RUNS = sorted(path.parent for path in FIXTURES.glob("format-*/*/summary.json"))


@pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
@pytest.mark.parametrize("path", RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_earlier_run_predicts_what_it_did(path):
    is_whole = (path / "scores.json").exists()
    run, expected = nestgam_cli.load(path, model_only=not is_whole), pd.read_csv(path.with_suffix(".csv"))
    actual = run.predict(path.parent / "rows.csv", se=True, quantiles=[0.9] if "q0.9" in expected else [])
    if (path.parent.name, path.name) == ("format-1", "plain-terms"):
        # The last row's level is unseen, and release 1 left its variance out of the mean. The slope is of √east.
        sd, east = run.info["random_effect_std"], pd.read_csv(path.parent / "rows.csv").loc[7, "east"]
        expected.loc[7, "mean"] *= np.exp((sd["mu.site"] ** 2 + sd["mu.slopes"] ** 2 * east) / 2)
    np.testing.assert_allclose(actual[list(expected)], expected, rtol=1e-8, atol=1e-10)
    assert not is_whole or run.info["response"] in run.summary()


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-*/folded/*")), ids=lambda path: path.name)
def test_earlier_folds_score_what_they_did(path):
    run = nestgam_cli.load(path)
    assert run.evaluate()["crps"] == pytest.approx(run.predictions["crps"].sum())
    assert run.info["response"] in run.summary()


@pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
def test_an_updated_run_says_that_it_is_of_today_s_format(tmp_path):
    rows = pd.read_csv(FIXTURES / "format-1" / "rows.csv", dtype={"key": str, "site": str})
    run = nestgam_cli.load(FIXTURES / "format-1" / "series").update(rows)
    assert nestgam_cli.load(run.save(tmp_path / "run")).info["format_version"] == FORMAT_VERSION


def test_today_s_format_has_a_run_with_each_kind_of_record():
    nestgam_cli.load(RUNS[0], model_only=True)  # which imports every kind
    models = FIXTURES.glob(f"format-{FORMAT_VERSION}/*/{MODEL}")
    stored = {tag for path in models for tag in re.findall(r'"record": "(.*?)"', path.read_text())}
    ours = {tag: kind for tag, kind in records._BY_TAG.items() if kind.__module__.startswith("nestgam_cli.")}
    assert {tag for tag, kind in ours.items() if not kind.__subclasses__()} - NEVER_STORED <= stored
