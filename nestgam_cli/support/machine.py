"""What the machine has to offer, and the refusal of work that cannot fit in it."""

import os
import sys
from functools import cache
from pathlib import Path

from nestgam_cli.errors import InputError


@cache
def memory_bytes() -> float:
    """Physical memory, or a container's limit if that is lower."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for file in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that holds this many floats at once, if they exceed the machine's memory."""
    if 8 * numbers > memory_bytes():
        raise InputError(
            f"{what} would need about {8 * numbers / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory_bytes() / 1e9:,.0f} GB. {remedy}"
        )


def keep_freed_memory() -> None:
    """Stop glibc from returning each temporary array to the system, only to fault it in again.

    This changes the whole process, so only the command calls it.
    """
    if sys.platform != "linux":
        return
    import ctypes

    trim_threshold, mmap_threshold = -1, -3
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 128 << 20)
        mallopt(mmap_threshold, 32 << 20)
