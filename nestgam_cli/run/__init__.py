"""A fitted model with its results: what `fit` returns and `load` reads back."""

from nestgam_cli.run.base import BaseRun, Data, Tally, Warn, as_table, describe_notes, describe_reasons, issue_warning
from nestgam_cli.run.single import Run
from nestgam_cli.store.results import FILES

__all__ = [
    "FILES",
    "BaseRun",
    "Data",
    "Run",
    "Tally",
    "Warn",
    "as_table",
    "describe_notes",
    "describe_reasons",
    "issue_warning",
]
