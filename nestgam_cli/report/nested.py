"""The panels of a nested term: what was learnt inside, beside the outer curve, and then each deeper part."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.model.model import PlacedTerm
from nestgam_cli.report.curves import curve_panels, interval_panel
from nestgam_cli.report.effect import RESULTS, Effect, Learnt, effect_of
from nestgam_cli.report.index import index_panels
from nestgam_cli.report.kernel import kernel_panels, point_map
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.report.sample import Training, axis_of
from nestgam_cli.report.series import series_panels
from nestgam_cli.terms.curve import LearntCurve
from nestgam_cli.terms.distributed_lag import DistributedLag
from nestgam_cli.terms.spline import Spline
from nestgam_cli.transforms import Column, Transformation
from nestgam_cli.transforms.exp_smooth import ExpSmooth
from nestgam_cli.transforms.kernel_smooth import KernelSmooth
from nestgam_cli.transforms.single_index import SingleIndex

_ROWS_AT_ONCE = 4000


def inner_panels(learnt: Learnt, training: Training) -> list[Panel]:
    own, rows = learnt.transformation, learnt.rows
    if isinstance(own, Column):
        return []
    if isinstance(own, SingleIndex):
        panels = index_panels(own, learnt)
    elif isinstance(own, ExpSmooth):
        panels, rows = series_panels(own, learnt)
    elif isinstance(own, KernelSmooth):
        panels = kernel_panels(own, learnt, training)
    else:
        panels = _generic(learnt)
    for part in learnt.parts(rows):
        for panel in inner_panels(part, training):
            note = f"Of {part.transformation.label}, inside {own.label}. {panel.note}".strip()
            panels.append(replace(panel, name=f"inner-{panel.name}", note=note))
    return panels


def _generic(learnt: Learnt) -> list[Panel]:
    """All that can be said of a transformation from another package."""
    label, found = learnt.transformation.label, learnt.quantities()
    counts, edges = np.histogram(learnt.values(), 30)
    table = pd.DataFrame({"from": edges[:-1], "to": edges[1:], "height": counts / counts.sum()})
    values = Panel("values", "histogram", f"Values of {label}", table, Axis(label), Axis("share of training rows"))
    if not len(found):
        return [values]
    title = f"Parameters of {label}"
    return [interval_panel("parameters", title, found, Axis("estimate"), "parameter", reference=None), values]


def nested_panels(placed: PlacedTerm, curve: LearntCurve, training: Training) -> list[Panel]:
    model, rows, transformation = training.model, training.sample, curve.transformation
    inner = model.coefficients[placed.inner]
    every = training.transformations
    results = every.loc[(every["predictor"] == placed.predictor.name) & (every["term"] == placed.name), RESULTS]
    covariance = model.corrected_covariance[placed.inner, placed.inner]
    learnt = Learnt(transformation, inner, covariance, rows, results.to_numpy(dtype=float))
    effect, values = effect_of(model, placed, rows), learnt.values()
    zero, one = curve.to_user_scale(np.array([0.0, 1.0]))
    levels = placed.linear.stop - placed.linear.start  # one if the curve multiplies a number

    def columns(grid: Array) -> Array:
        return np.vstack([np.ones((levels, len(grid))), curve.spline.at((grid - zero) / (one - zero)).basis()])

    low, high = np.sort(curve.to_user_scale(np.array(curve.limits)))
    axis = _value_axis(transformation, rows)
    note = "" if levels else "Relative to the mean, so the band closes there."
    outer = curve_panels(
        "curve", f"Effect of {axis.label}", effect, columns, values, (low, high), axis, curve.by, rows, note
    )
    inside, maps = inner_panels(learnt, training), []
    if isinstance(transformation, KernelSmooth):
        if transformation.value == model.data.response and effect.axis.label == f"effect on {transformation.value}":
            outer = [_with_unit_slope(panel, zero) for panel in outer] if curve.by is None else outer
        if len(transformation.over) == 2:
            basis = columns(values)
            if curve.by:
                basis = (curve.by.multipliers(rows)(slice(0, len(rows)))[:, None] * basis).reshape(-1, len(rows))
            maps = _effect_maps(placed, transformation, training, effect, effect.values[:-1] @ basis)
    return [*inside[:1], *outer, *inside[1:], *maps]


def _value_axis(transformation: Transformation, rows: TableRows) -> Axis:
    """An average has the unit of what it averages."""
    source = transformation
    while isinstance(source, ExpSmooth):
        source = source.source
    if not isinstance(source, Column | KernelSmooth):
        return Axis(transformation.label)
    return axis_of(source.expression if isinstance(source, Column) else source.value, rows, transformation.label)


def _with_unit_slope(panel: Panel, mean: float) -> Panel:
    note = f"{panel.note} The dashed line has slope one."
    return replace(panel, table=panel.table.assign(unit_slope=panel.table["x"] - mean), note=note)


def _effect_maps(
    placed: PlacedTerm, kernel: KernelSmooth, training: Training, effect: Effect, values: Array
) -> list[Panel]:
    """The neighbours' effect, and its sum with the predictor's smooths of the same coordinates."""
    rows, total, names = training.sample, values.copy(), [placed.name]
    for other in training.model.terms():
        term = other.term
        if other.predictor is not placed.predictor or not isinstance(term, Spline) or isinstance(term, DistributedLag):
            continue
        if sorted(each.label for each in term.arguments) == sorted(kernel.over):
            coefficients, design = effect_of(training.model, other, rows).values[:-1], term.design(rows)
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                block = slice(first, min(first + _ROWS_AT_ONCE, len(rows)))
                total[block] += coefficients @ design(block)
            names.append(other.name)
    panels = [point_map("effect-map", f"Effect of {placed.name}, by place", kernel, rows, values, effect.axis)]
    if len(names) > 1:
        title = f"Joint effect of {' and '.join(names)}"
        panels.append(point_map("joint-map", title, kernel, rows, total, effect.axis))
    return [replace(panel, reference=0.0) for panel in panels]
