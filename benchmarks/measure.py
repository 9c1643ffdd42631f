"""Timing our commands and the peers' fits."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.support.parallel import thread_count
from preparation.console import note

HERE = Path(__file__).parent
SCRIPTS = Path(sysconfig.get_path("scripts"))
NESTGAM = SCRIPTS / "nestgam"
_MISSING_PACKAGE = 4
RELEASE_1 = "9df9e40"


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_memory_mb: float | None
    facts: dict[str, Any] = field(default_factory=dict)  # scores, e.d.f. and the like


def timed(command: Sequence[object], repeats: int, **environment: str) -> Timing:
    """The median of the whole process's times."""
    words, runs = [str(word) for word in command], []
    for _ in range(repeats):
        stopwatch = [sys.executable, str(HERE / "stopwatch.py"), *words]
        done = subprocess.run(stopwatch, env=os.environ | environment, capture_output=True, text=True, check=True)
        runs.append(json.loads(done.stdout))
        if runs[-1]["status"]:
            raise InputError(f"Exit status {runs[-1]['status']} from: {' '.join(words)}\n{done.stderr}")
    middle = sorted(runs, key=lambda run: run["seconds"])[repeats // 2]
    note(f"{middle['seconds']:7.2f} s  {' '.join(Path(word).name for word in words[:3])}")
    return Timing(middle["seconds"], middle["peak_memory_mb"])


def peer(case: str, optimiser: str, tables: Path, threads: Sequence[int] = ()) -> Timing | str:
    """The peer's fitting call at the faster of one thread and all, or why it could not be timed."""
    if not shutil.which("Rscript"):
        return "R is not installed"
    out, runs = tables / "peer.json", []
    for count in threads or sorted({1, thread_count()}):
        command = ["Rscript", str(HERE / "peers" / "run.R"), case, optimiser, str(tables), str(out)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(count)}
        done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            said = done.stderr.strip().splitlines()
            return said[-1] if done.returncode == _MISSING_PACKAGE else f"the peer failed: {' '.join(said[-3:])}"
        runs.append(json.loads(out.read_text(encoding="utf-8")) | {"threads": count})
        note(f"{runs[-1]['seconds']:7.2f} s  {runs[-1]['peer']} {optimiser}, threads: {count}")
    best = min(runs, key=lambda run: run["seconds"])
    return Timing(best["seconds"], best["peak_memory_mb"], best)


def release_1(directory: Path) -> Path | None:
    """The folder to import release 1 from, out of this repository's history; None in a copy without that."""
    folder, archive = directory.resolve() / "release_1", directory.resolve() / "release_1.zip"
    if not folder.exists():
        export = ["git", "archive", "--output", str(archive), RELEASE_1, "nestgam_cli"]
        if not shutil.which("git") or subprocess.run(export, cwd=HERE.parent, capture_output=True).returncode:
            return None
        shutil.unpack_archive(archive, folder)
        compileall.compile_dir(folder, quiet=1)
    return folder


def race(side: str) -> dict[str, Timing]:
    """Each model of `benchmarks.race`."""
    command = [sys.executable, "-m", "benchmarks.race", side]
    results = json.loads(subprocess.run(command, cwd=HERE.parent, stdout=subprocess.PIPE, check=True).stdout)
    return {name: Timing(facts["seconds"], None, facts) for name, facts in results.items()}


def time_shares(command: Sequence[object], scratch: Path) -> dict[str, float] | None:
    """The shares of a one-thread run that go to BLAS and LAPACK and to imports; None if it cannot be sampled."""
    out, spy = scratch / "samples.txt", SCRIPTS / "py-spy"
    out.unlink(missing_ok=True)
    if spy.exists():
        sampler = [spy, "record", "--native", "--format", "raw", "--rate", "50", "--output", out, "--"]
        environment = os.environ | {"NESTGAM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([*map(str, sampler), sys.executable, *map(str, command)], env=environment, capture_output=True)
    if not out.exists():
        return None
    samples = dict.fromkeys(("blas", "imports", "other"), 0)
    for line in out.read_text(encoding="utf-8", errors="replace").splitlines():
        stack, _, count = line.rpartition(" ")
        samples["imports" if "_find_and_load" in stack else "blas" if "openblas" in stack else "other"] += int(count)
    return {kind: count / max(sum(samples.values()), 1) for kind, count in samples.items()}
