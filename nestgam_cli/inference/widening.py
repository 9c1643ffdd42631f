"""The warning that plug-in intervals are too narrow, since they leave out the coefficients' uncertainty."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra import Covariance
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.families import Distribution, Given
from nestgam_cli.families.averaging import GaussianAverage
from nestgam_cli.families.mixture import mixed
from nestgam_cli.inference.predictive import Predictive, predictive_covariance
from nestgam_cli.inference.serial import forecast_predictors
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import predictors_at

REMEDY = "set `predictive: posterior` in the spec, or give `--predictive posterior`"

_NOTABLE = 0.1  # a 90% interval that should be a tenth wider holds 86.5%
# Any sound smooth has a few rows at its edges that are just over. So either many rows must be, or some by far.
_MANY = 1 / 3
_MEAN_EXCESS = 0.02  # as when a tenth of the rows are 30% too narrow, or one in fifty by half
_LARGEST_EXCESS = 1.0  # so that one wild row does not speak for thousands
_LEAST_EXCESS = 0.9  # in all, as from one interval that would double: a small test set often has a row at an edge
_MOST_CHECKED = 2000  # a row's variance costs the square of what its prediction does
_LEAST_SENSITIVITY = 0.3  # summed over the predictors; below it no interval widens by a tenth


@dataclass
class Widening:
    """Counts, over batches and groups, the rows whose 90% interval `posterior` would widen."""

    rows: int = 0
    wider: float = 0.0
    excess: float = 0.0
    is_estimate: bool = False

    def add(self, model: Model, rows: TableRows, given: Given, predictive: Predictive) -> None:
        # An adapted spread follows the forecasts' own errors, which hold those of the coefficients.
        if predictive.is_posterior(model) or model.family.categorical or model.adaptation or not (count := len(rows)):
            return
        if count > _MOST_CHECKED:
            chosen = np.random.default_rng(0).permutation(count) < _MOST_CHECKED
            rows, given, self.is_estimate = rows.take(chosen), given[chosen], True
        excess = widening(model, rows, given, predictive.covariance(model)) - _NOTABLE
        excess, each = np.minimum(excess[excess > 0], _LARGEST_EXCESS), count / len(rows)
        self.rows += count
        self.wider += each * len(excess)
        self.excess += each * float(excess.sum())

    def warnings(self, noun: str = "rows") -> list[str]:
        are_far_over = self.excess >= max(_MEAN_EXCESS * self.rows, _LEAST_EXCESS)
        if not self.wider or (self.wider < _MANY * self.rows and not are_far_over):
            return []
        count = f"{'about ' * self.is_estimate}{round(self.wider):,} of {self.rows:,} {noun}"
        cause = "quantiles and scores take the coefficients as known"
        return [f"{cause}, and their uncertainty would widen the intervals of {count} by over a tenth; {REMEDY}"]


def widening(model: Model, rows: TableRows, given: Given, covariance: Covariance) -> Array:
    """The share by which each row's 90% interval would grow, or 0 where that is surely small."""
    with rows.dataset.notes.muted():
        predictors = forecast_predictors(model, rows, predictors_at(model, rows, covariance))
    family, eta, result = model.family, predictors.eta, np.zeros(len(rows))
    plug_in, posterior = (predictive_covariance(model, predictors, setting) for setting in (False, True))
    assert posterior is not None
    plug_in = np.zeros_like(posterior) if plug_in is None else plug_in
    sensitivity = GaussianAverage(family, eta, np.abs(posterior - plug_in), given.trials).sensitivity
    if (at := sensitivity.sum(axis=0) > _LEAST_SENSITIVITY).any():
        before, after = (_width(mixed(family, eta[:, at], each[..., at], given[at])) for each in (plug_in, posterior))
        # An interval that a bound has cut to nothing is not doubled by a trifle.
        uncut = _width(mixed(family, eta[:, at], plug_in[..., at])) if given.bounds else before
        result[at] = (after - before) / uncut
    return result


def _width(distribution: Distribution) -> Array:
    """Each count is spread over a unit, so that a width does not jump by a whole count for a trifle."""
    ends = []
    for level in (0.05, 0.95):
        end = distribution.quantile(level)
        if distribution.family.discrete:
            reached = distribution.cdf(end)
            end = end - (reached - level) / (reached - distribution.cdf(end - 1))
        ends.append(end)
    return ends[1] - ends[0]
