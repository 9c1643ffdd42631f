"""Seeing a job through: workers for the parts still to do, and the journal for those that are done."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nestgam_cli.errors import InputError
from nestgam_cli.jobs.fitting import versions
from nestgam_cli.many.journal import Journal, open_journal
from nestgam_cli.many.local import LocalWorkers
from nestgam_cli.many.parts import SCORED, Job, Part, Task, Workers, among_parts
from nestgam_cli.many.status import FITTED, SETTLED, Status
from nestgam_cli.run import Warn, issue_warning
from nestgam_cli.store import files
from nestgam_cli.store.atomic import check_destination, replacing
from nestgam_cli.support.parallel import thread_count


@dataclass(frozen=True)
class Execution:
    """Where a job runs and is written. None of it changes the numbers."""

    out: Path | None = None  # without one, results stay in memory and nothing can be resumed
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    warn: Warn = issue_warning
    say: Callable[[str], None] = lambda message: None
    progress: Callable[[int, int], None] = lambda done, total: None

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"--jobs is how many fits run at once: a whole number from 1, not {self.jobs!r}.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")


class Runner:
    def __init__(self, job: Job, total: int, execution: Execution, journal: Journal | None, stack: ExitStack) -> None:
        self._job, self._total, self._execution, self._journal, self._stack = job, total, execution, journal, stack
        self._workers: Workers | None = None
        self._began = time.perf_counter()
        self._scored: dict[str, pd.DataFrame] = {}
        self.parts: dict[str, Part] = {}
        self.resumed = 0
        self.inputs, self.out = job.inputs, execution.out

    def perform(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            if self._journal and (part := self._journal.find(task.key)):
                self.resumed += 1
                self._record(task, part)
        self._execution.progress(len(self.parts), self._total)
        if remaining := [task for task in tasks if task.key not in self.parts]:
            for task, part in self._started().perform(remaining):
                if self._journal and part.status in SETTLED:
                    self._journal.keep(task.key, part)
                    part.files = {}
                self._record(task, part)
                self._execution.progress(len(self.parts), self._total)

    def _record(self, task: Task, part: Part) -> None:
        self.parts[task.key] = part
        if part.status in FITTED:
            self._scored[task.key] = files.parse(task.label, SCORED, self.read(task, SCORED))

    def _started(self) -> Workers:
        if self._workers is None:
            execution = self._execution
            if execution.scheduler:
                from nestgam_cli.many.cluster import ClusterWorkers

                self._workers = ClusterWorkers(self._job, execution.scheduler, execution.jobs)
            else:
                self._workers = LocalWorkers(self._job, execution.jobs or thread_count(), execution.warn)
            self._stack.enter_context(closing(self._workers))
        return self._workers

    def read(self, task: Task, name: str) -> bytes:
        return self._journal.read(task.key, name) if self._journal else self.parts[task.key].files[name]

    def pooled(self, tasks: Sequence[Task]) -> pd.DataFrame:
        """The scored rows of all the parts, in the file's order. With no part fitted there is nothing to keep."""
        scored = [self._scored[task.key] for task in tasks if task.key in self._scored]
        if scored:
            return pd.concat([rows for rows in scored if len(rows)] or scored).sort_values("row", ignore_index=True)
        if self._journal:
            self._journal.remove()
        messages = {self.parts[task.key].message: task.label for task in reversed(tasks)}
        shown = [f"{label}: {message}" for message, label in reversed(messages.items())][:5]
        kind = RuntimeError if any(part.status is Status.BUG for part in self.parts.values()) else InputError
        raise kind("\n".join(["Nothing could be fitted.", *shown]) if len(shown) > 1 else next(iter(messages)))

    def info(self, kind: str, tasks: Sequence[Task], notes: Sequence[str]) -> dict[str, Any]:
        """What every job's summary.json holds."""
        inputs, parts = self._job.inputs, [self.parts[task.key] for task in tasks]
        failures = [f"{task.label}: {part.message}" for task, part in zip(tasks, parts) if part.message]
        return {
            "format_version": files.FORMAT_VERSION,
            "kind": kind,
            "name": inputs.spec.name,
            "response": inputs.spec.response,
            "family": inputs.spec.family.name,
            **({"censored": bounds.model_dump(exclude_none=True)} if (bounds := inputs.spec.family.censored) else {}),
            "converged": not failures,
            "seconds": time.perf_counter() - self._began,
            "resumed": self.resumed,
            "failures": failures,
            "warnings": [*notes, *among_parts({task.label: part.warnings for task, part in zip(tasks, parts)})],
            "versions": versions(),
            "data_hash": inputs.table.digest(),
            "table_hashes": {name: table.digest() for name, table in inputs.tables.items()},
        }

    def write(self, contents: Mapping[str, Any], runs: Mapping[str, Task]) -> None:
        """Replace the destination with these files, and these parts' files by directory."""
        assert self._journal and self._execution.out
        with replacing(self._execution.out, self._execution.force, files.is_run) as draft:
            for directory, task in runs.items():
                self._journal.copy(task.key, draft / directory, leave_out=SCORED)
            for name, content in contents.items():
                files.write(draft / name, content)
        if all(part.status in SETTLED for part in self.parts.values()):
            self._journal.remove()
        else:
            self._execution.say("The same command with --force will fit only what was lost.")


@contextmanager
def running(job: Job, total: int, execution: Execution) -> Iterator[Runner]:
    with ExitStack() as stack:
        journal = None
        if execution.out:
            description = job.inputs.description() | {"options": job.options(), "versions": versions()}
            journal = stack.enter_context(open_journal(execution.out, description))
            check_destination(execution.out, execution.force, files.is_run)  # a job may have just ended there
            if journal.had_another_job:
                execution.say("Starting afresh: the interrupted job had another spec, other data or other options.")
        runner = Runner(job, total, execution, journal, stack)
        try:
            yield runner
        except (KeyboardInterrupt, InputError):
            if journal and (kept := sum(part.status in FITTED for part in runner.parts.values())):
                execution.say(f"Stopped with {kept:,} of {total:,} fits done. Run the same command again to resume.")
            raise
