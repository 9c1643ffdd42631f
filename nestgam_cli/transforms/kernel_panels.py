"""The panels of a kernel smooth: the kernel's shape, and maps of the smoothed values that show its reach."""

from dataclasses import replace

import numpy as np

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.effects import Axis, Effect, Learnt, Panel, axis_of, curve_panels, interval_panel
from nestgam_cli.effects.curves import GRID_POINTS
from nestgam_cli.effects.panel import shown, stacked, taken, thinned
from nestgam_cli.effects.surfaces import map_aspect
from nestgam_cli.rows import Rows
from nestgam_cli.support.formatting import number
from nestgam_cli.transforms.kernel_average import EARTH_RADIUS_KM, KernelAverage

_KM_IN_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_CLOSE_UP_BANDWIDTHS = 12
_MOST_IN_CLOSE_UP = 6000


def kernel_panels(kernel: KernelAverage, learnt: Learnt) -> list[Panel]:
    found, names = kernel.own_results(learnt), kernel.kernel.names()
    if kernel.fixed is not None:
        found = {"name": np.array(names), "estimate": np.broadcast_to(kernel.fixed, len(names))}
    widths = np.broadcast_to(found["estimate"][: len(names)], len(kernel.over))
    if len(kernel.over) == 1:
        return [*_varying(kernel, learnt), _profile(kernel, found), _along(kernel, learnt)]
    correlation = dict(zip(found["name"], found["estimate"])).get(f"correlation_{kernel.over[0]}_{kernel.over[1]}", 0.0)
    turn = np.linspace(0, 2 * np.pi, 121)
    ring = widths[:2, None] * np.array([np.cos(turn), np.cos(turn - np.arccos(correlation))])
    shape = [_profile(kernel, found)] if kernel.shape == "isotropic" else _ellipse(kernel, found, ring)
    return [*_varying(kernel, learnt), *shape, *_maps(kernel, learnt, 2 * ring)]


def _unit(kernel: KernelAverage, coordinate: int = 0) -> str:
    return "km" if kernel.geographic else f"units of {kernel.over[coordinate]}"


def _profile(kernel: KernelAverage, found: dict[str, Array]) -> Panel:
    width = {name: values[0] for name, values in found.items() if name != "name"}
    distance = np.linspace(0, 4 * width["estimate"], GRID_POINTS)
    power = 1 if kernel.profile == "exponential" else 2
    table = {"x": distance} | {name: np.exp(-((distance / h) ** power) / power) for name, h in width.items()}
    note = (
        "Fixed." if kernel.fixed else f"Its 95% interval is {number(width['lower'], 3)} to {number(width['upper'], 3)}."
    )
    note += " This is the kernel at the covariates' means." * bool(kernel.varying_spans)
    note += f" Only the nearest {kernel.neighbours:,} records count." if kernel.neighbours else ""
    title = f"The kernel: bandwidth {number(width['estimate'], 3)}{' km' * kernel.geographic}"
    return Panel("kernel", "curve", title, table, Axis(f"distance ({_unit(kernel)})"), Axis("relative weight"), note)


def _ellipse(kernel: KernelAverage, found: dict[str, Array], ring: Array) -> list[Panel]:
    sizes = {"one bandwidth": 1, "two bandwidths": 2}
    table = stacked([{"level": label, "x": size * ring[0], "y": size * ring[1]} for label, size in sizes.items()])
    names = ["km east", "km north"] if kernel.geographic else [f"difference in {name}" for name in kernel.over]
    note = "; ".join(f"{name} {number(value, 3)}" for name, value in zip(found["name"], found["estimate"])) + "."
    aspect = 1.0 if kernel.geographic else map_aspect(*ring)
    panels = [
        Panel("kernel", "outline", "The kernel's shape", table, Axis(names[0]), Axis(names[1]), note, aspect=aspect)
    ]
    if len(kernel.over) > 2 and kernel.fixed is None:
        widths, axis = taken(found, slice(len(kernel.over))), Axis("bandwidth, in each coordinate's unit")
        panels.append(interval_panel("bandwidths", "Bandwidths", widths, axis, "coordinate"))
    return panels


def _varying(kernel: KernelAverage, learnt: Learnt) -> list[Panel]:
    return [panel for j in range(len(kernel.varying_spans)) for panel in _varying_bandwidth(kernel, learnt, j)]


def _varying_bandwidth(kernel: KernelAverage, learnt: Learnt, j: int) -> list[Panel]:
    """The j-th bandwidth against each thing that it varies with, the others being at their means."""
    name, first = [(name, span.start) for name, span in kernel.varying_spans.items()][j]
    title = "Bandwidth" if kernel.shape == "isotropic" else f"Bandwidth along {kernel.over[j]}"
    at_means = kernel.own_results(learnt)["estimate"][j] / np.exp(learnt.parameters[j])

    def bandwidth(span: slice) -> Effect:
        own, base = slice(first + span.start, first + span.stop), np.eye(len(learnt.parameters))[j]
        base[own], axis = -kernel.centre[span] / kernel.scale[span], Axis(f"bandwidth ({_unit(kernel, j)})")
        return learnt.effect(own, kernel.scale[span], axis, base, lambda log: at_means * np.exp(log))

    panels = []
    for k, (key, covariate) in enumerate(kernel.varying.covariates.items()):
        values, axis = covariate.values(learnt.rows), covariate.axis(learnt.rows)
        along = bandwidth(slice(k, k + 1)), np.atleast_2d, values, covariate.training_range(values), axis
        panels += curve_panels(f"{name}-{key}", f"{title} against {key}", *along)
    for (key, term), span in zip(kernel.varying.terms.items(), kernel.varying.term_spans):
        for panel in term.panels(bandwidth(span), learnt.rows):
            panels.append(replace(panel, name=f"{name}-{key}", title=f"{title} against {term.label}"))
    return panels


def _along(kernel: KernelAverage, learnt: Learnt) -> Panel:
    x, axis = learnt.rows.numbers(kernel.over[0]), axis_of(kernel.over[0], learnt.rows)
    table = taken({"x": shown(x, axis), "smooth": kernel.values(learnt.rows, learnt.parameters)}, np.argsort(x))
    title = f"{kernel.subject}, smoothed along {kernel.over[0]}"
    return Panel("smooth", "series", title, table, axis, kernel.axis(learnt.rows))


def _places(kernel: KernelAverage, rows: Rows) -> Array:
    return np.array([rows.numbers(expression) for expression in kernel.over[:2]])


def point_map(name: str, title: str, kernel: KernelAverage, rows: Rows, values: Array, colour: Axis) -> Panel:
    """Values at the rows' places."""
    places, axes = _places(kernel, rows), [axis_of(expression, rows) for expression in kernel.over[:2]]
    table = {"x": shown(places[0], axes[0]), "y": shown(places[1], axes[1]), "estimate": values}
    if colour.undo == "factor":
        table["factor"] = np.exp(values)
    aspect = 1 / max(np.cos(np.radians(places[1].mean())), 0.05) if kernel.geographic else map_aspect(*places)
    return Panel(name, "points", title, table, axes[0], axes[1], colour=colour, aspect=aspect)


def _maps(kernel: KernelAverage, learnt: Learnt, ring: Array) -> list[Panel]:
    """The whole region and, where the kernel is too small to see there, its busiest part."""
    rows, colour = learnt.rows, kernel.axis(learnt.rows)
    places, training = _places(kernel, rows), learnt.training
    if kernel.geographic:
        ring = ring / _KM_IN_A_DEGREE
    reach = np.abs(ring).max(axis=1, keepdims=True) * _CLOSE_UP_BANDWIDTHS / 2
    cells = np.unique(np.floor(places / reach), axis=1, return_inverse=True)[1].ravel()
    centre = places[:, cells == np.bincount(cells).argmax()].mean(axis=1, keepdims=True)
    if kernel.geographic:
        stretch = np.array([[1 / max(np.cos(np.radians(centre[1, 0])), 0.05)], [1]])
        ring, reach = ring * stretch, reach * stretch

    usual = ", at the covariates' means" * bool(kernel.varying_spans)

    def with_ring(name: str, title: str, own: Rows) -> Panel:
        panel = point_map(name, title, kernel, own, kernel.values(own, learnt.parameters), colour)
        x, y = centre + ring
        outline = {"x": shown(x, panel.x), "y": shown(y, panel.y), "part": "ring"}
        table = stacked([panel.table | {"part": "row"}, outline])
        return replace(panel, table=table, note=f"The ring lies two bandwidths from its centre{usual}.")

    panels = [with_ring("map", f"Local average of {kernel.subject}", rows)]
    if any(map(is_constant, places)) or (3 * reach[:, 0] > np.ptp(places, axis=1)).all():
        return panels
    if rows is training.sample:  # which may be too thin at this scale
        inside = np.flatnonzero((np.abs(_places(kernel, training.every) - centre) <= reach).all(axis=0))
        close = training.at(inside[thinned(len(inside), _MOST_IN_CLOSE_UP)])
    else:
        close = rows.take((np.abs(places - centre) <= reach).all(axis=0))
    return [*panels, with_ring("close-up", "The same, where the rows are densest", close)]


def with_unit_slope(panel: Panel, centre: float) -> Panel:
    table = panel.table | {"unit_slope": panel.table["x"] - centre}
    return replace(panel, table=table, note=f"{panel.note} The dashed line has slope one.")


def effect_maps(kernel: KernelAverage, learnt: Learnt, values: Array, axis: Axis) -> list[Panel]:
    """The neighbours' effect, and its sum with the predictor's smooths of the same coordinates."""
    panels = [point_map("effect-map", f"Effect of {learnt.name}, by place", kernel, learnt.rows, values, axis)]
    if others := learnt.beside(kernel.over):
        title = f"Joint effect of {' and '.join([learnt.name, *others])}"
        panels.append(point_map("joint-map", title, kernel, learnt.rows, sum(others.values(), values), axis))
    return [replace(panel, reference=0.0) for panel in panels]
