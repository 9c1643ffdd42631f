"""Nodes to the values that their annotations describe, noting every fault on the way."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.options import TermOptions
from nestgam_cli.spec import hints
from nestgam_cli.spec.nodes import Key, SpecFaults, SpecNode
from nestgam_cli.spec.scalars import RefusedError, WrongKindError, noun_of, read_scalar, validated, words_of
from nestgam_cli.spec.shapes import (
    Field,
    Form,
    Shape,
    expand_shorthand,
    fields_of,
    identify,
    lone_shapes,
    records_of,
    shapes_of,
)

FAILED: Any = object()
"""Stands for a value whose fault has been noted."""


class Converter:
    """`readers` take over the records that need more than their annotations say."""

    def __init__(self, faults: SpecFaults, readers: dict[type, Callable[["Converter", SpecNode, Key], Any]]) -> None:
        self.faults, self.readers = faults, readers
        self.enclosing: list[tuple[Key, dict[str, Field]]] = []

    def refuse(self, node: SpecNode, key: Key, message: str) -> Any:
        self.faults.add(node.locate(()), key, message)
        return FAILED

    def value(self, annotation: Any, node: SpecNode, key: Key, siblings: Iterable[str] = ()) -> Any:
        shapes = shapes_of(annotation)
        node = expand_shorthand(shapes, node)
        if isinstance(node.value, str):
            return self.scalar(shapes, node, key)
        if isinstance(node.value, dict):
            return self.keyed(shapes, node, key, siblings)
        lists = [shape for shape in shapes if shape.form is Form.LIST]
        if not lists:
            return self.refuse(node, key, f"Expected {_expected(shapes)}, not a list.")
        shape, items = lists[0], node.value
        holds_lists = {item.form for item in lone_shapes([shape])} == {Form.LIST}
        if holds_lists and items and not any(isinstance(item.value, list) for item in items):
            return self.alone(shapes, node, key)
        if shape.fixed_length and len(items) != len(shape.items):
            return self.refuse(node, key, f"Expected a list of {len(shape.items)}, not of {len(items)}.")
        annotations = shape.items if shape.fixed_length else shape.items[:1] * len(items)
        values = [self.value(annotations[i], item, (*key, str(i))) for i, item in enumerate(items)]
        return self.listed(shape, values, node, key)

    def listed(self, shape: Shape, values: list[Any], node: SpecNode, key: Key) -> Any:
        if _any_failed(values):
            return FAILED
        try:
            return shape.type(validated(list, shape.notes, values) if shape.notes else values)
        except RefusedError as error:
            return self.refuse(node, key, str(error))

    def alone(self, shapes: list[Shape], node: SpecNode, key: Key) -> Any:
        shape = next(shape for shape in shapes if lone_shapes([shape]))
        return self.listed(shape, [self.value(shape.items[0], node, key)], node, key)

    def scalar(self, shapes: list[Shape], node: SpecNode, key: Key) -> Any:
        scalars = [shape for shape in shapes if shape.form is Form.SCALAR]
        # Where both would do, 3 is a number and "3" is text.
        for shape in sorted(scalars, key=lambda shape: (shape.type is str) != node.quoted):
            try:
                return read_scalar(shape, node)
            except RefusedError as error:
                return self.refuse(node, key, str(error))
            except WrongKindError:
                continue
        lone = [shape for shape in lone_shapes(shapes) if shape.form is Form.SCALAR]
        if lone and all(words_of(shape) for shape in scalars):
            return self.alone(shapes, node, key)
        text = str(node.value)
        hint = suggestion(text[:100], [word for shape in scalars for word in words_of(shape)])
        if not scalars and re.match(r"\w+:\S", text):
            hint = f" {hints.SPACE_AFTER_COLON}"
        return self.refuse(node, key, f"Expected {_expected(shapes)}, not '{text}'.{hint}")

    def keyed(self, shapes: list[Shape], node: SpecNode, key: Key, siblings: Iterable[str]) -> Any:
        for shape in shapes:
            if shape.form is Form.MAPPING:
                return self.mapping(shape.items[0], node, key)
        allowed = shapes + lone_shapes(shapes)
        record = identify(allowed, node) or self.guess(allowed, node, key, siblings)
        if record is FAILED:
            return FAILED
        if not any(shape.form in (Form.RECORD, Form.KINDS) and issubclass(record, shape.type) for shape in shapes):
            shape = next(shape for shape in shapes if lone_shapes([shape]))
            return self.listed(shape, [self.record(record, node, key)], node, key)
        return self.record(record, node, key)

    def guess(self, shapes: list[Shape], node: SpecNode, key: Key, siblings: Iterable[str]) -> Any:
        """The record that was probably meant, whose own check will then name the misspelt or missing key."""
        records = records_of(shapes, plug_ins=True)
        if not records:
            return self.refuse(node, key, f"Expected {_expected(shapes)}, not a mapping.")
        options = {name for record in records.values() for name in fields_of(record)}
        for name in node.entries:
            if name in records:
                return records[name]
            if name not in options and (nearest := _nearest(name, records)):
                return records[nearest]
        given = ", ".join(f"'{name}'" for name in node.entries) or "no key"
        message = f"Expected one of the keys {', '.join(records)}, but found {given}."
        # Options with no kind are usually a change to an existing term, under a misspelt name.
        nearest = suggestion(key[-1][:100], [name for name in siblings if name != key[-1]])
        return self.refuse(node, key, message + nearest)

    def mapping(self, annotation: Any, node: SpecNode, key: Key) -> Any:
        values = {}
        written = [name for name, child in node.entries.items() if not child.null]
        for name, child in node.entries.items():
            inner = (*key, name)
            if annotation is TermOptions and not child.null:
                self.check_term_name(name, child, inner)
            if not child.null:
                values[name] = self.value(annotation, child, inner, written)
            elif shapes_of(annotation)[0].form is Form.MAPPING:
                values[name] = {}
            else:
                message = f"'{name}' has no value, and there is nothing of that name to remove."
                values[name] = self.refuse(child, inner, message + suggestion(name[:100], written))
        return FAILED if _any_failed(values.values()) else values

    def check_term_name(self, name: str, node: SpecNode, key: Key) -> None:
        # Accents and vowel signs that are stored as separate marks count as letters.
        mended = "".join(c if c == "-" or unicodedata.category(c)[0] in "LMN" else "_" for c in name) or "term"
        if name.casefold() == "intercept":
            self.faults.add(node.head, key, "Every predictor has an intercept, so that name is reserved.")
        elif mended != name:
            message = f"A term's name has only letters, digits, _ and -. Did you mean '{mended}'?"
            self.faults.add(node.head, key, message)

    def record(self, record: Any, node: SpecNode, key: Key) -> Any:
        if record in self.readers:
            return self.readers[record](self, node, key)
        return self.build(record, self.fields(fields_of(record), node, key), node, key)

    def build(self, record: Any, values: dict[str, Any], node: SpecNode, key: Key) -> Any:
        if _any_failed(values.values()):
            return FAILED
        try:
            return record(**values)
        except InputError as error:
            return self.refuse(node, key, str(error))

    def fields(self, fields: dict[str, Field], node: SpecNode, key: Key) -> dict[str, Any]:
        """The values that were given, by field name."""
        values: dict[str, Any] = {}
        self.enclosing.append((key, fields))
        for name, child in node.entries.items():
            if name in fields and not child.null:
                values[fields[name].name] = self.value(fields[name].annotation, child, (*key, name))
        self.enclosing.pop()
        for name, child in node.entries.items():
            if name not in fields:
                known = [*fields] if key else ["extends", *fields]
                moved = self.misplaced(name, fields, key)
                advice = moved or suggestion(name[:100], known)
                self.faults.add(
                    child.head, (*key, name), f"Unknown key '{name}'.{advice} Keys here: {', '.join(known)}."
                )
                # What the key was meant to be is neither reported missing nor judged by its default.
                if (meant := _nearest(name, fields)) and fields[meant].name not in values:
                    if fields[meant].required and not child.null and not moved:
                        self.value(fields[meant].annotation, child, (*key, name))
                    values[fields[meant].name] = FAILED
                    if not moved:
                        self.faults.meant[*key, name] = meant
        for name, field in fields.items():
            if field.required and field.name not in values:
                values[field.name] = self.refuse(node, key, f"'{name}' is missing. {field.help}".strip())
        return values

    def misplaced(self, name: str, fields: dict[str, Field], key: Key) -> str:
        """Advice for a key that is right but for its indentation or braces."""
        if self.enclosing and name in self.enclosing[-1][1]:
            outer = ".".join(self.enclosing[-1][0])
            return f" It belongs further out, {f'directly under {outer}' if outer else 'at the top level'}."
        for child, field in fields.items():
            for shape in shapes_of(field.annotation):
                if shape.form is Form.RECORD and name in fields_of(shape.type):
                    return f" It belongs under {'.'.join((*key, child))}."
        return ""


def _any_failed(values: Iterable[Any]) -> bool:
    return any(value is FAILED for value in values)


def _nearest(word: str, valid: Iterable[str]) -> str | None:
    return next(iter(get_close_matches(word[:100].casefold(), list(valid), n=1)), None)


def _expected(shapes: list[Shape]) -> str:
    return ", or ".join(dict.fromkeys(_noun(shape) for shape in shapes))


def _noun(shape: Shape) -> str:
    if shape.form is Form.SCALAR:
        return noun_of(shape)
    if shape.form is Form.LIST:
        return f"a list of {len(shape.items)}, in square brackets" if shape.fixed_length else "a list"
    if shape.form is Form.RECORD:
        return f"a mapping with keys among {', '.join(fields_of(shape.type))}"
    if shape.form is Form.KINDS:
        return "a term such as {smooth: x}" if shape.type is TermOptions else "a transformation"
    if shape.items[0] is TermOptions:
        return "named terms such as 'age: {smooth: age}'"
    return "a mapping of 'name: value'"
