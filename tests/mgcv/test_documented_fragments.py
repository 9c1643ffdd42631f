"""Every spec and fragment in docs/mgcv.md can be fitted."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from mgcv.agreement import DATA, HERE

import nestgam_cli

PAGE = (HERE.parents[1] / "docs" / "mgcv.md").read_text()
FRAGMENTS = [text for text in dict.fromkeys(re.findall(r"`(\{.*?\})`", PAGE)) if not text.startswith("{name:")]
FAMILIES = re.findall(r"^\|[^|]*\|[^|]*\| `([^`]*)` \|", PAGE.split("## Families")[1].split("## ")[0], re.MULTILINE)[1:]
RESPONSES = {"gamma": "y_gamma", "gpd": "y_gamma", "beta": "y_beta", "binomial": "y_binary", "multinomial": "y_class"}
ROWS = DATA.head(400).assign(time=np.arange(400))


def test_the_whole_spec():
    spec = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert nestgam_cli.fit(spec | {"data": str(HERE / spec["data"])}).converged


@pytest.mark.parametrize("fragment", FRAGMENTS)
def test_terms(fragment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("S.csv", np.eye(3), delimiter=",")
    weather = pd.DataFrame({"time": np.arange(800) / 2, "temp": DATA["x"].head(400).repeat(2).to_numpy()})
    weather.to_csv("weather.csv", index=False)
    data = {"time": "time", "tables": {"weather": {"path": "weather.csv", "time": "time"}}}
    spec = {"data": data, "response": "y", "family": "gaussian", "predictors": {"mu": {"f": yaml.safe_load(fragment)}}}
    assert nestgam_cli.fit(spec, ROWS).converged


@pytest.mark.parametrize("text", FAMILIES)
def test_families(text):
    family = yaml.safe_load(text)
    name = family if isinstance(family, str) else family["name"]
    assert nestgam_cli.fit({"response": RESPONSES.get(name, "y_nb"), "family": family}, ROWS).converged


def test_an_offset_in_sigma_gives_weighted_least_squares():
    predictors = {"mu": {"x": {"linear": "x"}}, "sigma": {"precision": {"offset": "-0.5 * log(w)"}}}
    run = nestgam_cli.fit({"response": "y", "family": "gaussian", "predictors": predictors}, ROWS)
    expected = np.polyval(np.polyfit(ROWS["x"], ROWS["y"], 1, w=np.sqrt(ROWS["w"])), ROWS["x"])
    np.testing.assert_allclose(run.predict(ROWS)["mu"], expected, atol=1e-4)
