"""A run in a notebook, and the examples of docs/python.md."""

import pickle
import re
from pathlib import Path

import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import nestgam_cli

ROOT = Path(__file__).parents[2]


def test_the_example_notebook_runs_and_shows_tables_and_figures():
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": ROOT}}).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert sum("image/png" in each for each in shown) == 2
    assert "load ~ gaussian" in shown[1]["text/plain"]
    assert re.search(r"<td[^>]*>mu.heating</td>", shown[1]["text/html"])


def test_the_pages_examples_run_and_their_run_pickles_and_plots(tmp_path):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL):
        exec(block, names)
    run, rows = names["run"], names["days"].tail()
    loaded = nestgam_cli.load(run.save(tmp_path / "run"))
    for copy in (pickle.loads(pickle.dumps(each)) for each in (run, loaded)):
        assert copy.predict(rows, se=True).equals(run.predict(rows, se=True))
        assert repr(copy) == run.summary()
    assert "model of the run" in nestgam_cli.load(tmp_path / "run", model_only=True)._repr_html_()
    figure = run.plot()
    assert isinstance(figure, Figure)
    assert [part.get_suptitle().split(":")[0] for part in figure.subfigs] == ["mu.weekday", "mu.temp"]
    with pytest.raises(nestgam_cli.InputError, match="Did you mean 'temp'"):
        run.plot("tmp")
