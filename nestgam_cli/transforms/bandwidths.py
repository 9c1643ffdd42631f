"""The shapes of a kernel: −½ ΔᵀPΔ as features F of Δ, and multipliers u of them.

Displacements Δ arrive in units of a typical bandwidth, so every parameter's prior is centred on zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.graph import Constant, Node, Parameters, apply
from nestgam_cli.transforms.base import Quantity

LOG_BANDWIDTH_SPREAD = 2.0


def precision_of(log_bandwidth: Node) -> Node:
    return apply(lambda x: jets.exp(-2 * x), log_bandwidth)


@dataclass(frozen=True)
class Isotropic:
    """One bandwidth h for all directions; the parameter is log h."""

    coordinates: list[str]
    typical: Array  # for each coordinate, the bandwidth at the prior's centre, in the user's unit

    def names(self) -> list[str]:
        return ["bandwidth"]

    def parameters(self) -> Coefficients:
        names = [f"log_{name}" for name in self.names()]
        return Coefficients.named(names, spread=LOG_BANDWIDTH_SPREAD, shift=np.log(self.typical[: len(names)]))

    def features(self, displacements: Array) -> Array:
        return -0.5 * (displacements**2).sum(axis=0, keepdims=True)

    def multipliers(self, own: Parameters | Sequence[Node]) -> list[Node]:
        return [precision_of(own[j]) for j in range(len(own))]

    def candidates(self, logs: Array) -> Array:
        return logs[:, None]

    def at(self, bandwidths: Array) -> Array:
        """The parameters for the user's bandwidths, one or one for each coordinate."""
        return np.log(bandwidths / self.typical)[: len(self.names())]

    def quantities(self, own: Parameters) -> list[Quantity]:
        return [Quantity(self.names(), own + np.log(self.typical[: len(own)]), np.exp)]


class Diagonal(Isotropic):
    """A bandwidth for each coordinate."""

    def names(self) -> list[str]:
        return [f"bandwidth_{name}" for name in self.coordinates]

    def features(self, displacements: Array) -> Array:
        return -0.5 * displacements**2

    def candidates(self, logs: Array) -> Array:
        equal = logs[:, None] * np.ones(len(self.coordinates))
        stretches = [sign * axis for sign, axis in product((1.5, -1.0), np.eye(len(self.coordinates)))]
        return np.vstack([equal, *(equal[:3] + stretch for stretch in stretches)])


class Full(Diagonal):
    """Any ellipse: P = L Lᵀ, with L = diag(exp(−a)) T and T unit lower triangular."""

    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.coordinates)), 2))

    def _pair_names(self, prefix: str) -> list[str]:
        return [f"{prefix}_{self.coordinates[j]}_{self.coordinates[k]}" for j, k in self._pairs()]

    def parameters(self) -> Coefficients:
        shears = Coefficients.named(self._pair_names("shear"), spread=LOG_BANDWIDTH_SPREAD)
        return Coefficients.join([super().parameters(), shears])

    def features(self, displacements: Array) -> Array:
        crossed = [-displacements[j] * displacements[k] for j, k in self._pairs()]
        return np.concatenate([super().features(displacements), crossed])

    def _triangle(self, own: Parameters | Sequence[Node]) -> list[list[Node]]:
        size = len(self.coordinates)
        rows: list[list[Node]] = [[Constant(float(j == k)) for k in range(size)] for j in range(size)]
        for position, (j, k) in enumerate(self._pairs()):
            rows[k][j] = own[size + position]
        return rows

    def multipliers(self, own: Parameters | Sequence[Node]) -> list[Node]:
        size, triangle = len(self.coordinates), self._triangle(own)
        inverse = [apply(lambda x: jets.exp(-x), own[j]) for j in range(size)]
        entries = [(j, j) for j in range(size)] + self._pairs()
        return [inverse[j] * inverse[k] * _dot(triangle[j], triangle[k]) for j, k in entries]

    def candidates(self, logs: Array) -> Array:
        upright = super().candidates(logs)
        shears = np.eye(len(self._pairs()))
        tilted = [[*row, *(sign * shear)] for row in upright[:3] for shear in shears for sign in (1, -1)]
        return np.vstack([np.pad(upright, ((0, 0), (0, len(shears)))), tilted])

    def at(self, bandwidths: Array) -> Array:
        return np.pad(super().at(bandwidths), (0, len(self._pairs())))

    def quantities(self, own: Parameters) -> list[Quantity]:
        """The kernel's standard deviations and correlations, from P⁻¹ = diag(exp a) T⁻ᵀT⁻¹ diag(exp a)."""
        size, triangle = len(self.coordinates), self._triangle(own)
        columns: list[list[Node]] = []  # of T⁻¹, by forward substitution
        for j in range(size):
            columns.append([])
            for k in range(size):
                columns[j].append(float(j == k) - _dot(triangle[k][:k], columns[j]))
        variances = [_dot(column, column) for column in columns]
        found = [
            Quantity([name], own[j] + apply(jets.log, variances[j]) * 0.5 + np.log(self.typical[j]), np.exp)
            for j, name in enumerate(self.names())
        ]
        for name, (j, k) in zip(self._pair_names("correlation"), self._pairs()):
            correlation = _dot(columns[j], columns[k]) * (variances[j] * variances[k]) ** -0.5
            fisher = apply(lambda r: (jets.log1p(r) - jets.log1p(-r)) / 2, correlation)
            found.append(Quantity([name], fisher, np.tanh))
        return found


def _dot(left: list[Node], right: list[Node]) -> Node:
    return sum((a * b for a, b in zip(left, right)), Constant(0.0))


SHAPES = {"isotropic": Isotropic, "diagonal": Diagonal, "full": Full}
