"""Imports point down the layers, in no circle, and the numerical parts know nothing of files or terminals.

Imports inside functions and those for type checking count too.
"""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import nestgam_cli

PACKAGE = Path(nestgam_cli.__file__).parent
NUMERICAL = ("terms", "transforms", "effects", "engine", "algebra", "graph", "jets", "families", "bases")
INPUT_AND_OUTPUT = {"pandas", "pydantic", "yaml", "pyarrow", "rich", "typer", "matplotlib"}


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def imports():
    """For each module, the modules and libraries that it imports.

    The package's `__init__` is left out: it holds the version, and hands on the functions of `api` when asked.
    """
    paths = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items() if name != "__init__"}

    def module(name):
        top, _, name = name.partition(".")
        if top != PACKAGE.name:
            return f"library {top}"
        name = "api" if name in ("backtest", "compare", "fit", "load") else name
        return name if name in paths else name.rpartition(".")[0]

    return {name: {module(each) for each in imported(path.read_bytes())} - {""} for name, path in paths.items()}


def part(module):
    return module.partition(".")[0]


def layers():
    """Each part's row in the table of docs/architecture.md."""
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("## Layers")[1].split("\n## ")[0], re.MULTILINE)
    return {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}


def test_every_form_of_import_is_seen():
    source = "import a.b\nif TYPE_CHECKING:\n import c\ndef f():\n from e import g"
    assert list(imported(source)) == ["a.b", "c", "e.g"]


def test_imports_point_down_the_documented_layers():
    row = layers() | {"__main__": -1}
    assert row.keys() == set(map(part, imports()))
    upward = [
        (name, other)
        for name, others in imports().items()
        for other in others
        if not other.startswith("library") and part(other) != part(name) and row[part(other)] <= row[part(name)]
    ]
    assert upward == []


def test_no_module_imports_one_that_imports_it():
    assert "engine.problem" in imports()["model.assemble"]
    TopologicalSorter(imports()).prepare()  # a CycleError names the cycle


@pytest.mark.parametrize("name", NUMERICAL)
def test_numerical_parts_reach_no_library_of_input_or_output(name):
    reached = {module for module in imports() if part(module) == name}
    while further := set().union(*(imports().get(each, ()) for each in reached)) - reached:
        reached |= further
    assert not reached & {f"library {each}" for each in INPUT_AND_OUTPUT}
