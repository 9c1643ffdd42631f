"""What every kind of run can do: predict, score, answer questions, save and report."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError, NestgamWarning
from nestgam_cli.inference.original import NO_MEAN
from nestgam_cli.inference.predictions import Request
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import scores
from nestgam_cli.inference.widening import REMEDY, Widening
from nestgam_cli.store import files
from nestgam_cli.store.atomic import replacing
from nestgam_cli.store.destination import check_run_destination
from nestgam_cli.store.disk import user_path
from nestgam_cli.store.results import Results, Summarised
from nestgam_cli.tables.table import CsvOptions, Table, Tabular, open_batches, open_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nestgam_cli.questions.effect import Question
    from nestgam_cli.questions.groups import Answers

Vary: TypeAlias = str | Sequence[str] | Mapping[str, Any]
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

    def __repr__(self) -> str:
        try:
            return self.summary()
        except InputError:
            return f"<the model of the run {self.name}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def models(self) -> tuple[Mapping[str, Results], str | None]:
        """Each group's model, and what the groups are of; for one model, that under "" and None."""
        if isinstance(self, Results):
            return {"": self}, None
        if not hasattr(self, "groups"):
            raise InputError(f"{self.name} keeps no model to ask or to draw. For one, use `nestgam fit`.")
        return self.groups, self.info["grouping"]["by"]

    def ask(self, question: "Question", warn: Warn) -> "Answers":
        from nestgam_cli.questions.groups import ask

        answers = ask(*self.models(), question)
        if subject := self._unconverged():
            warn(f"{subject} did not converge, so its effects may be poor")
        for message in answers.warnings:
            warn(message)
        return answers

    def effect(
        self,
        vary: Vary,
        *,
        against: Mapping[str, Any] | None = None,
        at: Mapping[str, Any] | None = None,
        parameter: str | None = None,
        slope: bool = False,
        simultaneous: bool = False,
        exclude: Sequence[str] = (),
        level: float = 0.95,
        corrected: bool = True,
    ) -> pd.DataFrame:
        """How a parameter changes with some columns, through every term that reads them: `nestgam effect`.

        A column that is lagged or smoothed has held its value throughout. The frame's `attrs["held"]` has the typical
        values that the other columns were given; for a grouped run, by group.

        Args:
            vary: Columns, each over its training range or levels; or a mapping from each to its values, or to None.
            against: Reference values. The result is then the difference of the two predictors.
            at: Values to hold other columns at.
            parameter: The family's parameter; by default its first.
            slope: Give the predictor's derivative in the first varied column.
            simultaneous: Widen the intervals so that they hold for all the rows at once.
            exclude: Terms to leave out.
            level: The probability of the intervals.
            corrected: Allow for the uncertainty of the smoothing parameters.

        >>> list(run.effect({"temp_city": [0, 25]}, against={"temp_city": 15}))
        ['temp_city', 'estimate', 'std_error', 'lower', 'upper']
        """
        question = _question(vary, against, at, parameter, slope, simultaneous, exclude, level, corrected)
        answers = self.ask(question, issue_warning)
        table = answers.table
        table.attrs["held"] = answers.held if answers.by else answers.held[""]
        return table

    def plot_effect(self, vary: Vary, **options: Any) -> "Figure":
        """A Matplotlib figure of `effect`, whose arguments it takes.

        >>> run.plot_effect("temp_city", slope=True).axes[0].get_xlabel()
        'temp_city'
        """
        from nestgam_cli.report.figures import sheet

        return sheet(self.ask(_question(vary, **options), issue_warning).panels())

    def plot(self, term: str | None = None) -> "Figure":
        """A Matplotlib figure of one term, named as `temp` or `mu.temp`; by default, of all in order of importance.

        >>> run.plot("temp").axes[0].get_ylabel()
        'effect on load'
        """
        from nestgam_cli.report.plots import term_figure

        return term_figure(*self.models(), term)

    def lpmatrix(
        self, data: Data, *, tables: Mapping[str, Data] | None = None, exclude: Sequence[str] = ()
    ) -> pd.DataFrame:
        """The gradient of each row's predictors in the coefficients, with the columns of `covariance`.

        A predictor depends only on the columns that begin with its name. Arguments are as in `predict`.

        >>> gradient = run.lpmatrix(days.tail(1)).filter(regex="^mu").iloc[0]
        >>> variance = gradient @ run.covariance_corrected.loc[gradient.index, gradient.index] @ gradient
        >>> bool(np.isclose(variance**0.5, run.predict(days.tail(1), se=True)["mu_se"].item()))
        True
        """
        batches = self.predict_batches(data, Request(exclude=_names(exclude), lpmatrix=True), tables, (), issue_warning)
        return _gathered(batches, data)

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
        original: bool = False,
        exclude: Sequence[str] = (),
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
            original: For a response such as `log(price)`, give the mean, `median` and quantiles of price.
            exclude: Terms to leave out, whose columns are then not needed.

        >>> list(run.predict(days.tail(3), quantiles=[0.9], keep=["date"]))
        ['date', 'mu', 'sigma', 'mean', 'q0.9']
        """
        levels = tuple(np.atleast_1d(quantiles).tolist())
        request = Request(levels, se, terms, level, corrected, predictive, original, _names(exclude))
        return _gathered(self.predict_batches(data, request, tables, _names(keep), issue_warning), data)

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
                yield with_kept(predictions, table, keep, positions)
        if skipped := table.first_skipped():
            warn(f"empty rows of {table.name}, from {skipped} on, get no row of output; use --keep to match rows up")
        self.tell(tally, "predicted", warn)

    def evaluate(
        self,
        data: Data | None = None,
        *,
        tables: Mapping[str, Data] | None = None,
        predictive: str | None = None,
        corrected: bool = True,
        original: bool = False,
    ) -> dict[str, Any]:
        """The scores on the test rows, or on `data`, which needs the response. Arguments are as in `predict`.

        >>> scores = run.evaluate(days.tail(100))
        >>> scores["n"], scores["mae"] < scores["rmse"]
        (100, True)
        """
        setting = Predictive(predictive, corrected, original)
        return scores(self.scored_rows(data, tables, issue_warning, predictive=setting))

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
            self._tell_of_no_mean(test, predictive, warn)
            return test.reset_index(drop=True)
        table, tally = as_table(data, self.csv_options(csv)), Tally()
        scored = self.scored(table, np.arange(len(table)), self.other_tables(tables), predictive, tally)
        if not len(scored):
            raise InputError(f"No row of {table.name} can be scored. {describe_reasons(tally.reasons)}".strip())
        self.tell(tally, "scored", warn, warn_of_fit)
        self._tell_of_no_mean(scored, predictive, warn)
        return scored

    def _tell_of_no_mean(self, rows: pd.DataFrame, predictive: Predictive, warn: Warn) -> None:
        if predictive.original and "mean" in rows and (count := int(np.isinf(rows["mean"]).sum())):
            infinite = "RMSE and CRPS are" if np.isinf(rows["crps"]).any() else "RMSE is"
            warn(
                f"{self.name}: in {count:,} of {len(rows):,} rows {NO_MEAN}, so {infinite} infinite; compare by "
                "the log-score, the pinball loss, or MAE, which is of the median"
            )

    def _unconverged(self) -> str | None:
        """The subject of a sentence, if any fit did not converge."""
        return None if self.converged else f"the run {self.name}"

    def tell(self, tally: Tally, verb: str, warn: Warn, warn_of_fit: bool = True) -> None:
        if warn_of_fit and (subject := self._unconverged()):
            warn(f"{subject} did not converge, so its predictions may be poor")
        for note in (*describe_notes(tally.notes), *tally.widening.warnings()):
            warn(note)
        if reasons := tally.reasons:
            warn(f"{reasons.total():,} of {tally.total:,} rows could not be {verb}: {describe_reasons(reasons)}")


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _gathered(batches: Iterator[pd.DataFrame], data: Data) -> pd.DataFrame:
    frame = pd.concat(list(batches), ignore_index=True)
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame


def _question(vary: Vary, against: Any = None, at: Any = None, *others: Any, **options: Any) -> "Question":
    from nestgam_cli.questions.effect import Question

    if not all(isinstance(each or {}, Mapping) for each in (against, at)):
        raise InputError("`against` and `at` map each column to a value, as in {'temp': 20}.")
    varied = vary if isinstance(vary, Mapping) else dict.fromkeys(_names(vary))
    question = Question(varied, against or {}, at or {}, *others, **options)
    return replace(question, exclude=_names(question.exclude))


def with_kept(predictions: pd.DataFrame, table: Table, keep: Sequence[str], positions: Array) -> pd.DataFrame:
    for position, name in enumerate(dict.fromkeys(keep)):
        label = f"data.{name}" if name in predictions else name
        predictions.insert(position, label, table.raw(name).iloc[positions].reset_index(drop=True))
    return predictions
