"""Row blocks, and the threads that share them.

Blocks depend on a problem's size alone and are summed in order, so results do not depend on the
number of cores. Each thread runs BLAS single-threaded, which beats BLAS's own threads on tall products.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_SHARING = 2e8  # rows × columns², below which handing work to a thread costs more than it saves
_WORTH_BLAS_THREADS = 1200  # the order of a matrix


class lazy(cached_property[Result]):
    """`cached_property` without its lock, which before Python 3.12 lets only one thread at a time into a class."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


def thread_count() -> int:
    """The cores that this process may use, at most `NESTGAM_THREADS`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("NESTGAM_THREADS", "")
    return min(cores, int(asked) if asked.isdigit() and int(asked) > 0 else 16)


def row_blocks(rows: int, columns: int, longest: int = 0) -> list[slice]:
    longest = max(longest, 4096 if columns > 200 else 16384)
    count = -(-rows // longest)
    if count > 1 or rows * columns**2 > _WORTH_SHARING:
        count += count % 2
    edges = np.linspace(0, rows, count + 1).astype(int)
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since threads do not survive a fork.
    return ThreadPoolExecutor(threads, thread_name_prefix="nestgam")


def in_order(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map` over threads, with few results waiting at a time. Callers check for non-finite values."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return function(item)

    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        yield from map(quietly, items)
        return
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(_pool(threads, os.getpid()).submit(quietly, item))
        if len(waiting) > 2 * threads:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def summed(function: Callable[[Item], Sequence[Any]], items: Sequence[Item]) -> list[Any]:
    """The sums over items of each of the function's results, which it must not share with anything."""
    results = in_order(function, items)
    totals = list(next(results))
    for result in results:
        for position, part in enumerate(result):
            totals[position] += part
    return totals


@cache
def _libraries() -> tuple[Any, int]:
    """The BLAS libraries, and the threads that the environment allows them."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController().select(user_api="blas")
    return libraries, min((each["num_threads"] for each in libraries.info()), default=1)


def blas_threads() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, for work that is shared by blocks of rows."""
    return _libraries()[0].limit(limits=1)


def threads_for(size: int) -> AbstractContextManager[Any]:
    """Give BLAS back its threads, if dense algebra on `size` × `size` matrices repays them."""
    libraries, allowed = _libraries()
    return libraries.limit(limits=min(thread_count(), allowed)) if size > _WORTH_BLAS_THREADS else nullcontext()
