"""Some rows of a dataset, as the arrays that terms ask for. `nestgam_cli.rows.Rows` documents each method."""

from collections.abc import Callable, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.adjacency import read_adjacency
from nestgam_cli.data.column_sets import expand_columns, read_matrix
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import evaluate
from nestgam_cli.data.identity import identities, superseded
from nestgam_cli.data.leaks import reaches_later, response_lags
from nestgam_cli.data.syntax import builds_time, lagged_columns
from nestgam_cli.data.times import duration, instants, is_time
from nestgam_cli.errors import InputError
from nestgam_cli.options import Lags
from nestgam_cli.rows import Kept, Rows, Series
from nestgam_cli.tables.levels import match_level
from nestgam_cli.tables.options import Kind

_SECONDS_IN_A_DAY = 86400


class TableRows:
    def __init__(
        self,
        source: TableScope,
        positions: Array,
        weights: Array | None = None,
        subject: str = "",
        are_records: bool = False,
        may_be_absent: bool = False,
    ) -> None:
        """`subject` is the term that their warnings name.

        Other rows read those that `are_records`, so the model remembers them. If they `may_be_absent`, a new file
        may leave their columns to the stored history.
        """
        self.source, self.dataset, self.positions, self.subject = source, source.dataset, positions, subject
        self.weights = np.ones(len(positions)) if weights is None else weights
        self._are_records, self._may_be_absent = are_records, may_be_absent
        self.excluded = np.zeros(len(positions), dtype=bool)
        self.reasons: dict[str, int] = {}  # each row counts under the first reason that set it aside
        self._required: dict[str, Array] = {}
        self._added: dict[str, pd.Series] = {}
        self._remembered: dict[object, Any] = {}
        self._warned: dict[str, set[str]] = {}  # the terms that have given each warning
        self._counted: dict[str, dict[str, int]] = {}  # for each recounted warning, each term's latest count

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def response(self) -> str:
        return self.dataset.memory.response

    def take(self, chosen: Array) -> "TableRows":
        return TableRows(self.source, self.positions[chosen], self.weights[chosen], self.subject)

    def about(self, subject: str) -> "TableRows":
        """The same rows, sharing what is set aside and remembered, with warnings that name `subject`."""
        view = copy(self)
        view.subject = subject
        return view

    def complete(self) -> "TableRows":
        return self.take(~self.excluded)

    def _is_added(self, expression: str) -> bool:
        return bool(self._added) and bool(self._added.keys() & self.source.inputs(expression, lagged=True))

    def _series(self, expression: str, kind: Kind | None = None) -> pd.Series:
        if self._is_added(expression):
            return evaluate(expression, _Overlay(self.source, self._added), kind)
        return self.source.value(expression, kind)

    def is_text(self, expression: str) -> bool:
        series = self._series(expression)
        return not is_time(series) and not pd.api.types.is_numeric_dtype(series.dtype)

    def numbers(self, expression: str) -> Array:
        if self.is_text(expression):
            try:
                self._series(expression, "number")
            except InputError as error:
                raise InputError(f"{error} A column of categories is a `factor`.") from None
        series = self._series(expression, "number" if self.is_text(expression) else None)
        values = instants(series) / _SECONDS_IN_A_DAY if is_time(series) else series.to_numpy(dtype=float)
        return values[self.positions]

    def labels(self, expression: str) -> tuple[Array, list[str]]:
        def factorised() -> tuple[Array, list[str]]:
            codes, levels = pd.factorize(self._series(expression, "text").take(self.positions))
            return codes, list(levels)

        return factorised() if self._is_added(expression) else self.remembered(("labels", expression), factorised)

    def spelling(self, level: str, levels: Sequence[str]) -> str:
        return match_level(level, levels)

    def require(self, expression: str, as_labels: bool = False) -> None:
        source = self.source
        columns = source.inputs(expression) - self._added.keys()
        if not self._may_be_absent:
            for name in sorted(columns & source.memory.kinds.keys()):
                source.require_columns(name)
        values = self.labels(expression)[0] if as_labels else self.numbers(expression)
        if self._are_records:
            self._required[expression] = values
            source.keep(expression)
        if source is self.dataset.main and not self._may_be_absent:
            source.usage.covariates |= columns
        # All the lags of a column are one reason, or an index of lags would list dozens.
        lagged = [] if source.has(expression) else lagged_columns(expression)
        missing = f"a lag of {' or '.join(lagged)}" if lagged else expression
        self.exclude(values < 0 if as_labels else np.isnan(values), f"missing {missing}")
        if (infinite := np.isinf(values) & ~self.excluded).any():
            if self.dataset.is_training:
                raise InputError(
                    f"'{expression}' is infinite in {self.places(infinite)}. "
                    "Mend the values, or leave those rows out with data.where."
                )
            self.exclude(infinite, f"infinite {expression}")

    def places(self, mask: Array, values: Array | None = None) -> str:
        """The first few masked rows, as a user finds them."""
        table, chosen = self.source.table, np.flatnonzero(mask)
        assert table is not None
        shown = [table.place(self.positions[i]) + ("" if values is None else f" ({values[i]:g})") for i in chosen[:5]]
        return f"{', '.join(shown)}{f' and {len(chosen) - 5:,} more' if len(chosen) > 5 else ''} of {table.name}"

    def exclude(self, mask: Array, reason: str) -> None:
        if count := int((mask & ~self.excluded).sum()):
            self.reasons[reason] = self.reasons.get(reason, 0) + count
            self.excluded |= mask

    def warn(self, message: str, count: int = 0) -> None:
        """A term that is evaluated again on the same rows does not count them twice."""
        subject, subjects = self.subject, self._warned.setdefault(message, set())
        if subject not in subjects and (subject or not subjects):
            self.dataset.notes.warn(self._named(message), count)
        subjects.add(subject)

    def recount(self, message: str, count: int) -> None:
        subject, counts = self.subject, self._counted.setdefault(message, {})
        if subject or counts.keys() <= {""}:
            self.dataset.notes.recount(self._named(message), count - counts.get(subject, 0))
            counts[subject] = count

    def _named(self, message: str) -> str:
        return f"{self.subject}: {message}" if self.subject else message

    def predicted(self) -> Array:
        if not self.dataset.is_training:
            return self.positions < self.source.new_count
        is_held_out = self.source is self.dataset.main and not self.source.is_training[self.positions].any()
        return np.full(len(self), is_held_out)

    def reads_response(self, expression: str, partly: bool = False) -> bool:
        if self.source.name is not None:
            return False
        response, read = (self.source.headings(each) for each in (self.dataset.memory.response, expression))
        return bool(response & read) and (partly or response <= read)

    def definition(self, expression: str) -> str:
        return self.source.memory.derive.get(expression, expression).strip()

    def is_time(self, expression: str) -> bool:
        definition = self.definition(expression)
        return self.source.memory.kinds.get(definition) == "time" or builds_time(definition)

    def clock(self) -> tuple[Array, str]:
        expression = self.source.time_expression
        times = self.source.value(expression).take(self.positions)
        if self.time_is_numeric:
            return times.to_numpy(dtype=float), expression
        return times.dt.tz_localize(None).to_numpy(), expression + f" ({times.dt.tz})" * (times.dt.tz is not None)

    def expand(self, columns: str | Lags) -> dict[str, str]:
        return expand_columns(columns, self.source)

    def matrix(self, path: Path) -> Array:
        return read_matrix(path)

    def adjacency(self, path: Path, areas: str) -> tuple[list[str], Array]:
        return read_adjacency(path, self.labels(areas)[1], self.warn)

    def table_of(self, expression: str) -> str | None:
        if self.source.name is not None:
            return self.source.name
        if self.source.has(expression):
            return None
        names = self.source.inputs(expression, lagged=True)
        owners = {None if self.source.has(name) or "." not in name else name.partition(".")[0] for name in names}
        return owners.pop() if len(owners) == 1 and owners <= self.dataset.tables.keys() else None

    def table(self, name: str | None) -> "TableRows":
        source = self.source if name is None else self.dataset.source(name)
        return TableRows(source, np.arange(len(source)), subject=self.subject)

    def with_column(self, name: str, values: Array | float) -> "TableRows":
        column = np.full(len(self.source), np.nan)
        column[self.positions] = values
        extended = copy(self)  # which shares the record of what is set aside
        extended._added, extended._remembered = {**self._added, name: pd.Series(column, name=name)}, {}
        return extended

    def remembered(self, key: object, compute: Callable[[], Kept]) -> Kept:
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def duration(self, written: str | None) -> float:
        amount = 0.0 if written is None else duration(written, self.time_is_numeric)
        if amount < 0:
            raise InputError(f"A delay of {written} would read the future.")
        return amount

    @property
    def time_is_numeric(self) -> bool:
        return self.source.time_is_numeric

    def common_codes(self, other: Rows, expression: str, as_labels: bool = False) -> tuple[Array, Array]:
        sides: list[Rows] = [self, other]
        if as_labels or any(side.is_text(expression) for side in sides):
            values = [
                np.array([*levels, None], dtype=object)[codes]
                for codes, levels in (s.labels(expression) for s in sides)
            ]
        else:
            values = [side.numbers(expression) for side in sides]
        codes = pd.factorize(np.concatenate(values))[0] + 1  # a missing value is 0, which no record has
        return codes[: len(self)], codes[len(self) :]

    def series(self, table: str | None, screen: Callable[[Rows], None], by: str | None, delay: str | None) -> Series:
        source, wait = self.table(table).source, self.duration(delay)
        is_past = wait > 0 and source is self.dataset.main
        records = TableRows(source, np.arange(len(source)), None, self.subject, True, may_be_absent=is_past)
        screen(records)
        what = " or ".join(f"'{name}'" for name in list(records._required)[:3])
        compared = list(records._required.values())
        self.source.require_columns(self.source.time_expression)
        asked = self.source.times[self.positions] - wait
        self.require(self.source.time_expression)
        groups, record_groups = np.zeros(len(self), dtype=int), np.zeros(len(records), dtype=int)
        if by is not None:
            self.require(by, as_labels=True)
            records.require(by, as_labels=True)
            groups, record_groups = self.common_codes(records, by, as_labels=True)
        last = np.nanmax(asked, initial=-np.inf) + 4 * np.spacing(np.nanmax(np.abs(asked), initial=0))
        usable = ~records.excluded & (records.source.times <= last)
        timeline = records.source.timeline(usable, record_groups, compared, what)
        steps = timeline.steps
        step = timeline.usual_step() if self.dataset.is_training else np.nan
        reading = timeline.latest(asked, groups)
        staleness = asked - timeline.times[reading] if len(steps) else asked
        is_known, main = timeline.is_remembered, self.dataset.main
        if self.dataset.is_training:
            is_known = timeline.times <= np.nanmax(main.times[main.is_training], initial=-np.inf)
        return Series(records.take(timeline.positions), steps, step, reading, staleness, is_known)

    def records(self, value: str, place: Sequence[str], match: str | None, before: str | None = None) -> "TableRows":
        place = [*place, *filter(None, [before])]
        records = self.table(self.table_of(value))
        source = records.source
        source.usage.keeps_history = True
        if self.dataset.is_training and source is self.source and self._may_return_response(value, match, before):
            self.warn(
                f"a row's own response can reach it through other rows' {value}, which flatters the fit; "
                f"give the kernel `before: {self.source.time_expression}`"
            )
        if is_response := records.reads_response(value, partly=True):
            source = self.dataset.as_trained
        else:
            source.usage.is_joined = True
        positions = np.flatnonzero(source.is_training) if is_response else records.positions
        records = TableRows(source, positions, None, self.subject, True, may_be_absent=is_response)
        for expression in (value, *place):
            records.require(expression)
        if match:
            records.require(match, as_labels=records.is_text(match))
        records = records.complete()
        is_new = records.positions < source.new_count
        if is_new.all() or not is_new.any():
            return records
        key = self.dataset.memory.id
        if key and source.name is None and all(map(source.is_supplied, source.inputs(key))):
            codes = records.labels(key)[0]
            return records.take(is_new | (codes < 0) | ~np.isin(codes, codes[is_new]))
        keys = [records.numbers(expression) for expression in place]
        keys += [records.common_codes(records, match)[0]] if match else []
        codes = pd.MultiIndex.from_arrays(keys).factorize()[0]
        return records.take(~superseded(codes, records.numbers(value), is_new))

    def _may_return_response(self, value: str, match: str | None, before: str | None) -> bool:
        """Leaving a row out is not enough if later records hold its response as a lag, or earlier ones average it."""
        source = self.source
        if source.name is not None or source.memory.time is None:
            return False
        lags: list[float | None] = [*response_lags(source, value)]
        if self._are_records and self.reads_response(value, partly=True):
            lags.append(None)
        return self.reaches_later(lags, match, before)

    def reaches_later(self, lags: Sequence[float | None], match: str | None, before: str | None) -> bool:
        """Whether some row may average a record that is one of these lags later, or for None any later one."""
        if not lags:
            return False
        source = self.source
        every = self.table(None)
        groups = every.common_codes(every, match)[0] if match else np.ones(len(every), dtype=int)
        times, order = np.where(groups > 0, source.times, np.nan), every.numbers(before) if before else None
        return any(reaches_later(times, groups, order, lag) for lag in lags)

    def identities(self) -> Array:
        self.dataset.main.usage.needs_identities = True
        return identities(self.source, self.positions)


class _Overlay:
    """A source with some columns added."""

    def __init__(self, source: TableScope, added: dict[str, pd.Series]) -> None:
        self._source, self._added = source, added
        self.table_column, self.lagged, self.settled = source.table_column, source.lagged, source.settled
        self.stated_zone = source.stated_zone

    def __len__(self) -> int:
        return len(self._source)

    def has(self, name: str) -> bool:
        return name in self._added or self._source.has(name)

    def column(self, name: str, kind: Kind | None = None) -> pd.Series:
        if name not in self._added:
            return self._source.column(name, kind)
        return self._added[name].map("{:g}".format) if kind == "text" else self._added[name]
