"""The whole job of a report on several runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.jobs.comparison import compare_runs, distinct_names
from nestgam_cli.questions.overlays import overlays
from nestgam_cli.report import markup
from nestgam_cli.report.figures import COLOURS
from nestgam_cli.report.page import Progress, check_directory, write_figures_and_page
from nestgam_cli.report.tables import file_name
from nestgam_cli.run import BaseRun, Run
from nestgam_cli.store.disk import user_path


def write_comparison(runs: Sequence[BaseRun], directory: Path | str, progress: Progress) -> Path:
    if not 2 <= len(runs) <= len(COLOURS):
        raise InputError(f"A report compares 2 to {len(COLOURS)} runs, not {len(runs)}. `evaluate` scores any number.")
    check_directory(directory := user_path(directory))
    named = dict(zip(distinct_names(runs), runs))
    if len(named) < len(runs):
        raise InputError("One run is given twice.")
    progress("Scoring the runs")
    results, notes = _scores(runs)
    models = {name: run for name, run in named.items() if isinstance(run, Run)}
    if others := [name for name in named if name not in models]:
        notes.append(
            f"{', '.join(others)}: a run of many fits, or a stack, has no one curve, so it appears only in the scores"
        )
    progress("Computing the figures")
    taken = set[str]()
    sections = [
        replace(each, panels=[replace(p, name=file_name(f"{each.key}-{p.name}", taken)) for p in each.panels])
        for each in overlays(models)
    ]
    return write_figures_and_page(
        directory,
        "Comparison",
        sections,
        lambda images: markup.comparison_page(named, models, results, notes, sections, images),
        progress,
    )


def _scores(runs: Sequence[BaseRun]) -> tuple[list[dict[str, Any]], list[str]]:
    """On the original scale, if that is where the responses meet; none, with the reason, if they never do."""
    notes: list[str] = []
    original = len({run.info["response"] for run in runs}) > 1
    try:
        results = compare_runs(runs, None, None, notes.append, original=original)
    except InputError as error:
        return [], [f"There are no scores to compare. {error}"]
    return results, ["the responses differ, so the scores are on their original scale"] * original + notes
