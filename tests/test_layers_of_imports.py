"""Imports point one way between the package's parts, and the numerical ones know nothing of files or terminals."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import nestgam_cli

PACKAGE = Path(nestgam_cli.__file__).parent
NUMERICAL = ("engine", "graph", "jets", "families", "bases", "transforms")
INPUT_AND_OUTPUT = {"pandas", "pydantic", "yaml", "pyarrow", "rich", "typer"}


def imported(node, package):
    """The dotted names that running `node` may import, inside functions too."""
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else ()
        yield from (".".join(filter(None, (*base, node.module, alias.name))) for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING"):
        children = node.orelse
    for child in children:
        yield from imported(child, package)


@cache
def imports():
    """For each part, the other parts and the libraries that it imports.

    The package's `__init__` is no part: it holds the version, and hands on the functions of `api` when asked.
    """
    parts, libraries = {}, {}
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        package = path.relative_to(PACKAGE.parent).parent.parts
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        names = [name.split(".") for name in imported(ast.parse(path.read_bytes()), package)]
        own = {name[1] for name in names if name[0] == PACKAGE.name and len(name) > 1}
        own = {"api" if name in ("backtest", "compare", "fit", "load") else name for name in own}
        parts.setdefault(part, set()).update(own - {part})
        libraries.setdefault(part, set()).update(name[0] for name in names)
    return parts, libraries


def test_every_form_of_import_is_seen():
    source = "import a.b\nif TYPE_CHECKING:\n import c\nelse:\n import d\ndef f():\n from ..e import g"
    assert list(imported(ast.parse(source), ("top", "sub"))) == ["a.b", "d", "top.e.g"]


def test_no_part_imports_one_that_imports_it():
    parts, _ = imports()
    assert "engine" in parts["model"]
    TopologicalSorter(parts).prepare()  # a CycleError names the cycle


@pytest.mark.parametrize("part", NUMERICAL)
def test_numerical_parts_reach_no_library_of_input_or_output(part):
    parts, libraries = imports()
    reached = {part}
    while further := set().union(*(parts.get(each, ()) for each in reached)) - reached:
        reached |= further
    assert not {each: found for each in reached if (found := libraries.get(each, set()) & INPUT_AND_OUTPUT)}
