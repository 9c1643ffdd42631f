"""How the errors of forecasts hang together: a Gaussian copula, learnt from the training rows' quantile residuals.

Along a series they are an autoregression, of an order that BIC chooses. The series of a panel share one
common part. Each row's own distribution stays as `predict` gives it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.row_keys import label_hashes, row_codes, series_columns
from nestgam_cli.data.times import usual_step
from nestgam_cli.forecasting.members import Member

GROUP = ""  # stands for a member's label among the columns that name a series
_LONGEST_ORDER = 400  # over a week of half hours
_PAIRS_FOR_A_LAG = 30
_LONGEST_GAP = 1000  # steps, after which nothing is left of any dependence
_LARGEST_RESIDUAL = 5.0
_LARGEST_PARTIAL = 0.9999  # beyond it the lags' correlations, each from its own pairs, contradict each other

Normals = Callable[[int], Array]
"""So many rows of standard normal variables, with a column for each path."""


@dataclass(frozen=True)
class Dependence:
    partials: Array  # the partial autocorrelations
    shared: float = 0.0  # the correlation between two series at one time
    step: float = 1.0
    series: Sequence[str] = ()  # the columns that name a row's

    def scores(self, times: Array, series: Array, normals: Normals) -> Array:
        """Standard normal scores of these rows, as (rows, paths)."""
        if not len(self.partials) and not self.shared:
            return normals(len(times))
        steps, codes = _on_grid(times, self.step), _distinct(times, series)
        scores = np.sqrt(self.shared) * self._run(steps, normals) if self.shared else normals(len(times)) * 0
        for rows in pd.Series(codes).groupby(codes).indices.values():
            scores[rows] += np.sqrt(1 - self.shared) * self._run(steps[rows], normals)
        return scores

    def _run(self, steps: Array, normals: Normals) -> Array:
        """A stationary series at these steps, by the recursion of Durbin and Levinson."""
        if not len(self.partials):
            distinct, places = np.unique(steps, return_inverse=True)
            return normals(len(distinct))[places]
        values, phi, left = normals(int(np.ptp(steps)) + 1), np.zeros(0), 1.0
        for now in range(1, len(values)):
            if now <= len(self.partials):
                partial = self.partials[now - 1]
                phi, left = np.r_[partial, phi - partial * phi[::-1]], left * (1 - partial**2)  # the oldest first
            values[now] = phi @ values[now - len(phi) : now] + np.sqrt(left) * values[now]
        return values[steps - steps.min()]


def learn_dependence(members: Sequence[Member]) -> Dependence:
    if not members[0].model.data.main.time or members[0].model.family.categorical:
        return Dependence(np.zeros(0))
    parts = []
    for member in members:
        rows, columns = member.fitted()
        residuals = rows["forecast_residual" if member.model.adaptation else "residual"]
        is_used = (rows["split"] == "train") & rows["instant"].notna() & residuals.notna()
        labels = columns.select_dtypes(exclude=["number", "datetime", "datetimetz"]).assign(**{GROUP: member.label})
        parts.append((rows["instant"][is_used], residuals[is_used], labels[is_used]))
    times, z, labels = (pd.concat(each, ignore_index=True) for each in zip(*parts))
    times, z = times.to_numpy(), np.clip(z.to_numpy(), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    if len(z) < _PAIRS_FOR_A_LAG or not z.std():
        return Dependence(np.zeros(0))
    z = (z - z.mean()) / z.std()
    names, step = series_columns(times, dict(labels.items())), usual_step(np.unique(times))
    steps, codes = _on_grid(times, step), _distinct(times, label_hashes([labels[name] for name in names], len(z)))
    counts, sums = np.bincount(steps), np.bincount(steps, z)
    pairs = counts @ (counts - 1)
    shared = float(np.clip((sums @ sums - z @ z) / pairs, 0, _LARGEST_PARTIAL)) if pairs >= _PAIRS_FOR_A_LAG else 0.0
    # Series that move together are fewer than they seem.
    effective = float(len(z) / (1 + shared * pairs / len(z)))
    return Dependence(_partials(_autocorrelations(z, steps, codes), effective), shared, step, names)


def _on_grid(times: Array, step: float) -> Array:
    """Each time's count of steps from the first. Distinct times are at least one apart."""
    distinct, places = np.unique(times, return_inverse=True)
    return np.r_[0, np.cumsum(np.clip(np.round(np.diff(distinct) / step), 1, _LONGEST_GAP))].astype(int)[places]


def _distinct(times: Array, series: Array) -> Array:
    """A code for each series. Rows that nothing tells apart are dealt out to as many series as they need."""
    return row_codes(pd.Series(times).groupby(row_codes(times, series)).cumcount().to_numpy(), series)


def _autocorrelations(z: Array, steps: Array, codes: Array) -> Array:
    """From lag 0, for as long as each lag has enough pairs."""
    order = np.lexsort((steps, codes))
    gaps = np.where(np.diff(codes[order]) == 0, np.diff(steps[order]), _LONGEST_ORDER + 1)
    places = np.r_[0, np.cumsum(np.minimum(gaps, _LONGEST_ORDER + 1))]
    filled = np.zeros((2, 2 ** int(places[-1] + _LONGEST_ORDER + 1).bit_length()))
    filled[0, places], filled[1, places] = z[order], 1
    products, pairs = np.fft.irfft(np.abs(np.fft.rfft(filled)) ** 2)[:, : min(_LONGEST_ORDER, len(z) // 10) + 1]
    enough = np.logical_and.accumulate(pairs > _PAIRS_FOR_A_LAG)
    return products[enough] / pairs[enough]


def _partials(correlations: Array, count: float) -> Array:
    found, phi, left = [], np.zeros(0), 1.0
    for lag in range(1, len(correlations)):
        partial = (correlations[lag] - phi @ correlations[lag - 1 : 0 : -1]) / left
        if not abs(partial) < _LARGEST_PARTIAL:
            found += [np.sign(partial) * _LARGEST_PARTIAL] * (lag == 1)
            break
        found.append(partial)
        phi, left = np.r_[phi - partial * phi[::-1], partial], left * (1 - partial**2)
    partials = np.array(found)
    bic = np.cumsum(np.r_[0, count * np.log1p(-(partials**2)) + np.log(count)])
    return partials[: int(bic.argmin())]
