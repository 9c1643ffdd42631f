"""Where a table's cells come from: columns in memory, a data frame, or a Parquet file."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.tables.arrow import TEXT, flat
from nestgam_cli.tables.columns import Conventions, Survey, needs_survey
from nestgam_cli.tables.options import CsvOptions


@dataclass
class Source:
    """Some rows of a file. Columns go by position, since a header may repeat a name."""

    name: str
    header: list[str]
    conventions: Conventions
    cells: Callable[[int], pa.Array]
    numbers: Array  # the line or row at which a user finds each row
    digest: Callable[[], str]
    unit: str = "row"
    notes: list[str] = field(default_factory=list)
    start: int = 0  # how many rows of the file come before these
    survey: Callable[[int], Survey] | None = None  # of the whole file, where these rows are only part
    first_skipped: int | None = None  # the number of the file's first empty row that has others below it
    original: Callable[[int], pd.Series] | None = None


def file_digest(path: Path) -> str:
    with reading(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the faults of a missing, locked or damaged file into messages."""
    try:
        yield
    except (OSError, EOFError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or f"it seems damaged or cut short ({str(error).strip()})"
        raise InputError(f"Cannot read {path}: {reason}.") from error


def frame_source(frame: pd.DataFrame, options: CsvOptions) -> Source:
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

    def digest() -> str:
        total = hashlib.sha256(json.dumps([names, [str(column.dtype) for column in originals]]).encode())
        for column in originals:
            hashable = column.map(str) if column.dtype == object else column
            total.update(pd.util.hash_pandas_object(hashable, index=False).to_numpy().tobytes())
        return total.hexdigest()

    return Source(
        "the data frame",
        names,
        Conventions(options, has_nulls=True),
        lambda place: _from_pandas(originals[place]),
        np.arange(1, len(frame) + 1),
        digest,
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


def _parquet_file(path: Path) -> Any:
    import pyarrow.parquet as pq

    with reading(path):
        return pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20)


def _named_range(schema: pa.Schema) -> list[dict[str, Any]]:
    """pandas keeps an index of evenly spaced integers in the metadata alone."""
    try:
        indices = (schema.pandas_metadata or {}).get("index_columns", [])
    except ValueError:
        return []
    return [
        index
        for index in indices
        if isinstance(index, dict) and isinstance(index.get("name"), str) and index["name"] not in schema.names
    ]


def parquet_source(path: Path, options: CsvOptions) -> Source:
    file = _parquet_file(path)
    names, count, ranges = file.schema_arrow.names, file.metadata.num_rows, _named_range(file.schema_arrow)

    def cells(place: int) -> pa.Array:
        if place >= len(names):
            return pa.array(ranges[0]["start"] + ranges[0]["step"] * np.arange(count))
        with reading(path):
            return _column_of(file.read(columns=[names[place]], use_threads=False), names, place)

    header = [*names, *(index["name"] for index in ranges)]
    conventions = Conventions(options, has_nulls=True)
    return Source(str(path), header, conventions, cells, np.arange(1, count + 1), cache(lambda: file_digest(path)))


def _column_of(read: Any, names: list[str], place: int) -> pa.Array:
    """Asking for a name also gives its namesakes, and the fields of a struct whose path spells it."""
    namesakes = read.schema.get_all_field_indices(names[place])
    return flat(read.column(namesakes[names[:place].count(names[place])]))


def parquet_batches(path: Path, options: CsvOptions, rows: int) -> Iterator[Source]:
    whole = parquet_source(path, options)
    if len(whole.numbers) <= rows:
        yield whole
        return
    file = _parquet_file(path)
    schema, surveys = file.schema_arrow, dict[int, Survey]()
    ranges = _named_range(schema)

    def survey(place: int) -> Survey:
        if place not in surveys:
            found = Survey()
            if place < len(schema) and needs_survey(schema.types[place], whole.conventions):
                with reading(path):
                    for batch in _parquet_file(path).iter_batches(rows, columns=[schema.names[place]]):
                        found.add(_column_of(batch, schema.names, place), whole.conventions)
            surveys[place] = found
        return surveys[place]

    start = 0
    with reading(path):
        for batch in file.iter_batches(rows):
            positions = np.arange(start, start + len(batch))
            columns = [*batch.columns, *(pa.array(at["start"] + at["step"] * positions) for at in ranges)]
            yield Source(
                whole.name,
                whole.header,
                whole.conventions,
                columns.__getitem__,
                positions + 1,
                whole.digest,
                notes=whole.notes,
                start=start,
                survey=survey,
            )
            start += len(batch)
