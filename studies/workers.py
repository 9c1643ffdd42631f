"""Many small fits, one to a core."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from nestgam_cli.support.machine import keep_freed_memory
from nestgam_cli.support.parallel import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")


def _keep_to_one_core() -> None:
    os.environ["NESTGAM_THREADS"] = "1"
    keep_freed_memory()


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ProcessPoolExecutor(thread_count(), initializer=_keep_to_one_core) as pool:
        return list(pool.map(function, items, chunksize=4))
