"""Plain-text tables. Names from users' data are never read as markup or as terminal controls."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.2g}"


def percent(share: float | None, digits: int = 0) -> str:
    return "" if share is None or share != share else f"{share:z.{digits}%}"


@dataclass(frozen=True)
class Cells:
    """A table that is yet to be written as text or as HTML."""

    header: Sequence[str]
    rows: list[list[str]]
    left: int = 1

    def __str__(self) -> str:
        return table(self.header, self.rows, self.left)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are aligned left, and the others right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    built = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        built.add_column(Text(printable(name)), justify="left" if position < left else "right", no_wrap=True)
    for row in rows:
        built.add_row(*(Text(printable(cell).replace("\n", " ")) for cell in row))
    stream = io.StringIO()
    Console(file=stream, width=10_000, color_system=None, force_jupyter=False).print(built)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
