"""Smoothing parameters to begin from, and the range that they may move in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra import Symmetric
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import PenaltyBlock

# Beyond these, in log λ, a penalty is total or absent to within rounding.
_ABOVE_INFORMATION = 14.0
_BELOW_INFORMATION = 40.0
# The share of its coefficients that a λ shared by many levels begins by freeing. A few degrees of freedom are next to
# none for each level, and LAML may have a lower peak there, where the noise takes up the levels' differences.
_SHARED_START = 0.4


@dataclass(frozen=True)
class Bounds:
    lower: Array
    upper: Array  # equal to `lower` for a fixed λ

    def free(self, log_lambdas: Array, gradient: Array) -> Array:
        return np.where(gradient > 0, log_lambdas < self.upper, log_lambdas > self.lower)

    def clip(self, log_lambdas: Array) -> Array:
        return np.clip(log_lambdas, self.lower, self.upper)


def _strengths(block: PenaltyBlock, information: Symmetric) -> Array:
    """The information in each penalised direction, per unit of the block's summed penalties."""
    if block.roots:
        inverse = np.linalg.pinv(np.vstack(block.roots))
        rank = min(inverse.shape)
        return np.abs(np.linalg.eigvalsh(inverse.T @ information.on(block.columns) @ inverse)[-rank:]) + 1e-12
    return np.abs(information.diagonal()[block.covered]) + 1e-12


def smooth_log_lambdas(blocks: Sequence[PenaltyBlock], information: Symmetric, total_weight: float) -> Array:
    """A log λ for each penalty that leaves its block few degrees of freedom.

    Beginning smooth keeps a fit away from modes in which a wiggly term passes through single points.
    """
    log_lambdas: list[float] = []
    for block in blocks:
        if block.fixed is not None:
            log_lambdas += [*np.log(block.fixed)]
            continue
        strengths = _strengths(block, information)
        target = min(0.4 * len(strengths), 1.5 * np.sqrt(len(strengths)), total_weight / (10 * len(blocks)))
        if block.among is not None:
            target = _SHARED_START * len(strengths)
        grid = np.log(strengths.max()) + np.linspace(8, -30, 77)
        freedom = (strengths / (strengths + np.exp(grid)[:, None])).sum(axis=1)
        log_lambdas += [float(np.interp(target, freedom, grid))] * block.count
    return np.array(log_lambdas)


def bounds_for(blocks: Sequence[PenaltyBlock], information: Symmetric, total_weight: float) -> Bounds:
    lower: list[float] = []
    upper: list[float] = []
    for block in blocks:
        if block.fixed is not None:
            lower += [*np.log(block.fixed)]
            upper += [*np.log(block.fixed)]
            continue
        # A term that is flat at the start has no information yet, but may gain some.
        top = np.log(max(_strengths(block, information).max(), total_weight))
        lower += [top - _BELOW_INFORMATION] * block.count
        upper += [top + _ABOVE_INFORMATION] * block.count
    return Bounds(np.array(lower), np.array(upper))
