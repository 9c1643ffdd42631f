"""Several runs' effects in one figure.

Terms are centred each in its own way, and two runs may reach one column through different terms. So what is overlaid
is each run's whole effect of a column, against one reference value.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.data.times import is_time
from nestgam_cli.effects.panel import Axis, Panel, Section
from nestgam_cli.errors import InputError
from nestgam_cli.model.exclusion import without
from nestgam_cli.questions.drawing import answer_panels
from nestgam_cli.questions.effect import Question, answer
from nestgam_cli.questions.variables import Variables, label, written
from nestgam_cli.report.terms import ODDS, term_section
from nestgam_cli.store.results import Results
from nestgam_cli.support.parallel import blas_threads

_MOST_COLUMNS = 16  # drawn for one predictor
_WIDE = 8  # columns; a term that reads more is an index, whose weights say more than a figure for each column
_POINTS, _MOST_LEVELS = 60, 40


def overlays(runs: Mapping[str, Results]) -> list[Section]:
    """Each predictor's columns, with those that most runs read first; then what the runs learnt alike."""
    every = {name: Variables(run) for name, run in runs.items()}
    sections = []
    for parameter in dict.fromkeys(name for run in runs.values() for name in run.model.family.parameters):
        panels = sorted(_column_panels(every, parameter), key=_rank)
        note = f"The first {_MOST_COLUMNS} of {len(panels)}." * (len(panels) > _MOST_COLUMNS)
        sections.append(Section(f"effect-{parameter}", f"Effects on {parameter}", "", panels[:_MOST_COLUMNS], note))
    sections.append(Section("term", "Inside the learnt terms", "", list(_learnt_panels(every))))
    return [section for section in sections if section.panels]


def _rank(panel: Panel) -> tuple[int, float]:
    return -panel.table["level"].nunique(), -float(np.ptp(panel.table["estimate"]))


def _narrowly_read(variables: Variables, parameter: str) -> set[str]:
    model, found = variables.run.model, set()
    for each in model.terms():
        if each.predictor.name == parameter:
            read = variables.read_by(without(model, _keys(variables.run) - {each.key}), [parameter], {})
            if len(read.columns) <= _WIDE:
                found |= set(map(label, [*read.columns, *read.expressions]))
    return found


def _settable(variables: Variables, parameter: str) -> dict[str, list[str]]:
    """The columns that a predictor reads, each with the expressions to hold while it varies.

    Calendar expressions, such as a weekday, stand for themselves: they would make a saw of the effect of time.
    """
    if parameter not in variables.run.model.family.parameters:
        return {}
    read = variables.read_by(variables.run.model, [parameter], {})
    times = {key[1] for key in read.columns if key[0] is None and is_time(variables.training(key))}
    asked = [text for table, text in read.expressions if table is None]
    derived = read.main.memory.derive.values()
    calendar = [text for text in asked if text not in derived and set() < read.main.inputs(text) <= times]
    found: dict[str, list[str]] = {label(key): [] for key in read.columns if key[0] or key[1] not in times}
    return found | {text: [other for other in calendar if other != text] for text in calendar}


def _random(variables: Variables, column: str) -> list[str]:
    """The terms that would make this column's curve that of one subject, and not of the population."""
    factors = {each.key: each.term.grouping() for each in variables.run.model.terms() if each.term.is_random}
    read = variables.past.rows(None).source.inputs
    return [key for key, own in factors.items() if own and all(column not in {x, *read(x)} for x in own.columns)]


def _column_panels(every: Mapping[str, Variables], parameter: str) -> Iterator[Panel]:
    settable = {name: _settable(variables, parameter) for name, variables in every.items()}
    drawn = set().union(*(_narrowly_read(variables, parameter) for variables in every.values()))
    for column in dict.fromkeys(column for own in settable.values() for column in own if column in drawn):
        panels: dict[str, Panel] = {}
        reference: Any = None
        for name, variables in every.items():
            if column not in settable[name]:
                continue
            key = variables.find(column)
            reference = variables.typical(key) if reference is None else reference
            values = variables.grid(key, _POINTS)
            if isinstance(values[0], str) and len(values) > _MOST_LEVELS:
                continue
            at = {other: variables.typical(variables.find(other)) for other in settable[name][column]}
            question = Question(
                {column: values}, {column: reference}, at, parameter, exclude=_random(variables, column)
            )
            with suppress(InputError):  # as when this run has no row of the reference level
                [panels[name]] = answer_panels(variables, question, answer(variables, question))
        for panel in _overlaid(panels, list(every)):
            note = f"Against {column} = {written(reference)}, through every term that reads it."
            x, y = (replace(axis, label=axis.label.partition(", against ")[0]) for axis in (panel.x, panel.y))
            yield replace(panel, name=column, title=f"Effect of {column}", note=note, x=x, y=y)


def _learnt_panels(every: Mapping[str, Variables]) -> Iterator[Panel]:
    """The figures of learnt terms that have one name in several runs."""
    found: dict[tuple[str, str], dict[str, Panel]] = {}
    for name, variables in every.items():
        for each in variables.run.model.terms():
            if not each.term.curve or sum(each.key in _keys(other.run) for other in every.values()) < 2:
                continue
            with blas_threads(), np.errstate(all="ignore"):
                section = term_section(each, variables.training_rows, variables.run.transformations)
            for panel in section.panels:
                if panel.kind in ("curve", "intervals") and "level" not in panel.table:
                    own = found.setdefault((each.key, panel.name), {})
                    own.setdefault(name, replace(panel, table=pd.DataFrame(panel.table)))
    for (key, name), panels in found.items():
        for panel in _overlaid(panels, list(every)):
            if panel.table["level"].nunique() > 1:
                yield replace(panel, name=f"{key}-{name}", title=f"{key}: {panel.title}")


def _keys(run: Results) -> set[str]:
    return {each.key for each in run.model.terms()}


def _overlaid(panels: Mapping[str, Panel], names: list[str]) -> Iterator[Panel]:
    """One for each set of runs whose axes agree. Effects that multiply a mean agree, whatever it is called."""

    def scale(axis: Axis) -> str:
        return "factor" if axis.undo == "factor" and axis.plain != ODDS else axis.label

    alike: dict[tuple[str, str, str], dict[str, Panel]] = {}
    for name, panel in panels.items():
        alike.setdefault((panel.kind, scale(panel.x), scale(panel.y)), {})[name] = panel
    for own in alike.values():
        table = pd.concat({name: panel.table for name, panel in own.items()}, names=["level", None])
        table = table.reset_index("level").reset_index(drop=True).drop(columns=["rug", "unit_slope"], errors="ignore")
        table["level"] = pd.Categorical(table["level"], names)  # so that a run has one colour in every figure
        first = next(iter(own.values()))
        x, y = (_shared([getattr(panel, side) for panel in own.values()]) for side in "xy")
        yield replace(first, table=table, legend="", x=x, y=y)


def _shared(axes: list[Axis]) -> Axis:
    is_mixed = any((each.label, each.plain) != (axes[0].label, axes[0].plain) for each in axes)
    return (
        Axis("effect on the log scale", "factor", "multiplies by") if is_mixed and axes[0].undo == "factor" else axes[0]
    )
