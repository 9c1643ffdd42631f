"""Array types, and the weighted summaries that every layer standardises by."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def weighted_mean(values: Array, weights: Array) -> Any:
    """The mean along the last axis."""
    return values @ weights / weights.sum()


def weighted_spread(values: Array, weights: Array) -> Any:
    """The standard deviation along the last axis, with Σw as the divisor."""
    centred = values - np.expand_dims(weighted_mean(values, weights), -1)
    return np.sqrt(weighted_mean(centred * centred, weights))
