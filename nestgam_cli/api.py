"""The commands' jobs as Python functions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nestgam_cli.comparison import compare_runs
from nestgam_cli.run import Data, Run, issue_warning
from nestgam_cli.store.files import read_summary


def fit(
    spec: Path | str | Mapping[str, Any],
    data: Data | None = None,
    *,
    tables: Mapping[str, Data] | None = None,
    overrides: Sequence[str] = (),
) -> Run:
    """Fit a spec, given as a file or a mapping. `data` and `tables` stand in for the files that it names.

    `overrides` are as `--set`. A fault raises `InputError`. A fit that does not converge gives a
    `NestgamWarning`; that and all else that the command would warn of is in `info["warnings"]`.
    """
    from nestgam_cli.fitting import fit_tables, open_tables
    from nestgam_cli.spec.reader import read_spec

    read = read_spec(spec, overrides)
    run = fit_tables(read, *open_tables(read, data, tables))
    if not run.converged:
        issue_warning(run.info["warnings"][0])
    return run


def load(run: Path | str, *, model_only: bool = False) -> Run:
    """Read a run directory. `model_only` reads just what `predict` needs."""
    path = Path(run).expanduser()
    return Run.read(path, read_summary(path), model_only)


def compare(
    runs: Sequence[Run], data: Data | None = None, *, tables: Mapping[str, Data] | None = None
) -> list[dict[str, Any]]:
    """Scores on the rows that all the runs can predict, with each one's differences from the first."""
    return compare_runs(runs, data, tables, issue_warning)
