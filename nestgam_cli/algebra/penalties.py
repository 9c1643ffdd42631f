"""All of a model's penalties, as one stack of roots."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.arrays import Array, consecutive


class Penalties:
    """Penalty g is ‖R_g ζ‖² on a run of `columns`, where a root of None is the identity. R stacks every R_g.

    An identity may cover only some positions `among` its run. The identities are handled together, since a `by`
    may have hundreds.
    """

    def __init__(
        self, size: int, columns: Sequence[slice], roots: Sequence[Array | None], among: Sequence[Array | None] = ()
    ) -> None:
        self.size, self.columns = size, columns
        self.first_columns = np.array([own.start for own in columns], dtype=int)
        ranks = [own.stop - own.start if root is None else root.shape[0] for own, root in zip(columns, roots)]
        scattered = {g: positions for g, positions in enumerate(among) if positions is not None}
        ranks = [len(scattered[g]) if g in scattered else rank for g, rank in enumerate(ranks)]
        self.ranks, self.rows = np.array(ranks, dtype=int), consecutive(ranks)
        self.owner = np.repeat(np.arange(len(ranks)), self.ranks)  # of each row of R
        self.rooted = [(g, root) for g, root in enumerate(roots) if root is not None]
        self.plain_rows = np.flatnonzero(np.array([root is None for root in roots], dtype=bool)[self.owner])
        offsets = self.first_columns - (np.cumsum(self.ranks) - self.ranks)
        self.plain_columns = self.plain_rows + offsets[self.owner[self.plain_rows]]
        for g, positions in scattered.items():
            self.plain_columns[self.owner[self.plain_rows] == g] = columns[g].start + positions

    def __len__(self) -> int:
        return len(self.rows)

    def times(self, values: Array, lambdas: Array) -> Array:
        """E @ values, where E stacks every √λ_g R_g."""
        product = np.empty((len(self.owner), *values.shape[1:]))
        product[self.plain_rows] = values[self.plain_columns]
        for g, root in self.rooted:
            product[self.rows[g]] = root @ values[self.columns[g]]
        np.multiply(product.T, np.sqrt(lambdas)[self.owner], out=product.T)
        return product

    def transposed_times(self, values: Array, lambdas: Array) -> Array:
        """Eᵀ @ values."""
        values = (values.T * np.sqrt(lambdas)[self.owner]).T
        product = np.zeros((self.size, *values.shape[1:]))
        product[self.plain_columns] = values[self.plain_rows]
        for g, root in self.rooted:
            product[self.columns[g]] += root.T @ values[self.rows[g]]
        return product

    def totals(self, values: Array) -> Array:
        """The sums over each penalty's rows."""
        return np.add.reduceat(values, np.cumsum(self.ranks) - self.ranks) if len(self) else values

    def sparse(self, lambdas: Array) -> Sparse:
        """E."""
        root = self._sparse.copy()
        root.data *= np.repeat(np.sqrt(lambdas)[self.owner], np.diff(root.indptr))
        return root

    @cached_property
    def _sparse(self) -> Sparse:
        from scipy.sparse import coo_array, csr_array

        entries = [(self.plain_rows, self.plain_columns, np.ones(len(self.plain_rows)))]
        for g, root in self.rooted:
            own = coo_array(root)
            entries.append((own.row + self.rows[g].start, own.col + self.columns[g].start, own.data))
        rows, columns, values = map(np.concatenate, zip(*entries))
        return csr_array((values, (rows, columns)), shape=(len(self.owner), self.size))
