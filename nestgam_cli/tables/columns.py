"""One column's cells as numbers, text, times or booleans.

Reading has two steps. A `Survey` counts what the whole column holds, a batch at a time if need be.
A `Reader` then converts any rows by those counts, so no row's value depends on the rows read with it.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables import digit_times, doubts
from nestgam_cli.tables.arrow import TEXT, among, blank, distinct, matches, present, refuse, to_mask
from nestgam_cli.tables.cells import as_labels, as_values, clock_of, missing_numbers, simplified
from nestgam_cli.tables.conventions import NO_HABITS, Conventions, Habits
from nestgam_cli.tables.date_text import NO_TIME, Stamps, read_stamps
from nestgam_cli.tables.levels import BOOLEAN_WORDS, BOOLEANS, level
from nestgam_cli.tables.marks import Mark, decimal_mark
from nestgam_cli.tables.number_text import plain_numbers, read_numbers
from nestgam_cli.tables.options import Kind
from nestgam_cli.tables.survey import Survey
from nestgam_cli.tables.zones import ClockSurvey, place_in_time, skipped_by_clocks


class Reader:
    """Converts `cells`, which are rows `rows` of the surveyed column. A bad cell raises CellError."""

    def __init__(
        self, cells: pa.Array, rows: Array, survey: Survey, conventions: Conventions, trained: Habits = NO_HABITS
    ) -> None:
        self.cells, self.rows, self.survey = simplified(cells), rows, survey
        self.conventions, self.options, self.trained = conventions, conventions.options, trained
        self.notes: list[str] = []
        self.shown: dict[str, Any] = {}  # the fields of `Habits` that reading has settled

    def kind(self) -> Kind:
        kind, counts = self.cells.type, self.survey.counts
        if pa.types.is_boolean(kind):
            return "boolean"
        if pa.types.is_timestamp(kind):
            return "time"
        if counts["categorical"]:
            return "text"
        if counts["time"] and 2 * counts["time"] >= counts["filled"]:
            return "time"
        numbers = self.survey.numbers
        if 2 * ((numbers.bare if numbers.are_bands else numbers.total) + counts["coded"]) >= counts["filled"]:
            return "number"
        return "boolean" if counts["boolean"] == counts["filled"] else "text"

    def read(self, kind: Kind) -> pd.Series:
        readers = {
            "number": self._numbers,
            "text": self._text,
            "time": self._times,
            "boolean": self._booleans,
        }
        return pd.Series(readers[kind](), copy=False)

    def _mark(self) -> Mark:
        return decimal_mark(self.survey.numbers, self.conventions, self.trained.decimal)

    def _numbers(self) -> Array:
        cells = self.cells
        if self.kind() == "time" and not self.survey.numbers.total:
            filled = present(as_values(cells, self.options) if cells.type == TEXT else cells)
            refuse(filled, "is a time where a number is needed. days(…) gives one, as do year(…) and hour(…).")
            return np.full(len(cells), np.nan)
        if cells.type != TEXT:
            values = pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif self._holds_truths():
            return self._booleans()
        else:
            values = self._numbers_from_text()
        if missing := missing_numbers(self.options):
            values = np.where(np.isin(values, missing), np.nan, values)
        codes, span = doubts.missing_codes(values, self.trained.span)
        self._note(doubts.codes_note(codes))
        self._note(doubts.dates_note(values))
        if span and self.kind() != "boolean":
            self.shown |= {"sign": self.survey.numbers.sign, "lowest": span[0], "highest": span[1]}
            self._compare_signs(values)
        return values

    def _holds_truths(self) -> bool:
        """T with no F is true only where no number stands beside it, or did in training: it also marks a trace."""
        counts, numbers = self.survey.counts, self.survey.numbers.total
        if counts["t"] == counts["boolean"] and (numbers or self.trained.span or counts["coded"]):
            return False
        return counts["boolean"] > numbers and counts["boolean"] + numbers == counts["filled"]

    def _numbers_from_text(self) -> Array:
        cells = as_values(self.cells, self.options)
        coded = [(among(cells, [word]), value) for word, value in (self.options.codes or {}).items()]
        for where, _ in coded:
            cells = blank(cells, where)
        mark = self._mark()
        values = read_numbers(cells, mark.mark, self.survey.numbers.sign, self.options)
        for where, value in coded:
            values[where] = value
        self._note(mark.note)
        if mark.is_shown:
            self.shown["decimal"] = mark.mark
        return values

    def _compare_signs(self, values: Array) -> None:
        sign, trained, span = self.survey.numbers.sign, self.trained.sign, self.trained.span
        if trained is None or span is None:
            self._note("a percentage is read as a fraction: 16.1% is 0.161." if sign == "%" else None)
        elif (sign == "%") != (trained == "%"):
            change = "has a percent sign, unlike training" if sign == "%" else "has no percent sign, unlike training"
            middle = np.nanmedian(values)
            rescaled = middle * 100 if sign == "%" else middle / 100
            if not span[0] <= middle <= span[1] and span[0] <= rescaled <= span[1]:
                refuse(
                    ~np.isnan(values),
                    f"{change}, and seems off by a factor of 100: 16.1% is read as 0.161. Write it as training did.",
                )
            if self.cells.type == TEXT or not span[0] <= middle <= span[1]:
                self._note(f"it {change}. 16.1% is read as 0.161, and 16.1 as 16.1.")
        elif sign and trained and sign != trained:
            self._note(f"its amounts are in {sign}, and training's were in {trained}. They are not converted.")

    def _booleans(self) -> Array:
        problem = "is not true or false (or yes or no, or 1 or 0). Correct it, or compare it, as in x > 0."
        if self.cells.type != TEXT:
            values = self._numbers()
            refuse(~np.isin(values, (0, 1)) & ~np.isnan(values), problem)
            return values
        cells = pc.utf8_lower(as_values(self.cells, self.options))
        true = among(cells, ["1", "1.0", "1,0", *(word for word, truth in BOOLEANS.items() if truth)])
        false = among(cells, ["0", "0.0", "0,0", *(word for word, truth in BOOLEANS.items() if not truth)])
        refuse(present(cells) & ~true & ~false, problem)
        return np.where(true | false, true, np.nan)

    def _text(self) -> Array:
        cells, counts = self.cells, self.survey.counts
        if pa.types.is_timestamp(cells.type):
            codes, moments = pd.factorize(cells.to_pandas())
            return np.array([*(str(at).removesuffix(" 00:00:00") for at in moments), None], dtype=object)[codes]
        if cells.type != TEXT:
            if pa.types.is_floating(cells.type):
                cells = blank(cells, to_mask(pc.is_nan(cells)))
            found, places = distinct(cells)
            absent = [None, *missing_numbers(self.options)]
            return np.array([None if value in absent else level(value) for value in found], dtype=object)[places]
        numeric = self.survey.numbers.bare == counts["filled"] > 0
        found, places = distinct(
            (as_values if numeric and self.options.missing is None else as_labels)(cells, self.options)
        )
        respell = level
        is_local = self.conventions.semicolons or self.options.decimal or self.trained.comma_levels
        if numeric and is_local and self._mark().mark == ",":
            respell, self.shown["comma_levels"] = _comma_level, True
        elif counts["boolean word"] == counts["label"]:
            respell = _boolean_level
        labels = [None if value is None else respell(value) for value in found]
        self._note_on_labels([label for label in labels if label is not None])
        return np.array(labels, dtype=object)[places]

    def _note_on_labels(self, labels: list[str]) -> None:
        counts, numbers = self.survey.counts, self.survey.numbers.total
        if numbers and counts["t"] and numbers + counts["t"] == counts["filled"] and not counts["coded"]:
            self._note(
                "it holds numbers and T, and is read as labels. If T marks a trace of rain or snow, "
                "give its value, as in data.csv.codes: {T: 0}."
            )
        if self.conventions.guessed_encoding and (odd := [text for text in labels if not text.isascii()]):
            self._note(
                f"the file is not UTF-8 and is read as Windows-1252, which gives '{odd[0]}'. "
                "If that is wrong, set data.csv.encoding."
            )
        codes = all(len(label) == 2 and label.isalpha() and label.isupper() for label in labels)
        doubtful = self.options.missing is None and (codes or self.conventions.has_nulls)
        if doubtful and labels and among(self.cells, ["NA"]).any():
            self._note("NA is read as missing. If it is a level, set data.csv.missing to [''].")

    def _times(self) -> pd.Series:
        cells, zone = self.cells, self.conventions.zone
        if pa.types.is_timestamp(cells.type) and cells.type.tz:
            times = cells.to_pandas()
            return times.dt.tz_convert(zone) if zone else times
        if pa.types.is_timestamp(cells.type):
            clock, offset, clocks = clock_of(cells), np.full(len(cells), NO_TIME), self.survey.day_first
        else:
            clock, offset, clocks = self._clock_from_text()
        times, note = place_in_time(clock, offset, zone, clocks, self.rows)
        self._note(note)
        if not self.conventions.is_sheet:
            self._note(doubts.drift_note(clock))
        return times

    def _clock_from_text(self) -> tuple[Array, Array, ClockSurvey]:
        cells = self.cells if self.cells.type == TEXT else pa.array(self._text(), TEXT)
        cells = as_values(cells, self.options)
        if found := self._clock_from_digits(cells):
            return found
        stamps = read_stamps(cells, self.options.date_format)
        self._refuse_unreadable(cells, stamps)
        clock, clocks = self._in_order(cells, stamps)
        zone = self.conventions.zone
        if zone and stamps.is_interval is not None:
            # Exports of intervals keep an empty line for the hour that never was.
            skipped = stamps.is_interval & (stamps.offset == NO_TIME) & skipped_by_clocks(clock, zone)
            clock = np.where(skipped, NO_TIME, clock)
            self._note(f"intervals in an hour that clocks in {zone} skip have no time." if skipped.any() else None)
        return clock, stamps.offset, clocks

    def _clock_from_digits(self, cells: pa.Array) -> tuple[Array, Array, ClockSurvey] | None:
        """For a column of numbers that no stated pattern reads."""
        values = plain_numbers(cells)
        if values is None or cells.null_count == len(cells):
            return None
        if self.options.has_digit_dates and read_stamps(cells, self.options.date_format).readable.any():
            return None
        unit = self.trained.digits if self.trained.digits in digit_times.MICROSECONDS else None
        if unit is None or (digit_times.since_1970(values, unit) == NO_TIME).all():
            unit = None if self.trained.digits == digit_times.CALENDAR else digit_times.unix_unit(values)
        zone, clocks = self.conventions.zone, ClockSurvey()
        if unit:
            clock, offset = digit_times.since_1970(values, unit), np.zeros(len(cells), dtype=np.int64)
            refuse(present(cells) & (clock == NO_TIME), f"is not a time in {unit} since 1970, as other rows are.")
            if zone is None:
                self._note(f"it is read as {unit} since 1970, on the clock of UTC. Set data.csv.timezone for another.")
        else:
            clock, offset = digit_times.by_calendar(values), np.full(len(cells), NO_TIME)
            # Six digits may as well be a day with a short year. Eight are among the usual forms.
            if (present(cells) & (clock == NO_TIME)).any() or np.nanmin(values) < 1e8:
                return None
        self.shown["digits"] = unit or digit_times.CALENDAR
        clocks.add(clock, offset, zone, 0)
        self.rows = np.arange(len(cells))  # no survey of the whole column knew these for times
        return clock, offset, clocks

    def _refuse_unreadable(self, cells: pa.Array, stamps: Stamps) -> None:
        pattern = self.options.date_format
        if not stamps.readable.any():
            refuse(
                matches(cells, r"\d\d?:\d\d(:\d\d)?"),
                "is a clock time with no date. Join it to its date, as in timestamp(date, clock).",
            )
        if not pattern and not stamps.readable.any():
            refuse(
                matches(cells, r"[2-6]\d{4}([.,]\d+)?"),
                "is not a date or time. If it is a spreadsheet's serial number, format it there as a date.",
            )
        refuse(
            present(cells) & ~stamps.readable,
            f"is not a date or time of the form '{pattern}' (data.csv.date_format)."
            if pattern
            else "is not a date or time. Correct it, list it under data.csv.missing, "
            "or give the column's pattern as data.csv.date_format, such as '%d-%m-%y'.",
        )

    def _in_order(self, cells: pa.Array, stamps: Stamps) -> tuple[Array, ClockSurvey]:
        """The readings under the column's order of day and month."""
        counts, pattern = self.survey.counts, self.options.date_format
        if self.survey.date_order:
            self.shown["date_order"] = self.survey.date_order
        order = self.survey.date_order or self.trained.date_order
        day_first = order != "month first"
        if counts["either order"] and order and not self.survey.date_order:
            self._note(f"dates that could be read both ways are read {order}, as in training.")
        elif counts["either order"] and not order:
            unsure = stamps.day_first != stamps.month_first
            example = cells[int(np.argmax(unsure))].as_py() if unsure.any() else ""
            sign = "-" if re.search(r"\d-\d+-", example) else "/"
            year = "%Y" if re.search(r"[-/] ?\d{4}", example) else "%y"
            refuse(
                unsure & ~matches(cells, r"\D*\d+\. ?\d+\..*"),
                "could be day first or month first, and no row settles it. Set data.csv.date_format to "
                f"'%d{sign}%m{sign}{year}' or '%m{sign}%d{sign}{year}'.",
            )
            self._note("dates such as 03.04.2020 are read day first. If not, set data.csv.date_format.")
        clock = stamps.day_first if day_first else stamps.month_first
        refuse(
            present(cells) & (clock == NO_TIME),
            f"is not {'day' if day_first else 'month'} first, as other rows are. Write all dates one way.",
        )
        if not pattern and counts["day first"] + counts["month first"] + counts["either order"]:
            short = matches(cells, r"\D*\d\d?[/.] ?\d\d?[/.] ?\d\d(?:\D.*)?").any()
            self._note(_SHORT_YEARS if short else None)
        return clock, self.survey.day_first if day_first else self.survey.month_first

    def _note(self, note: str | None) -> None:
        if note:
            self.notes.append(note)


_SHORT_YEARS = "two-digit years are read as coming last, in 1969 to 2068. If not, set data.csv.date_format."


def _comma_level(value: object) -> str:
    return level(str(value).replace(".", "").replace(",", ".") if "," in str(value) else value)


def _boolean_level(value: object) -> str:
    return "true" if BOOLEAN_WORDS[str(value).lower()] else "false"
