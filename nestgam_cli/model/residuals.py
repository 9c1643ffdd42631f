"""The residuals of the training rows, in any family, as transformations that read the fit are given them."""

from functools import cache

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.problem import Likelihood
from nestgam_cli.errors import InputError
from nestgam_cli.transforms.base import Residuals

_STEP = 1e-4  # in the first predictor's unit, for the slope of the mean
_TINY = 1e-6  # likewise, a residual too small to divide by


def residuals_at(likelihood: Likelihood, eta: list[Array]) -> Residuals:
    """(y − E y) / (dE y/dη), as in reweighted least squares, or y − μ in a location family.

    A residual's precision is the score that it brings, per unit. In an exponential family that is Fisher's
    information, and under heavy tails it is small for an outlier.
    """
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
    if not np.isfinite(information[is_seen]).all() or not information[is_seen].any():
        information = np.ones(len(y))  # any weights give a valid average, only a noisier one
    # A count stands at the middle of its step, so that nothing is drawn at random.
    normal_scores = cache(lambda: family.at(eta, trials).normal_score(y, np.full(len(y), 0.5)))
    return Residuals(working, np.where(is_seen, information, 0) * likelihood.weights, normal_scores, np.zeros(len(y)))
