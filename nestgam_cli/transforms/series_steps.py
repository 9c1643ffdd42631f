"""Which steps of a series are like training's, and for how many usual steps memory fades over the others.

Steps are in units of the usual one, with NaN where a series starts. How a step is treated depends on
it and on earlier steps alone, so a prediction does not depend on the rows that follow it.
"""

from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array

# Up to this many usual steps is a weekend or a few missed readings; more is a break.
BREAK_STEPS = 5
# Months, changes of the clock and a logger's jitter stay within this factor of the usual step.
_NEARLY_USUAL = 1.25
# With fewer usual steps than this share, a count of steps says little of the time that passed.
_REGULAR_SHARE = 0.5
# More unusual steps in a row are hardly ever missed readings, even if a third of all readings are missed.
_LONGEST_CHANCE_RUN = 8
# Times at random give more coarse steps in a row than this about once in a million.
_LONGEST_IRREGULAR_RUN = 16
# A break is well beyond the routine long steps, such as nights: this multiple of this quantile.
_ROUTINE_MULTIPLE, _ROUTINE_QUANTILE = 3, 0.95
# `gap` has learnt the effect of steps up to this multiple of a length that training reaches this often.
_LEARNT_MULTIPLE, _LEARNT_COUNT = 2, 10


@dataclass(frozen=True)
class StepRule:
    ranges: Array  # (ranges, 2), ascending: the lengths that count as one step each
    longest_run: int  # more coarse (or fine) steps in a row than this are another resolution
    break_length: float  # a longer step leaves history lacking

    @classmethod
    def learn(cls, steps: Array, keeps_all: bool) -> "StepRule":
        """`keeps_all` takes every one of these steps as ordinary, as is right where `gap` models them."""
        lengths = np.sort(np.r_[1.0, steps[~np.isnan(steps)]])
        # Chance will outdo training's longest run, but hardly twice over.
        longest_run = max(2 * int(_run_positions(steps).max(initial=0)) - 1, 0)
        routine = _ROUTINE_MULTIPLE * np.quantile(lengths, _ROUTINE_QUANTILE, method="lower")
        is_irregular = np.mean(_direction(lengths) == 0) < _REGULAR_SHARE
        if is_irregular:
            longest_run = max(longest_run, _LONGEST_IRREGULAR_RUN)
        if keeps_all:
            routine = max(routine, _LEARNT_MULTIPLE * lengths[-_LEARNT_COUNT:][0])
        elif is_irregular:
            lengths = np.ones(1)
        else:
            lengths = lengths[(lengths >= 1 / BREAK_STEPS) & (lengths <= BREAK_STEPS)]
            longest_run = min(longest_run, _LONGEST_CHANCE_RUN)
        apart = np.flatnonzero(lengths[1:] > BREAK_STEPS * lengths[:-1])
        ranges = np.column_stack([lengths[np.r_[0, apart + 1]], lengths[np.r_[apart, -1]]])
        return cls(ranges, longest_run, float(max(BREAK_STEPS, routine)))

    def ordinary_part(self, steps: Array) -> Array:
        """The longest ordinary step within each step, which is the whole of one like training's; else zero."""
        known = np.nan_to_num(steps, nan=1.0)
        below = np.searchsorted(self.ranges[:, 0], known, side="right") - 1
        is_covered = (below >= 0) & (_run_positions(steps) <= self.longest_run)
        return np.where(is_covered, np.minimum(known, self.ranges[below, 1]), 0.0)

    def other_resolution(self, steps: Array) -> Array:
        """-1 throughout a stretch that is finer than training's, 1 throughout a coarser one, and 0 elsewhere."""
        length = _run_positions(steps) + _run_positions(steps[::-1])[::-1] - 1
        # Two more than is tolerated, and at least three, so that a few missed readings are no stretch.
        return np.where(length >= max(self.longest_run, 1) + 2, _direction(steps), 0)


def _direction(steps: Array) -> Array:
    return (steps > _NEARLY_USUAL).astype(int) - (steps < 1 / _NEARLY_USUAL)


def _run_positions(steps: Array) -> Array:
    """For each step, how many in a row up to it are coarse, or fine; zero for a usual one."""
    direction, index = _direction(steps), np.arange(len(steps))
    starts = np.maximum.accumulate(np.where(np.diff(direction, prepend=0) != 0, index, 0))
    return np.where(direction == 0, 0, index - starts + 1)
