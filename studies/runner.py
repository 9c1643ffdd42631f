"""Fitting and scoring through the `nestgam` command, as a user would."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nestgam_cli.commands.output import FAULT, NOT_CONVERGED
from nestgam_cli.errors import InputError
from preparation.console import note

ROOT = Path(__file__).parents[1]
SPECS = ROOT / "specs"


def nestgam(*arguments: object) -> str:
    """The command's stdout. A fit that did not converge is still a result, which the tables mark."""
    command = [sys.executable, "-m", "nestgam_cli", *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode == FAULT:
        raise InputError(f"Stopped at: nestgam {' '.join(command[3:])}")
    if done.returncode != NOT_CONVERGED:
        done.check_returncode()
    return done.stdout


def settings(overrides: Sequence[str]) -> list[str]:
    return [word for override in overrides for word in ("--set", override)]


@dataclass(frozen=True)
class Fitted:
    """A run directory."""

    path: Path

    @property
    def info(self) -> dict[str, Any]:
        return json.loads((self.path / "summary.json").read_text(encoding="utf-8"))

    @property
    def scores(self) -> dict[str, Any]:
        return json.loads((self.path / "scores.json").read_text(encoding="utf-8"))

    def learnt(self, parameter: str) -> list[float]:
        """The estimates of a parameter, in each term that has it."""
        table = pd.read_csv(self.path / "transformations.csv")
        return table.loc[table["parameter"] == parameter, "estimate"].tolist()

    def label(self, name: str) -> str:
        return name if self.info["converged"] else f"{name} (not converged)"


@dataclass(frozen=True)
class Fitter:
    """Fits into a directory. With `reuse`, a run that is already there stands."""

    directory: Path
    reuse: bool = False

    def __call__(self, name: str, spec: Path, overrides: Sequence[str] = (), flags: Sequence[str] = ()) -> Fitted:
        fitted = Fitted(self.directory / name)
        if not (self.reuse and (fitted.path / "summary.json").exists()):
            began = time.perf_counter()
            nestgam("fit", spec, "--out", fitted.path, "--force", "--quiet", *settings(overrides), *flags)
            note(f"{fitted.path}: {time.perf_counter() - began:.1f} s")
        return fitted


def differences(run: Fitted, baseline: Fitted) -> dict[str, tuple[float, float]]:
    """Each test score less the baseline's, with its standard error."""
    found = json.loads(nestgam("evaluate", baseline.path, run.path, "--json"))[1]["differences"]
    return {score: (each["difference"], each["std_error"]) for score, each in found.items()}


def require(path: Path, remedy: str) -> Path:
    if not path.exists():
        raise InputError(f"There is no {path}. {remedy}")
    return path
