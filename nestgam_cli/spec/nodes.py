"""A spec before it has a meaning: mappings, lists and text, each knowing where it was written.

Scalars stay text until they reach a field, so `no`, `010` and `2018-01-01` are whatever that field needs.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

from nestgam_cli.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 40
MAX_VALUES = 50_000  # after aliases are expanded
MAX_EXTENDS = 20
MAX_FAULTS_SHOWN = 50

Key = tuple[str, ...]


@dataclass(frozen=True)
class Position:
    """`source` is a file or a `--set` argument; `folder` is what its paths are relative to."""

    source: str
    folder: Path
    line: int = 0
    column: int = 0
    text: str = ""


@dataclass(frozen=True)
class SpecNode:
    value: "dict[str, SpecNode] | list[SpecNode] | str"
    at: Position
    key_at: Position | None = None
    null: bool = False  # in a list, the word `null` is only text, so `value` keeps it
    quoted: bool = False

    @property
    def entries(self) -> dict[str, "SpecNode"]:
        """The entries of a mapping; anything else has none."""
        return self.value if isinstance(self.value, dict) else {}

    @property
    def head(self) -> Position:
        """Where to point for a fault of the whole entry."""
        return self.key_at or self.at

    def holding(self, value: "dict[str, SpecNode] | list[SpecNode] | str") -> "SpecNode":
        return replace(self, value=value, null=False)

    def locate(self, key: Key) -> Position:
        """The position of `key`, or of its nearest ancestor that was written."""
        node = self
        for part in key:
            children = node.entries
            if isinstance(node.value, list):
                children = {str(index): item for index, item in enumerate(node.value)}
            if part in children:
                node = children[part]
            elif part != "0":  # a lone item stands for a list of one
                break
        return node.at if isinstance(node.value, str) and not node.null else node.head


def describe(at: Position, key: Key, message: str) -> str:
    """`file:line:column: key: message`, above the line and a mark under the column."""
    place = f"{at.source}:{at.line}:{at.column}" if at.line else at.source
    heading = ": ".join(part for part in (place, ".".join(key), message) if part)
    lines = [_printable(heading if len(heading) < 1000 else f"{heading[:500]} ... {heading[-400:]}")]
    if at.text.strip():
        start = max(0, at.column - 70)
        before = _printable(at.text[start : at.column - 1].replace("\t", " "))
        after = _printable(at.text[at.column - 1 : start + 110].replace("\t", " "))
        lines += [f"    {before}{after}", f"    {' ' * len(before)}^"]
    return "\n".join(lines)


def _printable(text: str) -> str:
    """Invisible characters are spelt out: they are often the fault, and could steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


@dataclass
class SpecFaults:
    """Everything found wrong so far, to be raised together."""

    found: list[tuple[Position, Key, str]] = field(default_factory=list)
    meant: dict[Key, str] = field(default_factory=dict)  # the nearest spelling of each misspelt key

    def __len__(self) -> int:
        return len(self.found)

    def add(self, at: Position, key: Key, message: str) -> None:
        self.found.append((at, key, message))
        if len(self.found) > MAX_FAULTS_SHOWN:
            raise self.error()

    def fatal(self, at: Position, key: Key, message: str) -> InputError:
        """The error to raise for a fault past which nothing can be read."""
        self.found.append((at, key, message))
        return self.error()

    def error(self) -> InputError:
        ordered = sorted(self.found[:MAX_FAULTS_SHOWN], key=lambda f: (f[0].source, f[0].line, f[0].column))
        texts = list(dict.fromkeys(describe(*fault) for fault in ordered))
        if len(self.found) > MAX_FAULTS_SHOWN:
            texts.insert(0, f"The spec has more than {MAX_FAULTS_SHOWN} faults. The first:")
        elif len(texts) > 1:
            texts.insert(0, f"The spec has {len(texts)} faults:")
        return InputError("\n".join(texts))
