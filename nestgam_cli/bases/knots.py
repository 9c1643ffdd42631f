"""Knots chosen by rank among the distinct covariate values, so that order, repeats and units do not count."""

import numpy as np

from nestgam_cli.arrays import Array

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def distinct_rows(x: Array) -> Array:
    """The distinct rows in lexicographic order; several times faster than `np.unique(x, axis=0)`."""
    x = np.asarray(x, dtype=float)
    if x.shape[1] == 1:
        return np.unique(x[:, 0])[:, None]
    ordered = x[np.lexsort(x.T[::-1])]
    return ordered[np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])]


def quantile_knots(distinct: Array, count: int) -> Array:
    """Knots at evenly spaced ranks of the sorted values, interpolated, from the first to the last."""
    ranks = np.arange(count) * (len(distinct) - 1) / (count - 1)
    return np.interp(ranks, np.arange(len(distinct)), distinct)


def representative_rows(distinct: Array, count: int) -> Array:
    """At most `count` of the sorted distinct rows, spread as the rows are.

    Unlike a random draw, a stratified choice leaves neither holes nor clumps.
    """
    if len(distinct) <= count:
        return distinct
    if distinct.shape[1] == 1:
        return distinct[np.arange(count) * (len(distinct) - 1) // (count - 1)]
    return distinct[np.sort(_one_per_cell(distinct, np.arange(len(distinct)), count, axis=0))]


def _one_per_cell(points: Array, members: Array, count: int, axis: int) -> Array:
    """Cut `members` into slabs of equal numbers along each axis in turn, and pick one from every cell."""
    members = members[np.argsort(points[members, axis], kind="stable")]
    axes_left = points.shape[1] - axis
    # Rounding the same way in every cell would favour one side of them all, so the offset varies.
    offset = members[0] * _GOLDEN_RATIO % 1
    if axes_left == 1 or count == 1:
        return members[(np.arange(count) * len(members) + int(offset * len(members))) // count]
    slabs = round(count ** (1 / axes_left))
    shares = np.arange(slabs + 1) * count // slabs
    groups = np.split(members, (shares[1:-1] * len(members) + int(offset * count)) // count)
    return np.concatenate(
        [_one_per_cell(points, group, int(share), axis + 1) for group, share in zip(groups, np.diff(shares))]
    )
