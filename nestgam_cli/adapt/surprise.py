"""What a response says of its first predictor, in any family: a score, and the information behind it."""

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families import Family
from nestgam_cli.families.mixture import mixed
from nestgam_cli.model.adaptation import Adaptation, Observations

NORMAL_MEAN_SIZE = np.sqrt(2 / np.pi)  # E|z|
_EXTREME = 1e-15  # the least probability in a tail, so that no draw is infinite


def centre_of(family: Family, eta: Array, trials: Array) -> Array:
    """The mean, or the median where a tail is too heavy for one."""
    distribution = family.at(list(eta), trials)
    mean = distribution.mean()
    return mean if np.isfinite(mean).all() else np.where(np.isfinite(mean), mean, distribution.quantile(0.5))


def is_linear(family: Family, adaptation: Adaptation) -> bool:
    """Whether the response is the first predictor plus noise of a known scale, so that the filter is Kalman's own."""
    scale = adaptation.spread_predictor
    return family.location and scale is not None and family.parameters[scale] in family.in_response_units


def derivative(family: Family, eta: Array, trials: Array, values: Array, order: int) -> Array:
    """Of the log-density in the first predictor. Holding the others spares a series such as the Tweedie's."""
    density = family.log_density(values, family.bind([*jets.variables([eta[0]], order), *eta[1:]], trials))
    assert isinstance(density, jets.Jet)
    return density.terms[(0,) * order] + np.zeros(len(values))


def curvature(family: Family, eta: Array, trials: Array, values: Array) -> Array:
    return -derivative(family, eta, trials, values, 2)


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
    return np.nan_to_num(derivative(family, eta, trials, values, 1)), own


def beyond(limit: Array) -> tuple[Array, Array, Array]:
    """Of a standard normal variable that is known only to exceed `limit`.

    Returns its mean, its mean size, and the share of its variance that is gone.
    """
    mean = NORMAL_MEAN_SIZE / special.erfcx(limit / np.sqrt(2))
    size = np.where(limit < 0, NORMAL_MEAN_SIZE / special.ndtr(np.abs(limit)) - mean, mean)
    return mean, size, mean * (mean - limit)


def uncensored(family: Family, seen: Observations) -> Array:
    """The values, with a draw from the fitted tail in place of each that is censored."""
    if not seen.sides.any():
        return seen.values
    scores = mixed(family, seen.eta.T, None, seen.given).residuals(seen.values, np.random.default_rng(0))
    return np.where(seen.sides == 0, seen.values, at_scores(family, seen.eta.T, seen.trials, scores))


def at_scores(family: Family, eta: Array, trials: Array, scores: Array) -> Array:
    """The responses that have these normal scores."""
    return family.quantile(np.clip(special.ndtr(scores), _EXTREME, 1 - _EXTREME), family.bind(list(eta), trials))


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
        seen = self._moved(rows, shift)
        score, own = score_and_information(self._family, self._adaptation, seen.eta.T, seen.trials, seen.values)
        return score.reshape(shift.shape), own.reshape(shift.shape)

    def censored_score(self, rows: slice, shift: Array) -> Array:
        """What the score is expected to be, given only the side of its bound that a response fell on."""
        seen = self._moved(rows, shift)
        scores = self._family.derivatives(seen.values, list(seen.eta.T), 1, seen.given).terms[0,]
        return np.nan_to_num(scores).reshape(shift.shape)

    def _moved(self, rows: slice, shift: Array) -> Observations:
        seen = self._seen.take(np.repeat(np.arange(rows.start, rows.stop), shift.shape[1]))
        seen.eta[:, 0] += shift.ravel()
        return seen
