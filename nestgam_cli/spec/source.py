"""YAML text, or Python data, to nodes. Only the parser's events are used, so nothing is ever constructed."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any

import yaml

from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.spec import hints
from nestgam_cli.spec.nodes import MAX_BYTES, MAX_DEPTH, MAX_VALUES, Key, Position, SpecFaults, SpecNode

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TOO_DEEP = f"The spec is nested more than {MAX_DEPTH} levels deep."
_TOO_MANY = f"The spec holds more than {MAX_VALUES:,} values, counting each use of an alias."


def read_file(path: Path, faults: SpecFaults, named_at: Position | None = None) -> SpecNode:
    """`named_at` is the `extends` entry that asked for the file, if one did."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        message = f"Cannot read the spec {path}: {getattr(error, 'strerror', error)}.{_similar_file(path)}"
        raise (faults.fatal(named_at, ("extends",), message) if named_at else InputError(message)) from error
    # A spec from a pipe has no folder of its own.
    origin = Position(str(path), path.parent.resolve() if path.is_file() else Path.cwd(), line=1, column=1)
    if len(content) > MAX_BYTES:
        message = f"A spec may have at most {MAX_BYTES:,} bytes. Is this the data file?"
        raise faults.fatal(origin, (), message)
    return parse(_decode(content, origin, faults), origin, faults)


def _similar_file(path: Path) -> str:
    try:
        return "" if path.exists() else suggestion(path.name, os.listdir(path.parent))
    except (OSError, ValueError):
        return ""


def _decode(content: bytes, origin: Position, faults: SpecFaults) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        lines = content[: error.start].decode(encoding, "replace").split("\n")
        text = content.decode(encoding, "replace").split("\n")[len(lines) - 1].rstrip()
        at = replace(origin, line=len(lines), column=len(lines[-1]) + 1, text=text)
        message = f"This is not {encoding.upper()} text. Save the spec as UTF-8."
        raise faults.fatal(at, (), message) from error


def parse(text: str, origin: Position, faults: SpecFaults, key: Key = ()) -> SpecNode:
    """The one document in `text`. An `origin` with no line gives positions with none."""
    lines = [_tidy(line) for line in re.split("\r\n|[\n\r\x85\u2028\u2029]", text.rstrip("\x1a"))]
    composer = _Composer(lines, origin, faults)
    for number, line in enumerate(lines):
        if found := yaml.reader.Reader.NON_PRINTABLE.search(line):
            message = f"The character {found[0]!a} cannot stand in a spec, which is YAML text."
            raise faults.fatal(composer.position(number, found.start()), key, message)
    try:
        return composer.document(key)
    except yaml.MarkedYAMLError as error:
        problem, context = error.problem or "", error.context or ""
        # What was left open is found only on a later line; the fault is where it began.
        unclosed = any(word in context for word in ("flow mapping", "flow sequence", "quoted", "simple key"))
        mark, start = error.problem_mark, error.context_mark
        if mark is None or (start and unclosed and start.line != mark.line):
            mark = start
        at = composer.position(mark.line, mark.column) if mark else origin
        if "nesting depth" in problem:
            raise faults.fatal(at, (), _TOO_DEEP) from error
        hint = hints.syntax_hint(problem, context, at.text if origin.line else f"value: {text}")
        raise faults.fatal(at, key, f"This is not valid YAML ({problem}). {hint}") from error


def _tidy(line: str) -> str:
    """Undo what pasting leaves behind: no-break spaces where YAML needs spaces, and unseen marks."""
    line = line.lstrip("\ufeff\u200b").rstrip()
    if "\xa0" in line:
        line = re.sub("[ \xa0]+", _spaces, line)
    return line.lstrip() if line.lstrip(" \t").startswith("#") else line


def _spaces(run: re.Match[str]) -> str:
    """Between words, a no-break space may be part of a column's name."""
    before, after = run.string[run.start() - 1 : run.start()], run.string[run.end() : run.end() + 1]
    return " " * len(run[0]) if before in ":,-{[" or after in "#}]" else run[0]


class _Composer:
    def __init__(self, lines: list[str], origin: Position, faults: SpecFaults) -> None:
        self.lines, self.origin, self.faults = lines, origin, faults
        self.events: Iterator[Any] = iter(())
        self.anchors: dict[str, SpecNode] = {}
        self.values = self.letters = 0

    def position(self, line: int, column: int) -> Position:
        if not self.origin.line:
            return self.origin
        line = min(line, len(self.lines) - 1)
        return Position(self.origin.source, self.origin.folder, line + 1, column + 1, self.lines[line])

    def start_of(self, event: Any) -> Position:
        return self.position(event.start_mark.line, event.start_mark.column)

    def document(self, key: Key) -> SpecNode:
        self.events = yaml.parse("\n".join(self.lines), _LOADER)
        documents = [
            self.node(next(self.events), key) for event in self.events if isinstance(event, yaml.DocumentStartEvent)
        ]
        written = [node for node in documents if node.value != ""] or documents
        if len(written) > 1 and written[1].value != "":
            raise self.faults.fatal(written[1].at, key, "A file holds one spec. Remove the '---' above this.")
        return written[0] if written else SpecNode("", self.origin, null=True)

    def count(self, at: Position, key: Key, text: str = "") -> None:
        self.values += 1
        self.letters += len(text)
        if len(key) > MAX_DEPTH:
            raise self.faults.fatal(at, (), _TOO_DEEP)
        if self.values > MAX_VALUES:
            raise self.faults.fatal(at, (), _TOO_MANY)
        if self.letters > MAX_BYTES:
            raise self.faults.fatal(at, (), f"Aliases expand the spec to more than {MAX_BYTES:,} bytes.")

    def recount(self, node: SpecNode, at: Position, key: Key) -> None:
        """An alias costs what it stands for, since everything later walks the expanded tree."""
        self.count(at, key, node.value if isinstance(node.value, str) else "".join(node.entries))
        for child in node.value if isinstance(node.value, list) else node.entries.values():
            self.recount(child, at, (*key, ""))

    def node(self, event: Any, key: Key, in_flow: bool = False) -> SpecNode:
        at = self.start_of(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                message = f"YAML reads *{event.anchor} as an alias, and none of that name is complete above."
                raise self.faults.fatal(at, key, f"{message} {hints.QUOTE} if it is a pattern: '*_lag'.")
            self.recount(self.anchors[event.anchor or ""], at, key)
            return self.anchors[event.anchor or ""]
        self.count(at, key, getattr(event, "value", ""))
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            message = f"A spec has no YAML tags ({event.tag}). {hints.QUOTE} if it starts with !."
            raise self.faults.fatal(at, key, f"{message} In an expression, write 'not'.")
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, at, key, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = SpecNode(self.items(key, bool(event.flow_style)), at)
        else:
            node = SpecNode(self.entries(key, bool(event.flow_style)), at)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def scalar(self, event: Any, at: Position, key: Key, in_flow: bool) -> SpecNode:
        text, quoted = event.value, bool(event.style) or event.tag == "tag:yaml.org,2002:str"
        if not quoted and hints.CURLY_PAIR.search(text[:500]):
            self.faults.add(at, key, hints.CURLY)
        if not quoted and in_flow and text.count("(") > text.count(")"):
            message = f"Inside braces or brackets a comma ends the value, leaving '{text}'."
            raise self.faults.fatal(at, key, f"{message} {hints.QUOTE}: 'max(a, b)'.")
        if event.style in ("|", ">"):
            text = " ".join(part.strip() for part in text.strip().split("\n"))
        return SpecNode(text, at, null=not quoted and text in _NULLS, quoted=quoted)

    def items(self, key: Key, in_flow: bool) -> list[SpecNode]:
        items: list[SpecNode] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, (*key, str(len(items))), in_flow))
        return items

    def entries(self, key: Key, in_flow: bool) -> dict[str, SpecNode]:
        entries: dict[str, SpecNode] = {}
        inherited: dict[str, SpecNode] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if isinstance(event, yaml.CollectionStartEvent):
                raise self.faults.fatal(self.start_of(event), key, "A key must be a name. Are there too many braces?")
            label = self.node(event, key, in_flow)
            name = label.value
            if not isinstance(name, str):
                raise self.faults.fatal(label.at, key, "A key must be a name.")
            node = self.node(next(self.events), (*key, name), in_flow)
            if in_flow and node.null and node.value == "":
                self.faults.add(label.at, key, _without_value(name))
            elif name == "<<" and not label.quoted:
                for shared in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(shared.value, dict):
                        self.faults.add(label.at, key, "'<<' takes the alias of a mapping.")
                    inherited = shared.entries | inherited
            elif name in entries:
                first = entries[name].head
                where = f" (first on line {first.line})" if first.line else ""
                message = f"The key '{name}' is given twice{where}. Remove or rename one."
                self.faults.add(label.at, (*key, name), message)
            else:
                entries[name] = replace(node, key_at=label.at)
        return inherited | entries


def _without_value(name: str) -> str:
    if ":" in name:
        return f"'{name}' has no value. {hints.SPACE_AFTER_COLON}"
    if name.isdigit():
        return f"'{name}' stands alone after a comma. Write numbers as 0.25 and 1000, and lists as [5, 5]."
    return (
        f"'{name}' has no value. Inside braces a comma ends a value: "
        "write a list as [a, b], and put quotes around text that has a comma."
    )


def from_python(data: Any, origin: Position, faults: SpecFaults) -> SpecNode:
    """Nodes for a spec given as a mapping. Its scalars become the text that YAML would hold."""
    composer = _Composer([], origin, faults)

    def build(value: Any, key: Key) -> SpecNode:
        composer.count(origin, key)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return SpecNode({str(name): build(item, (*key, str(name))) for name, item in value.items()}, origin)
        if isinstance(value, list | tuple | range):
            return SpecNode([build(item, (*key, str(index))) for index, item in enumerate(value)], origin)
        if value is None:
            return SpecNode("", origin, null=True)
        if isinstance(value, str | os.PathLike):
            return SpecNode(str(os.fspath(value)), origin, quoted=True)
        if isinstance(value, Number | date):
            return SpecNode(str(value), origin)
        message = f"A spec holds text, numbers, lists and mappings, not a {type(value).__name__}."
        raise faults.fatal(origin, key, message)

    return build(data, ())
