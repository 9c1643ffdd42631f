"""Tables in memory: pandas and Polars frames, and anything that offers itself as an Arrow stream."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa

from nestgam_cli.errors import InputError
from nestgam_cli.tables.arrow import TEXT, flat
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.sources import Source

_NAME = "the data frame"


@runtime_checkable
class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def memory_source(data: Any, options: CsvOptions) -> Source:
    if isinstance(data, pd.DataFrame):
        return _frame_source(data, options)
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        # A column at a time, since Polars has types that Arrow lacks.
        frame = data.collect() if kind == "LazyFrame" else data
        return _arrow_source(frame.columns, len(frame), lambda place: frame.to_series(place).to_arrow(), options)
    if isinstance(data, ArrowStream) and not isinstance(data, pd.Series):
        with suppress(pa.ArrowException, TypeError):  # a lone column is a stream too
            table = pa.table(data)
            return _arrow_source(table.column_names, len(table), table.column, options)
    raise InputError(f"Data must be a pandas DataFrame, a Polars or Arrow table, or a file's path, not {kind}.")


def _arrow_source(names: list[str], count: int, column: Callable[[int], Any], options: CsvOptions) -> Source:
    @cache
    def cells(place: int) -> pa.Array:
        try:
            return flat(column(place))
        except pa.ArrowException as error:
            raise InputError(
                f"Column '{names[place]}' of {_NAME} has a type that cannot be read ({error}). "
                "Cast it to numbers, text or times."
            ) from error

    def readable() -> Iterable[pd.Series]:
        for place in range(len(names)):
            with suppress(InputError, pa.ArrowException, ValueError, OverflowError):
                yield cells(place).to_pandas()

    conventions = Conventions(options, has_nulls=True)
    return Source(_NAME, names, conventions, cells, np.arange(1, count + 1), lambda: _digest(names, list(readable())))


def _digest(names: list[str], columns: list[pd.Series]) -> str:
    total = hashlib.sha256(json.dumps([names, [str(column.dtype) for column in columns]]).encode())
    for column in columns:
        try:
            hashes = pd.util.hash_pandas_object(column.map(str) if column.dtype == object else column, index=False)
        except (TypeError, ValueError, NotImplementedError):  # lists and records of Arrow's types
            hashes = pd.util.hash_pandas_object(pd.Series([str(cell) for cell in column], dtype=object), index=False)
        total.update(hashes.to_numpy().tobytes())
    return total.hexdigest()


def _frame_source(frame: pd.DataFrame, options: CsvOptions) -> Source:
    """A named index, or one of times, counts as a column."""
    frame = frame.copy(deep=False)
    names = ["_".join(map(str, name)).strip("_") if isinstance(name, tuple) else str(name) for name in frame]
    originals = [frame.iloc[:, place].reset_index(drop=True) for place in range(len(names))]
    for place, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(place)
        name = "index" if name is None and isinstance(values, pd.DatetimeIndex) else name
        if name is not None and str(name) not in names:
            names.append(str(name))
            originals.append(pd.Series(values))

    return Source(
        _NAME,
        names,
        Conventions(options, has_nulls=True),
        lambda place: _from_pandas(originals[place]),
        np.arange(1, len(frame) + 1),
        lambda: _digest(names, originals),
        original=originals.__getitem__,
    )


def _from_pandas(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    # Arrow would put times with different offsets on the first one's clock, or take a naive one for UTC.
    if column.dtype != object or pd.api.types.infer_dtype(column) != "datetime":
        try:
            return flat(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    texts = [None if absent else str(cell) for cell, absent in zip(column, column.isna())]
    return pa.array([text and text.encode(errors="replace") for text in texts], TEXT)
