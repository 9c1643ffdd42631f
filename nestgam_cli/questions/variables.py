"""What a question can set: a model's columns and expressions, their training values, and those that users write."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.data.history import TableMemory
from nestgam_cli.data.syntax import parse
from nestgam_cli.data.times import is_time
from nestgam_cli.effects.calendar import calendar_order
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.model.model import Model
from nestgam_cli.model.readers import transformations_of
from nestgam_cli.questions.steady import Key, Past, SteadyData
from nestgam_cli.report.sample import Training
from nestgam_cli.store.results import Results
from nestgam_cli.tables.levels import level, match_level
from nestgam_cli.terms.levels import natural_order

MOST_ROWS = 200_000  # in one answer


def label(key: Key) -> str:
    return key[1] if key[0] is None else f"{key[0]}.{key[1]}"


def is_text(values: pd.Series) -> bool:
    return not is_time(values) and values.dtype.kind not in "biuf"


def written(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.7g}" if isinstance(value, float) else str(value)


class Variables:
    def __init__(self, run: Results) -> None:
        self.run, self.memory = run, run.model.data
        frame = run.training_frame()[(run.rows["split"] == "train").to_numpy()]
        self._training: dict[Key, pd.Series] = {(None, name): frame[name] for name in frame}
        for table, memory in self.memory.tables.items():
            # As in the main table, a column that is read in two ways is kept as text.
            for column in sorted(memory.history, key=lambda each: each.kind == "text"):
                self._training[table, column.name] = column.series()
        self.typical_row = _typical_row(self._training)
        self.past = Past(self.memory, self.typical_row)
        self._everything = self.read_by(run.model, run.model.family.parameters, {})

    def read_by(self, model: Model, predictors: Collection[str], given: Mapping[Key, Any]) -> SteadyData:
        """What these predictors' terms ask for, where the `given` expressions stand in for their columns."""
        row = {**self.typical_row, **given}
        data = SteadyData(self.memory, {key: pd.Series([value]) for key, value in row.items()}, self.past)
        for each in model.terms():
            if each.predictor.name in predictors:
                averaged = dict(data.averaged)
                each.term.screen(data.rows())
                if any(part.reads_fit for part in transformations_of(each)):
                    data.averaged = averaged  # residuals are stored with the fit, and no question can set them
        return data

    @cached_property
    def _keys(self) -> dict[str, Key]:
        memories: dict[str | None, TableMemory] = {None: self.memory.main}
        memories.update(self.memory.tables.items())
        derived = [(table, name) for table, memory in memories.items() for name in memory.derive]
        expressions = [key for key in self._everything.expressions if key[0] is None]
        return {label(key): key for key in (*expressions, *derived, *self._training)}

    def find(self, name: str) -> Key:
        """A column, `table.column`, a derived name, or an expression that a term reads."""
        if name in self._keys:
            return self._keys[name]
        if len(alike := [key for own, key in self._keys.items() if own.casefold() == name.casefold()]) == 1:
            return alike[0]
        for own, key in self._keys.items():
            with suppress(InputError):
                if parse(own).root == parse(name).root:
                    return key
        known = [*map(label, {**self._everything.columns, **self._everything.averaged})]
        raise InputError(
            f"The model reads no column '{name}'.{suggestion(name, self._keys)} It reads: {listed(known)}."
        )

    @cached_property
    def training_rows(self) -> Training:
        return Training(self.run)

    def training(self, key: Key) -> pd.Series:
        """Its values on the training rows; for another table, on all that table's."""
        if key not in self._training:
            rows = self.training_rows.every if key[0] is None else self.past.rows(key[0])
            kind = "text" if "text" in self._everything.expressions.get(key, ()) else None
            self._training[key] = rows.source.value(key[1], kind).take(rows.positions)  # type: ignore[arg-type]
        return self._training[key].dropna()

    def typical(self, key: Key) -> Any:
        return self.typical_row[key] if key in self.typical_row else _typical(self.training(key))

    def grid(self, key: Key, points: int) -> list[Any]:
        """The levels; or the training range, in the values that it has if they are few."""
        values = self.training(key)
        if is_text(values):
            levels = sorted(values.unique(), key=natural_order)
            return [levels[j] for j in calendar_order(levels)]
        if values.nunique() <= min(points, 3):
            return sorted(values.unique())
        return _between(values.min(), values.max(), points)

    def values(self, key: Key, given: Any) -> list[Any]:
        """From one value, several, or text such as `20,30` and `10:35:26`."""
        if not isinstance(given, str):
            found = [self.value(key, each) for each in (given if isinstance(given, Iterable) else [given])]
        elif is_text(self.training(key)) and (self.training(key) == given).any():
            found = [given]
        elif "," not in given and (grid := self._written_grid(key, given)):
            found = grid
        else:
            found = [self.value(key, each.strip()) for each in given.split(",")]
        if not found:
            raise InputError(f"Give at least one value of {label(key)}.")
        return found

    def _written_grid(self, key: Key, text: str) -> list[Any] | None:
        """FROM:TO:COUNT, where times have colons of their own."""
        *pieces, count = text.split(":")
        training, half = self.training(key), len(pieces) // 2
        if is_time(training) and (len(pieces) % 2 or not pieces or "-" not in pieces[half][1:]):
            return None
        if not pieces or (is_text(training) and pd.to_numeric(pd.Series(pieces), errors="coerce").isna().any()):
            return None
        if (len(pieces) != 2 and not is_time(training)) or not count.isdecimal() or not 2 <= int(count) <= MOST_ROWS:
            raise InputError(
                f"A grid is FROM:TO:COUNT, such as 10:35:26, with 2 to {MOST_ROWS:,} points; '{text}' is not."
            )
        ends = ":".join(pieces[:half]), ":".join(pieces[half:])
        if is_text(training):
            return [level(each) for each in _between(float(ends[0]), float(ends[1]), int(count))]
        return _between(self.value(key, ends[0]), self.value(key, ends[1]), int(count))

    def value(self, key: Key, given: Any) -> Any:
        training = self.training(key)
        if is_text(training):
            return match_level(level(given), list(training.unique()))
        try:
            if not is_time(training):
                truths = {"true": 1.0, "false": 0.0}
                if np.isfinite(number := float(truths.get(str(given).lower(), given))):
                    return number
            elif not isinstance(given, int | float):
                time, zone = pd.to_datetime(given, format="ISO8601"), training.dt.tz
                if not pd.isna(time):
                    return time.tz_convert(zone) if time.tz and zone else time.tz_localize(zone)
        except (TypeError, ValueError):
            pass
        wanted = "a date or time such as 2024-07-01" if is_time(training) else "a number"
        raise InputError(f"{label(key)} takes {wanted}, not '{given}'.")


def listed(names: list[str], most: int = 30) -> str:
    return ", ".join(names[:most]) + ", …" * (len(names) > most) or "nothing"


def _between(low: Any, high: Any, points: int) -> list[Any]:
    if isinstance(low, pd.Timestamp):
        return list(pd.date_range(low, high, periods=points).as_unit("s"))
    return [low, *(float(f"{value:.14g}") for value in np.linspace(low, high, points)[1:-1]), high]


def _typical(values: pd.Series) -> Any:
    """The commonest level, or a median that some row has."""
    if is_text(values):
        counts = values.value_counts()
        return min(counts.index[counts == counts.max()], key=natural_order) if len(counts) else None
    return values.quantile(0.5, interpolation="lower")


def _typical_row(training: Mapping[Key, pd.Series]) -> dict[Key, Any]:
    """Its levels are ones that occur together, as an interaction needs."""
    row, alike = {}, dict[str | None, Any]()
    for key, values in training.items():
        row[key] = _typical(values.dropna())
        if is_text(values) and len(among := values[alike.get(key[0], slice(None))].dropna()):
            if not (among == row[key]).any():
                row[key] = _typical(among)
            alike[key[0]] = alike.get(key[0], True) & (values == row[key]).to_numpy(dtype=bool, na_value=False)
    return row
