"""The manual names all that users can type, its examples work, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.main import get_command
from typer.testing import CliRunner

from nestgam_cli.commands import app
from nestgam_cli.jobs.validation import validate
from nestgam_cli.spec.models import Spec
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.spec.schema import json_schema

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMANDS = get_command(app).commands


def page(name):
    return PAGES[ROOT / "docs" / name]


def blocks(name, language):
    return [body for kind, body in FENCE.findall(page(name)) if kind == language]


def words_in_code(text):
    code = [body for _, body in FENCE.findall(text)] + re.findall(r"`([^`\n]+)`", FENCE.sub("", text))
    return set(re.findall(r"[\w-]+", " ".join(code)))


def schema_words(node):
    """Every key, and every value that is chosen from a list."""
    if isinstance(node, dict):
        yield from node.get("properties", ())
        yield from filter(None, node.get("enum", ()))
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from schema_words(child)


def test_every_key_of_a_spec_is_documented():
    documented = words_in_code(page("spec.md") + page("data.md")) | set(re.findall(r"\w+", page("families.md")))
    assert set(schema_words(json_schema())) - documented == set()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_documented_with_its_flags(name):
    text = page("commands.md")
    section = re.search(rf"^## `{name}`\n(.*?)^## ", text, re.DOTALL | re.MULTILINE)
    usage = re.search(rf"`nestgam {name}\b[^`]*`", text)
    assert section or usage
    flags = {flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag.startswith("--")}
    assert flags - words_in_code(section[1] if section else usage[0]) == set()


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """A directory with every column that the examples of spec.md name, and its first spec as base.yaml."""
    directory, rng = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)

    def table(times, columns):
        return pd.DataFrame({"time": times} | {name: rng.uniform(1, 2, len(times)) for name in columns.split()})

    times = pd.date_range("2020-01-01", periods=400)
    days = table(times, "load temp x z v wind_a wind_b wind_c capacity easting northing lon lat")
    days.assign(g=rng.choice(list("abc"), 400), site=np.repeat(["s1", "s2"], 200)).to_csv(directory / "days.csv")
    table(pd.date_range("2020-01-01", periods=800, freq="12h"), "temp wind").to_csv(directory / "weather.csv")
    table(times.repeat(3), "temp lon lat").to_csv(directory / "stations.csv")
    (directory / "pairs.csv").write_text("area,neighbour\na,b\nb,c\n", encoding="utf-8")
    (directory / "base.yaml").write_text(blocks("spec.md", "yaml")[0], encoding="utf-8")
    return directory


@pytest.mark.parametrize("text", blocks("spec.md", "yaml"), ids=lambda text: text.partition(":")[0])
def test_the_reference_examples_are_valid(text, tables):
    written = yaml.safe_load(text)
    if not written.keys() <= {"extends", *Spec.model_fields}:
        data = {"path": "days.csv", "time": "time", "tables": {"stations": "stations.csv"}}
        data["tables"]["weather"] = {"path": "weather.csv", "time": "time"}
        text = yaml.safe_dump({"data": data, "response": "load", "predictors": {"mu": written}})
    (tables / "example.yaml").write_text(text, encoding="utf-8")
    validate(tables / "example.yaml")


def follow(name, patch):
    """Save the files that a page says to, and run its commands."""
    text = page(name)
    for block in FENCE.finditer(text):
        language, body = block.groups()
        introduction = text[: block.start()].rstrip().rpartition("\n\n")[2]
        if saved := re.search(r"Save .*?as `(.+?)`", introduction):
            Path(saved[1]).write_text(body, encoding="utf-8")
        for program, *arguments in map(shlex.split, body.splitlines() if language == "sh" else ()):
            if program == "cd":
                patch.chdir(*arguments)
            else:
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """The directory that a reader has after following first-model.md."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("walk"))
        follow("first-model.md", patch)
        return Path.cwd()


def test_the_page_on_stacking_favours_the_better_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("stacking.md", monkeypatch)
    assert pd.read_parquet("runs/mixed/rows.parquet")["weight.nested"].mean() > 0.5


def test_the_page_on_valuation_shows_the_spec_that_it_uses():
    shipped = ROOT / "nestgam_cli" / "examples" / "lucas" / "nested.yaml"
    assert yaml.safe_load(*blocks("valuation.md", "yaml")) == yaml.safe_load(shipped.read_text(encoding="utf-8"))


def test_the_walk_through_shows_the_specs_that_it_uses(walked):
    shown, _, drafted = blocks("first-model.md", "yaml")
    assert yaml.safe_load(shown) == yaml.safe_load((walked / "nested.yaml").read_text(encoding="utf-8"))
    read_spec(yaml.safe_load(drafted))
    draft = (walked / "model.yaml").read_text(encoding="utf-8").splitlines()
    assert [line for line in drafted.splitlines() if "…" not in line and line not in draft] == []


def test_the_python_example_runs(walked, monkeypatch):
    monkeypatch.chdir(walked)
    exec(*blocks("commands.md", "python"), {})


def test_every_file_of_a_run_is_documented_with_its_columns(walked):
    run, text = walked / "runs" / "nested", page("commands.md")
    assert [path.name for path in run.iterdir() if f"`{path.name}" not in text] == []
    names = {name for path in run.glob("*.csv") for name in pd.read_csv(path)}
    names |= {name for path in run.glob("*.json") for name in yaml.safe_load(path.read_text(encoding="utf-8"))}
    assert names - words_in_code(text) == set()


def anchors(text):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_relative_links_resolve(path):
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", FENCE.sub("", PAGES[path])):
        file, _, anchor = link.partition("#")
        target = (path.parent / file).resolve() if file else path
        if not target.exists() or (anchor and target in PAGES and anchor not in anchors(PAGES[target])):
            broken.append(link)
    assert broken == []
