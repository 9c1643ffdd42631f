"""Opening a Parquet file in which Polars has declared 128-bit integers.

Arrow refuses the whole file for one such column, because it cannot parse the schema stored in the footer. Dropping
that schema would lose the other columns' time zones, so a copy of it is made with those integers declared narrower.
"""

import base64
import re
import struct
from collections.abc import Iterator
from pathlib import Path

# Positions of fields in Arrow's Message.fbs and Schema.fbs, and the tag of its Int type.
_MESSAGE_HEADER, _SCHEMA_FIELDS, _FIELD_TAG, _FIELD_TYPE, _FIELD_CHILDREN, _INT_WIDTH = 2, 1, 2, 3, 5, 0
_INT = 2
_PREFIX = 8  # a marker and a length come before the message
_STORED_SCHEMA = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/=]+)")


def narrowed_footer(path: Path) -> tuple[bytes, set[int]]:
    """A file of the footer alone that Arrow can parse, and the places of the columns that were narrowed."""
    with path.open("rb") as stream:
        stream.seek(-8, 2)
        stream.seek(-8 - int.from_bytes(stream.read(4), "little"), 2)
        footer = stream.read()
    if not (stored := _STORED_SCHEMA.search(footer)):
        return b"", set()
    try:
        schema, wide = bytearray(base64.b64decode(stored[1])), set()
        root = _follow(schema, _slot(schema, _follow(schema, _PREFIX), _MESSAGE_HEADER))
        for place, field in enumerate(_tables(schema, root, _SCHEMA_FIELDS)):
            for width in list(_wide_widths(schema, field)):
                struct.pack_into("<i", schema, width, 64)
                wide.add(place)
    except (ValueError, IndexError, struct.error, RecursionError):
        return b"", set()
    return b"PAR1" + footer[: stored.start(1)] + base64.b64encode(schema) + footer[stored.end(1) :], wide


def _wide_widths(schema: bytearray, field: int) -> Iterator[int]:
    if (tag := _slot(schema, field, _FIELD_TAG)) and schema[tag] == _INT:
        width = _slot(schema, _follow(schema, _slot(schema, field, _FIELD_TYPE)), _INT_WIDTH)
        if width and _read("<i", schema, width) > 64:
            yield width
    for child in _tables(schema, field, _FIELD_CHILDREN):
        yield from _wide_widths(schema, child)


def _read(form: str, schema: bytearray, at: int) -> int:
    return int(struct.unpack_from(form, schema, at)[0])


def _follow(schema: bytearray, at: int) -> int:
    return at + _read("<I", schema, at)


def _slot(schema: bytearray, table: int, index: int) -> int:
    """Where a field of a FlatBuffers table is stored; 0 if it is absent."""
    directory, entry = table - _read("<i", schema, table), 4 + 2 * index
    offset = _read("<H", schema, directory + entry) if entry < _read("<H", schema, directory) else 0
    return offset and table + offset


def _tables(schema: bytearray, table: int, index: int) -> list[int]:
    if not (slot := _slot(schema, table, index)):
        return []
    start = _follow(schema, slot)
    return [_follow(schema, start + 4 + 4 * item) for item in range(_read("<I", schema, start))]
