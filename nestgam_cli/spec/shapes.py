"""What a type annotation lets a spec say, by the rules in `nestgam_cli.options`.

Merging, validation, writing and the JSON Schema all read annotations through this module, so a new
term or transformation needs nothing but its dataclass.
"""

import dataclasses
from collections import abc
from dataclasses import MISSING, dataclass
from enum import Enum, auto
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from nestgam_cli.options import TermOptions, TransformationOptions
from nestgam_cli.spec.nodes import SpecNode
from nestgam_cli.terms import TERMS
from nestgam_cli.transforms import TRANSFORMS


class Form(Enum):
    SCALAR = auto()
    LIST = auto()
    MAPPING = auto()  # the user chooses the keys
    RECORD = auto()  # a dataclass or a model
    KINDS = auto()  # any registered term, or any registered transformation


@dataclass(frozen=True)
class Shape:
    """One alternative of an annotation. `items` are the annotations of what a list or mapping holds."""

    form: Form
    type: Any
    notes: tuple[Any, ...] = ()
    items: tuple[Any, ...] = ()

    @property
    def fixed_length(self) -> bool:
        return self.type is tuple and self.items[-1] is not ...


@dataclass(frozen=True)
class Field:
    name: str
    annotation: Any
    default: Any
    help: str

    @property
    def required(self) -> bool:
        return self.default is MISSING


def shapes_of(annotation: Any, notes: tuple[Any, ...] = ()) -> list[Shape]:
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Annotated:
        return shapes_of(arguments[0], (*notes, *arguments[1:]))
    if origin in (Union, UnionType):
        return [shape for each in arguments if each is not NoneType for shape in shapes_of(each, notes)]
    if origin is tuple:
        return [Shape(Form.LIST, tuple, notes, arguments or (Any, ...))]
    if origin in (list, abc.Sequence):
        return [Shape(Form.LIST, list, notes, arguments or (Any,))]
    if origin in (dict, abc.Mapping):
        return [Shape(Form.MAPPING, dict, notes, arguments[1:] or (Any,))]
    if annotation in (TermOptions, TransformationOptions):
        return [Shape(Form.KINDS, annotation)]
    if annotation is Any:
        return shapes_of(int | float | str | list | dict)
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    is_record = is_model or dataclasses.is_dataclass(annotation)
    return [Shape(Form.RECORD if is_record else Form.SCALAR, annotation, notes)]


def lone_shapes(shapes: list[Shape]) -> list[Shape]:
    """What may stand alone for a list of one."""
    lists = [shape for shape in shapes if shape.form is Form.LIST and not shape.fixed_length]
    return [item for shape in lists for item in shapes_of(shape.items[0])]


@cache
def fields_of(record: Any) -> dict[str, Field]:
    """The fields that a spec may set, by key."""
    found = []
    if issubclass(record, BaseModel):
        for name, info in record.model_fields.items():
            default = MISSING if info.is_required() else info.get_default(call_default_factory=True)
            if not info.exclude:
                found.append(Field(name, info.rebuild_annotation(), default, info.description or ""))
    else:
        hints = get_type_hints(record, include_extras=True)
        for each in dataclasses.fields(record):
            default = each.default if each.default_factory is MISSING else each.default_factory()
            if each.init:
                found.append(Field(each.name, hints[each.name], default, each.metadata.get("help", "")))
    return {field.name.removesuffix("_"): field for field in found}


def records_of(shapes: list[Shape], plug_ins: bool) -> dict[str, Any]:
    """Every record that `shapes` allow, by the key that identifies it: its first."""
    records: dict[str, Any] = {}
    for shape in shapes:
        if shape.form is Form.RECORD:
            records.setdefault(next(iter(fields_of(shape.type)), ""), shape.type)
        elif shape.form is Form.KINDS:
            registry = TERMS if shape.type is TermOptions else TRANSFORMS
            members = registry.all() if plug_ins else registry.built_in()
            records = {name: member.Options for name, member in members.items()} | records
    return records


def identify(shapes: list[Shape], node: SpecNode) -> Any:
    """The record that a mapping says it is, or None. Plug-ins are sought only for an unknown key."""
    if [shape.form for shape in shapes if shape.form is not Form.SCALAR] == [Form.RECORD]:
        return next(shape.type for shape in shapes if shape.form is Form.RECORD)
    keys = [key for key, child in node.entries.items() if not child.null]
    records = records_of(shapes, plug_ins=False)
    if not all(key in records or any(key in fields_of(each) for each in records.values()) for key in keys):
        records = records_of(shapes, plug_ins=True)
    named = [records[key] for key in keys if key in records]
    return min(named, key=lambda record: len(keys - fields_of(record).keys()), default=None)


def expand_shorthand(shapes: list[Shape], node: SpecNode) -> SpecNode:
    """`data: FILE` as `data: {path: FILE}`, and the like."""
    if isinstance(node.value, str) and not node.null:
        for shape in shapes:
            if shape.form is Form.RECORD and (key := getattr(shape.type, "shorthand", None)):
                return node.holding({key: node})
    return node
