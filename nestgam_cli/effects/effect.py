"""Linear functions of some coefficients, with pointwise 95% intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nestgam_cli.algebra import Covariance
from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.effects.panel import Axis


@dataclass(frozen=True, eq=False)
class Effect:
    """inverse(base + Σ coefficient · column), where the coefficients are the `chosen` of `values`, times `factor`."""

    values: Array
    covariance: Covariance
    chosen: Array
    factor: Array
    axis: Axis
    base: Array | None = None  # the weight of each value in the base; a plain term has none
    inverse: Callable[[Array], Array] | None = None
    freedom: float = np.inf  # of the intervals' t distribution

    @property
    def coefficients(self) -> Array:
        return self.values[self.chosen] * self.factor

    @property
    def neutral(self) -> float | None:
        """The value that means no effect."""
        return None if self.inverse else 0.0

    def part(self, span: slice) -> "Effect":
        return replace(self, chosen=self.chosen[span], factor=self.factor[span])

    def per_unit(self, expression: str, scale: float) -> "Effect":
        """For a term that is multiplied by `expression` / `scale`."""
        axis = replace(self.axis, label=f"{self.axis.label}, {'at 1' if self.inverse else 'per unit'} of {expression}")
        return replace(self, factor=self.factor / scale, axis=axis)

    def at(self, columns: Array) -> dict[str, Array]:
        """`estimate`, `lower` and `upper`, and as a rule `se`, for columns given as (coefficients, points)."""
        columns = columns * self.factor[:, None]
        variance = column_dot(columns, self.covariance.on(self.chosen) @ columns)
        return self._described(self.values[self.chosen] @ columns, variance, self._with_base() @ columns)

    def each(self, with_reference: bool = False) -> dict[str, Array]:
        """Each coefficient alone, after a reference level that has none."""
        variances = self.covariance.diagonal()[self.chosen] * self.factor**2
        every = (self.coefficients, variances, self._with_base() * self.factor)
        return self._described(*(np.r_[[0.0] * with_reference, each] for each in every))

    def centred(self, codes: Array) -> dict[str, Array]:
        """A factor's levels against their average over rows with these `codes`, of which the reference has -1."""
        base = np.zeros(len(self.values))
        base[self.chosen] = -self.factor * np.bincount(codes + 1, minlength=len(self.chosen) + 1)[1:] / len(codes)
        found = replace(self, base=base).each(with_reference=True)
        return {"centred": found["estimate"], "centred_lower": found["lower"], "centred_upper": found["upper"]}

    def _with_base(self) -> Array:
        """The covariance of each chosen value with the base."""
        return np.zeros(len(self.chosen)) if self.base is None else (self.covariance @ self.base)[self.chosen]

    def _described(self, estimate: Array, variance: Array, with_base: Array) -> dict[str, Array]:
        if self.base is not None:
            estimate = estimate + self.base @ self.values
            variance = variance + 2 * with_base + self.base @ (self.covariance @ self.base)
        error = np.sqrt(np.abs(variance))
        margin = special.stdtrit(self.freedom, 0.975) * error
        found = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
        if self.inverse:
            return {name: self.inverse(values) for name, values in found.items()}
        factors = dict(zip(("factor", "factor_lower", "factor_upper"), map(np.exp, found.values())))
        return found | {"se": error} | (factors if self.axis.undo == "factor" else {})
