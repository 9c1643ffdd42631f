"""Chosen products of orthonormal margins' functions, with the penalties of a tensor product.

Each margin's penalty is diagonal, and so is I ⊗ S ⊗ I. The products are scaled so that the penalties sum to the
identity, and those with no penalty come first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array


@dataclass(frozen=True, eq=False)
class Products:
    functions: Array  # (margins, products): which function of each margin, 0 being the constant
    roughness: Array  # (margins, products)
    degrees: Array  # of each product, as of a polynomial

    @classmethod
    def of(cls, roughness: Sequence[Array], degrees: Sequence[Array]) -> "Products":
        """All of them, from the roughness and the degree of each margin's functions."""
        functions = np.indices([len(each) for each in roughness]).reshape(len(roughness), -1)
        rough, degree = (np.array([*map(np.take, each, functions)]) for each in (roughness, degrees))
        return cls(functions, rough, degree.sum(axis=0))[np.argsort(rough.any(axis=0), kind="stable")]

    def __getitem__(self, chosen: Array | np.bool_) -> "Products":
        return Products(self.functions[:, chosen], self.roughness[:, chosen], self.degrees[chosen])

    def __len__(self) -> int:
        return len(self.degrees)

    @property
    def names(self) -> list[str]:
        return [f"basis.{'.'.join(map(str, each + 1))}" for each in self.functions.T]

    @property
    def is_curved(self) -> Array:
        return np.asarray(self.roughness.any(axis=0))

    @cached_property
    def _scales(self) -> Array:
        return np.where(self.is_curved, self.roughness.sum(axis=0), 1) ** -0.5

    def roots(self) -> list[Array]:
        """Of each margin's penalty on the curved products. It has no rows if they are all straight along it."""
        shares = (self.roughness * self._scales**2)[:, self.is_curved]
        return [np.diag(np.sqrt(each))[each > 0] for each in shares]

    def at(self, factors: Sequence[Array], scaled: bool = True) -> Array:
        """(products, points), from each margin's (functions, points)."""
        values = factors[0][self.functions[0]]
        for factor, chosen in zip(factors[1:], self.functions[1:]):
            values *= factor[chosen]
        if scaled:
            values *= self._scales[:, None]
        return values
