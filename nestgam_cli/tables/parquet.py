"""A Parquet file, whole or in batches."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nestgam_cli.errors import InputError
from nestgam_cli.tables.arrow import flat
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.sources import Source, file_digest, reading
from nestgam_cli.tables.survey import Survey, needs_survey
from nestgam_cli.tables.wide_integers import narrowed_footer

_SMALL_FILE = 1 << 22  # bytes, below which opening it again for each column costs more than the reading


def _parquet_file(path: Path, metadata: Any = None) -> tuple[Any, set[int]]:
    """The open file, and the places of its columns of 128-bit integers."""
    opened = partial(pq.ParquetFile, path, pre_buffer=False, buffer_size=1 << 20)
    with reading(path):
        try:
            return opened(metadata=metadata), set()
        except pa.ArrowNotImplementedError:
            footer, wide = narrowed_footer(path)
            if not wide:
                raise
            return opened(metadata=pq.read_metadata(pa.BufferReader(footer))), wide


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


def parquet_source(path: Path, options: CsvOptions, name: str | None = None) -> Source:
    file, wide = _parquet_file(path)
    with file:  # a folder may hold more files than can be open at once
        names, metadata, ranges = file.schema_arrow.names, file.metadata, _named_range(file.schema_arrow)
    count, is_small = metadata.num_rows, path.stat().st_size < _SMALL_FILE

    @cache
    def in_memory() -> Any:
        return pq.ParquetFile(pa.BufferReader(path.read_bytes()), metadata=metadata)

    def cells(place: int) -> pa.Array:
        if place >= len(names):
            return pa.array(ranges[0]["start"] + ranges[0]["step"] * np.arange(count))
        if place in wide:
            raise InputError(
                f"Column '{names[place]}' of {name or path} holds 128-bit integers, which cannot be read. "
                "Save it as 64-bit integers, floats or text."
            )
        with reading(path), nullcontext(in_memory()) if is_small else _parquet_file(path, metadata)[0] as opened:
            return _column_of(opened.read(columns=[names[place]], use_threads=False), names, place)

    header = [*names, *(index["name"] for index in ranges)]
    conventions = Conventions(options, has_nulls=True)
    return Source(
        name or str(path), header, conventions, cells, np.arange(1, count + 1), cache(lambda: file_digest(path))
    )


def _column_of(read: Any, names: list[str], place: int) -> pa.Array:
    """Asking for a name also gives its namesakes, and the fields of a struct whose path spells it."""
    namesakes = read.schema.get_all_field_indices(names[place])
    return flat(read.column(namesakes[names[:place].count(names[place])]))


def parquet_batches(path: Path, options: CsvOptions, rows: int) -> Iterator[Source]:
    whole = parquet_source(path, options)
    if len(whole.numbers) <= rows:
        yield whole
        return
    file, wide = _parquet_file(path)
    schema, surveys = file.schema_arrow, dict[int, Survey]()
    ranges = _named_range(schema)

    def survey(place: int) -> Survey:
        if place not in surveys:
            found = Survey()
            if place < len(schema) and needs_survey(schema.types[place], whole.conventions):
                with reading(path):
                    for batch in _parquet_file(path)[0].iter_batches(rows, columns=[schema.names[place]]):
                        found.add(_column_of(batch, schema.names, place), whole.conventions)
            surveys[place] = found
        return surveys[place]

    def cells(columns: list[pa.Array], place: int) -> pa.Array:
        return whole.cells(place) if place in wide else columns[place]  # the whole says why it cannot be read

    start = 0
    with reading(path):
        for batch in file.iter_batches(rows):
            positions = np.arange(start, start + len(batch))
            columns = [*batch.columns, *(pa.array(at["start"] + at["step"] * positions) for at in ranges)]
            yield replace(whole, cells=partial(cells, columns), numbers=positions + 1, start=start, survey=survey)
            start += len(batch)
