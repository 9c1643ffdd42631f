"""The panels of a single index: its weights, and the terms among its entries."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.report.curves import interval_panel
from nestgam_cli.report.effect import Learnt
from nestgam_cli.report.ordinary import ordinary_panels
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.transforms.single_index import SingleIndex

_FEWEST_FOR_A_LINE = 8


def index_panels(index: SingleIndex, learnt: Learnt) -> list[Panel]:
    panels = [_weights(index, learnt)] if index.entries.covariates else []
    for (name, term), span in zip(index.entries.terms.items(), index.entries.term_spans):
        effect = learnt.effect(np.r_[span], 1 / index.scale[span], Axis("part of the index"))
        for panel in ordinary_panels(term, effect, learnt.rows):
            panels.append(replace(panel, name=f"{name}-{panel.name}", title=f"Inside the index: {name}"))
    return panels


def _weights(index: SingleIndex, learnt: Learnt) -> Panel:
    names = list(index.entries.covariates)
    if index.fixed is None:
        table = learnt.quantities().iloc[: len(names)]
        note = "They sum to one." if index.constraint == "positive" else "Scaled so that the index has unit variance."
    else:
        table, note = pd.DataFrame({"name": names, "estimate": index.fixed, "lower": np.nan, "upper": np.nan}), "Fixed."
    axis = Axis("weight" if index.constraint == "positive" else "weight, per unit of the entry")
    if index.times:
        note += f" Each entry is multiplied by {index.times}."
    if len(names) >= _FEWEST_FOR_A_LINE and (order := _order(index, names)):
        table = table.assign(x=order[0])
        return Panel("weights", "curve", "Weights of the index", table, order[1], axis, note, reference=0.0)
    return interval_panel("weights", "Weights of the index", table, axis, "entry", note)


def _order(index: SingleIndex, names: list[str]) -> tuple[Array, Axis] | None:
    """Where the entries stand along a line, if they are lags or the model ties each to the next."""
    found = [each for name in names if (each := re.fullmatch(r"(.*?)(\d+(?:\.\d+)?)(\D*)", name))]
    numbers = np.array([float(each[2]) for each in found])
    numbered = len(found) == len(names) and len({(each[1], each[3]) for each in found}) == 1
    root = index.penalty_root
    tied = index.constraint == "decaying" or (root is not None and len(root) < len(names))
    if not tied and not all("lag" in name.lower() for name in names):
        return None
    ends = f"{names[0]} … {names[-1]}"
    if numbered and (np.diff(numbers) > 0).all():
        unit = {"h": "hours", "min": "minutes", "s": "seconds"}.get(found[0][3])
        return numbers, Axis(f"lag in {unit} ({ends})" if unit else ends)
    return np.arange(1.0, len(names) + 1), Axis(f"position among {ends}")
