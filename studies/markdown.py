"""Tables in Markdown, and their places in the docs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from nestgam_cli.errors import InputError
from preparation.console import note


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def signed(value: float, digits: int = 1) -> str:
    return f"{value:+,.{digits}f}".replace("-", "−")


def with_error(value: float, std_error: float, digits: int = 1) -> str:
    return f"{signed(value, digits)} ± {std_error:,.{digits}f}"


def publish(tables: Mapping[str, str], report: Path, page: Path | None = None) -> None:
    """Print the tables and write them to `report`; in `page`, each replaces the block that bears its title."""
    text = "\n".join(f"## {title}\n\n{body}\n" for title, body in tables.items())
    print(text)
    report.write_text(text, encoding="utf-8")
    note(f"Wrote {report}")
    if page:
        page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
        note(f"Updated {page}")


def filled(page: str, tables: Mapping[str, str]) -> str:
    for title, body in tables.items():
        opening = f"<!-- table: {title} -->"
        block = re.search(re.escape(opening) + r".*?(?=<!-- end -->)", page, re.DOTALL)
        if not block:
            raise InputError(f"The page has no block from '{opening}' to '<!-- end -->'.")
        page = f"{page[: block.start()]}{opening}\n\n{body}\n\n{page[block.end() :]}"
    return page
