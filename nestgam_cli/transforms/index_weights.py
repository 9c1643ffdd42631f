"""The ways that an index's weights follow from its parameters: free, positive or decaying."""

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Constant, Node, Parameters, Recurrence, apply, concatenate

# Prior standard deviations. A weight's is of the standardised column, in an index of unit variance.
FREE_SPREAD = 10.0
LOG_WEIGHT_SPREAD = 3.0
RATIO_SPREAD = 1.5

_RANDOM_DIRECTIONS = 24


def positive(parameters: Parameters) -> Node:
    """wⱼ = exp(aⱼ). The index is standardised, so a common shift changes nothing and the prior sets it."""
    return apply(jets.exp, parameters)


def decaying(parameters: Parameters) -> Node:
    """w₁ = 1 and wⱼ = wⱼ₋₁ tanh(aⱼ), so that each weight is smaller in size than the one before."""
    ratios = concatenate(Constant(0.0), apply(jets.tanh, parameters))
    return Recurrence(ratios, Constant(np.eye(len(ratios))[0]))


def usual_ratio(count: int) -> float:
    """The centre of the ratios' prior, at which the last weight is about 1/e of the first."""
    return float(np.arctanh(1 - 1 / count))


def positive_start(weights: Array) -> Array:
    if (weights <= 0).any():
        raise InputError("With `constraint: positive`, every weight in `start` must be above zero.")
    return np.log(weights) - np.log(weights).mean()


def decaying_start(weights: Array) -> Array:
    if weights[-1] == 0 or (np.diff(np.abs(weights)) >= 0).any():
        raise InputError("With `constraint: decaying`, `start` must shrink in size and not reach zero.")
    return np.arctanh(weights[1:] / weights[:-1])


def positive_candidates(count: int, rng: np.random.Generator) -> Array:
    """Equal weights, and then a few columns favoured over the rest."""
    favoured = (np.log(count) + 1) * (np.eye(count) - 1 / count)
    return np.vstack([np.zeros(count), rng.permutation(favoured)[:8]])


def decaying_candidates(count: int) -> Array:
    ratios = np.array([1 - 1 / count, 0.9, 0.7, 0.4, 0.1, -0.5, -0.85])
    return np.arctanh(ratios)[:, None] * np.ones(count - 1)


def free_candidates(covariance: Array, shapes: Array, rng: np.random.Generator) -> Array:
    """Equal weights, principal directions, single shapes and random mixtures of the `shapes` (its rows)."""
    values, vectors = np.linalg.eigh(shapes @ covariance @ shapes.T)
    kept = values > 1e-8 * values[-1]
    whitened = (vectors[:, kept] / np.sqrt(values[kept])).T[::-1] @ shapes
    whitened *= np.where(whitened @ np.sqrt(np.arange(2, len(covariance) + 2)) < 0, -1, 1)[:, None]
    if len(whitened) == 1:
        return whitened
    count = min(_RANDOM_DIRECTIONS, 4 * len(whitened))
    random = rng.normal(size=(count, len(shapes))) @ shapes
    every = np.vstack([shapes.sum(axis=0), whitened[:3], shapes[:12], random])
    return every[np.einsum("ij,jk,ik->i", every, covariance, every) > 1e-8 * values[-1]]
