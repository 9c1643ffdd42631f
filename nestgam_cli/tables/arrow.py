"""Short steps between Arrow's arrays and NumPy's."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.options import CellError

TEXT = pa.large_string()


def flat(cells: Any) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def taken(cells: pa.Array, positions: pa.Array) -> pa.Array:
    """The cells at `positions`, even of the view types that Polars writes and Arrow cannot select from."""
    if pa.types.is_string_view(cells.type):
        cells = pc.cast(cells, TEXT)
    try:
        return cells.take(positions)
    except pa.ArrowNotImplementedError:
        return pa.array([None if at is None else cells[at].as_py() for at in positions.to_pylist()], cells.type)


def to_mask(flags: pa.Array) -> Array:
    return pc.fill_null(flags, False).to_numpy(zero_copy_only=False)


def present(cells: pa.Array) -> Array:
    return to_mask(pc.is_valid(cells))


def matches(cells: pa.Array, pattern: str) -> Array:
    """Which cells are `pattern` from end to end."""
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def end_bytes(cells: pa.Array) -> tuple[Array, Array]:
    """The first and last byte of each cell of TEXT, or "~" if it has none: a quick way to rule most cells out."""
    _, offsets, data = cells.buffers()
    if data is None or not data.size or not len(cells):
        return (np.full(len(cells), ord("~"), dtype=np.uint8),) * 2
    bounds = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
    content, is_empty = np.frombuffer(data, np.uint8), bounds[:-1] == bounds[1:]
    first, last = content.take(bounds[:-1], mode="clip"), content.take(bounds[1:] - 1, mode="clip")
    first[is_empty] = last[is_empty] = ord("~")
    return first, last


def among(cells: pa.Array, words: Any) -> Array:
    return to_mask(pc.is_in(cells, value_set=pa.array(list(words), cells.type)))


def blank(cells: pa.Array, where: Array) -> pa.Array:
    """`cells` with nulls at `where`."""
    return pc.if_else(pa.array(where), pa.scalar(None, cells.type), cells) if where.any() else cells


def distinct(cells: pa.Array) -> tuple[list[Any], Array]:
    """The distinct values, None among them, and each cell's place in that list."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy(zero_copy_only=False)


def refuse(bad: Array, problem: str) -> None:
    """Raise for the first cell marked bad, if any is."""
    if bad.any():
        raise CellError(int(np.argmax(bad)), problem, int(bad.sum()))
