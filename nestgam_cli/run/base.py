"""What every kind of run can do: predict, score, save and report."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, NestgamWarning
from nestgam_cli.inference.predictions import Request
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import scores
from nestgam_cli.inference.widening import REMEDY, Widening
from nestgam_cli.store import files
from nestgam_cli.store.atomic import replacing
from nestgam_cli.store.destination import check_run_destination
from nestgam_cli.store.disk import user_path
from nestgam_cli.store.results import Summarised
from nestgam_cli.tables.table import CsvOptions, Table, Tabular, open_batches, open_table

Data: TypeAlias = Tabular | Table
Warn = Callable[[str], None]

_AS_FITTED = Predictive()


def issue_warning(message: str) -> None:
    warnings.warn(message, NestgamWarning, stacklevel=4)


def as_table(data: Data, options: CsvOptions) -> Table:
    return data if isinstance(data, Table) else open_table(data, options)


def describe_notes(notes: Counter[str]) -> list[str]:
    return [f"{note} ({count:,} row{'s' * (count > 1)})" if count else note for note, count in notes.items()]


def describe_reasons(reasons: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in reasons.items())


@dataclass
class Tally:
    """What the user is told after predicting or scoring."""

    notes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)  # rows left out, by the reason
    total: int = 0
    widening: Widening = field(default_factory=Widening)

    def add(self, rows: TableRows) -> None:
        self.reasons.update(rows.reasons)
        self.total += len(rows)


class BaseRun(Summarised, ABC):
    """What a run of one model and a run of many have in common.

    The examples go on from that of `nestgam_cli.fit`, which makes `run` and `days`.
    """

    batch_rows = 200_000  # that are predicted at once

    @property
    @abstractmethod
    def rows(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def table_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def rows_read_each_other(self) -> bool: ...

    @abstractmethod
    def summary(self, with_warnings: bool = True) -> str:
        """The text that `nestgam summary` prints. It ends with the fit's warnings if `with_warnings`.

        >>> run.summary().splitlines()[0]
        'model: load ~ gaussian(mu, log sigma)'
        """

    @abstractmethod
    def write_into(self, directory: Path) -> None: ...

    @abstractmethod
    def csv_options(self, changes: Mapping[str, Any] | None = None) -> CsvOptions: ...

    @abstractmethod
    def other_tables(self, tables: Mapping[str, Data] | None) -> dict[str, Table]: ...

    @abstractmethod
    def predicted(
        self, table: Table, positions: Array, others: Mapping[str, Table], request: Request, tally: Tally
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        """Batches of `positions`, at least one, with their predictions. Lags and smooths read all of `table`."""

    @abstractmethod
    def scored(
        self, table: Table, positions: Array, others: Mapping[str, Table], predictive: Predictive, tally: Tally
    ) -> pd.DataFrame:
        """Those of `positions` that can be scored, if any."""

    @abstractmethod
    def rescored(self, predictive: Predictive, tally: Tally) -> pd.DataFrame:
        """The stored test rows, scored under another setting."""

    def save(self, path: Path | str, force: bool = False) -> Path:
        """Write the run directory, whole or not at all, and return `path`. Only `force` replaces an existing run.

        >>> run.save("runs/load", force=True).name
        'load'
        """
        check_run_destination(path := user_path(path), force)
        with replacing(path, force, files.is_run) as draft:
            self.write_into(draft)
        self.path = path
        return path

    def report(self, directory: Path | str | None = None, progress: Warn = lambda message: None) -> Path:
        """Write report.html, and each figure with its numbers. Returns the page's path.

        Args:
            directory: Where to write; by default, in the run's own directory.
            progress: Called with a line of text at each step.

        >>> run.report("figures").name
        'report.html'
        """
        from nestgam_cli.report.page import write_report

        if (directory := directory or self.path) is None:
            raise InputError("The run has not been saved, so name a directory for its report.")
        return write_report(self, directory, progress)

    def predict(
        self,
        data: Data,
        *,
        tables: Mapping[str, Data] | None = None,
        quantiles: Sequence[float] = (),
        se: bool = False,
        terms: bool = False,
        keep: Sequence[str] = (),
        level: float = 0.95,
        corrected: bool = True,
        predictive: str | None = None,
    ) -> pd.DataFrame:
        """The family's parameters and mean for each row of `data`, in order and with a frame's index.

        A row that cannot be predicted is empty, and a `NestgamWarning` says why.

        Args:
            data: A frame or a file with the covariates.
            tables: New rows of the tables under `data.tables`, by name.
            quantiles: Levels of the response's quantiles to add.
            se: Add standard errors, and intervals of probability `level`.
            terms: Add each term's part of its predictor.
            keep: Columns of `data` to copy.
            corrected: Allow for the uncertainty of the smoothing parameters.
            predictive: `"posterior"` puts the coefficients' uncertainty into the mean and quantiles, and
                `"plug_in"` leaves it out. By default, as the spec says.

        >>> list(run.predict(days.tail(3), quantiles=[0.9], keep=["date"]))
        ['date', 'mu', 'sigma', 'mean', 'q0.9']
        """
        request = Request(tuple(np.atleast_1d(quantiles).tolist()), se, terms, level, corrected, predictive)
        batches = self.predict_batches(data, request, tables, [keep] if isinstance(keep, str) else keep, issue_warning)
        predictions = pd.concat(list(batches), ignore_index=True)
        return predictions.set_axis(data.index) if isinstance(data, pd.DataFrame) else predictions

    def predict_batches(
        self,
        data: Data,
        request: Request,
        tables: Mapping[str, Data] | None,
        keep: Sequence[str],
        warn: Warn,
        csv: Mapping[str, Any] | None = None,
    ) -> Iterator[pd.DataFrame]:
        """A file is streamed, unless its rows look back at each other; then the columns in use are read whole."""
        options, others, tally = self.csv_options(csv), self.other_tables(tables), Tally()
        streamed = isinstance(data, Path | str) and not self.rows_read_each_other
        for table in open_batches(data, options, self.batch_rows) if streamed else [as_table(data, options)]:
            for positions, predictions in self.predicted(table, np.arange(len(table)), others, request, tally):
                yield _with_kept(predictions, table, keep, positions)
        if skipped := table.first_skipped():
            warn(f"empty rows of {table.name}, from {skipped} on, get no row of output; use --keep to match rows up")
        self._tell(tally, "predicted", warn)

    def evaluate(
        self,
        data: Data | None = None,
        *,
        tables: Mapping[str, Data] | None = None,
        predictive: str | None = None,
        corrected: bool = True,
    ) -> dict[str, Any]:
        """The scores on the test rows, or on `data`, which needs the response. Arguments are as in `predict`.

        >>> scores = run.evaluate(days.tail(100))
        >>> scores["n"], scores["mae"] < scores["rmse"]
        (100, True)
        """
        return scores(self.scored_rows(data, tables, issue_warning, predictive=Predictive(predictive, corrected)))

    def scored_rows(
        self,
        data: Data | None,
        tables: Mapping[str, Data] | None,
        warn: Warn,
        warn_of_fit: bool = True,
        csv: Mapping[str, Any] | None = None,
        predictive: Predictive = _AS_FITTED,
    ) -> pd.DataFrame:
        if data is None:
            test = self.rows[self.rows["split"] == "test"]
            if not len(test):
                raise InputError(
                    f"The run {self.name} has no test rows. Give rows to score with --data, or fit with a `split`."
                )
            if predictive == _AS_FITTED:
                messages = [message for message in self.info["warnings"] if REMEDY in message]
            else:
                test = self.rescored(predictive, tally := Tally())
                messages = tally.widening.warnings("test rows")
            for message in messages:
                warn(f"{self.name}: {message}")
            return test.reset_index(drop=True)
        table, tally = as_table(data, self.csv_options(csv)), Tally()
        scored = self.scored(table, np.arange(len(table)), self.other_tables(tables), predictive, tally)
        if not len(scored):
            raise InputError(f"No row of {table.name} can be scored. {describe_reasons(tally.reasons)}".strip())
        self._tell(tally, "scored", warn, warn_of_fit)
        return scored

    def _unconverged(self) -> str | None:
        """The subject of a sentence, if any fit did not converge."""
        return None if self.converged else f"the run {self.name}"

    def _tell(self, tally: Tally, verb: str, warn: Warn, warn_of_fit: bool = True) -> None:
        if warn_of_fit and (subject := self._unconverged()):
            warn(f"{subject} did not converge, so its predictions may be poor")
        for note in (*describe_notes(tally.notes), *tally.widening.warnings()):
            warn(note)
        if reasons := tally.reasons:
            warn(f"{reasons.total():,} of {tally.total:,} rows could not be {verb}: {describe_reasons(reasons)}")


def _with_kept(predictions: pd.DataFrame, table: Table, keep: Sequence[str], positions: Array) -> pd.DataFrame:
    for position, name in enumerate(dict.fromkeys(keep)):
        label = f"data.{name}" if name in predictions else name
        predictions.insert(position, label, table.raw(name).iloc[positions].reset_index(drop=True))
    return predictions
