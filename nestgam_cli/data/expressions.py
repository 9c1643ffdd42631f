"""The values of expressions, row by row. Missing values propagate, and truth has three values."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from fnmatch import fnmatchcase
from functools import reduce
from typing import Any, NoReturn, Protocol

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data import timestamps
from nestgam_cli.data.syntax import CONSTANTS, KEYWORDS, TIME_BUILDERS, Expression, SyntaxNode, describe, parse
from nestgam_cli.data.times import instant, instants, is_time, looks_like_time
from nestgam_cli.errors import InputError
from nestgam_cli.tables.amounts import is_amount
from nestgam_cli.tables.levels import TRUTH_LABELS, level, match_level
from nestgam_cli.tables.options import Kind
from nestgam_cli.tables.paths import natural_order

__all__ = ["Expression", "Scope", "evaluate", "expand_pattern", "parse", "quote"]

_ARITHMETIC: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "negate": np.negative,
    "keep": np.positive,
    "abs": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "log": np.log,
    "log1p": np.log1p,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "**": lambda base, power: np.where(np.isnan(base) | np.isnan(power), np.nan, base**power),
}
_ACROSS = {"min": np.minimum, "max": np.maximum, "mean": np.add}
_CALENDAR = ("year", "month", "day", "day_of_year", "weekday", "hour", "minute")
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_WRITTEN = ("text", "date")


class Scope(Protocol):
    """The rows that an expression is evaluated on."""

    def __len__(self) -> int: ...

    def has(self, name: str) -> bool: ...

    def column(self, name: str, kind: Kind | None = None) -> pd.Series: ...

    def table_column(self, table: str, name: str, kind: Kind | None = None, lag: str | float = 0) -> pd.Series: ...

    def lagged(self, values: pd.Series, amount: str | float, by: pd.Series | None) -> pd.Series: ...

    def settled(self, key: str, label: str) -> str:
        """The label that a literal stood for in training, where `label` is what these rows would make it."""

    def stated_zone(self) -> tzinfo | None:
        """The zone that data.csv.timezone gives to clock times."""


def evaluate(text: str, scope: Scope, kind: Kind | None = None) -> pd.Series:
    """One value for each row of `scope`. A column called exactly `text` wins over any reading of it."""
    if scope.has(text) or _is_only_words(text):
        return scope.column(text, kind)
    evaluator = _Evaluator(text, scope)
    with np.errstate(all="ignore"):
        return evaluator.series(evaluator.root, kind).rename(text)


def _is_only_words(text: str) -> bool:
    """As in a misspelt `air temp`, which is better told the nearest column than that it cannot be parsed."""
    words = text.lower().split()
    return len(words) > 1 and all(word.isidentifier() and word not in (*KEYWORDS, "if", "is") for word in words)


def expand_pattern(pattern: str, columns: Iterable[str]) -> list[str]:
    """The columns that match `*`, `?` and `[..]`, with lag_2 before lag_10."""
    names = list(dict.fromkeys(columns))
    found = [name for name in names if fnmatchcase(name.strip(), pattern)] or [
        name for name in names if fnmatchcase(name.strip().casefold(), pattern.strip().casefold())
    ]
    return sorted(found, key=natural_order)


def quote(name: str) -> str:
    """`name` as an expression that reads that column."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in KEYWORDS and name not in CONSTANTS
    return name if plain else f"`{name.replace('`', '``')}`"


def _is_text(values: pd.Series) -> bool:
    return not is_time(values) and not pd.api.types.is_numeric_dtype(values.dtype)


def _floats(values: pd.Series) -> Array:
    return values.to_numpy(dtype=float, na_value=np.nan)


def _labels(values: pd.Series) -> pd.Series:
    if _is_text(values):
        return values
    codes, found = pd.factorize(values)
    spelt = [str(value).removesuffix(" 00:00:00") if is_time(values) else level(value) for value in found]
    return pd.Series(np.array([*spelt, None], dtype=object)[codes], dtype=object)


def _literals(node: SyntaxNode) -> Iterator[SyntaxNode]:
    if node.operation in _WRITTEN:
        yield node
    for operand in node.operands:
        yield from _literals(operand)


def _both(left: Array, right: Array) -> Array:
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def _either(left: Array, right: Array) -> Array:
    return 1 - _both(1 - left, 1 - right)


class _Evaluator:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.root, self.scope = text, parse(text).root, scope
        # A part may be read again as another kind, which nesting could multiply without end.
        self.reads_left = 100 + 10 * len(text)

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"In the expression '{self.text}': {problem}")

    def series(self, node: SyntaxNode, kind: Kind | None = None) -> pd.Series:
        """Columns are asked for as `kind`, so that a cell which is not of it is named by its row."""
        self.reads_left -= 1
        if self.reads_left < 0:
            self.fail("it is nested too deeply. Name its parts under data.derive.")
        if node.operation == "name" or (node.operation == "constant" and self.scope.has(node.value)):
            parts = node.value if node.operation == "name" else (node.value,)
            if len(parts) == 1 or self.scope.has(".".join(parts)):
                return self.scope.column(".".join(parts), kind).reset_index(drop=True)
            return self.scope.table_column(parts[0], ".".join(parts[1:]), kind).reset_index(drop=True)
        if node.operation == "lag":
            parts = node.operands[0].value if node.operands[0].operation == "name" else [""]
            if len(node.operands) == 1 and len(parts) > 1 and not self.scope.has(".".join(parts)):
                # The other table may have a record at the lagged time even where this one has no row.
                return self.scope.table_column(parts[0], ".".join(parts[1:]), kind, node.value)
            by = self.series(node.operands[1], "text") if len(node.operands) > 1 else None
            values = self.series(node.operands[0], kind).rename(describe(node.operands[0]))
            return self.scope.lagged(values, node.value, by).reset_index(drop=True)
        if node.operation == "if_else":
            return self.choice(node, kind)
        if node.operation in _WRITTEN:
            return self.written(node, kind)
        if node.operation in TIME_BUILDERS:
            if kind in ("number", "boolean"):
                self.fail("a time stands where a number is needed. days(…) gives one, as do year(…) and hour(…).")
            return _labels(self.built_time(node)) if kind == "text" else self.built_time(node)
        numbers = self.compute(node)
        if kind == "time":
            if not np.isnan(numbers).all():
                self.fail("a date or time is needed where this gives a number.")
            return pd.Series(np.full(len(numbers), "NaT", dtype="datetime64[us]"))
        if kind == "boolean" and not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            self.fail("true or false is needed where this gives other numbers. Compare them, as in x > 0.")
        if kind == "text" and self.is_truth(node):
            return pd.Series(numbers).map({1.0: "true", 0.0: "false"}).astype(object)
        return _labels(pd.Series(numbers)) if kind == "text" else pd.Series(numbers)

    def built_time(self, node: SyntaxNode) -> pd.Series:
        first, *others = node.operands
        if not others:
            times = self.series(first, "time")
            return times if node.operation == "timestamp" else timestamps.start_of_day(times)
        zone = self.scope.stated_zone()
        try:
            if node.value is not None:
                return timestamps.from_period(self.series(first, "time"), self.number(others[0]), node.value, zone)
            if len(others) == 1:
                return timestamps.from_clock(self.series(first, "time"), self.series(others[0], "text"), zone)
            if is_time(self.series(first)):
                self.fail('after a date comes a clock time, or a period and its length: timestamp(date, n, "30min").')
            return timestamps.from_fields([self.number(operand) for operand in node.operands], zone)
        except timestamps.PartsError as error:
            self.fail(str(error))

    def is_truth(self, node: SyntaxNode) -> bool:
        if node.operation == "constant":
            return node.value.lower() in ("true", "false")
        return node.operation in ("compare", "is_missing", "not in", *KEYWORDS)

    def written(self, node: SyntaxNode, kind: Kind | None) -> pd.Series:
        if kind == "time" or (kind is None and node.operation == "date"):
            seconds = instant(node.value, pd.Series([], dtype="datetime64[us]"))
            return pd.Series(np.full(len(self.scope), round(seconds * 1e6), dtype="datetime64[us]"))
        if kind in ("number", "boolean"):
            if node.operation == "date":
                self.fail(f"{node.value} is a date. For a number write days({node.value}).")
            self.fail(f'"{node.value}" is text where a number is needed. Column names take backticks, not quotes.')
        return pd.Series([level(node.value)] * len(self.scope), dtype=object)

    def choice(self, node: SyntaxNode, kind: Kind | None) -> pd.Series:
        condition = self.truth(node.operands[0])
        branches = node.operands[1:]
        if kind is None and any(branch.operation == "text" for branch in branches):
            kind = "text"
        first, second = (self.series(branch, kind) for branch in branches)
        if first.isna().all() or second.isna().all():  # `missing` suits a branch of any kind
            known, chosen = (second, 0) if first.isna().all() else (first, 1)
            return known.where(condition == chosen)
        if _is_text(first) != _is_text(second):
            first, second = (self.series(branch, "text") for branch in branches)
        if _is_text(first):
            first, second = first.astype(object), second.astype(object)
        elif is_time(first) != is_time(second) or (is_time(first) and first.dt.tz != second.dt.tz):
            self.fail("the two results of if_else must both be numbers, text, or times in one zone.")
        return first.where(condition == 1, second).where(~np.isnan(condition))

    def number(self, node: SyntaxNode) -> Array:
        return _floats(self.series(node, "number"))

    def truth(self, node: SyntaxNode) -> Array:
        return _floats(self.series(node, "boolean"))

    def compute(self, node: SyntaxNode) -> Array:
        name, operands = node.operation, node.operands
        if name in ("number", "constant"):
            return np.full(len(self.scope), node.value if name == "number" else CONSTANTS[node.value])
        if name in _ARITHMETIC:
            return _ARITHMETIC[name](*[self.number(operand) for operand in operands])
        if name in _ACROSS:
            total = reduce(_ACROSS[name], map(self.number, operands))
            return total / len(operands) if name == "mean" else total
        if name == "round":
            return np.round(self.number(operands[0]), node.value or 0) + 0.0  # which has no negative zero
        if name == "clip":
            values, lower, upper = map(self.number, operands)
            if (lower > upper).any():
                self.fail("clip(x, lower, upper) has its lower limit above its upper one.")
            return np.clip(values, lower, upper)
        if name in ("and", "or"):
            return reduce(_both if name == "and" else _either, map(self.truth, operands))
        if name == "not":
            return 1 - self.truth(operands[0])
        if name == "is_missing":
            return _floats(self.series(operands[0]).isna())
        if name == "days":
            return instants(self.series(operands[0], "time")) / 86400
        if name in _CALENDAR:
            clock = self.series(operands[0], "time").dt
            return _floats(clock.day_of_week + 1 if name == "weekday" else getattr(clock, name))
        return self.comparisons(node)

    def comparisons(self, node: SyntaxNode) -> Array:
        first, *others = node.operands
        kept: dict[tuple[int, Kind | None], pd.Series] = {}

        def read(operand: SyntaxNode, kind: Kind | None) -> pd.Series:
            # Reading an operand once keeps nested comparisons from taking exponential time.
            key = (id(operand), kind)
            if key not in kept:
                for stale in [old for old in kept if old[0] != id(first)][:-2]:
                    del kept[stale]
                kept[key] = self.series(operand, kind)
            return kept[key]

        if node.operation == "compare":
            links = zip(node.operands, node.value, others)
            return reduce(_both, (self.compare(left, sign, right, read) for left, sign, right in links))
        found = (self.compare(first, "==", option, read) for option in others)
        inside = reduce(_either, found, np.zeros(len(self.scope)))
        return inside if node.operation == "in" else 1 - inside

    def compare(
        self, left: SyntaxNode, sign: str, right: SyntaxNode, read: Callable[[SyntaxNode, Kind | None], pd.Series]
    ) -> Array:
        test = _COMPARISONS[sign]
        if left.operation in _WRITTEN and right.operation not in _WRITTEN:
            return self.compare(right, sign.translate(str.maketrans("<>", "><")), left, read)
        for side in (left, right):
            if side.operation == "constant" and side.value == "missing" and not self.scope.has("missing"):
                self.fail("a comparison with missing is always missing. Write is_missing(x).")
        if right.operation in _WRITTEN:
            dated = right.operation == "date" or looks_like_time(right.value)
            values = read(left, "text" if sign in ("==", "!=") and not dated else None)
            if _is_text(values) and not (dated and sign not in ("==", "!=")):
                label = self.spelt(right, values)
                return self.compare_labels(values, test, pd.Series([label] * len(values), dtype=object))
            if dated and not is_time(values):
                values = read(left, "time")
            ours, theirs = instants(values), np.array(instant(right.value, values))
        else:
            values, others = read(left, None), read(right, None)
            if values.isna().all() or others.isna().all():
                return np.full(len(self.scope), np.nan)
            if is_time(values) or is_time(others):
                ours, theirs = self.on_one_axis(values, others)
            elif _is_text(values) and _is_text(others):
                return self.compare_labels(values, test, others)
            elif _is_text(values) or _is_text(others):
                text = values if _is_text(values) else others
                is_number = self.is_truth(left) or self.is_truth(right) or all(map(is_amount, text.dropna().unique()))
                if sign in ("==", "!=") and not is_number:
                    return self.compare_labels(_labels(values), test, _labels(others))
                ours, theirs = _floats(read(left, "number")), _floats(read(right, "number"))
            else:
                ours, theirs = _floats(values), _floats(others)
        return np.where(np.isnan(ours) | np.isnan(theirs), np.nan, test(ours, theirs))

    def spelt(self, literal: SyntaxNode, values: pd.Series) -> str:
        """Whether "yes" means Y turns on the column's other labels, which must not be those of a later file."""
        if (label := level(literal.value)).lower() not in TRUTH_LABELS:
            return label
        place = next(at for at, node in enumerate(_literals(self.root)) if node is literal)
        return self.scope.settled(f"{place}: {self.text}", match_level(label, values.dropna().unique()))

    def compare_labels(self, values: pd.Series, test: Callable[..., Any], others: pd.Series) -> Array:
        known = (values.notna() & others.notna()).to_numpy()
        result = np.full(len(values), np.nan)
        result[known] = test(values.to_numpy(dtype=object)[known], others.to_numpy(dtype=object)[known])
        return result

    def on_one_axis(self, values: pd.Series, others: pd.Series) -> tuple[Array, Array]:
        if not (is_time(values) and is_time(others)):
            self.fail('a time compares with a time, as in time >= "2018-01-01" or year(time) >= 2018.')
        if (values.dt.tz is None) != (others.dt.tz is None):
            self.fail("only one of the times compared has a zone. Give the other's as data.csv.timezone.")
        return instants(values), instants(others)
