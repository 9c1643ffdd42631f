"""Rows whose earlier responses are simulated, so that any term can be evaluated on every path at once.

The dataset holds a stand-in for each simulated response. Only what reads one is worked out again, with an entry
for each row and path, the paths of a row together.
"""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import _Evaluator, _labels
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.syntax import SyntaxNode
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.reads import Reads, lags_in, tree_of
from nestgam_cli.graph import Constant, Node, Parameters
from nestgam_cli.inference.original import response_scale
from nestgam_cli.records import Record
from nestgam_cli.rows import Rows
from nestgam_cli.tables.options import Kind
from nestgam_cli.transforms.base import Function
from nestgam_cli.transforms.exp_smooth import ExpSmooth

_INVERSES: dict[str, Any] = {"log": np.exp, "log1p": np.expm1, "exp": np.log, "negate": np.negative, "keep": np.asarray}
_INVERSES["sqrt"] = lambda y: np.maximum(y, 0) ** 2
# The left operand from the result and the right one, and then the right from the result and the left.
_SOLUTIONS: dict[str, Any] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda y, left: left - y),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda y, left: left / y),
    "**": (lambda y, power: np.maximum(y, 0) ** (1 / power), lambda y, base: np.log(y) / np.log(base)),
}


class Simulated:
    """One model's view of the paths of the response's column. `slots` gives each row's place in `values`, or -1."""

    def __init__(self, source: TableScope, reads: Reads, origin: float, slots: Array, values: Array) -> None:
        self.source, self.reads, self.origin, self.slots, self.values = source, reads, origin, slots, values
        self.count = values.shape[1]
        self._known: dict[Any, tuple[SyntaxNode, Any]] = {}

    def is_read_by(self, node: SyntaxNode, unlagged: bool = False) -> bool:
        found = lags_in(self.source, node)
        return any(name == self.reads.response and not (unlagged and lag) for name, lag, _ in found)

    def _once(self, node: SyntaxNode, what: Any, compute: Any) -> Any:
        if (key := (id(node), what)) not in self._known:
            self._known[key] = node, compute()  # holding the node keeps its id its own
        return self._known[key][1]

    def known(self, text: str, node: SyntaxNode, kind: Kind | None) -> pd.Series:
        """On every row of the dataset, with the stand-ins."""
        return self._once(node, kind, lambda: _Evaluator(text, self.source).series(node, kind))

    def looked_up(self, text: str, lag: SyntaxNode, kind: Kind | None) -> Array:
        """For every row, the one after the origin that this lag reads, or -1."""

        def positions() -> Array:
            own = np.where(self.source.times > self.origin, np.arange(len(self.source)), -1.0)
            usable = pd.Series(own, name=self.reads.response).where(self.known(text, lag.operands[0], kind).notna())
            by = self.known(text, lag.operands[1], "text") if len(lag.operands) > 1 else None
            return self.source.lagged(usable, lag.value, by).fillna(-1).to_numpy(dtype=int)

        return self._once(lag, ("lag", kind), positions)

    def spread(self, values: pd.Series, positions: Array) -> pd.Series:
        return pd.Series(values.array.take(np.repeat(positions, self.count)), dtype=values.dtype)

    def series(self, expression: str, positions: Array, kind: Kind | None = None) -> pd.Series:
        if expression in self.source.memory.derive:
            return self.series(self.source.memory.derive[expression], positions, kind)
        if not self.source.has(expression):
            evaluator = _PathEvaluator(expression, self, positions)
            return evaluator.series(evaluator.root, kind)
        if not self.is_read_by(tree_of(self.source, expression)):
            return self.spread(self.source.column(expression, kind), positions)
        slots, known = self.slots[positions], self.source.column(expression).to_numpy(dtype=float)[positions]
        values = pd.Series(np.where(slots[:, None] >= 0, self.values[slots], known[:, None]).ravel())
        return _labels(values) if kind == "text" else values

    def column_from(self, expression: str, values: Array, positions: Array, node: SyntaxNode | None = None) -> Array:
        """The response's column, given that the expression has these values. Both are (rows, paths)."""
        if node is None:
            with suppress(InputError):  # as for a logit, which holds the column twice
                scale, column = response_scale(expression, self.source.memory.derive, self.source.memory.kinds)
                if column is not None:
                    return scale.inverse(values)
        node = node or tree_of(self.source, expression)
        if node.operation == "name":
            definition = self.source.memory.derive.get(".".join(node.value))
            return values if definition is None else self.column_from(definition, values, positions)
        holding = [place for place, each in enumerate(node.operands) if self.is_read_by(each, unlagged=True)]
        if len(holding) != 1 or node.operation not in (*_INVERSES, *_SOLUTIONS):
            raise InputError(
                f"'{self.reads.response}' cannot be worked out from a simulated '{expression}'. Put the response in "
                "a column of its own in the data, and take lags and smooths of that."
            )
        if node.operation in _INVERSES:
            values = _INVERSES[node.operation](values)
        else:
            other = _PathEvaluator(expression, self, positions).number(node.operands[1 - holding[0]])
            values = _SOLUTIONS[node.operation][holding[0]](values, other.reshape(values.shape))
        return self.column_from(expression, values, positions, node.operands[holding[0]])


class _Sized:
    """A source, as long as the rows and paths that an expression is evaluated on."""

    def __init__(self, source: TableScope, length: int) -> None:
        self._source, self._length = source, length

    def __len__(self) -> int:
        return self._length

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)


class _PathEvaluator(_Evaluator):
    def __init__(self, text: str, simulated: Simulated, positions: Array) -> None:
        super().__init__(text, _Sized(simulated.source, len(positions) * simulated.count))  # type: ignore[arg-type]
        self._simulated, self._positions = simulated, positions

    def series(self, node: SyntaxNode, kind: Kind | None = None) -> pd.Series:
        simulated, positions = self._simulated, self._positions
        if not simulated.is_read_by(node):
            return simulated.spread(simulated.known(self.text, node, kind), positions)
        if node.operation == "name":
            return simulated.series(".".join(node.value), positions, kind)
        if node.operation != "lag":
            return super().series(node, kind)
        values = simulated.spread(simulated.known(self.text, node, kind), positions)
        if (is_later := (found := simulated.looked_up(self.text, node, kind)[positions]) >= 0).any():
            later = _PathEvaluator(self.text, simulated, found[is_later]).series(node.operands[0], kind)
            values[np.repeat(is_later, simulated.count)] = later.to_numpy()
        return values


class PathRows(TableRows):
    def __init__(self, simulated: Simulated, rows: Array) -> None:
        super().__init__(simulated.source, np.repeat(rows, simulated.count))
        self._simulated, self.rows = simulated, rows

    def _on_paths(self, expression: str, kind: Kind | None) -> pd.Series | None:
        if self._is_added(expression) or not self._simulated.is_read_by(tree_of(self.source, expression)):
            return None
        values = self.remembered((expression, kind), lambda: self._simulated.series(expression, self.rows, kind))
        if values.isna().any() or (kind is None and np.isinf(values.to_numpy(dtype=float)).any()):
            raise InputError(
                f"'{expression}' has no value on some of the paths, as when a simulated response is below zero. "
                "Use a family or a response that keeps it in range, such as gamma, or its logarithm."
            )
        return values

    def numbers(self, expression: str) -> Array:
        values = self._on_paths(expression, None)
        return super().numbers(expression) if values is None else values.to_numpy(dtype=float)

    def labels(self, expression: str) -> tuple[Array, list[str]]:
        if (values := self._on_paths(expression, "text")) is None:
            return super().labels(expression)
        codes, levels = pd.factorize(values)
        return codes, list(levels)

    def series(self, table: str | None, screen: Any, by: str | None, delay: str | None) -> Any:
        if self._simulated.reads.reads_response(lambda rows: rows.series(table, screen, by, delay)):
            raise InputError(
                "Paths go through lags and exponential smooths of the response, and no other series of it."
            )
        return super().series(table, screen, by, delay)

    def records(self, value: str, *place: Any, **options: Any) -> TableRows:
        if not self.reads_response(value, partly=True) and self._simulated.is_read_by(tree_of(self.source, value)):
            raise InputError(f"Paths cannot go through a kernel smooth of '{value}', which reads earlier responses.")
        return super().records(value, *place, **options)


@dataclass(eq=False)
class _SmoothOnPaths(ExpSmooth, tag="forecasting.smooth_on_paths"):
    """The smooth is linear in its series, so a path's is the stand-ins' plus the smooth of how the path differs."""

    def follow(self, plain: ExpSmooth, rows: TableRows, simulated: Simulated) -> "_SmoothOnPaths":
        if simulated.reads.reads_response(lambda own: plain.rate.screen(own.with_column("gap", 1.0))):
            raise InputError(f"Paths cannot go through {plain.label}, whose `rate` reads the response.")
        self._plain, self._simulated, self._series = plain, simulated, plain.series(rows)
        records = self._series.records
        assert isinstance(records, TableRows)
        self._records, self._times = records.positions, rows.source.times[records.positions]
        self._reading = np.full(len(rows.source), -1)
        self._reading[rows.positions] = self._series.reading
        self._fed = on_paths(plain.source, records, simulated)
        self._is_waiting = self._times > simulated.origin
        # Row 0 stands for every record up to the origin, where no path differs.
        self._places = np.cumsum(self._is_waiting) * self._is_waiting
        self._differences = np.zeros((self._is_waiting.sum() + 1, simulated.count))
        self._stand_ins: list[Array] = []
        return self

    def bind(self, rows: Rows) -> Function:
        assert isinstance(rows, PathRows)
        return lambda parameters: self._at(self._reading[rows.rows], parameters)

    def _at(self, reading: Array, parameters: Parameters) -> Node:
        fed, known = parameters[self.spans[1]], self._stand_ins
        if not known:
            smooth = self._plain.smoother(self._series, lambda memory, _: known.append(memory))(parameters).value
            known += [smooth, self._plain.source.bind(self._series.records)(fed).value]
        (memory, smooth, source), places = known, self._places
        if len(due := np.flatnonzero(self._is_waiting & (self._times <= self._times[reading].max()))):
            values = self._fed.bind(PathRows(self._simulated, self._records[due]))(fed).value.reshape(len(due), -1)
            for record, own in zip(due, values - source[due, None]):
                before = self._differences[places[record - 1]]
                self._differences[places[record]] = memory[record] * before + (1 - memory[record]) * own
            self._is_waiting[due] = False
        return Constant((smooth[reading, None] + self._differences[places[reading]]).ravel())


def on_paths(value: Any, rows: TableRows, simulated: Simulated) -> Any:
    """A term or a transformation, with its smooths of the response made to follow the paths of these rows."""
    if isinstance(value, ExpSmooth):
        if not simulated.reads.reads_response(value.screen):
            return value
        return _SmoothOnPaths(**{each.name: getattr(value, each.name) for each in fields(value)}).follow(
            value, rows, simulated
        )
    if isinstance(value, Record):
        own = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
        changed = on_paths(own, rows, simulated)
        return value if changed is own else replace(value, **changed)
    if not isinstance(value, list | dict):
        return value
    items = list(value.values() if isinstance(value, dict) else value)
    changed = [on_paths(item, rows, simulated) for item in items]
    if all(new is old for new, old in zip(changed, items)):
        return value
    return dict(zip(value, changed)) if isinstance(value, dict) else changed
