"""Dataclasses that a run can store as JSON and plain arrays.

A record's tag and field names are part of the run format: add fields only with a default, and
rename nothing without a migration. Reading builds registered records and runs no other code.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.support.registry import class_path, is_redefinition

_BY_TAG: dict[str, type["Record"]] = {}


class UnknownRecordError(LookupError):
    """No imported module defines the tag, as when a run needs a plug-in."""


@dataclass(eq=False)
class Record:
    """Subclass as `class Cubic(Record, tag="basis.cubic")`, under `@dataclass`.

    Fields hold numbers, text, None, arrays of numbers or text, records, and lists, tuples or
    text-keyed dicts of these. Tuples are read back as lists.

    A tag belongs to one class, and is never inherited: a subclass that gives none is stored under its
    module and class name. `formerly` lists the tags that earlier runs hold for this class.
    """

    tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None, formerly: str | Sequence[str] = ()) -> None:
        noun = getattr(cls, "tag", "record").partition(".")[0]
        tag = tag or vars(cls).get("tag") or f"{noun}.{class_path(cls)}"
        claimed = [tag, *([formerly] if isinstance(formerly, str) else formerly)]
        for each in claimed:
            if each in _BY_TAG and not is_redefinition(cls, _BY_TAG[each]):
                raise TypeError(
                    f"{class_path(cls)} and {class_path(_BY_TAG[each])} would both be stored as '{each}', so a saved "
                    "run could load as either. Give one of them another name, or start Python again without the other."
                )
        cls.tag = tag
        _BY_TAG.update(dict.fromkeys(claimed, cls))


def named_tag(cls: type, noun: str) -> str | None:
    """`noun.name`, unless the class has no name or only that of a record that it inherits from."""
    giver = next((each for each in cls.__mro__ if "name" in vars(each)), None)
    if giver is None or (giver is not cls and issubclass(giver, Record)):
        return None
    return f"{noun}.{vars(giver)['name']}"


def adopt_options(cls: Any) -> None:
    """Let the class's own `Options` declare it. Another class's, shared by assignment, stay that one's."""
    if "Options" in vars(cls) and is_redefinition(cls, vars(cls.Options).get("owner", cls)):
        cls.Options.owner = cls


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
