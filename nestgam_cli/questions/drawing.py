"""Answers as panels, which the report's drawing takes as it takes a term's."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from nestgam_cli.data.times import is_time
from nestgam_cli.effects.curves import CURVES_IN_A_PANEL, interval_panel
from nestgam_cli.effects.panel import Axis, Panel, axis_of
from nestgam_cli.errors import InputError
from nestgam_cli.questions.effect import RESULTS, Answer, Question
from nestgam_cli.questions.variables import Variables, is_text, written
from nestgam_cli.report.terms import effect_axis

MOST_PANELS = 48
_FEW_VALUES = 3  # along the axis; so few are drawn as intervals, since a line between them would say too much


def answer_panels(variables: Variables, question: Question, answer: Answer) -> list[Panel]:
    """The first varied column runs along the axis. A second gives a map if both are grids; any other, more curves."""
    table = answer.table.dropna(subset="estimate")
    first, *others = (name for name in table if name not in RESULTS)
    values, reference = _value_axis(variables, question, answer, first)
    kind = "simultaneous" if question.simultaneous else "pointwise"
    title = f"{100 * question.level:g}% {kind} intervals"
    results = {name: table[name].to_numpy() for name in ("estimate", "lower", "upper")}
    if _is_even(answer.table[first]) and others and _is_even(answer.table[others[0]]):
        x, y = (_axis(table[name]) for name in (first, others[0]))
        maps = pd.DataFrame({"x": _clock(table[first]), "y": _clock(table[others[0]]), **results})
        limits = float(table["estimate"].min()), float(table["estimate"].max())
        return _limited(
            Panel("effect", "surface", words, own, x, y, colour=values, reference=reference, limits=limits)
            for words, own in maps.groupby(_labels(table, others[1:], named=True), sort=False)
        )
    if is_text(table[first]) or table[first].nunique() <= _FEW_VALUES:
        rows = {"name": _labels(table, [first, *others]), **results}
        panel = interval_panel("effect", title, rows, values, ", ".join([first, *others]), reference=reference)
        return [replace(panel, table=pd.DataFrame(panel.table))]
    curves = pd.DataFrame({"x": _clock(table[first]), **results})
    if not others:
        return [
            Panel("effect", "curve", title, curves.sort_values("x"), _axis(table[first]), values, reference=reference)
        ]
    codes, _ = pd.factorize(labels := _labels(table, others))
    curves = curves.assign(level=labels, code=codes).sort_values(["code", "x"])
    return _limited(
        Panel("effect", "curve", title, own, _axis(table[first]), values, legend=", ".join(others), reference=reference)
        for _, own in curves.groupby(curves["code"] // CURVES_IN_A_PANEL)
    )


def _limited(panels: Iterable[Panel]) -> list[Panel]:
    found = list(islice(panels, MOST_PANELS + 1))
    if len(found) > MOST_PANELS:
        raise InputError(f"That would take more than {MOST_PANELS} panels. Give fewer values, or write a table.")
    return found


def _is_even(column: pd.Series) -> bool:
    if is_text(column) or column.nunique() <= CURVES_IN_A_PANEL:
        return False
    steps = np.diff(np.unique(_clock(column)).astype(float))
    return bool(np.ptp(steps) < 0.01 * steps.min())


def _clock(column: pd.Series) -> np.ndarray:
    return (column.dt.tz_localize(None) if is_time(column) else column).to_numpy()


def _axis(column: pd.Series) -> Axis:
    return Axis(str(column.name), is_date=is_time(column))


def _labels(table: pd.DataFrame, names: list[str], named: bool = False) -> np.ndarray:
    columns = [[f"{name} = " * named + written(value) for value in table[name]] for name in names]
    return np.array([", ".join(row) for row in zip(*columns)] if names else [""] * len(table), dtype=object)


def _value_axis(variables: Variables, question: Question, answer: Answer, first: str) -> tuple[Axis, float | None]:
    """With the value that means no effect."""
    model, rows, parameter = variables.run.model, variables.past.rows(None), answer.parameter
    if not (question.against or question.slope):
        if model.family.categorical and parameter in model.family.levels:
            return Axis(f"probability of {parameter}"), None
        return axis_of(model.data.response, rows) if parameter == "mu" and model.family.location else Axis(
            parameter
        ), None
    axis = effect_axis(model, parameter, rows)
    against = f", against {_settings(question.against)}" if question.against else ""
    if question.slope:
        unit = "day" if is_time(answer.table[first]) else f"unit of {first}"
        return Axis(f"{axis.label} per {unit}{against}"), 0.0
    return replace(axis, label=axis.label + against), 0.0


def _settings(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {written(value)}" for name, value in values.items())
