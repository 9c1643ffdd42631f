"""The residuals of the training rows, in any family, as transformations that read the fit are given them."""

from functools import cache

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.problem import Likelihood
from nestgam_cli.errors import InputError
from nestgam_cli.transforms.base import Residuals

_STEP = 1e-4  # in the first predictor's unit, for the slope of the mean


def residuals_at(likelihood: Likelihood, eta: list[Array]) -> Residuals:
    """(y − E y) / (dE y/dη), as in reweighted least squares, or y − μ in a location family.

    The precision is the information at a residual of zero, which in an exponential family is Fisher's.
    """
    family, y, trials = likelihood.family, likelihood.response, likelihood.trials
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
    information = -np.broadcast_to(family.derivatives(centre, eta, 2, trials).terms.get((0, 0), 1.0), len(y))
    is_seen = slope != 0  # a row of no trials says nothing
    if not (information[is_seen] > 0).all() or not np.isfinite(information[is_seen]).all():
        information = np.ones(len(y))  # any weights give a valid average, only a noisier one
    working = np.divide(y - centre, slope, out=np.zeros(len(y)), where=is_seen)
    # A count stands at the middle of its step, so that nothing is drawn at random.
    normal_scores = cache(lambda: family.at(eta, trials).normal_score(y, np.full(len(y), 0.5)))
    return Residuals(working, np.where(is_seen, information, 0) * likelihood.weights, normal_scores, np.zeros(len(y)))
