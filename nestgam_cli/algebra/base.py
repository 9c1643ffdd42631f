"""What the engine asks of a Hessian, of its factor, and of a covariance."""

from abc import ABC, abstractmethod
from typing import Any, Self

from nestgam_cli.algebra.jacobian import Jacobian
from nestgam_cli.algebra.penalties import Penalties
from nestgam_cli.arrays import EVERY, NONE, Array, Index


class Matrix(ABC):
    """A symmetric matrix over the coefficients."""

    @abstractmethod
    def __matmul__(self, right: Array) -> Array: ...

    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def at(self, rows: Index, columns: Index) -> Array:
        """Some entries, as an array that must not be changed."""

    def on(self, columns: Index) -> Array:
        return self.at(columns, columns)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.on(EVERY).copy()


class Symmetric(Matrix):
    """A Hessian, or a part of one. The methods that add work in place."""

    @abstractmethod
    def __iadd__(self, other: Any) -> Self: ...

    @abstractmethod
    def __mul__(self, factor: float) -> Self: ...

    @abstractmethod
    def add_at(self, rows: Index, columns: Index, values: Array) -> None:
        """Outside the eliminated levels. The caller keeps the matrix symmetric."""

    @abstractmethod
    def add_prior(self, diagonal: Array, penalties: Penalties, lambdas: Array) -> None: ...

    def add_products(self, left: Jacobian, right: Jacobian, weights: Array) -> None:
        """Σ wᵢ leftᵢ rightᵢᵀ, and for two different Jacobians its transpose too."""
        product = left.dense_product(right, weights)
        self.add_at(left.columns, right.columns, product)
        if left is not right:
            self.add_at(right.columns, left.columns, product.T)

    @abstractmethod
    def take(self, columns: Array) -> "Symmetric":
        """The matrix of these coefficients alone."""

    @abstractmethod
    def cleared(self, columns: Array) -> Self:
        """A copy with zeros in these rows and columns, which are outside the eliminated levels."""

    @abstractmethod
    def is_finite(self) -> bool: ...

    @abstractmethod
    def factor(self, without: Array = NONE) -> "Factor | None":
        """None unless it is positive definite. Coefficients that it is `without` count as known."""

    @abstractmethod
    def repaired(self, groups: Array, without: Array = NONE) -> "Factor":
        """Its factor or, if it is indefinite, that of a definite matrix near it. `groups` are the predictors."""


class Factor(ABC):
    @abstractmethod
    def solve(self, right: Array) -> Array: ...

    @abstractmethod
    def log_determinant(self) -> float: ...

    @abstractmethod
    def covariance(self) -> "Covariance":
        """The inverse of the matrix."""


class Covariance(Matrix):
    """V. Below, S_g is penalty g times its λ."""

    @abstractmethod
    def __add__(self, other: Any) -> Self: ...

    @abstractmethod
    def plus(self, vectors: Array, core: Array) -> Self:
        """V + vectors @ core @ vectorsᵀ."""

    @abstractmethod
    def form(self, left: Jacobian, right: Jacobian) -> Array:
        """leftᵢᵀ V rightᵢ for each row."""

    @abstractmethod
    def times(self, rows: Index, jacobian: Jacobian) -> Array:
        """Some rows of V J, outside the eliminated levels."""

    @abstractmethod
    def product_diagonal(self, other: Any) -> Array:
        """diag(V A), for a `Symmetric` A."""

    @abstractmethod
    def squared_product_diagonal(self, other: Any) -> Array:
        """diag(V A V A)."""

    @abstractmethod
    def penalty_traces(self, penalties: Penalties, lambdas: Array) -> tuple[Array, Array]:
        """tr(V S_g), and tr(V S_g V S_h)."""

    @abstractmethod
    def penalty_sandwich(self, penalties: Penalties, lambdas: Array, weights: Array) -> Self:
        """Σ_gh weights_gh V S_g V S_h V."""

    @abstractmethod
    def sandwich(self, diagonal: Array) -> Self:
        """V diag(diagonal) V."""

    @abstractmethod
    def stored(self) -> Any:
        """What a run keeps: enough for any entry that one row can touch."""

    # For tests of one term, whose information is of the same form as its covariance.

    @abstractmethod
    def take(self, columns: Array) -> "Covariance":
        """That of one term's coefficients."""

    @abstractmethod
    def inverse(self) -> Self: ...

    @abstractmethod
    def __sub__(self, other: Any) -> Self:
        """Less the same term's part of a `Symmetric`."""

    @abstractmethod
    def power_traces(self) -> Array:
        """The traces of its first three powers."""

    @abstractmethod
    def along(self, directions: Array) -> Self:
        """Bᵀ V B, where B is block diagonal with one of `directions` for each level."""

    @abstractmethod
    def chi_square(self, score: Array) -> tuple[float, int]:
        """scoreᵀ V⁺ score and the rank, less the directions that have next to no information."""
