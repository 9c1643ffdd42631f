"""The eigenvectors of largest absolute eigenvalue of a symmetric matrix known by its products.

Block Lanczos needs a little over two products for each vector wanted, so it beats a full decomposition
until the vectors wanted are about a quarter of all.
"""

from collections.abc import Callable

import numpy as np

from nestgam_cli.arrays import Array

_RESIDUAL = 1e-10  # relative to each vector's own eigenvalue
_TIE = 1e-7
_SPARE = 4  # found beyond those wanted, to see a tie at the cut whole

Product = Callable[[Array], Array]


def probes(count: int, length: int) -> Array:
    """Fixed rows in general position. NumPy never changes the legacy generator's stream."""
    return np.random.RandomState(0).random_sample((count, length)) - 0.5


def leading_eigenpairs(
    times: Product, order: int, count: int, block: int, matrix: Array | None = None
) -> tuple[Array, Array]:
    """`count` eigenvalues and their vectors, as rows; `times(V)` is V @ A for the (order, order) A.

    `block` is how many rows `times` takes at once, and no eigenvalue may repeat more often.
    `matrix` is A, if it is at hand.
    """
    wanted = min(count + _SPARE, order)
    found = _lanczos(times, order, wanted, block)
    if found is None:
        values, vectors = np.linalg.eigh(times(np.eye(order)) if matrix is None else matrix)
        leading = np.argsort(-np.abs(values))[:wanted]
        found = values[leading], vectors.T[leading]
    return _cut(*found, count)


def _lanczos(times: Product, order: int, count: int, block: int) -> tuple[Array, Array] | None:
    """None where the Krylov space would take up so much of the whole that nothing is saved."""
    limit = 3 * order // 4
    next_check = 2 * count + 8 * block
    if next_check > 0.65 * order:
        return None
    krylov = np.empty((limit + 2 * block, order))
    projected = np.zeros((limit + block, limit + block))
    krylov[:block] = np.linalg.qr(probes(block, order).T)[0].T
    for end in range(block, limit + block, block):
        known, newest = krylov[:end], slice(end - block, end)
        image = times(krylov[newest])
        # In exact arithmetic the image overlaps only the last two blocks; the rest is rounding.
        recent = slice(max(end - 2 * block, 0), end)
        projected[newest, recent] = image @ krylov[recent].T
        image -= projected[newest, recent] @ krylov[recent]
        krylov[end : end + block] = following = _orthonormal_to(known, image)
        if end >= next_check:
            values, vectors = np.linalg.eigh(projected[:end, :end])
            leading = np.argsort(-np.abs(values))[:count]
            values, vectors = values[leading], vectors[:, leading]
            residuals = np.linalg.norm(following @ image.T @ vectors[newest], axis=0)
            if np.all(residuals <= _RESIDUAL * np.abs(values) + 1e-17 * abs(values[0])):
                return values, vectors.T @ known
            next_check = end + max(block, end // 8)
    return None


def _orthonormal_to(known: Array, rows: Array) -> Array:
    """Orthonormal rows that span what `rows` adds to `known`."""
    rows = np.linalg.qr(rows.T)[0].T
    for _ in range(4):
        overlap = rows @ known.T
        rows = np.linalg.qr((rows - overlap @ known).T)[0].T
        # A pass that removes much leaves rounding errors that are large beside what remains.
        if np.linalg.norm(overlap) < 0.5:
            break
    return rows


def _cut(values: Array, vectors: Array, count: int) -> tuple[Array, Array]:
    """The first `count` pairs. Points on a grid give tied eigenvalues: rounding must not pick among them."""
    tied = np.flatnonzero(np.abs(values - values[count - 1]) <= _TIE * abs(values[count - 1]))
    if tied[-1] >= count:
        rotation = np.linalg.qr(vectors[tied] @ probes(len(tied), vectors.shape[1]).T)[0]
        vectors[tied] = rotation.T @ vectors[tied]
    return values[:count], vectors[:count]
