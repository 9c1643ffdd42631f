"""Dataclasses that a run can store as JSON and plain arrays.

A record's tag and field names are part of the run format: add fields only with a default, and
rename nothing without a migration. Reading builds registered records and runs no other code.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from nestgam_cli.arrays import Array

_BY_TAG: dict[str, type["Record"]] = {}


class UnknownRecordError(LookupError):
    """No imported module defines the tag, as when a run needs a plug-in."""


@dataclass(eq=False)
class Record:
    """Subclass as `class Cubic(Record, tag="basis.cubic")`, under `@dataclass`.

    Fields hold numbers, text, None, arrays of numbers or text, records, and lists, tuples or
    text-keyed dicts of these. Tuples are read back as lists.
    """

    tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None) -> None:
        if tag is not None:
            cls.tag = tag
            _BY_TAG[tag] = cls


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    """`value` as JSON data; its arrays are moved to `arrays`."""
    if isinstance(value, Record):
        content = {field.name: encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"record": value.tag, "fields": content}
    if isinstance(value, np.ndarray):
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, dict):
        return {"mapping": {key: encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any, arrays: dict[str, Array]) -> Any:
    """The inverse of `encode`."""
    if isinstance(data, list):
        return [decode(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if "array" in data:
        return arrays[data["array"]]
    if "mapping" in data:
        return {key: decode(item, arrays) for key, item in data["mapping"].items()}
    if data["record"] not in _BY_TAG:
        raise UnknownRecordError(data["record"])
    return _BY_TAG[data["record"]](**{key: decode(item, arrays) for key, item in data["fields"].items()})
