"""Every figure of a run as a tidy table, in the order of the page. Nothing here draws."""

import re
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.effects.panel import Axis, Section, axis_of
from nestgam_cli.errors import InputError
from nestgam_cli.report.backtest import backtest_sections
from nestgam_cli.report.diagnostics import category_panels, prediction_panels, residual_panels
from nestgam_cli.report.over_time import adaptation_panels
from nestgam_cli.report.sample import Training
from nestgam_cli.report.terms import term_section
from nestgam_cli.report.weights import weights_section
from nestgam_cli.store.results import Results
from nestgam_cli.support.parallel import blas_threads

_LONGEST_NAME = 80


def figure_tables(run: Any) -> dict[str, pd.DataFrame]:
    """The numbers behind each figure, by its file's name; for a grouped run, by `group/name`."""
    if hasattr(run, "groups"):
        return {
            f"{group}/{name}": table for group, own in run.groups.items() for name, table in figure_tables(own).items()
        }
    return {panel.name: panel.table for section in sections(run) for panel in section.panels}


def sections(run: Results) -> list[Section]:
    """Each panel is named as its files will be."""
    if run.info.get("kind") == "crossval":
        raise InputError(
            "A cross-validation holds many fits and no one model to draw. Fit the spec, and report on that run."
        )
    taken = set[str]()
    with blas_threads(), np.errstate(all="ignore"):
        if run.info.get("kind") == "backtest":
            found = backtest_sections(run)
        else:
            training = Training(run)
            found = [weights_section(run, training)] if "runs" in run.info else []
            found += [term_section(each, training, run.transformations) for each in run.model.terms()]
            found += _checks(run, training)
    return [
        replace(
            each,
            panels=[
                replace(p, name=file_name(f"{each.key}-{p.name}", taken), table=pd.DataFrame(p.table))
                for p in each.panels
            ],
        )
        for each in found
        if each.panels
    ]


def file_name(wanted: str, taken: set[str]) -> str:
    """Lower-case ASCII, so that it is safe and distinct on every file system. It is added to `taken`."""
    plain = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode().lower()
    name = stem = re.sub(r"[^a-z0-9_]+", "-", plain)[:_LONGEST_NAME].strip("-")
    copy = 1
    while name in taken:
        copy += 1
        name = f"{stem}-{copy}"
    taken.add(name)
    return name


def _checks(run: Results, training: Training) -> list[Section]:
    model, is_test = run.response_model, (run.rows["split"] == "test").to_numpy()
    inputs = set(run.info["columns"].values())
    results = run.rows.drop(columns=list(inputs))
    train, test = results[~is_test], results[is_test]
    if model.family.categorical:
        splits = {"training": train, "test": test}
        return [
            Section(name, f"The {name} rows", "", list(category_panels(model, rows)))
            for name, rows in splits.items()
            if len(rows)
        ]
    response, time = axis_of(run.info["response"], training.sample), None
    if (written := run.model.data.main.time) and results["instant"].notna().all():
        is_date = not training.sample.time_is_numeric
        time = Axis(written + " (UTC)" * bool(run.model.data.main.zones.get(written)), is_date=is_date)
    found = [Section("residuals", "Residuals", "", residual_panels(model, train, response, time))]
    if len(test):
        found.append(Section("test", "The test rows", "", prediction_panels(model, test, response, time)))
    if model.adaptation and time:
        found.append(Section("adapt", "Adaptation", "", adaptation_panels(model, results, time)))
    return found
