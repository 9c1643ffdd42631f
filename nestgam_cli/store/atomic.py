"""Replace a directory whole or not at all.

The new content is written to a hidden sibling, flushed, and exchanged with the destination in one
system call. Where there is no such call, the earlier content steps aside first, and `recover` puts
it back if the process died in between. Hidden siblings of a destination, by their ending:

    .lock         held while the destination is checked and swapped
    .TOKEN.new    content being written, or replaced content being deleted
    .TOKEN.owner  locked for as long as the writer of TOKEN lives
    .old          the earlier content, complete, between the two renames
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nestgam_cli.errors import InputError
from nestgam_cli.store.disk import NOT_SUPPORTED, flush, flush_tree, locked, real_path, reported, sibling


def check_destination(path: Path | str, force: bool, is_ours: Callable[[Path], bool]) -> None:
    """Refuse now what `replacing` would refuse after the work is done. Creates nothing."""
    with reported(path):
        recover(path)
        target = real_path(path)
        _check_replaceable(path, target, force, is_ours)
        parent = next(folder for folder in target.parents if folder.exists())
        if not parent.is_dir():
            raise InputError(f"Cannot write {path}: {parent} is a file, not a directory. Choose another --out.")
        # Permission bits do not tell of read-only or full file systems, so try it.
        import tempfile

        with tempfile.TemporaryFile(dir=parent):
            pass


@contextmanager
def replacing(path: Path | str, force: bool, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield an empty directory to fill, which becomes `path` if the block ends without an error."""
    check_destination(path, force, is_ours)
    target, token = real_path(path), os.urandom(6).hex()
    draft = sibling(target, f"{token}.new")
    with reported(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_leftovers(target)
        with locked(sibling(target, f"{token}.owner")):
            try:
                draft.mkdir()
                yield draft
                flush_tree(draft)
                with locked(sibling(target, "lock")):
                    _restore(target)
                    _check_replaceable(path, target, force, is_ours)
                    _swap(draft, target)
            finally:
                shutil.rmtree(draft, ignore_errors=True)


def recover(path: Path | str) -> None:
    """Put back the earlier content of `path` if a writer died while it stood aside."""
    with reported(path, "restore"):
        target = real_path(path)
        if not target.exists() and sibling(target, "old").exists():
            with locked(sibling(target, "lock")):
                _restore(target)


def _check_replaceable(path: Path | str, target: Path, force: bool, is_ours: Callable[[Path], bool]) -> None:
    if not os.path.lexists(target):
        return
    if not target.is_dir():
        raise InputError(f"{path} is a file, not a directory. Choose another --out.")
    if _holds_working_directory(target):
        raise InputError(
            f"'{path}' is or holds the working directory. A run replaces its directory whole, so name "
            f"a new one, such as --out {Path(path) / 'run'}, or run the command from outside it."
        )
    if os.path.ismount(target):
        raise InputError(
            f"{path} is a mount point, which cannot be replaced whole. "
            f"Name a directory inside it, such as --out {Path(path) / 'run'}."
        )
    if os.listdir(target):
        if not is_ours(target):
            raise InputError(
                f"{path} is not empty and is not a run, so even --force does not replace it. Choose another --out."
            )
        if not force:
            raise InputError(f"{path} already holds a run. Replace it with --force, or choose another --out.")
    if not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only. Make it writable, or choose another --out.")


def _holds_working_directory(target: Path) -> bool:
    try:
        return Path.cwd().is_relative_to(target)
    except FileNotFoundError:
        return False


def _swap(draft: Path, target: Path) -> None:
    """Afterwards `target` is the new content, and `draft` is the earlier content if there was any."""
    if not target.exists():
        os.rename(draft, target)
    else:
        with suppress(OSError):
            shutil.copymode(target, draft)
        if not _exchange(draft, target):
            _swap_in_steps(draft, target)
    # The run is in place, so a failure here is no longer a failure to write it.
    with suppress(OSError):
        flush(target.parent)


def _swap_in_steps(draft: Path, target: Path) -> None:
    aside = sibling(target, "old")
    try:
        os.rename(target, aside)
        os.rename(draft, target)
    except BaseException:
        _restore(target)
        raise
    with suppress(OSError):
        os.rename(aside, draft)


def _restore(target: Path) -> None:
    """Finish or undo an interrupted `_swap_in_steps`. The caller holds the lock."""
    aside = sibling(target, "old")
    if not aside.exists():
        return
    if not target.exists():
        os.rename(aside, target)
        return
    # Renamed before it is deleted, so that half a run can never be restored.
    discarded = sibling(target, f"{os.urandom(6).hex()}.new")
    os.rename(aside, discarded)
    shutil.rmtree(discarded, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two directories in one step. False where the system or file system cannot."""
    if sys.platform not in ("linux", "darwin"):
        return False
    import ctypes

    libc = ctypes.CDLL(None, use_errno=True)
    one, other = os.fsencode(first), os.fsencode(second)
    at_fdcwd, exchange_flag = -100, 2  # RENAME_EXCHANGE and RENAME_SWAP are both 2
    if hasattr(libc, "renameat2"):
        status = libc.renameat2(at_fdcwd, one, at_fdcwd, other, exchange_flag)
    elif hasattr(libc, "renamex_np"):
        status = libc.renamex_np(one, other, exchange_flag)
    else:
        return False
    code = ctypes.get_errno()
    if status != 0 and code not in NOT_SUPPORTED:
        raise OSError(code, os.strerror(code), str(second))
    return bool(status == 0)


def _remove_leftovers(target: Path) -> None:
    """Delete the drafts of dead writers. A lock, unlike a process id, also works across containers."""
    prefix = sibling(target, "").name
    tokens = {
        name.removeprefix(prefix).partition(".")[0]
        for name in os.listdir(target.parent)
        if name.startswith(prefix) and name.endswith((".new", ".owner"))
    }
    for token in tokens:
        with suppress(OSError), locked(sibling(target, f"{token}.owner"), patience=0, required=True):
            shutil.rmtree(sibling(target, f"{token}.new"), ignore_errors=True)
