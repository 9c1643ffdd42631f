"""Links between a parameter θ and its predictor η.

Densities need log θ and log(1 − θ) more often than θ. Each link gives them straight from η, so a
probability of 1 − e⁻⁴⁰ is not rounded to 1 on the way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.jets import Value


@dataclass(frozen=True)
class Link:
    """`inverse`, `log` and `log_complement` take a jet or an array."""

    name: str
    forward: Callable[[Any], Any]
    inverse: Callable[[Value], Value]
    exact_log: Callable[[Value], Value] | None = None
    exact_log_complement: Callable[[Value], Value] | None = None
    unit_free: bool = True
    """Whether a change of 1 in η is a sizeable one whatever the response's unit."""

    def log(self, eta: Value) -> Value:
        return self.exact_log(eta) if self.exact_log else jets.log(self.inverse(eta))

    def log_complement(self, eta: Value) -> Value:
        exact = self.exact_log_complement
        return exact(eta) if exact else jets.log1p(-self.inverse(eta))

    def slope(self, eta: Array) -> Array:
        """dθ/dη."""
        (variable,) = jets.variables([eta], 1)
        with np.errstate(all="ignore"):
            return self.inverse(variable).terms[(0,)] + np.zeros(np.shape(eta))


LinkChoices = Mapping[str, Sequence[Link]]


def _unchanged(x: Value) -> Value:
    return x


@jets.unary
def log_any_event(log_rate: Array) -> Iterator[Any]:
    """log(1 − exp(−t)) as a function of log t: the log-probability that a Poisson count is not zero."""
    t = np.exp(np.clip(log_rate, -700, 6.55))
    rare = np.log(-np.expm1(-t)) + np.minimum(log_rate + 700, 0)
    yield np.where(t < 1, rare, np.log1p(-np.exp(-np.maximum(t, 1))))
    yield (slope := t / np.expm1(t))
    decay = np.where(t < 0.01, t / 2 - t**2 / 12 + t**4 / 720, 1 - slope) - t
    yield (curvature := slope * decay)
    yield curvature * decay - slope * (t + curvature)


@jets.unary
def _any_event(log_rate: Array) -> Iterator[Any]:
    t = np.exp(np.minimum(log_rate, 7))
    yield -np.expm1(-t)
    yield (slope := t * np.exp(-t))
    yield slope * (1 - t)
    yield slope * ((1 - t) ** 2 - t)


@jets.unary
def _cauchy_cdf(x: Array) -> Iterator[Any]:
    yield np.arctan2(1, -x) / np.pi
    shape = 1 / (1 + x * x)
    yield shape / np.pi
    yield -2 * x * shape**2 / np.pi
    yield (6 - 8 * shape) * shape**2 / np.pi


def _log_one_minus_exp(eta: Value) -> Value:
    return jets.where(jets.value_of(eta) < -1, jets.log1p(-jets.exp(eta)), jets.log(-jets.expm1(eta)))


def _cauchy_quantile(p: Array) -> Array:
    return np.tan(np.pi * (p - 0.5))


IDENTITY = Link("identity", _unchanged, _unchanged, unit_free=False)
LOG = Link("log", np.log, jets.exp, _unchanged, _log_one_minus_exp)
SQRT = Link("sqrt", np.sqrt, lambda eta: eta**2, lambda eta: 2 * jets.log(eta), unit_free=False)
INVERSE = Link("inverse", lambda x: 1 / x, lambda eta: 1 / eta, lambda eta: -jets.log(eta), unit_free=False)
LOGIT = Link("logit", special.logit, jets.expit, jets.log_expit, lambda eta: jets.log_expit(-eta))
PROBIT = Link("probit", special.ndtri, jets.ndtr, jets.log_ndtr, lambda eta: jets.log_ndtr(-eta))
CLOGLOG = Link("cloglog", lambda p: np.log(-np.log1p(-p)), _any_event, log_any_event, lambda eta: -jets.exp(eta))
CAUCHIT = Link("cauchit", _cauchy_quantile, _cauchy_cdf, None, lambda eta: jets.log(_cauchy_cdf(-eta)))

# The choices for each kind of parameter, the default first.
REAL = (IDENTITY, LOG, SQRT, INVERSE)
POSITIVE = (LOG, IDENTITY, SQRT, INVERSE)
PROBABILITY = (LOGIT, PROBIT, CLOGLOG, CAUCHIT)


def log_above(floor: float) -> Link:
    """η = log(θ − floor)."""
    return Link("log", lambda theta: np.log(theta - floor), lambda eta: jets.exp(eta) + floor)


def logit_within(low: float, high: float) -> Link:
    """η = logit of θ's position between `low` and `high`."""
    return Link(
        "logit",
        lambda theta: special.logit((theta - low) / (high - low)),
        lambda eta: jets.expit(eta) * (high - low) + low,
    )
