"""The finished parts of a job, kept beside its destination until the whole is written.

Hidden siblings of the destination, besides those of `store.atomic`:

    .job    locked for as long as a job runs
    .parts  a folder named by the job's fingerprint, holding a folder for each part

A part counts once its record is there and its files match the record's checksums.
"""

import hashlib
import json
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.many.parts import Part
from nestgam_cli.many.status import Status
from nestgam_cli.store.disk import flush_tree, locked, real_path, reported, sibling

_RECORD = "part.json"
_LOCK_PATIENCE_SECONDS = 2.0  # the workers of a job that was killed hold its lock a moment longer


class Journal:
    def __init__(self, destination: Path, folder: Path, had_another_job: bool) -> None:
        self._destination, self._folder, self.had_another_job = destination, folder, had_another_job

    def find(self, key: str) -> Part | None:
        """A finished part, without its files."""
        try:
            record = json.loads((self._folder / key / _RECORD).read_bytes())
            if all(zlib.crc32(self.read(key, name)) == checksum for name, checksum in record["checksums"].items()):
                return Part(Status(record["status"]), record["message"], record["figures"], record["warnings"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        return None

    def keep(self, key: str, part: Part) -> None:
        folder = self._folder / key
        checksums = {name: zlib.crc32(content) for name, content in part.files.items()}
        record = {"status": part.status, "message": part.message, "figures": part.figures, "warnings": part.warnings}
        contents = part.files | {_RECORD: json.dumps(record | {"checksums": checksums}).encode()}
        with reported(self._destination):
            shutil.rmtree(folder, ignore_errors=True)
            for name, content in contents.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            flush_tree(folder)

    def read(self, key: str, name: str) -> bytes:
        with reported(self._destination):
            return (self._folder / key / name).read_bytes()

    def copy(self, key: str, directory: Path, leave_out: str) -> None:
        ignore = shutil.ignore_patterns(_RECORD, leave_out)
        shutil.copytree(self._folder / key, directory, ignore=ignore, copy_function=_link)

    def remove(self) -> None:
        shutil.rmtree(self._folder.parent, ignore_errors=True)


@contextmanager
def open_journal(destination: Path, job: Mapping[str, Any]) -> Iterator[Journal]:
    """The parts that this same job has finished before. Those of any other are deleted."""
    target = real_path(destination)
    folder = sibling(target, "parts") / hashlib.sha256(json.dumps(job).encode()).hexdigest()[:32]
    with ExitStack() as stack:
        with reported(destination):
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locked(sibling(target, "job"), _LOCK_PATIENCE_SECONDS))
            except TimeoutError:
                message = f"Another job is writing {destination}. Wait for it to end, or choose another --out."
                raise InputError(message) from None
            others = [each for each in folder.parent.glob("*") if each != folder]
            for other in others:
                shutil.rmtree(other, ignore_errors=True)
        try:
            yield Journal(destination, folder, bool(others))
        finally:
            with suppress(OSError):
                folder.parent.rmdir()  # if it is empty


def _link(source: str, copy: str) -> None:
    try:
        os.link(source, copy)
    except OSError:
        shutil.copyfile(source, copy)
