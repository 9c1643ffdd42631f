"""A spec back to plain data, and to YAML that reads as it was written."""

from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from nestgam_cli.spec.hints import CURLY_PAIR
from nestgam_cli.spec.shapes import fields_of, shapes_of


def plain(value: Any) -> Any:
    """Text, numbers, lists and mappings, under the keys that a spec uses. What is unset is left out."""
    if isinstance(value, BaseModel) or is_dataclass(value):
        record: Any = type(value)
        value = {key: getattr(value, field.name) for key, field in fields_of(record).items()}
        # As people write it: `smooth: x`, not `smooth: [x]`.
        kind = next(iter(value), "")
        if hasattr(record, "kind") and isinstance(value[kind], list) and len(value[kind]) == 1:
            (item,) = value[kind]
            if len(shapes_of(fields_of(record)[kind].annotation)) == 1:
                value[kind] = item
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value


class _Dumper(yaml.SafeDumper):
    def text(self, text: str) -> yaml.ScalarNode:
        # The reader takes some of these for slips of the keyboard unless they are quoted.
        quoted = not text.isprintable() or CURLY_PAIR.search(text) or text.count("(") != text.count(")")
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"' if quoted else None)


_Dumper.add_representer(str, _Dumper.text)


def to_yaml(data: dict[str, Any]) -> str:
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=10**9)
    return text.replace("\xa0", r"\_")


def to_line(value: Any) -> str:
    """One value, in braces or brackets if it has parts, to stand after a key."""
    text = yaml.dump([value], Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=True, width=10**9)
    return text.strip()[1:-1].replace("\xa0", r"\_")
