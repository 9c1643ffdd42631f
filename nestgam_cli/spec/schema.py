"""The JSON Schema of a spec as it is typed, from which editors complete.

One that extends another may give any part alone, or null for it, so almost nothing is required here;
`read_spec` has the last word.
"""

from pathlib import Path
from typing import Any

from nestgam_cli.bases import BASES
from nestgam_cli.families import FAMILIES
from nestgam_cli.options import Role, TermOptions
from nestgam_cli.spec.models import FamilySpec, Spec
from nestgam_cli.spec.scalars import adapter, words_of
from nestgam_cli.spec.shapes import Field, Form, Shape, fields_of, lone_shapes, records_of, shapes_of
from nestgam_cli.spec.writer import plain

Schema = dict[str, Any]

# Editors that follow YAML 1.1 see text in 1e-3, and those that follow 1.2 see text in `yes`.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"}
_BOOLEAN_AS_TEXT = {"type": "string", "pattern": "^([Yy](es)?|[Nn]o?|[Oo](n|ff))$"}


_CSV_HELP = {
    "delimiter": "The character between cells, or 'tab'.",
    "decimal": "The decimal mark: '.' or ','.",
    "thousands": "The mark between thousands.",
    "encoding": "The text encoding, such as utf-8 or cp1252.",
    "date_format": "The pattern of dates, such as '%d/%m/%Y'.",
    "missing": "Words that mean a missing value.",
    "sheet": "The worksheet of an Excel file.",
    "timezone": "The zone of times that name none, such as Europe/London.",
    "header": "The line or row that holds the columns' names, counted from 1.",
    "units_rows": "How many rows below the header hold units, and not data.",
    "codes": "Words among numbers, and the value of each, such as {T: 0}.",
}


def json_schema() -> Schema:
    builder = _Builder()
    root = builder.record(fields_of(Spec))
    extends = {"type": ["string", "null"], "description": "A spec to start from, relative to this one."}
    root["properties"] = {"extends": extends, **root["properties"]}
    predictors = next(each for each in root["properties"]["predictors"]["anyOf"] if each["type"] == "object")
    predictors["properties"] = dict.fromkeys(_links_by_parameter(), predictors["additionalProperties"])
    for key, schema in builder.definitions["CsvOptions"]["properties"].items():
        schema.setdefault("description", _CSV_HELP.get(key, ""))
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "nestgam spec",
        **root,
        "if": {"not": {"required": ["extends"]}},
        "then": {"required": ["response"]},
        "definitions": builder.definitions,
    }


def _links_by_parameter() -> dict[str, list[str]]:
    links: dict[str, set[str]] = {}
    for family in FAMILIES.all().values():
        for parameter, choices in getattr(family, "link_choices", {}).items():
            links.setdefault(parameter, set()).update(link.name for link in choices)
    return {parameter: sorted(names) for parameter, names in links.items()}


class _Builder:
    def __init__(self) -> None:
        self.definitions: Schema = {}
        self.names: dict[Any, str] = {}

    def annotation(self, annotation: Any, nullable: bool = True) -> Schema:
        if annotation is Any:
            return {}
        shapes = shapes_of(annotation)
        choices = [choice for shape in shapes + lone_shapes(shapes) for choice in self.choices(shape)]
        choices += [{"type": "null"}] * nullable
        return {"anyOf": [choice for i, choice in enumerate(choices) if choice not in choices[:i]]}

    def choices(self, shape: Shape) -> list[Schema]:
        if shape.form is Form.SCALAR:
            return self.scalar(shape)
        if shape.form is Form.LIST:
            items = [self.annotation(item, nullable=False) for item in shape.items if item is not ...]
            if shape.fixed_length:
                return [{"type": "array", "items": items, "minItems": len(items), "maxItems": len(items)}]
            return [adapter(list, shape.notes).json_schema() | {"items": items[0]}]
        if shape.form is Form.MAPPING:
            mapping = {"type": "object", "additionalProperties": self.annotation(shape.items[0])}
            if shape.items[0] is TermOptions:
                mapping["propertyNames"] = {"pattern": r"^(?!intercept$)[-\w\u0080-\uffff]+$"}
            return [mapping]
        if shape.type is FamilySpec:
            return self.family()
        choices = [self.reference(key, record) for key, record in records_of([shape], plug_ins=True).items()]
        return choices + [{"type": "string"}] * bool(getattr(shape.type, "shorthand", None))

    def scalar(self, shape: Shape) -> list[Schema]:
        if words := words_of(shape):
            return [{"enum": list(words.values())}]
        if Role.BASIS in shape.notes:
            return [{"enum": list(BASES.all())}]
        if shape.type in (int, float):
            return [adapter(shape.type, shape.notes).json_schema(), _NUMBER_AS_TEXT]
        if shape.type is bool:
            return [{"type": "boolean"}, _BOOLEAN_AS_TEXT]
        return [{"type": "string" if shape.type is Path else ["string", "number", "boolean"]}]

    def reference(self, key: str, record: Any) -> Schema:
        if record not in self.names:
            name = key if record.__name__.endswith("Options") and hasattr(record, "kind") else record.__name__
            while name in self.names.values():
                name += "_"
            self.names[record] = name
            self.definitions[name] = self.record(fields_of(record))
        return {"$ref": f"#/definitions/{self.names[record]}"}

    def record(self, fields: dict[str, Field]) -> Schema:
        properties = {key: self.field(field) for key, field in fields.items()}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def field(self, field: Field) -> Schema:
        schema = self.annotation(field.annotation)
        if field.help:
            schema["description"] = field.help
        if isinstance(field.default, str | int | float):
            schema["default"] = plain(field.default)
        return schema

    def family(self) -> list[Schema]:
        families = FAMILIES.all()
        own = {key: field for family in families.values() for key, field in fields_of(family.Options).items()}
        common = fields_of(FamilySpec)
        record = self.record(common | own)
        record["properties"]["name"] = {"enum": [*families, None], "description": common["name"].help}
        record["properties"]["links"] = {
            "type": ["object", "null"],
            "description": common["links"].help,
            "properties": {name: {"enum": [*links, None]} for name, links in _links_by_parameter().items()},
            "additionalProperties": False,
        }
        return [{"enum": list(families)}, record]
