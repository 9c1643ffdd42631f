"""What all writers of a destination share: its hidden siblings, locks, flushing, and faults in plain words."""

import errno
import os
import sys
import time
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
def locked(file: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock that the system releases if the process dies. Its file is removed afterwards."""
    deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
    while (descriptor := _acquire(file, required=not wait)) is None:
        if not wait or time.monotonic() > deadline:
            raise OSError(errno.EBUSY, f"another process holds the lock {file}")
        time.sleep(0.01)
    try:
        yield
    finally:
        # POSIX must remove the file before it lets go; Windows cannot remove one that is open.
        with suppress(OSError):
            file.unlink()
        os.close(descriptor)
        if sys.platform == "win32":
            with suppress(OSError):
                file.unlink()


def _acquire(file: Path, required: bool) -> int | None:
    """The locked descriptor, or None if another process has the lock."""
    descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            _lock(descriptor)
        except OSError as error:
            # Some network file systems have no locks. Renames still keep each run whole there.
            if required or error.errno not in {errno.ENOLCK, *NOT_SUPPORTED}:
                raise
        # The last holder may have removed the file since we opened it.
        if os.path.samestat(os.fstat(descriptor), file.stat()):
            return descriptor
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except BaseException:
        os.close(descriptor)
        raise
    os.close(descriptor)
    return None


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
