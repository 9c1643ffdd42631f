"""A stationary autoregression of unit variance, seen at any times: what earlier errors say of a later one.

Its parameters are the inverse hyperbolic tangents of the partial autocorrelations, so every value is stationary
(Barndorff-Nielsen and Schou 1973). Lags count usual steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array

_COMPLEX_STEP, _REAL_STEP = 1e-30, 1e-5


def coefficients_of(parameters: Array) -> tuple[Array, Array]:
    """φ, and the autocorrelations at lags 0 to the order, by the recursion of Durbin and Levinson."""
    phi, correlations, unexplained = parameters[:0], np.ones(1, dtype=parameters.dtype), 1.0
    for partial in np.tanh(parameters):
        correlations = np.r_[correlations, phi @ correlations[:0:-1] + partial * unexplained]
        phi, unexplained = np.r_[phi - partial * phi[::-1], partial], unexplained * (1 - partial**2)
    return phi, correlations


def autocorrelation(parameters: Array, lags: Array) -> Array:
    """Lags that are not whole are for order 1, where they take a negative φ as none."""
    phi, first = coefficients_of(parameters)
    if len(phi) == 1:
        whole = np.round(lags)
        sign = np.where(lags == whole, 1 - 2 * (whole % 2), 0) if phi[0].real < 0 else 1
        return sign * (phi[0] * (-1 if phi[0].real < 0 else 1) + 1e-300) ** lags
    distinct, positions = np.unique(np.round(lags).astype(np.int64), return_inverse=True)
    # Powers of the companion matrix, by squaring, carry (ρ₀ … ρ_p−1) on to any lag.
    power, states = np.vstack([np.eye(len(phi))[1:], phi[::-1]]), np.tile(first[:-1], (len(distinct), 1))
    for bit in range(int(distinct.max(initial=0)).bit_length()):
        states, power = np.where((distinct >> bit & 1)[:, None], states @ power.T, states), power @ power
    return states[:, 0][positions].reshape(lags.shape)


def regression(parameters: Array, lags: Array, noise: Array | float = 0.0) -> tuple[Array, Array]:
    """Each error's weights on earlier ones at `lags`, given as (errors, earlier), and the variance that is left.

    A lag of zero stands for no error. Earlier ones may be seen with `noise` of this variance.
    """
    is_seen, identity = lags > 0, np.eye(lags.shape[1])
    among = autocorrelation(parameters, np.abs(lags[:, :, None] - lags[:, None])) + identity * np.expand_dims(noise, -1)
    among = np.where(is_seen[:, :, None] & is_seen[:, None], among, identity)
    towards = autocorrelation(parameters, lags) * is_seen
    weights = towards / among[:, 0] if len(identity) == 1 else np.linalg.solve(among, towards[..., None])[..., 0]
    return weights, 1 - np.sum(weights * towards, axis=1)


def lags_among(series: Array, steps: Array, reach: int) -> Array:
    """(rows, reach): how long before each row the earlier ones of its series are, for rows in order."""
    lags = np.zeros((len(steps), reach))
    for back in range(1, min(reach + 1, len(steps))):
        lags[back:, back - 1] = (steps[back:] - steps[:-back]) * (series[back:] == series[:-back])
    return lags


@dataclass(frozen=True)
class SerialErrors:
    """The errors of a location family on rows that are in order, by series and then by time."""

    columns: slice  # of its parameters, which the marginal likelihood estimates with the scale's
    scale: int  # the predictor that is the log of the scale
    patterns: Array  # the distinct rows of `lags_among`
    pattern_of: Array
    # A skewed family's errors are centred on their mean, as an earlier fit had it: its distance from the location,
    # and the part of that which the innovation's own mean does not supply. Both are in the first predictor's unit.
    centre: Array
    shift: Array

    @classmethod
    def of(cls, columns: slice, scale: int, series: Array, steps: Array) -> "SerialErrors":
        """After a gap, more rows than the order say something of the next, so up to twice as many are read."""
        order = columns.stop - columns.start
        lags = lags_among(series, steps, order if order == 1 else 2 * order)
        lags[(lags[:, :order] == np.arange(1, order + 1)).all(axis=1), order:] = 0
        lags = lags[:, : max(lags.any(axis=0).sum(), 1)]
        keys = np.unique(
            lags @ np.sqrt(np.arange(2, lags.shape[1] + 2) * np.pi), return_index=True, return_inverse=True
        )
        return cls(columns, scale, lags[keys[1]], keys[2], np.zeros(len(lags)), np.zeros(len(lags)))

    @property
    def reach(self) -> int:
        return self.patterns.shape[1]


@dataclass(frozen=True)
class Filter:
    """For each pattern of lags, the weights and then the log of the innovation's share of the scale."""

    patterns: Array
    parameters: Array

    def _at(self, parameters: Array) -> Array:
        try:
            weights, left = regression(parameters, self.patterns)
        except np.linalg.LinAlgError:  # at a unit root, to within rounding
            return np.full((self.patterns.shape[1] + 1, len(self.patterns)), np.nan * parameters[0])
        return np.vstack([weights.T, np.log(left) / 2])

    def _slopes_at(self, parameters: Array) -> Array:
        """By complex steps, which are exact."""
        steps = 1j * _COMPLEX_STEP * np.eye(len(parameters))
        return np.stack([self._at(parameters + step).imag for step in steps], axis=1) / _COMPLEX_STEP

    @cached_property
    def values(self) -> Array:
        """(reach + 1, patterns)."""
        return self._at(self.parameters)

    @cached_property
    def slopes(self) -> Array:
        """(reach + 1, parameters, patterns)."""
        return self._slopes_at(self.parameters)

    @cached_property
    def curvatures(self) -> Array:
        """(reach + 1, parameters, parameters, patterns)."""
        steps = _REAL_STEP * np.eye(len(self.parameters))
        changes = [self._slopes_at(self.parameters + step) - self._slopes_at(self.parameters - step) for step in steps]
        return np.stack(changes, axis=1) / (2 * _REAL_STEP)
