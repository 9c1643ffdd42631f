"""What an output must not destroy: the fit's own inputs, another run, or a file of one."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.store.atomic import check_destination
from nestgam_cli.store.disk import real_path, reported, user_path
from nestgam_cli.store.files import SUMMARY, is_run, run_folder
from nestgam_cli.tables.paths import files_of


def check_run_destination(path: Path | str, force: bool, inputs: Iterable[object] = ()) -> None:
    """A run replaces its directory whole. Those of `inputs` that are paths name files that the fit reads."""
    check_destination(path, force, is_run)
    target = real_path(path)
    for file in (real_path(user_path(each)) for each in inputs if isinstance(each, Path | str)):
        if file.is_relative_to(target) and file != target / "spec.yaml" and _has_files(file):
            raise InputError(
                f"Replacing {path} would delete {file}, which this fit reads. Move it, or choose another --out."
            )
    with reported(path):
        for inner in sorted(summary.parent for summary in target.glob(f"*/**/{SUMMARY}")):
            is_hidden = any(part.startswith(".") for part in inner.relative_to(target).parts)
            is_group = inner.parent == target and _summary(target).get("kind") == "groups" and _is_listed(inner)
            if is_run(inner) and not is_group and not _is_stacked(inner, target) and not is_hidden:
                raise InputError(f"Replacing {path} would delete the run {inner}. Move it, or choose another --out.")


def check_file_destination(path: Path) -> None:
    target = real_path(user_path(path))
    checksums = _summary(target.parent).get("checksums")
    if isinstance(checksums, dict) and target.name in checksums:
        raise InputError(f"--out would overwrite {path}, which is part of the run. Name another file.")


def _has_files(source: Path) -> bool:
    try:
        return bool(files_of(source))
    except InputError:
        return False


def _is_stacked(inner: Path, target: Path) -> bool:
    """Whether it is, or is within, one of the copies that a stack keeps of its runs."""
    summary = _summary(target)
    count = len(summary["runs"]) if summary.get("kind") == "stack" and isinstance(summary.get("runs"), list) else 0
    return inner.relative_to(target).parts[0] in map(run_folder, range(count))


def _is_listed(group: Path) -> bool:
    records = _summary(group.parent).get("groups")
    return not isinstance(records, list) or any(
        isinstance(record, dict) and record.get("directory") == group.name for record in records
    )


def _summary(directory: Path) -> dict[str, Any]:
    """Unchecked, since a damaged run may be replaced; empty if there is none."""
    try:
        summary = json.loads((directory / SUMMARY).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) else {}
