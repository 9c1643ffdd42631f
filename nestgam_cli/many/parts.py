"""A job's parts: what a worker is asked, and what it answers.

A job is sent to each worker once. Its tasks are small, and come back as the bytes of finished files,
so workers need no shared disk and the process that gathers them has little to do.
"""

import os
import pickle
import tempfile
import threading
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from nestgam_cli.bases import BASES
from nestgam_cli.errors import InputError
from nestgam_cli.families import FAMILIES
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.many.status import Status
from nestgam_cli.model.train import Hints
from nestgam_cli.run import Run
from nestgam_cli.store import files
from nestgam_cli.support.parallel import blas_threads
from nestgam_cli.terms import TERMS
from nestgam_cli.transforms import TRANSFORMS

SCORED = "scored.parquet"  # a part's scored rows, which are pooled
FIT_FIGURES = ("n", "edf", "log_likelihood", "aic", "laml", "iterations", "seconds")
_FIT_REMARKS = ("rows_dropped", "notes")
_REMARKS = (*_FIT_REMARKS, "rows_unscored")  # figures that go to summary.json, and are no column of a table


@dataclass(frozen=True)
class Task:
    key: str  # tasks of one job with the same key give the same part
    index: int  # of the group or fold
    label: str
    hints: Mapping[str, Hints] = field(default_factory=dict)  # by group, which is "" for a plain fit


@dataclass
class Part:
    status: Status
    message: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run, figures: Mapping[str, Any], warnings: list[str], contents: dict[str, bytes]) -> "Part":
        figures = {name: run.info[name] for name in (*FIT_FIGURES, *_FIT_REMARKS)} | dict(figures)
        if run.converged:
            return cls(Status.OK, "", figures, warnings, contents)
        return cls(Status.NOT_CONVERGED, warnings[0], figures, warnings[1:], contents)

    @classmethod
    def of_groups(
        cls, runs: Mapping[str, Run], figures: Mapping[str, Any], warnings: list[str], contents: dict[str, bytes]
    ) -> "Part":
        """The figures of the fits are summed. `runs` are by the words that name each."""
        infos, poor = [run.info for run in runs.values()], [name for name, run in runs.items() if not run.converged]
        own: dict[str, Any] = {name: sum(info[name] for info in infos) for name in FIT_FIGURES}
        own["rows_dropped"] = dict(sum((Counter(info["rows_dropped"]) for info in infos), Counter[str]()))
        own["notes"] = among_parts({name: run.info["notes"] for name, run in runs.items()})
        warnings = (
            among_parts({name: run.info["warnings"][not run.converged :] for name, run in runs.items()}) + warnings
        )
        message = f"the fit did not converge for {', '.join(poor)}" if poor else ""
        return cls(Status.NOT_CONVERGED if poor else Status.OK, message, own | dict(figures), warnings, contents)

    @property
    def record(self) -> dict[str, Any]:
        """Its columns of groups.csv or folds.csv."""
        figures = {name: value for name, value in self.figures.items() if name not in _REMARKS}
        return {"status": self.status.value, "message": self.message} | figures

    @property
    def rows_dropped(self) -> Counter[str]:
        return Counter(self.figures.get("rows_dropped", {}))


def among_parts(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each message once, after the first few of the parts that gave it, unless all did."""
    affected: dict[str, list[str]] = {}
    for label, own in messages.items():
        for message in own:
            affected.setdefault(message, []).append(label)

    def named(labels: list[str]) -> str:
        return ", ".join(labels[:3]) + (f" and {len(labels) - 3:,} more: " if len(labels) > 3 else ": ")

    return [named(labels) * (len(labels) != len(messages)) + text for text, labels in affected.items()]


def labelled_notes(tasks: Iterable[Task], parts: Mapping[str, Part]) -> list[str]:
    return [f"{task.label}: {note}" for task in tasks for note in parts[task.key].figures.get("notes", ())]


@dataclass
class Job(ABC):
    inputs: Inputs

    @abstractmethod
    def fit(self, task: Task) -> Part: ...

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """All that the results depend on besides the inputs, as JSON data."""

    def perform(self, task: Task) -> Part:
        try:
            with one_core():
                return self.fit(task)
        except InputError as error:
            return Part(Status.FAULT, str(error))
        except MemoryError:
            return Part(Status.LOST, "The worker ran out of memory. Use fewer --jobs, or a smaller model.")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return Part(Status.BUG, f"A bug in nestgam, at {Path(place.filename).name}:{place.lineno}: {error!r}")

    def perform_pickled(self, task: bytes) -> Part:
        return self.perform(pickle.loads(task))


class Workers(Protocol):
    def perform(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Part]]:
        """Each task's part, in the order that they finish."""

    def close(self) -> None: ...


def file_bytes(contents: Mapping[str, Any], run: Run | None = None) -> dict[str, bytes]:
    """The files of `run` and then of `contents`, as a run directory would hold them."""
    with tempfile.TemporaryDirectory(prefix="nestgam-") as name:
        folder = Path(name)
        if run is not None:
            run.write_into(folder)
        for file, content in contents.items():
            files.write(folder / file, content)
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


_lock = threading.Lock()
_limits = ExitStack()
_fits_running = 0


@contextmanager
def one_core() -> Iterator[None]:
    """Keep each fit to its own thread. The limits are the process's, so the last fit to end lifts them."""
    global _fits_running
    with _lock:
        if not _fits_running:
            _limits.callback(_set_threads, os.environ.get("NESTGAM_THREADS"), pa.cpu_count())
            _set_threads("1", 1)
            _limits.enter_context(blas_threads())
            _fill_registries()
        _fits_running += 1
    try:
        yield
    finally:
        with _lock:
            _fits_running -= 1
            if not _fits_running:
                _limits.close()


def _set_threads(ours: str | None, arrow: int) -> None:
    pa.set_cpu_count(arrow)
    if ours is None:
        os.environ.pop("NESTGAM_THREADS", None)
    else:
        os.environ["NESTGAM_THREADS"] = ours


def _fill_registries() -> None:
    """A thread must not find a registry that another has half filled."""
    for registry in (BASES, FAMILIES, TERMS, TRANSFORMS):
        registry.built_in()
