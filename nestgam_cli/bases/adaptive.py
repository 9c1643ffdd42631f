"""Adaptive P-splines (Wood 2011): a penalty Σᵢ wᵢ (Δ²β)ᵢ² whose weight w = Σⱼ λⱼBⱼ is itself a spline."""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.base import BASES
from nestgam_cli.bases.pspline import MARGIN, PSpline

_MOST_PENALTIES = 5


@BASES.register
@dataclass(eq=False)
class Adaptive(PSpline, tag="basis.adaptive"):
    """mgcv's `ad`: five penalties, or k − 3 if that is fewer."""

    name = "adaptive"

    def penalties(self) -> list[Array]:
        differences = self.second_differences()
        return [(differences.T * weights) @ differences for weights in self._penalty_weights()]

    def _penalty_weights(self) -> Array:
        """Each Bⱼ at each difference. There are fewer of them than differences, so every λⱼ counts."""
        count = min(_MOST_PENALTIES, self.k - 3)
        position = np.linspace(0, 1, self.k - 2)
        if count >= 4:
            return PSpline(0.0, 1.0, count).design(position[:, None]).T
        if count == 3:
            t = (position + MARGIN) / (1 + 2 * MARGIN)
            return np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
        return np.stack([np.ones(self.k - 2), np.arange(1, self.k - 1) / self.k])[:count]
