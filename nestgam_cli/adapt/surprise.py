"""What a response says of its first predictor, in any family: a score, and the information behind it."""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.families import Family
from nestgam_cli.model.adaptation import Adaptation, Observations


def centre_of(family: Family, eta: Array, trials: Array) -> Array:
    """The mean, or the median where a tail is too heavy for one."""
    distribution = family.at(list(eta), trials)
    mean = distribution.mean()
    return mean if np.isfinite(mean).all() else np.where(np.isfinite(mean), mean, distribution.quantile(0.5))


def is_linear(family: Family, adaptation: Adaptation) -> bool:
    """Whether the response is the first predictor plus noise of a known scale, so that the filter is Kalman's own."""
    scale = adaptation.spread_predictor
    return family.location and scale is not None and family.parameters[scale] in family.in_response_units


def curvature(family: Family, eta: Array, trials: Array, values: Array) -> Array:
    return -family.derivatives(values, list(eta), 2, trials).terms[0, 0] + np.zeros(len(values))


def information(family: Family, adaptation: Adaptation, eta: Array, trials: Array) -> Array:
    """Of rows whose predictors are (predictors, rows). At the mean, an exponential family's curvature is Fisher's."""
    if (scale := adaptation.spread_predictor) is not None and is_linear(family, adaptation):
        nominal = family.links[scale].inverse(eta[scale]) ** -2.0
    else:
        nominal = curvature(family, eta, trials, centre_of(family, eta, trials))
    found = adaptation.information_factor * nominal
    return np.where((found > 0) & np.isfinite(found), found, np.where(trials > 0, 1 / adaptation.variance, 1e-300))


def score_and_information(
    family: Family, adaptation: Adaptation, eta: Array, trials: Array, values: Array
) -> tuple[Array, Array]:
    own = information(family, adaptation, eta, trials)
    if is_linear(family, adaptation):
        return (values - centre_of(family, eta, trials)) * own, own
    return np.nan_to_num(family.derivatives(values, list(eta), 1, trials).terms[0,] + np.zeros(len(values))), own


class Surprise:
    """The same for a run of observations, once their first predictor has moved by `shift`, which is (rows, rates)."""

    def __init__(self, family: Family, adaptation: Adaptation, seen: Observations) -> None:
        self._family, self._adaptation, self._seen = family, adaptation, seen
        self.is_linear = is_linear(family, adaptation)
        if self.is_linear:
            found = score_and_information(family, adaptation, seen.eta.T, seen.trials, seen.values)
            self._score, self._information = (each[:, None] for each in found)

    def __call__(self, rows: slice, shift: Array) -> tuple[Array, Array]:
        if self.is_linear:
            return self._score[rows] - shift * self._information[rows], self._information[rows]
        seen = self._seen
        eta, trials, values = (np.repeat(x[rows], shift.shape[1], 0) for x in (seen.eta, seen.trials, seen.values))
        eta[:, 0] += shift.ravel()
        score, own = score_and_information(self._family, self._adaptation, eta.T, trials, values)
        return score.reshape(shift.shape), own.reshape(shift.shape)
