"""The panels of a term with no learnt transformation, whether it stands in a predictor or inside a transformation."""

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.report.curves import covariate_axis, curve_panels, interval_panel, training_range
from nestgam_cli.report.effect import Effect
from nestgam_cli.report.panel import Panel
from nestgam_cli.report.surfaces import lag_panels, surface_panels
from nestgam_cli.terms.distributed_lag import DistributedLag
from nestgam_cli.terms.factor import Factor
from nestgam_cli.terms.linear import Linear
from nestgam_cli.terms.random import Random
from nestgam_cli.terms.spline import Spline


def ordinary_panels(term: object, effect: Effect, rows: TableRows) -> list[Panel]:
    """An offset estimates nothing, and has none."""
    if isinstance(term, Factor | Random):
        return [_levels(term, effect)]
    if isinstance(term, DistributedLag):
        return lag_panels(term, effect, rows)
    if isinstance(term, Spline) and len(term.arguments) > 1:
        return surface_panels(term, effect, rows)
    if not isinstance(term, Linear | Spline):
        return []

    def columns(grid: Array) -> Array:
        if isinstance(term, Linear):
            return (grid[None] - term.centre) * (term.varies / term.scale)
        return term.columns_at(grid[:, None])(slice(0, len(grid)))

    [covariate] = term.covariates()
    values, axis = covariate.values(rows), covariate_axis(covariate, rows)
    limits = training_range(covariate, values)
    return curve_panels("", f"Effect of {axis.label}", effect, columns, values, limits, axis, term.by, rows)


def _levels(term: Factor | Random, effect: Effect) -> Panel:
    levels, label = np.array(term.factor.levels, dtype=object), term.factor.label
    if isinstance(term, Factor):
        title, note = f"Effect of {label}", f"Against the reference level, {levels[0]}."
    else:
        title, note = f"Random {f'slope of {term.slope.expression} by' if term.slope else 'effect of'} {label}", ""
        [(_, effect)] = effect.copies(term.slope)
    table = pd.DataFrame({"name": levels, **effect.each(with_reference=isinstance(term, Factor))})
    return interval_panel("", title, table, effect.axis, label, note, effect.neutral)
