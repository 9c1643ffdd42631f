"""Workers on this machine: a process for each core.

The standard pools lose every task when one process dies. Here only that process's task is tried again.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from nestgam_cli.many.parts import Job, Part, Task
from nestgam_cli.many.status import Status

# A fork starts at once and shares the tables; other systems' libraries do not survive one.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


class LocalWorkers:
    def __init__(self, job: Job, count: int, warn: Callable[[str], None]) -> None:
        self._job, self._count, self._warn = job, count, warn
        self._processes: dict[Any, Any] = {}  # by the connection to each

    def perform(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Part]]:
        waiting = deque(tasks)
        if self._count == 1:
            yield from ((task, self._job.perform(task)) for task in waiting)
            return
        running: dict[Any, Task] = {}
        retried: set[str] = set()
        self._hand_out(waiting, running)
        while running:
            connection: Any = wait(list(running))[0]
            task = running.pop(connection)
            try:
                part = connection.recv()
            except (EOFError, OSError):
                cause = self._stop(connection)
                part = Part(Status.LOST, f"Its worker died twice ({cause}). If memory ran out, use fewer --jobs.")
                if task.key not in retried:
                    self._warn(f"{task.label}: its worker died ({cause}), so it is fitted again")
                    retried.add(task.key)
                    waiting.appendleft(task)
                    part = None
            self._hand_out(waiting, running)  # first, so that no core waits for the part to be stored
            if part is not None:
                yield task, part

    def close(self) -> None:
        for process in self._processes.values():
            process.terminate()
        for connection in list(self._processes):
            self._stop(connection)

    def _hand_out(self, waiting: deque[Task], running: dict[Any, Task]) -> None:
        while waiting and len(running) < self._count:
            connection = next((each for each in self._processes if each not in running), None) or self._start()
            running[connection] = waiting.popleft()
            with suppress(OSError):  # a worker that has died is found when its answer is read
                connection.send(running[connection])

    def _start(self) -> Connection:
        context: Any = multiprocessing.get_context(START_METHOD)
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(self._job, theirs), daemon=True)
        with warnings.catch_warnings():  # of forking beside threads: Arrow's and BLAS's pools provide for it
            warnings.simplefilter("ignore", DeprecationWarning)
            process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _stop(self, connection: Connection) -> str:
        process = self._processes.pop(connection)
        process.join(1)
        process.kill()
        process.join()
        connection.close()
        return f"signal {-process.exitcode}" if process.exitcode < 0 else f"exit status {process.exitcode}"


def _serve(job: Job, connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            connection.send(job.perform(connection.recv()))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
