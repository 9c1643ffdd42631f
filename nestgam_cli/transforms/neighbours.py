"""Each row's nearest records, among those that it may use.

Distances are compared in single precision, so that rounding cannot tell equal ones apart, and a tie
goes to the earlier record. Callers order the records by their content.
"""

from collections.abc import Callable

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.support.parallel import in_order

# Whether each of some rows (a column) may use each of its candidate records (a row of them for each).
Eligible = Callable[[Array, Array], Array]

_CHUNK = 500_000
_SMALL_GROUP = 64


def widest_group(record_groups: Array) -> int:
    return int(np.bincount(record_groups).max(initial=0))


def nearest(
    points: Array, groups: Array, records: Array, record_groups: Array, eligible: Eligible, wanted: int
) -> Array:
    """(rows, wanted) positions among the records of the row's own group, nearest first, padded with -1."""
    count = max(groups.max(initial=0), record_groups.max(initial=0)) + 1
    members = np.argsort(record_groups, kind="stable")
    edges = np.searchsorted(record_groups[members], np.arange(count + 1))
    sizes = np.diff(edges)
    found = np.full((len(points), wanted), -1, dtype=np.int32)
    is_small = sizes <= max(_SMALL_GROUP, 2 * wanted)

    def compare_all(rows: Array) -> None:
        slots = np.arange(sizes[groups[rows]].max())
        candidates = members[np.minimum(edges[groups[rows], None] + slots, len(members) - 1)]
        distances = np.sqrt(((records[candidates] - points[rows, None]) ** 2).sum(axis=2))
        allowed = (slots < sizes[groups[rows], None]) & eligible(rows[:, None], candidates)
        chosen, _ = _closest(distances, candidates, allowed, wanted)
        found[rows, : chosen.shape[1]] = chosen

    direct = np.flatnonzero(is_small[groups] & (sizes[groups] > 0))
    list(in_order(compare_all, _chunks(direct, sizes[is_small].max(initial=1))))

    by_group = np.argsort(groups, kind="stable")
    row_edges = np.searchsorted(groups[by_group], np.arange(count + 1))
    for group in np.flatnonzero(~is_small & (np.diff(row_edges) > 0)):
        rows = by_group[row_edges[group] : row_edges[group + 1]]
        _search_tree(points, rows, records, members[edges[group] : edges[group + 1]], eligible, found)
    return found


def _search_tree(points: Array, rows: Array, records: Array, members: Array, eligible: Eligible, found: Array) -> None:
    """Ask a k-d tree for ever more neighbours, for the rows whose last place is still in doubt."""
    from scipy.spatial import KDTree

    tree, wanted = KDTree(records[members], balanced_tree=False), found.shape[1]
    rows = rows[np.argsort(points[rows, 0], kind="stable")]  # nearby queries share the cache
    asked = wanted + 2

    def query(chunk: Array) -> Array:
        distances, positions = tree.query(points[chunk], asked)
        candidates = members[positions]
        found[chunk], last = _closest(distances, candidates, eligible(chunk[:, None], candidates), wanted)
        return chunk[last >= distances[:, -1].astype(np.float32)]

    while len(rows):
        rows = np.concatenate(list(in_order(query, _chunks(rows, asked))))
        if asked == len(members):
            break
        asked = min(3 * asked, len(members))


def _closest(distances: Array, candidates: Array, allowed: Array, wanted: int) -> tuple[Array, Array]:
    """The nearest allowed candidates, and the distance of the last of them."""
    rounded = np.where(allowed, distances, np.inf).astype(np.float32)
    # The bits of a non-negative float sort as its value does.
    keys = np.sort(rounded.view(np.int32).astype(np.int64) << 32 | candidates, axis=1)[:, :wanted]
    rounded = (keys >> 32).astype(np.int32).view(np.float32)
    return np.where(np.isfinite(rounded), keys & 0xFFFFFFFF, -1), rounded[:, -1]


def _chunks(rows: Array, width: int) -> list[Array]:
    step = max(1, _CHUNK // max(width, 1))
    return [rows[first : first + step] for first in range(0, len(rows), step)]
