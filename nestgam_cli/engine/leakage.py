"""The guard on a transformation that averages other rows' responses.

An average that leaves a row out is a smooth surface less that row's share of it. If other terms can take the surface
away, a slope against the neighbours hands each row its own response, and the likelihood rewards that without bound.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array

_SIGNIFICANT = 2.0  # standard errors of the slope
_CANCELLED = 0.5  # the share of the transformation's information that other terms must leave it


@dataclass(frozen=True)
class Leakage:
    sign: float = 0.0  # of a slope that goes against the neighbours; zero where no response is averaged

    @property
    def score_inflation(self) -> float:
        """Rows that average each other count each pair twice in a score."""
        return 2.0 if self.sign else 1.0

    def opposes(self, slope: Array | float) -> Array:
        return np.asarray(self.sign * slope > 0)

    def leaks(self, score: float, information: float, alone: float, rows: float) -> bool:
        """From the slope's score, and its information with other terms adjusting and `alone`.

        It leaks if it opposes the neighbours, and either other terms cancel the surface or little noise is left.
        """
        statistic = self.sign * score / np.sqrt(max(information, 1e-9))
        return bool(statistic > _SIGNIFICANT and (information < _CANCELLED * alone or statistic**2 > rows))
