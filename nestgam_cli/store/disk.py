"""What all writers of a destination share: its hidden siblings, locks, flushing, and faults in plain words."""

import errno
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nestgam_cli.errors import InputError

_LOCK_PATIENCE_SECONDS = 60
NOT_SUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


def user_path(path: Path | str) -> Path:
    """With `~` as the home directory. Unlike `Path.expanduser`, it takes `~draft` for a name if no user has it."""
    return Path(os.path.expanduser(path))


def real_path(path: Path | str) -> Path:
    """A symbolic link stays as it is; the directory that it points to is replaced."""
    return Path(os.path.realpath(path))


def sibling(target: Path, ending: str) -> Path:
    # The checksum keeps names distinct, though shortened to stay within the file system's limit.
    checksum = zlib.crc32(os.fsencode(target.name))
    return target.parent / f".{target.name[:40]}.{checksum:08x}.{ending}"


@contextmanager
def reported(path: Path | str, verb: str = "write") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause, remedy = "the disk is full", "Free some space, or choose another --out."
        else:
            cause = error.strerror or str(error)
            remedy = "Check the directory that holds it, or choose another place."
        raise InputError(f"Cannot {verb} {path}: {cause}. Any earlier run is intact. {remedy}") from error


def flush_tree(root: Path) -> None:
    for folder, _, names in os.walk(root):
        for name in names:
            flush(Path(folder, name))
        flush(Path(folder))


def flush(path: Path) -> None:
    windows = sys.platform == "win32"
    if windows and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise
    finally:
        os.close(descriptor)


@contextmanager
def locked(file: Path, patience: float = _LOCK_PATIENCE_SECONDS, required: bool = False) -> Iterator[None]:
    """Hold a lock that the system releases if the process dies. Its file is removed afterwards.

    Raises TimeoutError after `patience` seconds. Some network file systems have no locks: unless one is
    `required`, the block then runs without, and renames still keep each run whole.
    """
    from filelock import FileLock, Timeout

    # A soft lock is only a file, which would outlive a writer that was killed on another machine.
    lock = FileLock(file, patience, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise TimeoutError(f"another process holds the lock {file}") from None
    except OSError as error:
        if required or error.errno not in {errno.ENOLCK, *NOT_SUPPORTED}:
            raise
    try:
        yield
    finally:
        # Before letting go, so that a waiter finds its file gone and opens a new one. On Windows, `release` does it.
        with suppress(OSError):
            file.unlink()
        lock.release()
