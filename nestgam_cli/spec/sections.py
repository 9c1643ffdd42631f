"""The rules of a spec that tie one key to another. Each is checked whatever else is wrong."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

from nestgam_cli.data.syntax import parse
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families import FAMILIES, make_family
from nestgam_cli.families.advice import find_family
from nestgam_cli.spec.convert import FAILED, Converter
from nestgam_cli.spec.models import CensoredSpec, DataSpec, FamilySpec, Spec, SplitSpec, TableSpec
from nestgam_cli.spec.nodes import Key, SpecNode
from nestgam_cli.spec.shapes import expand_shorthand, fields_of, shapes_of

_LOGNORMAL = "For a lognormal, write `response: log(y)` with `family: gaussian`, and predict with --original."


def _spec(converter: Converter, node: SpecNode, key: Key) -> Any:
    values = converter.fields(fields_of(Spec), node, key)
    family = values.get("family", FamilySpec.model_construct())
    if family is not FAILED:
        name, made = family.name, make_family(family.name, options=family.options)
        parameters = () if made.ordered else made.parameters
    else:
        written = expand_shorthand(shapes_of(FamilySpec), node.entries.get("family", node))
        name = FamilySpec.variant(written) or ""
        parameters = tuple(getattr(FAMILIES.built_in().get(name), "link_choices", ()))
    # A categorical family's parameters come from its levels, which only the data can tell.
    if parameters and "predictors" in node.entries:
        for given, predictor in node.entries["predictors"].entries.items():
            if given not in parameters:
                message = (
                    f"The {name} family has no parameter '{given}'.{suggestion(given[:100], parameters)} "
                    f"Terms go under one of: {', '.join(parameters)}."
                )
                converter.faults.add(predictor.head, ("predictors", given), message)
    return converter.build(Spec, values, node, key)


def _family(converter: Converter, node: SpecNode, key: Key) -> Any:
    name = node.entries.get("name")
    try:
        written = name.value if name and isinstance(name.value, str) and not name.null else "gaussian"
        kind = find_family(written[:100])
    except InputError as error:
        is_lognormal = "".join(filter(str.isalpha, written.lower())) == "lognormal"
        return converter.refuse(name or node, key, _LOGNORMAL if is_lognormal else str(error))
    own = fields_of(kind.Options)
    values = converter.fields(fields_of(FamilySpec) | own, node, key)
    options = {field.name: values.pop(field.name, field.default) for field in own.values()}
    accepted = {
        "trials": kind.has_trials,
        "proportions": kind.has_trials,
        "censored": not kind.discrete,
        "levels": kind.ordered,
        "reference": kind.categorical and not kind.ordered,
        "links": not kind.categorical,
    }
    for entry, child in node.entries.items():
        if values.get(entry) and not accepted.get(entry, True):
            values[entry] = converter.refuse(child, (*key, entry), f"The {kind.name} family takes no '{entry}'.")
    if not values.get("trials") and (kind.least_trials > 1 or values.get("proportions") is True):
        message = f"This needs each row's number of trials, as in `family: {{name: {kind.name}, trials: n}}`."
        values["trials"] = converter.refuse(name or node, key, message)
    if FAILED in options.values() or converter.build(kind, {"options": options}, node, key) is FAILED:
        return FAILED
    links = values.get("links", FAILED)
    for parameter, link in ({} if links is FAILED else links).items():
        where = node.entries["links"].entries[parameter]
        converter.build(kind, {"links": {parameter: link}, "options": options}, where, (*key, "links", parameter))
    return converter.build(FamilySpec, {**values, "options": options}, node, key)


def _censored(converter: Converter, node: SpecNode, key: Key) -> Any:
    if not (values := converter.fields(fields_of(CensoredSpec), node, key)):
        return converter.refuse(node, key, "Give 'lower', 'upper' or both, each a number or a column.")
    return converter.build(CensoredSpec, values, node, key)


def _split(converter: Converter, node: SpecNode, key: Key) -> Any:
    values = converter.fields(fields_of(SplitSpec), node, key)
    if ("test" in values) == ("fraction" in values) and FAILED not in values.values():
        message = "A split has either 'test' (a condition on the rows) or 'fraction' (with a 'seed')."
        return converter.refuse(node, key, message)
    return converter.build(SplitSpec, values, node, key)


def _table(converter: Converter, node: SpecNode, key: Key) -> Any:
    model = DataSpec if key == ("data",) else TableSpec
    if "derive" in node.entries:
        _check_derived(converter, node.entries["derive"], (*key, "derive"))
    values = converter.fields(fields_of(model), node, key)
    if values.get("within") and values.get("align", "exact") in ("exact", "date"):
        message = "'within' goes with `align: previous` or `align: linear`."
        values["within"] = converter.refuse(node.entries["within"], (*key, "within"), message)
    return converter.build(model, values, node, key)


def _check_derived(converter: Converter, node: SpecNode, key: Key) -> None:
    uses = {name: _columns_in(child, node.entries) for name, child in node.entries.items()}
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"Derived columns depend on themselves: {' -> '.join(circle)}. Give the new column a new name."
        converter.faults.add(node.entries[circle[0]].at, (*key, circle[0]), message)


def _columns_in(node: SpecNode, derived: dict[str, SpecNode]) -> list[str]:
    if not isinstance(node.value, str):
        return []
    if node.value in derived:
        return [node.value]
    try:
        return sorted(parse(node.value).names)
    except InputError:
        return []  # It may be a column's exact name, which only the data can tell.


READERS: dict[type, Any] = {
    Spec: _spec,
    FamilySpec: _family,
    CensoredSpec: _censored,
    SplitSpec: _split,
    DataSpec: _table,
    TableSpec: _table,
}
