"""The examples in the package's docstrings run, and print what they say."""

import doctest
import pkgutil
from importlib import import_module

import pytest

import nestgam_cli

MODULES = [each.name for each in pkgutil.walk_packages(nestgam_cli.__path__, "nestgam_cli.")]
EXAMPLES = {
    found.name: found
    for name in MODULES
    if not name.endswith(".__main__")
    for found in doctest.DocTestFinder().find(import_module(name))
    if found.examples
}


def names_after(example, given):
    """Runs a docstring's examples with the `given` names at hand."""
    names, report = given | example.globs, []
    copy = doctest.DocTest(example.examples, names, example.name, example.filename, example.lineno, example.docstring)
    outcome = doctest.DocTestRunner(verbose=False).run(copy, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return copy.globs


@pytest.fixture(scope="module")
def fitted():
    """What the example of `fit` makes, from which those that need a run go on."""
    names = names_after(EXAMPLES["nestgam_cli.api.fit"], {})
    return {name: names[name] for name in ("spec", "days", "run")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_says(name, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names_after(EXAMPLES[name], fitted)
