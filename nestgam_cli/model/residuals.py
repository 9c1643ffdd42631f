"""The residuals of the training rows, in any family, as transformations that read the fit are given them.

A residual's precision is the score that it brings, per unit. In an exponential family that is Fisher's information,
and under heavy tails it is small for an outlier.
"""

from functools import cache

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.problem import Likelihood
from nestgam_cli.errors import InputError
from nestgam_cli.families.mixture import mixed
from nestgam_cli.transforms.base import Residuals

_STEP = 1e-4  # in the first predictor's unit, for the slope of the mean
_TINY = 1e-6  # likewise, a residual too small to divide by; and a share of the usual information
_SHARES = (np.arange(8) + 0.5) / 8  # of the probability of a count or of a bound, at which its residual is taken


def residuals_at(likelihood: Likelihood, eta: list[Array]) -> Residuals:
    """Where a response is only known to lie in an interval, as at a bound, its residual is a Newton step."""
    family, y, given = likelihood.family, likelihood.response, likelihood.given
    if family.ordered:
        working, information = _newton_steps(likelihood, eta)
    else:
        working, information, at_centre = _working_residuals(likelihood, eta)
        if given.bounds and (is_censored := (y <= given.bounds[0]) | (y >= given.bounds[1])).any():
            steps, curvatures = _newton_steps(likelihood, eta)
            working = np.where(is_censored, steps - at_centre / curvatures, working)
            information = np.where(is_censored, curvatures, information)

    def sizes() -> Array:
        distribution = mixed(family, np.array(eta), None, given)
        shares = _SHARES if family.discrete or family.censored else [0.5]
        return np.mean([np.abs(distribution.normal_score(y, np.full(len(y), share))) for share in shares], axis=0)

    return Residuals(working, information * likelihood.weights, cache(sizes), np.zeros(len(y)))


def _working_residuals(likelihood: Likelihood, eta: list[Array]) -> tuple[Array, Array, Array]:
    """(y − E y) / (dE y/dη), or y − μ in a location family; their precisions; and the score of a residual of zero."""
    family, y, trials = likelihood.family, likelihood.response, likelihood.given.trials
    if family.location:
        centre, slope = eta[0], np.ones(len(y))
    else:
        step = _STEP * likelihood.unit[0]
        below, centre, above = (family.at([eta[0] + move, *eta[1:]], trials).mean() for move in (-step, 0, step))
        slope = (above - below) / (2 * step)
    if not np.isfinite([centre, slope]).all():
        raise InputError(
            f"The fitted {family.name} distribution has no mean in some rows, so their residuals cannot be averaged. "
            "Take out residual_smooth, or model the logarithm of the response."
        )
    is_seen = slope != 0  # a row of no trials says nothing
    working = np.divide(y - centre, slope, out=np.zeros(len(y)), where=is_seen)
    at_zero, observed = (family.derivatives(each, eta, 2, trials).terms for each in (centre, y))
    is_tiny = np.abs(working) < _TINY * likelihood.unit[0]
    information = np.where(is_tiny, -at_zero.get((0, 0), 0.0), (observed[0,] - at_zero[0,]) / (working + is_tiny))
    information = np.maximum(information, 0)
    is_inside = is_seen & ((y > bounds[0]) & (y < bounds[1]) if (bounds := likelihood.given.bounds) else True)
    if not np.isfinite(information[is_inside]).all() or not information[is_inside].any():
        information = np.ones(len(y))  # any weights give a valid average, only a noisier one
    return working, np.where(is_seen, information, 0), np.nan_to_num(at_zero[0,], posinf=0, neginf=0)


def _newton_steps(likelihood: Likelihood, eta: list[Array]) -> tuple[Array, Array]:
    """Score over curvature, and the curvature. Averages use only their product, so a floor under it does no harm."""
    terms = likelihood.family.derivatives(likelihood.response, eta, 2, likelihood.given).terms
    curvatures = np.maximum(-terms[0, 0], _TINY * np.mean(terms[0,] ** 2))
    return terms[0,] / curvatures, curvatures
