"""Which fold of a cross-validation each row is in: by rows, by groups or by blocks of space."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.support.formatting import number

_MOST_BLOCKS = 2.0**52  # along one coordinate, beyond which floats cannot count them
_LOPSIDED = 2.0  # a fold with this many times its share of the rows
_NEARLY_ALONE = 1.5  # rows to a block, on average


@dataclass(frozen=True)
class Partition:
    """A *unit* is what stays together in one fold: a row, a group or a block."""

    folds: int = 5
    groups: str | None = None
    blocks: float | None = None
    over: Sequence[str] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        for flag, value, least in (("--folds", self.folds, 2), ("--seed", self.seed, 0)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{flag} must be a whole number from {least}, not {value!r}.")
        if self.groups is not None and self.blocks is not None:
            raise InputError("Give --groups or --blocks, not both.")
        if (self.blocks is None) != (not self.over):
            raise InputError("--blocks and --over go together, as in --blocks 2000 --over easting,northing.")
        if self.blocks is not None and not (isinstance(self.blocks, Real) and 0 < self.blocks < np.inf):
            raise InputError(f"--blocks is a block's side in the units of --over, above zero; not {self.blocks!r}.")
        if not all(isinstance(name, str) and name.strip() for name in self._expressions):
            raise InputError(f"{self._flag} must name {'columns' if self.over else 'one column'}.")

    @property
    def _expressions(self) -> Sequence[str]:
        return self.over if self.groups is None else [self.groups]

    @property
    def _flag(self) -> str:
        return "--over" if self.over else "--groups"

    @property
    def unit(self) -> str:
        return "block" if self.over else "row" if self.groups is None else "group"

    def described(self) -> dict[str, Any]:
        """As JSON data."""
        blocks = None if self.blocks is None else float(self.blocks)
        given = {"n_folds": int(self.folds), "groups": self.groups, "blocks": blocks, "over": list(self.over)}
        return {"unit": self.unit, **given, "seed": int(self.seed)}

    def units(self, rows: TableRows) -> Array:
        """Each row's, or −1 if it is missing. Groups and blocks are numbered whatever the order of the rows."""
        if not self._expressions:
            return np.arange(len(rows))
        try:
            keys = np.column_stack([self._key(expression, rows) for expression in self._expressions])
        except InputError as error:
            raise InputError(f"{self._flag}: {error}") from None
        units, is_known = np.full(len(rows), -1), np.isfinite(keys).all(axis=1)
        if self.blocks is not None and is_known.any():
            self._check_side(self.blocks, [np.ptp(rows.numbers(expression)[is_known]) for expression in self.over])
        units[is_known] = np.unique(keys[is_known], axis=0, return_inverse=True)[1].ravel()
        return units

    def _check_side(self, side: float, extents: list[float]) -> None:
        """Data that straddles zero would otherwise be cut there, into a few blocks of any size."""
        if side >= max(extents):
            spans = " by ".join(number(each, 3) for each in extents)
            raise InputError(
                f"One block of {side:g} could hold all the data, which spans {spans}. Use smaller --blocks, in the "
                "units of --over."
            )

    def doubts(self, units: Array, folds: Array) -> list[str]:
        """Warnings of a division that does not test what it seems to, given the scored rows' units and folds."""
        count, found = len(np.unique(units)), []
        if self.over and len(units) < _NEARLY_ALONE * count:
            found.append(
                f"{len(units):,} rows lie in {count:,} blocks, so this is nearly a cross-validation by rows; to hold "
                "out whole areas, use larger --blocks, in the units of --over"
            )
        largest = np.bincount(folds).max() / len(folds)
        if self.unit != "row" and largest > min(_LOPSIDED / self.folds, 0.75):
            remedy = "use smaller --blocks, in the units of --over" if self.over else "use finer --groups"
            found.append(f"one fold holds {largest:.0%} of the rows, so the scores are mostly its own; {remedy}")
        return found

    def _key(self, expression: str, rows: TableRows) -> Array:
        source = rows.source
        if source.inputs(expression, lagged=True) != source.inputs(expression) or rows.reads_response(expression):
            raise InputError(f"'{expression}' reads the response or a lag, so it cannot choose the folds.")
        if self.blocks is None:
            codes = pd.factorize(source.value(expression, "text"), sort=True)[0]
            return np.where(codes < 0, np.nan, codes)
        cells = np.floor(rows.numbers(expression) / self.blocks)
        if np.abs(cells[np.isfinite(cells)]).max(initial=0) > _MOST_BLOCKS:
            raise InputError(f"Blocks of {self.blocks:g} are too small to tell apart along '{expression}'.")
        return cells + 0.0  # −0 + 0 is 0

    def folds_of(self, units: Array, is_selected: Array) -> Array:
        """Each row's fold, or −1. In a random order, each unit joins the fold that has the fewest selected rows."""
        sizes = np.bincount(units[is_selected & (units >= 0)], minlength=units.max() + 1)
        order = np.random.default_rng(self.seed).permutation(np.flatnonzero(sizes))
        if len(order) < self.folds:
            remedy = "Use smaller --blocks, in the units of --over." if self.over else "Use fewer --folds."
            raise InputError(
                f"{self.folds:,} folds need as many {self.unit}s, and the data has {len(order):,}. {remedy}"
            )
        chosen, totals = np.full(len(sizes) + 1, -1), [(0, fold) for fold in range(self.folds)]
        for unit, size in zip(order.tolist(), sizes[order].tolist()):
            total, fold = totals[0]
            chosen[unit] = fold
            heapq.heapreplace(totals, (total + size, fold))
        return chosen[units]


def coordinates(over: str | Sequence[str] | None) -> list[str]:
    """`x,y` as a list. A comma within brackets or quotes belongs to its expression."""
    if not isinstance(over, str):
        return list(over or ())
    found, depth, quote = [""], 0, ""
    for letter in over:
        if letter == "," and not depth and not quote:
            found.append("")
            continue
        found[-1] += letter
        if letter in "`'\"" and quote in ("", letter):
            quote = "" if quote else letter
        elif not quote:
            depth += (letter == "(") - (letter == ")")
    return [each.strip() for each in found]
