"""Writing a report: report.html, and beside it report/ with each figure and its numbers."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from nestgam_cli.effects.panel import Section
from nestgam_cli.errors import InputError
from nestgam_cli.report import markup
from nestgam_cli.report.tables import file_name, sections
from nestgam_cli.store.atomic import replacing
from nestgam_cli.store.disk import user_path
from nestgam_cli.store.results import Results
from nestgam_cli.tables.writing import write_csv

PAGE, FOLDER, CONTENTS = "report.html", "report", "figures.csv"
Progress = Callable[[str], None]


def write_report(run: Any, directory: Path | str, progress: Progress = lambda message: None) -> Path:
    """Write the report of `run` in `directory`, telling `progress` of each step. Returns the page's path.

    A grouped run gets a report for each group, under a page that lists them.

    >>> write_report(run, "elsewhere").as_posix()  # `run` is from the example of `fit`
    'elsewhere/report.html'
    """
    directory = user_path(directory)
    check_directory(directory)
    if not hasattr(run, "groups"):
        return _write_run(run, run.name, directory, progress)
    title, addresses, taken = str(getattr(run, "name", directory.resolve().name)), {}, set[str]()
    for name, group in run.groups.items():
        place = _place_of(group, getattr(run, "path", None)) or Path(file_name(f"group-{name}", taken))
        check_directory(directory / place)
        _write_run(group, f"{title}: {name}", directory / place, progress)
        addresses[name] = quote((place / PAGE).as_posix())
    info = getattr(run, "info", {})
    warnings = [*info.get("failures", []), *info.get("warnings", [])]
    return _write_page(directory, markup.index_page(title, run.groups, addresses, warnings))


def _place_of(group: Results, top: Path | None) -> Path | None:
    """Where a group's run stands within the grouped one, if both are saved."""
    if top and group.path and Path(top).resolve() in Path(group.path).resolve().parents:
        return Path(group.path).resolve().relative_to(Path(top).resolve())
    return None


def _write_run(run: Results, title: str, directory: Path, progress: Progress) -> Path:
    progress(f"{title}: computing the figures")
    found = sections(run)
    page = markup.backtest_page if run.info.get("kind") == "backtest" else markup.run_page
    return write_figures_and_page(directory, title, found, partial(page, run, title, found), progress)


def write_figures_and_page(
    directory: Path,
    title: str,
    found: Sequence[Section],
    page_of: Callable[[dict[str, bytes]], str],
    progress: Progress,
) -> Path:
    from nestgam_cli.report.figures import render

    panels, images = [(section, panel) for section in found for panel in section.panels], {}
    for position, (_, panel) in enumerate(panels, 1):
        progress(f"{title}: drawing figure {position} of {len(panels)}")
        images[panel.name] = render(panel)
    page = page_of(images)
    contents = pd.DataFrame(
        [
            (p.name, s.title, p.title, p.x.label, p.y.label, p.colour.label if p.colour else "", p.note)
            for s, p in panels
        ],
        columns=["figure", "term", "title", "x", "y", "colour", "note"],
    )
    with replacing(directory / FOLDER, True, _is_report) as draft:
        write_csv(contents, draft / CONTENTS)
        for _, panel in panels:
            (draft / f"{panel.name}.png").write_bytes(images[panel.name])
            write_csv(panel.table, draft / f"{panel.name}.csv")
    return _write_page(directory, page)


def _is_report(folder: Path) -> bool:
    return (folder / CONTENTS).is_file()


@contextmanager
def _reported(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write a report in {directory}: {error.strerror or error}. Name another directory with --out."
        ) from error


def check_directory(directory: Path) -> None:
    """Refuse before the work is done, and never replace what is not a report."""
    page, folder = directory / PAGE, directory / FOLDER
    with _reported(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory):
            pass
        foreign = [folder] if folder.exists() and any(folder.iterdir()) and not _is_report(folder) else []
        if page.exists():
            with page.open("rb") as stream:
                foreign += [page] * (markup.SIGNATURE.encode() not in stream.read(1000))
    for path in foreign:
        raise InputError(f"{path} is not from an earlier report. Move it, or name another directory with --out.")


def _write_page(directory: Path, text: str) -> Path:
    draft = directory / f".{PAGE}.{os.urandom(6).hex()}"
    with _reported(directory):
        try:
            with draft.open("w", encoding="utf-8", errors="replace") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(directory / PAGE)
        finally:
            draft.unlink(missing_ok=True)
    return directory / PAGE
