"""A family at given predictors: one predictive distribution for each row."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import variables

if TYPE_CHECKING:
    from nestgam_cli.families.base import Family


class Distribution:
    """Every result has an entry for each row, nan where a predictor or y is nan. Nothing here warns."""

    def __init__(self, family: "Family", eta: Sequence[Array], trials: Array | None = None) -> None:
        self.family = family
        self._p = family.bind([np.atleast_1d(np.asarray(x, dtype=float)) for x in eta], trials)

    def parameters(self) -> dict[str, Array]:
        """The output columns, by name."""
        with np.errstate(all="ignore"):
            return {name: self._by_row(value) for name, value in self.family.outputs(self._p).items()}

    def parameter_gradients(self) -> dict[str, Array]:
        """d output / dη, as (predictors, rows), for each of `parameters()`."""
        eta = variables(list(self._p.eta.values()), 1)
        with np.errstate(all="ignore"):
            outputs = self.family.outputs(self.family.bind(eta, self._p.trials))
        return {
            name: np.array([self._by_row(jet.terms.get((j,), 0.0)) for j in range(len(eta))])
            for name, jet in outputs.items()
        }

    def log_density(self, y: Array) -> Array:
        """−inf outside the support."""

        def supported(y: Array, p: FamilyParameters) -> Array:
            return np.where(self.family.unsupported(y, p.trials), -np.inf, self.family.log_density(y, p))

        return self._apply(supported, y)

    def cdf(self, y: Array) -> Array:
        return self._apply(self.family.cdf, y)

    def quantile(self, p: float) -> Array:
        if not 0 < p < 1:
            raise InputError(f"A quantile's level must lie between 0 and 1, such as 0.05; {p:g} does not.")
        return self._apply(self.family.quantile, p)

    def mean(self) -> Array:
        """inf where the upper tail is too heavy for a mean to exist."""
        return self._apply(lambda _, p: self.family.mean(p), 0.0)

    def crps(self, y: Array) -> Array:
        """∫ (F(x) − 1[x ≥ y])² dx."""
        return self._apply(self.family.crps, y)

    def pit(self, y: Array, rng: np.random.Generator) -> Array:
        """F(y), drawn uniformly across the jump where y has a probability of its own."""
        return self._apply(lambda y, p: self.family.tails(y, p, rng.random(len(y)))[0], y)

    def residuals(self, y: Array, rng: np.random.Generator) -> Array:
        """The normal quantile of `pit`, always finite."""
        return self._apply(lambda y, p: self.family.normal_score(y, p, rng.random(len(y))), y)

    def tail(self, y: Array, uniform: Array) -> Array:
        """`pit`, given each row's share of its jump."""
        return self._apply(lambda y, p, share: self.family.tails(y, p, share)[0], y, uniform)

    def normal_score(self, y: Array, uniform: Array) -> Array:
        """`residuals`, given each row's share of its jump."""
        return self._apply(self.family.normal_score, y, uniform)

    def sample(self, rng: np.random.Generator) -> Array:
        return self._apply(lambda _, p: self.family.draw(rng, p), 0.0)

    def _by_row(self, value: Array | float) -> Array:
        return np.array(np.broadcast_to(value, self._p.rows), dtype=float)

    def _apply(self, formula: Callable[..., Array], argument: Array | float, *more: Array) -> Array:
        """The formula sees only complete rows, and an argument with an entry for each."""
        p = self._p
        argument, _ = np.broadcast_arrays(np.asarray(argument, dtype=float), np.empty(p.rows))
        complete = ~np.isnan(argument)
        for column in (p.trials, *p.eta.values()):
            complete &= ~np.isnan(column)
        result = np.full(argument.shape, np.nan)
        if complete.any():
            rows = slice(None) if complete.all() else complete
            with np.errstate(all="ignore"):
                result[rows] = formula(argument[rows], p.take(rows), *(each[rows] for each in more))
        return result
