"""Records in time order, one for each group and time, and the look-up of other times among them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.times import usual_step


class Timeline:
    """Where a new record and a remembered one share a time, the new one wins.

    `usable` are positions in the table, whose first `new_count` rows are new. Two equally new records of
    one time must agree in each of `values`; `on_conflict` is given the first pair that does not.
    """

    def __init__(
        self,
        times: Array,
        groups: Array,
        usable: Array,
        new_count: int,
        values: Sequence[Array],
        on_conflict: Callable[[int, int], None],
    ) -> None:
        order = usable[np.lexsort((times[usable], groups[usable]))]  # stable, so new rows stay first
        repeats = np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(groups[order]) == 0))
        earlier, later = order[repeats], order[repeats + 1]
        for column in values:
            differs = (column[earlier] != column[later]) & ((earlier < new_count) == (later < new_count))
            if differs.any():
                on_conflict(int(earlier[differs][0]), int(later[differs][0]))
        self.positions = np.delete(order, repeats + 1)
        # A remembered record comes last among those of its time.
        self.is_remembered = np.delete(order, repeats) >= new_count
        self.times, self.groups = times[self.positions], groups[self.positions]
        # Fractional times such as 0.3 − 0.1 miss their mark by rounding.
        self.slack = 4 * float(np.spacing(np.abs(self.times).max(initial=0)))

    @cached_property
    def steps(self) -> Array:
        """The time since the group's previous record, or NaN, less the noise of subtracting large times."""
        steps = np.diff(self.times, prepend=np.nan)
        steps[1:][np.diff(self.groups) != 0] = np.nan
        with np.errstate(all="ignore"):
            digit = 10 ** np.ceil(np.log10(4 * np.spacing(np.abs(self.times))))
            coarse = np.round(steps / (1000 * digit)) * (1000 * digit)
            return np.where((coarse > 0) & (np.abs(coarse - steps) <= digit / 2), coarse, steps)

    def usual_step(self) -> float:
        first = np.abs(self.times).max(initial=0)  # so that rounding is judged at the times' own size
        return usual_step(np.cumsum(np.r_[first, self.steps[~np.isnan(self.steps)][:100_000]]))

    def latest(self, times: Array, groups: Array) -> Array:
        """For each time, the group's last record at or before it; -1 if there is none."""
        if not len(self.times):
            return np.full(len(times), -1)
        if self.groups[0] == self.groups[-1]:
            found = np.searchsorted(self.times, times + self.slack, side="right") - 1
        else:
            distinct = np.unique(self.times)
            keys = self.groups * (len(distinct) + 1) + np.searchsorted(distinct, self.times) + 1
            asked = groups * (len(distinct) + 1) + np.searchsorted(distinct, times + self.slack, side="right")
            found = np.searchsorted(keys, asked, side="right") - 1
        return np.where((found >= 0) & (self.groups[found] == groups) & ~np.isnan(times), found, -1)

    def exactly(self, times: Array, groups: Array) -> Array:
        """For each time, the position in the table of the group's record at it; -1 if there is none."""
        found = self.latest(times, groups)
        if not len(self.times):
            return found
        return np.where((found >= 0) & (times - self.times[found] <= self.slack), self.positions[found], -1)
