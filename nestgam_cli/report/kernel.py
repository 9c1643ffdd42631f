"""The panels of a kernel smooth: the kernel's shape, and maps of the smoothed values that show its reach."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.rows import TableRows
from nestgam_cli.report.curves import GRID_POINTS, covariate_axis, curve_panels, interval_panel, training_range
from nestgam_cli.report.effect import Effect, Learnt
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.report.sample import Training, axis_of, shown, thinned
from nestgam_cli.report.surfaces import map_aspect
from nestgam_cli.report.text import number
from nestgam_cli.transforms.kernel_smooth import EARTH_RADIUS_KM, KernelSmooth

_KM_IN_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_CLOSE_UP_BANDWIDTHS = 12
_MOST_IN_CLOSE_UP = 6000


def kernel_panels(kernel: KernelSmooth, learnt: Learnt, training: Training) -> list[Panel]:
    found = learnt.quantities().set_index("name")
    if kernel.fixed is not None:
        names = kernel.kernel.names()
        found = pd.DataFrame({"estimate": np.broadcast_to(kernel.fixed, len(names))}, index=names)
    widths = np.broadcast_to(found["estimate"].to_numpy()[: len(kernel.kernel.names())], len(kernel.over))
    if len(kernel.over) == 1:
        return [*_varying(kernel, learnt), _profile(kernel, found), _along(kernel, learnt)]
    correlation = found["estimate"].get(f"correlation_{kernel.over[0]}_{kernel.over[1]}", 0.0)
    turn = np.linspace(0, 2 * np.pi, 121)
    ring = widths[:2, None] * np.array([np.cos(turn), np.cos(turn - np.arccos(correlation))])
    shape = [_profile(kernel, found)] if kernel.shape == "isotropic" else _ellipse(kernel, found, ring)
    return [*_varying(kernel, learnt), *shape, *_maps(kernel, learnt, training, 2 * ring)]


def _unit(kernel: KernelSmooth) -> str:
    return "km" if kernel.geographic else f"units of {kernel.over[0]}"


def _profile(kernel: KernelSmooth, found: pd.DataFrame) -> Panel:
    width = found.iloc[0]
    distance = np.linspace(0, 4 * width["estimate"], GRID_POINTS)
    table = pd.DataFrame({"x": distance} | {name: np.exp(-((distance / h) ** 2) / 2) for name, h in width.items()})
    note = (
        "Fixed." if kernel.fixed else f"Its 95% interval is {number(width['lower'], 3)} to {number(width['upper'], 3)}."
    )
    note += " This is the kernel at the covariates' means." * bool(kernel.varying.covariates)
    note += f" Only the nearest {kernel.neighbours:,} records count." if kernel.neighbours else ""
    title = f"The kernel: bandwidth {number(width['estimate'], 3)}{' km' * kernel.geographic}"
    return Panel("kernel", "curve", title, table, Axis(f"distance ({_unit(kernel)})"), Axis("relative weight"), note)


def _ellipse(kernel: KernelSmooth, found: pd.DataFrame, ring: Array) -> list[Panel]:
    table = pd.concat(
        [
            pd.DataFrame({"level": label, "x": size * ring[0], "y": size * ring[1]})
            for size, label in ((1, "one bandwidth"), (2, "two bandwidths"))
        ],
        ignore_index=True,
    )
    names = ["km east", "km north"] if kernel.geographic else [f"difference in {name}" for name in kernel.over]
    note = "; ".join(f"{name} {number(value, 3)}" for name, value in found["estimate"].items()) + "."
    aspect = 1.0 if kernel.geographic else map_aspect(*ring)
    panels = [
        Panel("kernel", "outline", "The kernel's shape", table, Axis(names[0]), Axis(names[1]), note, aspect=aspect)
    ]
    if len(kernel.over) > 2 and kernel.fixed is None:
        widths, axis = found.iloc[: len(kernel.over)].reset_index(), Axis("bandwidth, in each coordinate's unit")
        panels.append(interval_panel("bandwidths", "Bandwidths", widths, axis, "coordinate"))
    return panels


def _varying(kernel: KernelSmooth, learnt: Learnt) -> list[Panel]:
    panels = []
    for j, (name, covariate) in enumerate(kernel.varying.covariates.items()):
        base = np.zeros(len(learnt.parameters))
        base[0], base[1 + j] = 1, -kernel.centre[j] / kernel.scale[j]
        effect = Effect.of(
            learnt.parameters,
            learnt.covariance,
            np.array([1 + j]),
            1 / kernel.scale[j],
            Axis(f"bandwidth ({_unit(kernel)})"),
            base,
            lambda log: kernel.typical[0] * np.exp(log),
        )
        values, axis = covariate.values(learnt.rows), covariate_axis(covariate, learnt.rows)
        title, limits = f"Bandwidth against {name}", training_range(covariate, values)
        panels += curve_panels(f"bandwidth-{name}", title, effect, np.atleast_2d, values, limits, axis)
    return panels


def _along(kernel: KernelSmooth, learnt: Learnt) -> Panel:
    x, axis = learnt.rows.numbers(kernel.over[0]), axis_of(kernel.over[0], learnt.rows)
    table = pd.DataFrame({"x": shown(x, axis), "smooth": learnt.values()}).sort_values("x", ignore_index=True)
    y = axis_of(kernel.value, learnt.rows, kernel.label)
    return Panel("smooth", "series", f"{kernel.value}, smoothed along {kernel.over[0]}", table, axis, y)


def _places(kernel: KernelSmooth, rows: TableRows) -> Array:
    return np.array([rows.numbers(expression) for expression in kernel.over[:2]])


def point_map(name: str, title: str, kernel: KernelSmooth, rows: TableRows, values: Array, colour: Axis) -> Panel:
    """Values at the rows' places."""
    places, axes = _places(kernel, rows), [axis_of(expression, rows) for expression in kernel.over[:2]]
    table = pd.DataFrame({"x": shown(places[0], axes[0]), "y": shown(places[1], axes[1]), "estimate": values})
    if colour.undo == "factor":
        table["factor"] = np.exp(values)
    aspect = 1 / max(np.cos(np.radians(places[1].mean())), 0.05) if kernel.geographic else map_aspect(*places)
    return Panel(name, "points", title, table, axes[0], axes[1], colour=colour, aspect=aspect)


def _maps(kernel: KernelSmooth, learnt: Learnt, training: Training, ring: Array) -> list[Panel]:
    """The whole region and, where the kernel is too small to see there, its busiest part."""
    rows, colour = learnt.rows, axis_of(kernel.value, learnt.rows, kernel.label)
    places = _places(kernel, rows)
    if kernel.geographic:
        ring = ring / _KM_IN_A_DEGREE
    reach = np.abs(ring).max(axis=1, keepdims=True) * _CLOSE_UP_BANDWIDTHS / 2
    cells = np.unique(np.floor(places / reach), axis=1, return_inverse=True)[1].ravel()
    centre = places[:, cells == np.bincount(cells).argmax()].mean(axis=1, keepdims=True)
    if kernel.geographic:
        stretch = np.array([[1 / max(np.cos(np.radians(centre[1, 0])), 0.05)], [1]])
        ring, reach = ring * stretch, reach * stretch

    usual = ", at the covariates' means" * bool(kernel.varying.covariates)

    def with_ring(panel: Panel) -> Panel:
        x, y = centre + ring
        outline = pd.DataFrame({"x": shown(x, panel.x), "y": shown(y, panel.y), "part": "ring"})
        table = pd.concat([panel.table.assign(part="row"), outline], ignore_index=True)
        return replace(panel, table=table, note=f"The ring lies two bandwidths from its centre{usual}.")

    panels = [with_ring(point_map("map", f"Local average of {kernel.value}", kernel, rows, learnt.values(), colour))]
    if any(map(is_constant, places)) or (3 * reach[:, 0] > np.ptp(places, axis=1)).all():
        return panels
    if rows is training.sample:  # which may be too thin at this scale
        inside = np.flatnonzero((np.abs(_places(kernel, training.every) - centre) <= reach).all(axis=0))
        close = training.at(inside[thinned(len(inside), _MOST_IN_CLOSE_UP)])
    else:
        close = rows.take((np.abs(places - centre) <= reach).all(axis=0))
    title = "The same, where the rows are densest"
    return [*panels, with_ring(point_map("close-up", title, kernel, close, learnt.values(close), colour))]
