"""A nested term whose outer function is a tensor product, of which some margins or all are learnt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.outer import OuterValues
from nestgam_cli.bases.products import Products
from nestgam_cli.engine.nested import Located, Nested, Slope, waves

# The means of `waves` for a standard normal z are taken at these points.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedSurface(Nested):
    """Every learnt margin takes its functions from `spline`. In `products` they come before the other margins."""

    products: Products
    spans: Sequence[slice]  # of each learnt margin's parameters
    fixed_margins: Callable[[slice], list[Array]]  # the functions of each of the others, on a block of rows
    # For each learnt margin, a factor on the sign of `leakage`, which is zero if it needs no guard.
    leak_signs: Sequence[float] = ()

    @property
    def margins(self) -> Sequence[slice]:
        return self.spans

    @property
    def is_curved(self) -> Array:
        return self.products.is_curved

    def locate(self, z: Array, rows: slice) -> Located:
        learnt = [self.spline.at(values[rows]) for values in self.by_margin(z)]
        return _SurfaceValues(self.products, learnt, self.fixed_margins(rows))

    def mirrored(self, outer: Array, margin: int = 0) -> Array:
        """A learnt margin's functions are even and odd in turn."""
        return outer * np.resize((-1.0) ** self.products.functions[margin], len(outer))

    @property
    def probe_degrees(self) -> Array:
        return np.sort(self.products.degrees) - self.products.degrees.min() + 1

    def probes(self, z: Array, rows: slice, degree: int) -> Array:
        chosen = self.products[np.argsort(self.products.degrees, kind="stable")[self.probe_degrees <= degree]]
        highest = max(chosen.functions[: len(self.spans)].max(), 1)
        # Centred, or they would also test the other margins' own effect.
        means = waves(_NODES, highest) @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        learnt = (waves(values[rows], highest) - means[:, None] for values in self.by_margin(z))
        factors = [np.vstack([np.ones(each.shape[1]), each]) for each in learnt]
        return chosen.at([*factors, *self.fixed_margins(rows)], scaled=False)

    @property
    def guarded_slopes(self) -> list[Slope]:
        functions = self.products.functions
        lines = (np.flatnonzero((own == 1) & (functions.sum(axis=0) == 1)).tolist() for own in functions)
        return [
            Slope(margin, line[0] if line else None, sign)
            for margin, (line, sign) in enumerate(zip(lines, self.leak_signs))
            if sign and self.leakage.sign
        ]


class _SurfaceValues:
    def __init__(self, products: Products, learnt: list[OuterValues], fixed: list[Array]) -> None:
        self._products, self._learnt, self._fixed = products, learnt, fixed
        self._known: dict[tuple[int, int], Array] = {}

    def basis(self, *orders: int) -> Array:
        keys = list(enumerate(orders or [0] * len(self._learnt)))
        for margin, order in set(keys) - self._known.keys():
            self._known[margin, order] = self._learnt[margin].basis(order)
        return self._products.at([*(self._known[key] for key in keys), *self._fixed])

    def curve(self, coefficients: Array, *orders: int) -> Array:
        return coefficients @ self.basis(*orders)
