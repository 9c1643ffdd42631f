"""Scores of predictive distributions. Lower is better, and rows count equally whatever their weights."""

from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.families import Distribution

PINBALL_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
INTERVALS = {"0.5": (0.25, 0.75), "0.9": (0.05, 0.95), "0.95": (0.025, 0.975)}
QUANTILE_LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
WEIGHT = "weight."  # with a run's name, the column of its weight in a stack


def quantile_name(level: float) -> str:
    return f"q{level:.10g}"


def scored_rows(distribution: Distribution, observed: Array, with_quantiles: bool = True) -> dict[str, Array]:
    """Each row's predictions and scores. A multinomial has its Brier score as `crps`, and its `mode`.

    An ordinal response has its ranked probability score as `crps`, and its `median` too.
    """
    columns = {
        "observed": observed,
        "log_score": -distribution.log_density(observed),
        "crps": distribution.crps(observed),
    }
    columns["residual"] = distribution.residuals(observed, np.random.default_rng(0))
    if distribution.family.ordered:
        mode = distribution.level_probabilities().argmax(axis=0).astype(float)
        return columns | {"mode": mode, "median": distribution.quantile(0.5)}
    if distribution.family.categorical:
        return columns | {"mode": distribution.quantile(0.5)}
    quantiles = {quantile_name(level): distribution.quantile(level) for level in QUANTILE_LEVELS if with_quantiles}
    return columns | {"mean": distribution.mean()} | quantiles


def _is_ordinal(rows: pd.DataFrame) -> bool:
    """`median` alone might be a multinomial's level."""
    return {"mode", "median"} <= set(rows.columns) and ("mu" in rows or rows.columns.str.startswith(WEIGHT).any())


def losses(rows: pd.DataFrame) -> dict[str, Array]:
    """The loss of each row under each score that its family has."""
    observed = rows["observed"].to_numpy()
    found = {name: rows[name].to_numpy() for name in ("log_score", "crps")}
    if "mean" not in rows:
        if _is_ordinal(rows):
            found["mae"] = np.abs(rows["median"].to_numpy() - observed)
        return found | {"error_rate": (rows["mode"].to_numpy() != observed).astype(float)}
    errors = {level: observed - rows[quantile_name(level)].to_numpy() for level in PINBALL_LEVELS}
    pinball = [np.maximum(level * error, (level - 1) * error) for level, error in errors.items()]
    squared = (observed - rows["mean"].to_numpy()) ** 2
    return found | {"rmse": squared, "mae": np.abs(errors[0.5]), "pinball": np.mean(pinball, axis=0)}


def scores(rows: pd.DataFrame) -> dict[str, Any]:
    """Log-score and CRPS are sums over the rows, as in the paper; the rest are means."""
    if not len(rows):
        return {"n": 0}
    each = losses(rows)
    found: dict[str, Any] = {"n": len(rows)}
    for name, values in each.items():
        if name in ("log_score", "crps"):
            found[name], found[f"mean_{name}"] = float(values.sum()), float(values.mean())
        else:
            found[name] = float(np.sqrt(values.mean()) if name == "rmse" else values.mean())
    if "mean" in rows:
        bounds = {name: [rows[quantile_name(level)] for level in ends] for name, ends in INTERVALS.items()}
        found["coverage"] = {name: float(rows["observed"].between(*ends).mean()) for name, ends in bounds.items()}
    return found


def differences(rows: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Each score less the baseline's on the same rows, with its standard error."""
    times = rows["instant"].to_numpy() if "instant" in rows else None
    own, other, found = losses(rows), losses(baseline), {}
    if _is_ordinal(rows) != _is_ordinal(baseline) and "mean" not in rows and "mean" not in baseline:
        del own["crps"]  # a ranked probability score and a Brier score
    for name in (name for name in own if name in other):
        if name == "rmse":  # linearised, by the delta method
            first, second = np.sqrt(own[name].mean()), np.sqrt(other[name].mean())
            change, by_row = first - second, (own[name] / first - other[name] / second) / (2 * len(rows))
        else:
            by_row = (own[name] - other[name]) / (1 if name in ("log_score", "crps") else len(rows))
            change = by_row.sum()
        if "cluster" in rows:  # rows that were held out together err together
            by_row, times = by_time(by_row - by_row.mean(), rows["cluster"].to_numpy()), None
        found[name] = {"difference": float(change), "std_error": sum_standard_error(by_row, times)}
    return found


def by_time(values: Array, times: Array) -> Array:
    """Sums over the rows of each time, in time order."""
    return np.bincount(np.unique(times, return_inverse=True)[1], values)


def lag_one_correlation(centred: Array) -> float:
    total = centred @ centred
    return float(centred[1:] @ centred[:-1] / total) if total > 0 else 0.0


def sum_standard_error(values: Array, times: Array | None) -> float:
    """Of Σ values. With times it is Newey and West's, at Andrews' bandwidth, and rows of one time form one cluster."""
    if not np.isfinite(values).all():
        return np.inf
    centred = values - values.mean()
    clusters = None if times is None else by_time(centred, times)
    if clusters is None or len(clusters) < 10:
        return float(np.sqrt(centred @ centred * len(values) / max(len(values) - 1, 1)))
    count, r = len(clusters), np.clip(lag_one_correlation(clusters), -0.97, 0.97)
    # The floor allows for a slow dependence hidden under noise, which one correlation cannot see.
    bandwidth = min(max(1.1447 * (4 * r**2 / (1 - r**2) ** 2 * count) ** (1 / 3), 1.3 * count ** (1 / 3)), count / 2)
    lags = range(1, int(np.ceil(bandwidth)))
    variance = clusters @ clusters + 2 * sum((1 - k / bandwidth) * (clusters[k:] @ clusters[:-k]) for k in lags)
    return float(np.sqrt(max(variance, 0) / (1 - bandwidth / count)))
