"""Warnings that an exponential smooth rests on history that is lacking, or on a series of another resolution."""

from collections.abc import Callable

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.graph import Constant, Recurrence
from nestgam_cli.rows import Rows, Series
from nestgam_cli.transforms.series_steps import BREAK_STEPS, StepRule

# A smooth with this share of its weight on unobserved values is off by a tenth of the series' spread
# when those values are two standard deviations from their stand-in.
_MATERIAL_WEIGHT = 0.05
# A series of which training saw fewer records is as good as new. The start of a longer one is part of the fit.
_FEW_RECORDS = 20


def warn_of_training_steps(rows: Rows, series: Series, steps: Array, rule: StepRule, label: str) -> None:
    is_stretch = rule.other_resolution(steps) != 0
    if count := int(is_stretch[series.reading].sum()):
        rows.warn(
            f"{label} changes its resolution within the training rows, so its smooth fades by the time that passed "
            "and is less exact there; resample the series to one step",
            count,
        )
    is_break = (steps > rule.break_length) & (rule.ordinary_part(steps) < steps) & ~is_stretch
    if count := int(is_break.sum()):
        rows.warn(
            f"{label} has {'a break' if count == 1 else f'{count:,} breaks'} of up to {steps[is_break].max():,.0f} "
            "steps within the training rows. Its smooth fades by the time that passed, so the rows just after "
            "rest on few values; fill in the series, or leave those rows out with data.where"
        )


def warn_if_stale(rows: Rows, series: Series, step: float, label: str) -> None:
    if count := int((series.staleness > BREAK_STEPS * step).sum()):
        rows.warn(
            f"the latest value of {label} is more than {BREAK_STEPS} steps old, so its "
            "smooth is out of date; supply the series up to the row's time",
            count,
        )


def warn_of_resolution(rows: Rows, series: Series, steps: Array, rule: StepRule, label: str) -> None:
    if not (asked := rows.predicted()).any():
        return
    resolution = rule.other_resolution(steps)[series.reading[asked]]
    for direction, word in ((1, "longer"), (-1, "shorter")):
        if count := int((resolution == direction).sum()):
            rows.warn(
                f"{label} comes at {word} steps than in training, so its smooth fades by the time that passed and "
                "only approximates the one that was fitted; supply the series at training's step, or refit at this one",
                count,
            )


def history_check(
    rows: Rows, series: Series, steps: Array, rule: StepRule, label: str
) -> Callable[[Array, Array], None] | None:
    """A function of each record's memory, and of its ω for a usual step, that warns; None if nothing can be lacking."""
    if not (asked := rows.predicted()).any():
        return None
    reading, is_first = series.reading[asked], np.isnan(steps)
    is_break = (steps > rule.break_length) & (rule.other_resolution(steps) == 0)
    group = np.cumsum(is_first) - 1
    is_young = (np.bincount(group, series.is_known) < _FEW_RECORDS)[group] & ~series.is_known
    is_new = (is_young | ~series.is_known[is_first][group])[reading]
    if not is_break.any() and not is_new.any():
        return None

    def check(memory: Array, omega: Array) -> None:
        def is_material(unobserved: Array) -> Array:
            share = unobserved / np.maximum(1 - memory, np.finfo(float).eps)
            return Recurrence(Constant(memory), Constant(share)).value[reading] > _MATERIAL_WEIGHT

        # The value after a break stands in for the steps that were missed, and a first value for all the past.
        rows.recount(
            f"the smooth of {label} still depends on a break in the series, over which it has faded by the time "
            "that passed; supply the values of the break",
            int(is_material(np.where(is_break, omega - omega**steps, 0)).sum()),
        )
        rows.recount(
            f"the series of {label} has only just begun, so its smooth still depends on values from before "
            "the first; supply about five half-lives of earlier values",
            int((is_material(is_first * omega) & is_new).sum()),
        )

    return check
