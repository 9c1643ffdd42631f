"""A spec is layers, each merged over the last: the files that it extends, itself, then `--set`."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nestgam_cli.spec.nodes import MAX_EXTENDS, Position, SpecFaults, SpecNode
from nestgam_cli.spec.scalars import RefusedError, read_path
from nestgam_cli.spec.shapes import Form, expand_shorthand, fields_of, identify, lone_shapes, shapes_of
from nestgam_cli.spec.source import parse, read_file

_KEY_PART = r"""(?:"[^"]+"|'[^']+'|[^.="']+)"""


def with_bases(node: SpecNode, model: Any, faults: SpecFaults, chain: tuple[str, ...] = ()) -> SpecNode:
    """`node` merged over all that it extends. `chain` holds the files that led here."""
    if not isinstance(node.value, dict):
        what = "This spec is empty." if node.null else "This is not a spec."
        message = f"{what} A spec is YAML with lines such as 'data: FILE' and 'response: COLUMN'."
        raise faults.fatal(node.at, (), message)
    entries = dict(node.value)
    extends = entries.pop("extends", None)
    if extends is None or extends.null:
        return node.holding(entries)
    at, key = extends.at, ("extends",)
    if not isinstance(extends.value, str):
        raise faults.fatal(at, key, "Expected the path of one spec, which may itself extend another.")
    try:
        path = read_path(extends.value, at.folder)
    except RefusedError as error:
        raise faults.fatal(at, key, str(error)) from error
    real = os.path.realpath(path)
    if real in chain:
        circle = " -> ".join(Path(file).name for file in (*chain[chain.index(real) :], real))
        raise faults.fatal(at, key, f"These specs extend each other in a cycle: {circle}.")
    if len(chain) > MAX_EXTENDS:
        raise faults.fatal(at, key, f"A chain of 'extends' may have at most {MAX_EXTENDS} steps.")
    base = with_bases(read_file(path, faults, at), model, faults, (*chain, real))
    return merge(base, node.holding(entries), model)


def override(setting: str, faults: SpecFaults) -> SpecNode | None:
    """The layer for one `--set a.b=v`."""
    origin = Position(f"--set {setting}", Path.cwd())
    match = re.fullmatch(rf"({_KEY_PART}(?:\.{_KEY_PART})*)=(.*\S.*)", setting, re.DOTALL)
    if match is None:
        faults.add(origin, (), "Expected KEY=VALUE, as in --set fit.seed=2. The value null removes a key.")
        return None
    key = tuple(part.strip("\"' ") for part in re.findall(_KEY_PART, match[1]))
    if key[0] == "extends":
        faults.add(origin, key, "'extends' can be given only in the spec itself.")
        return None
    node = parse(match[2], origin, faults, key)
    for part in reversed(key):
        node = SpecNode({part: node}, origin)
    return node


def merge(base: SpecNode, layer: SpecNode, annotation: Any) -> SpecNode:
    """Mappings of one kind merge by key; anything else is replaced.

    A null that removes nothing stays, so that validation can tell when its key is misspelt.
    """
    shapes = shapes_of(annotation)
    base, layer = expand_shorthand(shapes, base), expand_shorthand(shapes, layer)
    if isinstance(base.value, list) and len(base.value) == 1 and lone_shapes(shapes):
        base = replace(base.value[0], key_at=base.key_at)
    if not (isinstance(base.value, dict) and isinstance(layer.value, dict)):
        return layer
    mapping = next((shape for shape in shapes if shape.form is Form.MAPPING), None)
    record, same_kind = None, True
    if mapping is None:
        before, after = (identify(shapes + lone_shapes(shapes), node) for node in (base, layer))
        record = after or before
        same_kind = before is None or record is before
        if hasattr(record, "variant"):
            old, new = record.variant(base), record.variant(layer)
            same_kind = old is None or new in (None, old)
    fields = fields_of(record) if record else {}
    entries = dict(base.value) if same_kind else {}
    for name, child in layer.value.items():
        if child.null and name in base.value:
            entries.pop(name, None)
        elif name in entries:
            inner = mapping.items[0] if mapping else fields[name].annotation if name in fields else Any
            entries[name] = merge(entries[name], child, inner)
        else:
            entries[name] = child
    # A fault of the whole is shown in the last file that touched it, rather than at a `--set` of one key.
    shown = base if same_kind and base.at.line and not layer.at.line else layer
    return replace(shown, value=entries)
