"""The levels of a factor, and the multipliers that `by` gives a term."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array, consecutive, weighted_mean
from nestgam_cli.effects.curves import Copies
from nestgam_cli.effects.effect import Effect
from nestgam_cli.engine.coefficients import Coefficients, fixed_lambdas
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.options import AsFactor
from nestgam_cli.records import Record
from nestgam_cli.rows import Columns, Rows


def natural_order(level: str) -> tuple[Any, ...]:
    """Numbers by value, then text with the numbers in it by value."""
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", level):
        return 0, float(level), level
    pieces = re.split(r"([0-9]{1,100})", level.casefold())
    return 1, [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], level


def _quoted(combination: Sequence[str]) -> str:
    return ":".join(json.dumps(part, ensure_ascii=False) if ":" in part else part for part in combination)


def _distinct_labels(combinations: Sequence[tuple[str, ...]], known: dict[tuple[str, ...], str]) -> list[str]:
    """`a:b`, or `"x:y":z` where that alone would also be the label of another combination."""
    labels, new = dict(known), sorted(set(combinations) - known.keys())
    uses = Counter(":".join(each) for each in (*known, *new)) + Counter(
        label for each, label in known.items() if label != ":".join(each)
    )
    for each in new:
        label = ":".join(each)
        if uses[label] > 1:
            label = _quoted(each)
            while label in uses:  # as it is only if the data has such quotation marks of its own
                label += "'"
            uses[label] = 1
        labels[each] = label
    return [labels[each] for each in combinations]


@dataclass(eq=False)
class Levels(Record, tag="term.levels"):
    """The combinations of one or more columns that the training rows have, as `a:b`."""

    columns: list[str]
    levels: list[str] | None = None
    # For several columns, each level's label in each. Without it, as in older runs, a level is its joined label.
    combinations: list[list[str]] | None = None

    @property
    def label(self) -> str:
        return ":".join(self.columns)

    def __len__(self) -> int:
        return len(self.levels or ())

    def _combine(self, rows: Rows) -> tuple[Array, list[tuple[str, ...]]]:
        codes, levels = rows.labels(self.columns[0])
        found: list[tuple[str, ...]] = [(level,) for level in levels]
        for column in self.columns[1:]:
            more, names = rows.labels(column)
            pairs = np.where((codes < 0) | (more < 0), -1, codes.astype(np.int64) * len(names) + more)
            distinct = np.unique(pairs[pairs >= 0])
            found = [(*found[pair // len(names)], names[pair % len(names)]) for pair in distinct]
            codes = np.where(pairs < 0, -1, np.searchsorted(distinct, pairs))
        return codes, found

    def _read(self, rows: Rows) -> tuple[Array, list[str]]:
        if len(self.columns) == 1:
            return rows.labels(self.columns[0])
        codes, found = self._combine(rows)
        if self.combinations is None:
            return codes, [":".join(each) for each in found]
        return codes, _distinct_labels(found, dict(zip(map(tuple, self.combinations), self.levels or ())))

    def reads_response(self, rows: Rows) -> bool:
        return any(map(rows.reads_response, self.columns))

    def screen(self, rows: Rows, known_only: bool = True) -> None:
        for column in self.columns:
            rows.require(column, as_labels=True)
        if known_only and self.levels is not None:
            codes, levels = self._read(rows)
            unseen = (codes >= 0) & (self.codes(rows) < 0)
            names = sorted({levels[code] for code in np.unique(codes[unseen])}, key=natural_order)
            listed = ", ".join(f"'{name}'" for name in names[:5]) + (", …" if len(names) > 5 else "")
            rows.exclude(unseen, f"a level of {self.label} that no training row has ({listed})")

    def learn(self, rows: Rows, reference: str | Sequence[str] | None = None) -> None:
        """`reference` is a level's label, or its label in each column."""
        codes, found = self._combine(rows)
        found = [found[code] for code in np.unique(codes)]
        by_label = dict(zip(_distinct_labels(found, {}), found))
        self.levels = sorted(by_label, key=natural_order)
        if reference is not None:
            first = self._find(rows, [reference] if isinstance(reference, str) else reference, by_label)
            self.levels.sort(key=lambda level: level != first)
        if len(self.columns) > 1:
            self.combinations = [list(by_label[level]) for level in self.levels]

    def _find(self, rows: Rows, reference: Sequence[str], by_label: dict[str, tuple[str, ...]]) -> str:
        levels = self.levels or []
        if len(reference) != len(self.columns):
            reference, by_label = [":".join(reference)], {label: (label,) for label in by_label}
        wanted = tuple(rows.spelling(part, column) for part, column in zip(reference, zip(*by_label.values())))
        folded = [part.casefold() for part in wanted]
        alike = [label for label, parts in by_label.items() if [part.casefold() for part in parts] == folded]
        alike = [label for label in alike if by_label[label] == wanted] or alike
        if len(alike) != 1:
            written = _quoted(wanted) if len(wanted) > 1 else wanted[0]
            raise InputError(
                f"No training row has the reference level '{written}'.{suggestion(written, levels)} "
                f"The levels: {', '.join(levels[:20])}."
            )
        return alike[0]

    def codes(self, rows: Rows) -> Array:
        """Positions among the learnt levels; -1 for any other."""
        codes, levels = self._read(rows)
        return np.array([*map(self._positions.get, levels, repeat(-1)), -1])[codes]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {level: position for position, level in enumerate(self.levels or ())}


@dataclass(eq=False)
class By(Record, tag="term.by"):
    """A number that multiplies a term, or a factor that gives it a copy for each level."""

    expression: str
    factor: Levels | None = None
    scale: float = 1.0

    @classmethod
    def declare(cls, given: str | AsFactor | None, rows: Rows) -> "By | None":
        if given is None:
            return None
        expression = given.factor if isinstance(given, AsFactor) else given
        if rows.reads_response(expression):
            raise InputError(f"'{expression}' holds the response, so it cannot help to explain it.")
        is_factor = isinstance(given, AsFactor) or rows.is_text(expression)
        return cls(expression, Levels([expression]) if is_factor else None)

    def screen(self, rows: Rows) -> None:
        if self.factor is None:
            rows.require(self.expression)
        else:
            self.factor.screen(rows)

    def learn(self, rows: Rows) -> None:
        if self.factor is not None:
            self.factor.learn(rows)
            return
        self.scale = float(np.sqrt(weighted_mean(rows.numbers(self.expression) ** 2, rows.weights)))
        if self.scale == 0:
            raise InputError(f"'{self.expression}' is zero on every training row, and so would the term be.")

    @property
    def copies(self) -> Sequence[str]:
        """A name for each copy of the term."""
        return [""] if self.factor is None else self.factor.levels or []

    def multipliers(self, rows: Rows) -> Columns:
        if self.factor is not None:
            return indicators(self.factor.codes(rows), len(self.factor))
        values = rows.numbers(self.expression) / self.scale
        return lambda block: values[None, block]


def ones(block: slice) -> Array:
    return np.ones((1, block.stop - block.start))


def indicators(codes: Array, count: int) -> Columns:
    return lambda block: (codes[block] == np.arange(count)[:, None]).astype(float)


def lies_within(fine: Array, coarse: Array) -> bool:
    """Whether rows that share a code in `fine` share one in `coarse`."""
    owner = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    owner[fine] = coarse
    return bool((owner[fine] == coarse).all())


def copies_of(effect: Effect, by: By | None, rows: Rows) -> Copies:
    """One for each level of `by`; for a number, the effect per unit of it."""
    if by is None:
        return Copies([effect])
    if by.factor is None:
        return Copies([effect.per_unit(by.expression, by.scale)], by.expression)
    spans = consecutive([len(effect.chosen) // len(by.copies)] * len(by.copies))
    return Copies([*map(effect.part, spans)], by.expression, by.copies, by.factor.codes(rows))


def copied(coefficients: Coefficients, by: By | None, lambdas: Sequence[float] | None = None) -> Coefficients:
    """The coefficients of every copy of a term. `lambdas` fixes one copy's penalties for all, or each copy's."""
    if by is not None:
        if lambdas is not None and len(lambdas) == sum(block.count for block in coefficients.penalties):
            lambdas = [*lambdas] * len(by.copies)
        coefficients = Coefficients.join([coefficients.prefixed(name) for name in by.copies])
        coefficients.scale[:] /= by.scale
    counts = [block.count for block in coefficients.penalties]
    if fixed := fixed_lambdas(lambdas, sum(counts)):
        blocks = [replace(block, fixed=fixed[own]) for block, own in zip(coefficients.penalties, consecutive(counts))]
        return replace(coefficients, penalties=blocks)
    return coefficients
