"""Whether the fit itself, without `adapt`, still describes the latest rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import DAY_SECONDS
from nestgam_cli.inference.predictive import predictive_distribution
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors
from nestgam_cli.model.response import Response

_PERIODS, _FEWEST_PERIODS = 30, 7  # the latest days, or times if those are further apart
_NOTABLE = 1.5  # errors this much larger than the fit expects leave 73% in its 90% intervals
_FALSE_ALARMS = 0.001  # taking a period's rows as one
_LARGEST_RESIDUAL = 4.0  # so that one bad reading is no drift


@dataclass(frozen=True)
class Drift:
    size: float  # the quantile residuals' root mean square
    bias: float  # and their mean
    periods: str


def drift_of(model: Model, rows: TableRows, predictors: Predictors, response: Response) -> Drift | None:
    if model.family.categorical or not len(rows):
        return None
    times = rows.source.times[rows.positions]
    periods = times if rows.time_is_numeric else np.floor((times - times.max()) / DAY_SECONDS - 1e-9)
    if len(latest := np.unique(periods)[-_PERIODS:]) < _FEWEST_PERIODS:
        return None
    distribution = predictive_distribution(model, predictors, response.given, posterior=False)
    z = distribution.residuals(response.values, np.random.default_rng(0))[periods >= latest[0]]
    z = np.clip(z[np.isfinite(z)], -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    if not len(z) or np.mean(z**2) <= max(_NOTABLE**2, special.chdtri(len(latest), _FALSE_ALARMS) / len(latest)):
        return None
    noun = "days" if not rows.time_is_numeric and np.median(np.diff(latest)) <= 1 else "times"
    return Drift(float(np.sqrt(np.mean(z**2))), float(z.mean()), f"{len(latest)} {noun}")


def drift_warnings(found: Mapping[str, Drift | None], is_adaptive: bool) -> list[str]:
    """One warning for a run, whose members are by their labels."""
    if not (drifted := {label: each for label, each in found.items() if each}):
        return []
    label, worst = max(drifted.items(), key=lambda item: item[1].size)
    where = f" in {len(drifted)} of {len(found)} groups, most in {label}" if label else ""
    side = f", and it is mostly too {'low' if worst.bias > 0 else 'high'}" * (abs(worst.bias) > worst.size / 2)
    remedy = (
        "`adapt` makes up for part of that, but refit with the new rows" if is_adaptive else "refit, or add `adapt`"
    )
    return [
        f"the model has drifted{where}: over the last {worst.periods} the fit's errors are at least "
        f"{worst.size:.1f} times as large as it expects{side}; {remedy}"
    ]
