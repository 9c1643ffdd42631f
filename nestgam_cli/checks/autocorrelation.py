"""The check that each residual says nothing of the next: in time, within the series of a panel, or in row order."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.checks.residuals import Residuals, factors_of, is_curved
from nestgam_cli.data.rows import TableRows
from nestgam_cli.inference.scores import by_time, lag_one_correlation
from nestgam_cli.model.model import Model
from nestgam_cli.model.serial import Errors
from nestgam_cli.terms.levels import Levels
from nestgam_cli.transforms import Column

# A smaller correlation makes a mean's standard error less than a sixth too small.
_MATERIAL = 0.15
# In standard errors of a correlation, 1/√pairs: a level of 0.0005 on each side.
_SIGNIFICANT = 3.3
# Unsorted values rise in half of the steps between rows; those sorted in runs of four or more, in over this share.
_SORTED = 0.75

_CONSEQUENCE = "so intervals and p-values are off, as a rule too confident"


def check_innovations(errors: Errors, residuals: Residuals) -> list[str]:
    """What an autoregression leaves shows at lags up to one past its order. The rows are in its order."""
    series, centred = errors.series_of(residuals.rows), residuals.values - residuals.values.mean()
    for lag in range(errors.order + 1, 0, -1):
        pairs = np.flatnonzero(series[lag:] == series[:-lag])
        correlation = centred[pairs] @ centred[pairs + lag] / max(len(pairs) * centred.var(), 1e-300)
        if abs(correlation) > _least(len(pairs)) + residuals.leverage.mean() * (correlation < 0):
            remedy = "add a lag of the response" if errors.is_latent else f"raise `errors.ar` above {errors.order}"
            return [
                f"the residuals are still autocorrelated ({correlation:.2f} at lag {lag}), {_CONSEQUENCE}; {remedy}"
            ]
    return []


def check_in_time(model: Model, residuals: Residuals, times: Array) -> list[str]:
    known = np.flatnonzero(~np.isnan(times))
    ordered = known[np.argsort(times[known], kind="stable")]
    if len(ordered) < 2:
        return []
    are_distinct = bool(np.diff(times[ordered]).all())
    if not are_distinct:
        for factor in sorted(factors_of(model), key=len):
            codes = factor.codes(residuals.rows)
            within = ordered[np.argsort(codes[ordered], kind="stable")]
            follows = np.diff(codes[within]) == 0
            if not np.diff(times[within])[follows].all():  # a level is not one series
                continue
            if correlation := _excess_correlation(residuals, within[:-1][follows], within[1:][follows]):
                return [
                    f"the residuals are autocorrelated ({correlation:.2f} from one time to the next within "
                    f"{factor.label}), {_CONSEQUENCE}; {_remedy(model, residuals.rows, factor)}"
                ]
    series = by_time(residuals.values[known] - residuals.values.mean(), times[known])
    correlation = lag_one_correlation(series)
    # Each degree of freedom that follows time lowers the correlation by up to 1/times.
    by_construction = float(residuals.leverage.sum()) / len(series) if correlation < 0 else 0.0
    if abs(correlation) - by_construction < _least(len(series)):
        correlation = _excess_correlation(residuals, ordered[:-1], ordered[1:]) if are_distinct else 0.0
    if not correlation:
        return []
    trend = correlation > 0 and not _has_smooth_of_time(model, residuals.rows, ordered)
    return [
        f"the residuals are autocorrelated ({correlation:.2f} from one time to the next), {_CONSEQUENCE}; "
        f"{_remedy(model, residuals.rows)}{', or add a smooth of time' * trend}"
    ]


def check_in_row_order(model: Model, residuals: Residuals, response: Array) -> list[str]:
    """Only a positive correlation counts, since designs that alternate give negative ones."""
    order = np.arange(len(response))
    correlation = _excess_correlation(residuals, order[:-1], order[1:])
    if not correlation:
        return []
    rows = residuals.rows
    covariates = {x.label: x.values(rows) for each in model.terms() for x in each.term.covariates() if _is_column(x)}
    keys = [*covariates.values(), *(factor.codes(rows) for factor in factors_of(model))]
    if _is_sorted_by(response, list(covariates.values()), keys):
        return []
    runs = [factor for factor in factors_of(model) if _comes_in_runs(factor.codes(rows))]
    remedy = f"if the rows are in time order, set data.time and {_remedy(model, rows, *runs[:1])}"
    remedy += f"; if they come in {'other ' * bool(runs)}groups, add a `random` term for those"
    for label, x in covariates.items():
        steps = np.diff(x)
        if np.count_nonzero(steps) > 1 and _one_way(steps[steps != 0]) == 1:
            remedy += f"; if they are only sorted by {label}, its effect needs a `smooth`, or a larger k"
            break
    return [f"the residuals are autocorrelated ({correlation:.2f} from one row to the next), {_CONSEQUENCE}; {remedy}"]


def _comes_in_runs(codes: Array) -> bool:
    """Whether there are several levels, each with its rows together."""
    return bool(0 < np.count_nonzero(np.diff(codes)) == codes.max())


def _is_column(argument: object) -> bool:
    return isinstance(argument, Column)


def _least(pairs: int) -> float:
    return max(_MATERIAL, _SIGNIFICANT / np.sqrt(max(pairs, 1)))


def _excess_correlation(residuals: Residuals, first: Array, second: Array) -> float:
    """That of pairs of rows, above what the fit gives them by construction; zero if too small to warn of."""
    centred, free = residuals.values - residuals.values.mean(), 1 - residuals.leverage
    squares = (centred[first] @ centred[first] + centred[second] @ centred[second]) / 2
    room = (free[first].sum() + free[second].sum()) / 2
    if not (squares > 0 and room > 1):
        return 0.0
    excess = float(centred[first] @ centred[second] / squares - residuals.covariance(first, second) / room)
    return min(excess, 1.0) if excess > _least(len(first)) else 0.0


def _is_sorted_by(response: Array, covariates: list[Array], keys: list[Array]) -> bool:
    """Whether the response moves one way down the table, or within the runs of a key.

    A covariate that does so as steadily, as time does beside a growing response, explains the order instead.
    """
    steps = np.diff(response)
    for within in (np.ones(len(steps), dtype=bool), *(np.diff(key) == 0 for key in keys)):
        moves = steps[within & (steps != 0)]
        if within.mean() < 0.5 or not len(moves) or (share := _one_way(moves)) < _SORTED:
            continue
        if all(_one_way(np.diff(x)[within]) < share for x in covariates):
            return True
    return False


def _one_way(steps: Array) -> float:
    return float(max((steps > 0).mean(), (steps < 0).mean()))


def _remedy(model: Model, rows: TableRows, series: Levels | None = None) -> str:
    family = model.family
    if family.categorical or family.censored or (not family.location and (rows.weights != 1).any()):
        return "add a lag of the response" + (f" within each {series.label}" if series else "")
    return f"add `errors: {{ar: 1{f', by: {series.columns[0]}' if series else ''}}}`"


def _has_smooth_of_time(model: Model, rows: TableRows, ordered: Array) -> bool:
    """Of anything that keeps step with time, under whatever name."""
    for each in model.layout[0].terms:
        if is_curved(each.term) and not ((by := each.term.multiplier()) and by.factor is None):
            for x in filter(_is_column, each.term.covariates()):
                steps = np.diff(x.values(rows)[ordered])
                if (steps >= 0).all() or (steps <= 0).all():
                    return True
    return False
