"""What every basis offers.

A basis is a set of functions b₁ … b_size of d covariates, with penalties βᵀSβ on f = Σ βⱼbⱼ. Covariates
come as an (n, d) array in their own units. No identifiability constraint is applied. A penalty is
defined up to a positive factor, chosen so that its largest entries are of order one in any units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.records import Record, named_tag
from nestgam_cli.support.registry import Registry

Evaluator = Callable[[Array], Array]


@dataclass(eq=False)
class Basis(Record, ABC, tag="basis"):
    """Never changed once built, so threads may share one."""

    name: ClassVar[str]
    max_dimension: ClassVar[int | None] = 1
    # Whether the coefficients are the function's values at knots, which is how a tensor wants them.
    cardinal: ClassVar[bool] = False
    # Whether it is a spline of one covariate with few knots, straight beyond them, that gives its `pieces`.
    takes_shape: ClassVar[bool] = False

    def __init_subclass__(cls, tag: str | None = None, formerly: str | Sequence[str] = ()) -> None:
        super().__init_subclass__(tag=tag or named_tag(cls, "basis"), formerly=formerly)

    @classmethod
    def default_size(cls, dimension: int) -> int:
        """The k of a term that gives none."""
        return 10

    @classmethod
    def min_size(cls, dimension: int) -> int:
        """The smallest k that leaves something to penalise."""
        return 3

    @classmethod
    def build(cls, x: Array, k: int, period: Sequence[float] | None = None) -> "Basis":
        """The basis for finite `x` with at least `k` distinct rows; only a cyclic one reads `period`.

        It depends on the set of distinct rows alone, and moves with a shift or a positive rescaling.
        """
        raise NotImplementedError(f"{cls.__name__} is not built from covariates alone")

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @property
    @abstractmethod
    def null_dimension(self) -> int:
        """The dimension of the space that no penalty touches."""

    @abstractmethod
    def design(self, x: Array) -> Array:
        """The functions at the rows of `x`: (n, size), in either memory order."""

    @abstractmethod
    def penalties(self) -> list[Array]:
        """Positive semi-definite (size, size) matrices, one for each smoothing parameter."""

    @abstractmethod
    def constant(self) -> Array | None:
        """The coefficients of the function 1, or None where the basis does not span it."""

    def spared_by_shrinkage(self, penalised: Array) -> Array:
        """Each column of coefficients, less the unpenalised function that a penalty on the null space would see."""
        return penalised

    def pieces(self, mix: Array) -> Array:
        """For a basis that `takes_shape`: the mixed functions as polynomials, in the form of `shapes.inequalities`."""
        raise NotImplementedError

    def evaluator(self, mix: Array) -> Evaluator:
        """x ↦ (design(x) @ mix)ᵀ as a new C-contiguous (m, n) array, for `mix` of shape (size, m)."""
        return lambda x: np.ascontiguousarray(mix.T @ self.design(x).T)


BASES: Registry[type[Basis]] = Registry("basis", "nestgam_cli.bases", "nestgam.bases")


def unit_scaled(penalty: Array) -> Array:
    """`penalty` made exactly symmetric, with 1 as its largest entry."""
    return (penalty + penalty.T) / (2 * penalty.diagonal().max())


def row_chunks(rows: int, step: int) -> list[slice]:
    """Consecutive runs of at most `step` rows, for work that should stay in the cache."""
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]
