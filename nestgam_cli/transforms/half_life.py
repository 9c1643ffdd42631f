"""A half-life held between bounds: its log is the share expit(position) of the way from one to the other.

Half-lives are in usual steps. The position is free, so every estimate and interval stays inside, and its
prior gives a bound that binds an ordinary mode, just inside that bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array

# Candidates are about a factor of two apart, as those of an unbounded smooth are, and this few or many.
_CANDIDATE_SPACING, _CANDIDATE_COUNTS = 0.8, (3, 16)
# A start on a bound moves this share of the range inside, where the position still has a slope.
_START_MARGIN = 0.01


def half_life_of(logit: jets.Value) -> jets.Value:
    return -np.log(2) / jets.log_expit(logit)


@dataclass(frozen=True)
class HalfLifeBounds:
    shortest: float
    longest: float

    @property
    def _width(self) -> float:
        return float(np.log(self.longest / self.shortest))

    def half_life(self, position: jets.Value) -> jets.Value:
        return jets.exp(jets.expit(position) * self._width) * self.shortest

    def logit(self, position: jets.Value) -> jets.Value:
        """Of ω = 2^(−1 / half-life)."""
        log_omega = -np.log(2) / self.half_life(position)
        return log_omega - jets.log(-jets.expm1(log_omega))

    def position(self, half_life: float) -> float:
        share = np.log(half_life / self.shortest) / self._width
        return float(special.logit(np.clip(share, _START_MARGIN, 1 - _START_MARGIN)))

    def candidates(self, plausible: float) -> Array:
        """Positions evenly spread in log half-life, the nearest to the `plausible` half-life first."""
        count = int(np.clip(np.ceil(self._width / _CANDIDATE_SPACING), *_CANDIDATE_COUNTS))
        positions = special.logit((np.arange(count) + 0.5) / count)
        return positions[np.argsort(np.abs(np.log(self.half_life(positions) / plausible)), kind="stable")]
