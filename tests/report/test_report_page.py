"""The page and its files: what is drawn, what is escaped, and what is never overwritten."""

import base64
import errno
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.effects import Learnt
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.families import FAMILIES
from nestgam_cli.report import figures
from nestgam_cli.report.page import write_report
from nestgam_cli.report.sample import Training
from nestgam_cli.report.tables import figure_tables, sections
from nestgam_cli.transforms import Transformation

PNG = b"\x89PNG\r\n\x1a\n"
EXPECTED = {
    "ordinary": "line slopes level shop tilt curve each times date",
    "surfaces": "map-map map-se cube-map cube-map-2 cube-map-3 past-surface past-total",
    "nested": "index-weights memory-series memory-omega-gap near-kernel near-curve near-map near-joint-map",
    "by": "each-curve times-curve",
    "additive": "index-smooth-a memory-omega-s",
    "composed": "felt-series felt-inner-weights mixed-weights mixed-inner-series",
    "smoothed kernel": "felt-series felt-inner-kernel felt-inner-smooth",
    "lags": "lags-weights",
    "ellipse": "near-kernel near-map",
    "adaptive": "near-bandwidth-size near-kernel near-map",
    "fixed": "index-weights memory-series near-kernel near-close-up",
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(figures, "render", lambda panel: PNG + bytes(16))


@pytest.fixture(scope="module")
def plain(fit, frame):
    return fit({"response": "y", "predictors": {"mu": {"d": {"linear": "d"}}}}, frame)


@pytest.mark.parametrize("case", EXPECTED)
def test_every_term_and_composition_is_drawn(fitted, case):
    panels = {panel.name: panel for section in sections(fitted(case)) for panel in section.panels}
    for name in EXPECTED[case].split():
        assert figures.render(panels[f"term-mu-{name}"], dots_per_inch=30).startswith(PNG)


@pytest.mark.parametrize("family", sorted(FAMILIES.built_in()))
def test_every_family_has_a_report(fit, family):
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    counts = rng.negative_binomial(3, 0.6, 200)
    y = {"binomial": counts % 2, "multinomial": np.array(list("abc"))[counts % 3], "beta": rng.beta(2, 3, 200)}
    y["ordinal"] = counts % 4
    y = y.get(family, counts if FAMILIES[family].discrete else rng.gamma(4, 1, 200))
    parameter = {"multinomial": "b", "gpd": "sigma"}.get(family, "mu")
    spec = {"response": "y", "family": family, "split": {"fraction": 0.3, "seed": 1}}
    spec |= {"family": {"name": family, "trials": 30}} if family == "beta_binomial" else {}
    run = fit(spec | {"predictors": {parameter: {"x": {"linear": "x"}}}}, pd.DataFrame({"x": x, "y": y}))
    panels = [panel for section in sections(run) for panel in section.panels]
    substitutes = {"multinomial": {"test-confusion"}, "binomial": {"residuals-qq", "test-calibration"}}
    substitutes["ordinal"] = {"training-qq", "test-calibration", "test-confusion"}
    wanted = substitutes.get(family, {"residuals-qq", "test-predicted", "test-pit"})
    assert wanted <= {panel.name for panel in panels}
    assert all(np.isfinite(panel.table.select_dtypes("number")).all(axis=None) for panel in panels)
    for panel in panels if family in ("multinomial", "poisson") else ():
        assert figures.render(panel, dots_per_inch=30).startswith(PNG)


def test_a_transformation_from_another_package_has_a_generic_panel(plain, frame):
    @dataclass(eq=False)
    class Scaled(Transformation):
        name = "report_test_scaled"

        def own_parameters(self):
            return Coefficients.named(["gain"])

        def bind(self, rows):
            return lambda own: own * rows.numbers("d")

    training = Training(plain)
    learnt = Learnt(
        np.array([2.0]), np.array([[0.01]]), np.array([[2, 1.804, 2.196]]), training.sample, training, dict, ""
    )
    parameters, values = Scaled().panels(learnt)
    assert [column[0] for column in parameters.table.values()] == pytest.approx(["gain", 2, 1.804, 2.196], abs=1e-3)
    assert values.table["to"].max() == pytest.approx(2 * frame["d"].max())
    parameters, values = (replace(each, table=pd.DataFrame(each.table)) for each in (parameters, values))
    assert figures.render(parameters, values, dots_per_inch=30).startswith(PNG)


def test_odd_names_stay_text_and_give_distinct_files(fit, frame, tmp_path):
    odd, response = '<b id="x">$\\nosuch{a}$ & 価格', "</title><i>y"
    levels = {"p": "<u>$\\frac$", "q": "=1+1", "r": "_../up"}
    data = pd.DataFrame({odd: frame["a"], "g": frame["g"].map(levels), response: frame["y"]})
    terms = {"Term": {"linear": odd, "by": "g"}, "term": {"factor": "g"}}
    run = fit({"response": response, "predictors": {"mu": terms}}, data)
    page = Page(write_report(run, tmp_path))
    assert not {"b", "i", "u", "script", "link"} & {tag for tag, _ in page.tags}
    assert all(name in page.text for name in (odd, response, levels["p"]))
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))

    names, folder = list(figure_tables(run)), tmp_path / "report"
    assert names[:2] == ["term-mu-term", "term-mu-term-2"]
    assert all(re.fullmatch(r"[a-z0-9-]+", name) for name in names)
    assert set(os.listdir(folder)) == {"figures.csv"} | {f"{name}.{kind}" for name in names for kind in ("png", "csv")}
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.values("src")}
    assert embedded == {path.read_bytes() for path in folder.glob("*.png")}
    written = pd.read_csv(folder / "term-mu-term-2.csv")
    assert list(written["estimate"]) == pytest.approx(list(figure_tables(run)["term-mu-term-2"]["estimate"]))
    assert "=1+1" not in set(written["name"])


def test_an_interruption_leaves_the_earlier_report(plain, tmp_path, monkeypatch, undrawn):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def interrupted(*_):
        raise KeyboardInterrupt

    write_report(plain, tmp_path)
    before = contents()
    for target in ("nestgam_cli.report.page.write_csv", "pathlib.Path.replace"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(target, interrupted)
            write_report(plain, tmp_path)
        assert contents() == before


def test_a_read_only_run_is_told_of_out(plain, tmp_path, monkeypatch):
    def refused(**_):  # permission bits do not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", refused)
    with pytest.raises(InputError, match=r"Read-only.*--out"):
        write_report(plain, tmp_path)


@pytest.mark.parametrize("name", ["report.html", "report/notes.txt"])
def test_the_users_own_files_are_kept(plain, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"not from an earlier report.*--out"):
        write_report(plain, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_groups_get_a_report_each_and_an_index(plain, tmp_path, undrawn):
    grouped = SimpleNamespace(name="all", path=None, groups={"<b>": plain, "../B": plain})
    page = Page(write_report(grouped, tmp_path))
    assert page.values("href") == ["group-b/report.html", "group-b-2/report.html"]
    assert "all: <b>" in Page(tmp_path / "group-b/report.html").text
    assert "../B/term-mu-d" in figure_tables(grouped)


def test_a_saved_grouped_run_has_its_reports_in_its_groups(frame, tmp_path, undrawn):
    spec = {"data": {"time": "time"}, "response": "y", "predictors": {"mu": {"c": {"linear": {"exp_smooth": "c"}}}}}
    sites = frame.assign(g=["p", "q"] * 250, time=np.arange(500) // 2)
    run = nestgam_cli.fit(spec, sites, by="g")
    run = nestgam_cli.load(run.save(tmp_path / "run"))
    links = Page(write_report(run, run.path)).values("href")
    assert [run.path / link for link in links] == [group.path / "report.html" for group in run.groups.values()]
    series = pd.read_csv(run.groups["q"].path / "report/term-mu-c-series.csv")
    assert list(series["value"]) == pytest.approx(list(sites["c"][sites["g"] == "q"][-len(series) :]))


def test_fit_needs_no_matplotlib_and_the_command_writes_into_the_run(nestgam, frame, tmp_path):
    frame.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.yaml").write_text("{data: data.csv, response: y, predictors: {mu: {a: {smooth: a}}}}")
    command = [sys.executable, "-X", "importtime", "-m", "nestgam_cli", "fit", "spec.yaml", "--out", "run"]
    imports = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True).stderr
    assert "numpy" in imports and "matplotlib" not in imports
    done = nestgam("report", "run", cwd=tmp_path)
    assert Path(done.stdout.strip()) == Path("run/report.html")
    assert "mu.a" in Page(tmp_path / "run/report.html").text
