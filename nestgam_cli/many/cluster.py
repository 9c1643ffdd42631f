"""Workers of an existing Dask cluster.

The scheduler sees only bytes and functions of the standard library, so it does not need nestgam.
It keeps the job's bytes, from which any worker can carry on when another dies.
"""

import logging
import pickle
import pkgutil
import queue
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from operator import methodcaller
from typing import Any

import nestgam_cli
from nestgam_cli.errors import InputError
from nestgam_cli.many.parts import Job, Part, Task
from nestgam_cli.many.status import Status

CONNECT_SECONDS = 10.0
FIRST_WORKER_SECONDS = 5.0
NO_WORKER_SECONDS = 60.0  # in the middle of a job, for workers to be restarted


class ClusterWorkers:
    def __init__(self, job: Job, address: str, limit: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. In a checkout of nestgam, run: pip install ".[cluster]"'
            ) from None
        self._address, self._limit = address, limit
        with ExitStack() as stack:
            stack.enter_context(_quiet())
            try:
                self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
                raise InputError(
                    f"No Dask scheduler answers at '{address}' ({error}). Give the address that `dask scheduler` "
                    "prints, such as tcp://127.0.0.1:8786, or leave out --scheduler to use this machine."
                ) from None
            stack.callback(self._client.close, timeout=CONNECT_SECONDS)
            with self._connected():
                self._check_workers()
                self._job = self._client.submit(pickle.loads, pickle.dumps(job), pure=False)
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    def perform(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Part]]:
        waiting, running = deque(tasks), dict[Any, Task]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while waiting or running:
            with self._connected():
                while waiting and (self._limit is None or len(running) < self._limit):
                    task = waiting.popleft()
                    call = methodcaller("perform_pickled", pickle.dumps(task))
                    future = self._client.submit(call, self._job, pure=False)
                    future.add_done_callback(finished.put)
                    running[future] = task
                future = self._next(finished)
                part = self._part(future)
            future.release()
            yield running.pop(future), part

    def _next(self, finished: queue.SimpleQueue[Any]) -> Any:
        while True:
            try:
                return finished.get(timeout=1)
            except queue.Empty:
                if not self._has_workers(NO_WORKER_SECONDS):
                    raise InputError(f"The cluster at {self._address} has lost all its workers.") from None

    def _part(self, future: Any) -> Part:
        from distributed import KilledWorker

        try:
            # The result of a worker that has just died is computed again, which needs another worker.
            while True:
                try:
                    return future.result(timeout=NO_WORKER_SECONDS)
                except TimeoutError:
                    if not self._has_workers(0):
                        raise InputError(f"The cluster at {self._address} has lost all its workers.") from None
        except KilledWorker:
            return Part(Status.LOST, "Its workers kept dying. If memory ran out, raise their --memory-limit.")
        except Exception as error:
            if future.status != "error":
                raise
            return Part(Status.LOST, f"A worker could not run it: {error!r}. Install the same packages on each.")

    def _has_workers(self, patience: float) -> bool:
        deadline = time.monotonic() + patience
        while self._client.status == "running":
            if self._client.nthreads():
                return True
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        raise ConnectionError("the connection is closed")

    def _check_workers(self) -> None:
        if not self._has_workers(FIRST_WORKER_SECONDS):
            raise InputError(f"The cluster at {self._address} has no workers. Start some: dask worker {self._address}")
        ours = nestgam_cli.__version__
        versions = self._client.run(pkgutil.resolve_name, "nestgam_cli:__version__", on_error="return")
        faults = [
            f"The worker {worker} has nestgam {version}."
            if isinstance(version, str)
            else f"The worker {worker} cannot import nestgam ({version})."
            for worker, version in sorted(versions.items())
            if version != ours and not isinstance(version, OSError)  # one that has just died is no obstacle
        ]
        if faults:
            raise InputError("\n".join([*faults[:5], f"Install nestgam {ours} on every worker."]))

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # Dask has many ways to say so, depending on what was under way
            raise InputError(f"The connection to the scheduler at {self._address} failed: {error}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what is reported here in a line."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logger.setLevel(level)
