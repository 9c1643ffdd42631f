"""The plug-in of docs/extending.md, installed and used as its page says."""

import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

DOCS = Path(__file__).parents[2] / "docs"
SPEC = DOCS / "plugin" / "heating.yaml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the installed plug-in, and the data that its checks write once they pass."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(DOCS / "plugin", folder / "source")
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source], check=True)
    check = shutil.copy(source / "check.py", folder)
    subprocess.run([sys.executable, check], cwd=folder, env=os.environ | installed(folder), check=True)
    return folder


def installed(folder):
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))}


@pytest.fixture(scope="module")
def run(folder, nestgam):
    nestgam("fit", SPEC, "--data", "gas.csv", cwd=folder, env=installed(folder))
    return folder / "runs" / "heating"


def test_the_fit_finds_the_truth(run):
    base = pd.read_csv(run / "transformations.csv").set_index("parameter").loc["base"]
    assert 15 < base["lower"] < 15.5 < base["upper"] < 16
    rows = pd.read_parquet(run / "rows.parquet")
    truth = stats.logistic(20 + 4 * np.maximum(15.5 - rows["temp"], 0), 2)
    assert rows["log_score"].mean() == pytest.approx(-truth.logpdf(rows["observed"]).mean(), abs=0.01)


def test_the_reloaded_run_predicts(run, folder, nestgam):
    printed = nestgam("predict", run, folder / "gas.csv", "--quantiles", "0.9", env=installed(folder)).stdout
    predictions = pd.read_csv(io.StringIO(printed))
    np.testing.assert_allclose(predictions["mean"], pd.read_parquet(run / "rows.parquet")["mean"], rtol=1e-9)
    np.testing.assert_allclose(predictions["q0.9"], stats.logistic.ppf(0.9, predictions["mu"], predictions["sigma"]))


def test_its_options_are_validated_like_any_others(folder, nestgam):
    spec = folder / "bad.yaml"
    spec.write_text(SPEC.read_text().replace("width: 0.5", "width: -1, side: abve"))
    message = nestgam("fit", spec, status=2, cwd=folder, env=installed(folder)).stderr
    assert re.search(r"bad\.yaml:8.*linear\.width: This should be greater than 0", message)
    assert "Did you mean 'above'?" in message


def test_without_it_the_run_names_what_is_missing(run, folder, nestgam):
    message = nestgam("predict", run, folder / "gas.csv", status=2).stderr
    assert "needs the transformation 'degree_days', which is not installed" in message


def test_the_page_shows_the_packages_own_code():
    page = (DOCS / "extending.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"\]\(plugin/([^)]+)\):\n\n```\w+\n(.*?)```", page, re.DOTALL))
    assert len(shown) == 5
    for name, code in shown.items():
        assert code == (DOCS / "plugin" / name).read_text(encoding="utf-8"), name
