"""Array types, and the weighted summaries that every layer standardises by."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = slice | Array

EVERY, NONE = slice(None), np.zeros(0, dtype=int)


def consecutive(sizes: Sequence[int], first: int = 0) -> list[slice]:
    """Slices of these sizes, end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


def crossed(rows: Index, columns: Index) -> tuple[Index, Index]:
    """The index of a matrix's entries in these rows and columns."""
    return (rows, columns) if isinstance(rows, slice) or isinstance(columns, slice) else (rows[:, None], columns)


def weighted_mean(values: Array, weights: Array) -> Any:
    """The mean of `values` along their last axis, which has an entry for each of the `weights`.

    >>> weighted_mean(np.array([[2.0, 6.0]]), np.array([3.0, 1.0]))
    array([3.])
    """
    return values @ weights / weights.sum()


def weighted_spread(values: Array, weights: Array) -> Any:
    """The standard deviation along the last axis, with Σw as the divisor.

    >>> weighted_spread(np.array([[2.0, 6.0]]), np.ones(2))
    array([2.])
    """
    centred = values - np.expand_dims(weighted_mean(values, weights), -1)
    return np.sqrt(weighted_mean(centred * centred, weights))


def weighted_covariance(first: Array, second: Array, weights: Array) -> float:
    """The covariance of two vectors, divided by Σw.

    >>> weighted_covariance(np.array([2.0, 6.0]), np.array([1.0, 0.0]), np.ones(2))
    -1.0
    """
    centred = (values - weighted_mean(values, weights) for values in (first, second))
    return float(weighted_mean(np.multiply(*centred), weights))


def column_dot(left: Array, right: Array) -> Array:
    """The dot product of each column of one matrix with the same column of another; one column broadcasts.

    >>> column_dot(np.array([[1, 2], [3, 4]]), np.array([[1], [10]]))
    array([31, 42])
    """
    return np.einsum("ij,ij->j", left, right)


def is_constant(values: Array) -> bool:
    """Whether the values differ by no more than rounding.

    >>> is_constant(np.array([0.3, 0.1 + 0.2]))
    True
    """
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def psd_root(matrix: Array, tolerance: float = 1e-13) -> Array:
    """R of full row rank with RᵀR the matrix, less eigenvalues below `tolerance` of the largest.

    >>> abs(psd_root(np.diag([4.0, 0.0])))
    array([[2., 0.]])
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = values > tolerance * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T
