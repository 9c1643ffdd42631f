"""One column's cells as numbers, text, times or booleans.

Reading has two steps. A `Survey` counts what the whole column holds, a batch at a time if need be.
A `Reader` then converts any rows by those counts, so no row's value depends on the rows read with it.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.arrow import TEXT, among, blank, distinct, matches, present, refuse, taken, to_mask
from nestgam_cli.tables.date_text import NO_TIME, read_stamps
from nestgam_cli.tables.levels import BOOLEAN_WORDS, BOOLEANS, level
from nestgam_cli.tables.number_text import count_numbers, decimal_mark, number_pattern, read_numbers
from nestgam_cli.tables.options import CsvOptions, Kind, zone_named
from nestgam_cli.tables.zones import ClockSurvey, place_in_time

MISSING_LABELS = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "NaT", "\\N")
# In lower case. Among labels, `None` or `-` may well be one; among numbers and dates it cannot.
MISSING_VALUES = (
    *{label.lower() for label in MISSING_LABELS},
    *("none", "nil", "missing", "n.a.", "#na", "-nan", "+nan", "-", "--", "–", "—", ".", "..", "?"),
    *("#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?", "#nv"),
)


@dataclass(frozen=True)
class Conventions:
    """What holds for every column of a file."""

    options: CsvOptions
    decimal: str | None = None  # the mark that the first rows use, if they show just one
    semicolons: bool = False
    guessed_encoding: bool = False
    has_nulls: bool = False  # the format has a missing value of its own

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.options.timezone) if self.options.timezone else None


@dataclass
class Survey:
    counts: Counter[str] = field(default_factory=Counter)
    # The order of day and month is known only at the end, so the clock is surveyed under both.
    day_first: ClockSurvey = field(default_factory=ClockSurvey)
    month_first: ClockSurvey = field(default_factory=ClockSurvey)
    rows: int = 0

    @property
    def date_order(self) -> str | None:
        order = max("day first", "month first", key=self.counts.__getitem__)
        return order if self.counts[order] else None

    def add(self, cells: pa.Array, conventions: Conventions) -> "Survey":
        """Count the column's next rows."""
        options, start = conventions.options, self.rows
        self.rows += len(cells)
        if pa.types.is_dictionary(cells.type):
            self.counts["categorical"] = 1
        cells = _simplified(cells)
        if _is_naive_time(cells) and conventions.zone:
            self.day_first.add(_clock(cells), np.full(len(cells), NO_TIME), conventions.zone, start)
        if pa.types.is_integer(cells.type) and _dates_may_be_numbers(options):
            cells = pc.cast(cells, TEXT)
        if cells.type != TEXT:
            return self
        labels, cells = cells, _values(cells, options)
        filled = len(cells) - cells.null_count
        # Where every cell is a value it is also a label, and the second look is spared.
        self.counts["label"] += filled if filled == len(cells) else len(cells) - _labels(labels, options).null_count
        has_digits = _has_digits(cells)
        numbers = count_numbers(cells) if has_digits else Counter[str]()
        self.counts.update(numbers, filled=filled)
        if numbers["number"] < filled:
            lower = pc.utf8_lower(cells)
            self.counts["boolean"] += int(among(lower, BOOLEANS).sum())
            self.counts["boolean word"] += int(among(lower, BOOLEAN_WORDS).sum())
        if has_digits and (numbers["number"] < filled or _dates_may_be_numbers(options)):
            self._add_times(cells, conventions, start)
        return self

    def _add_times(self, cells: pa.Array, conventions: Conventions, start: int) -> None:
        stamps = read_stamps(cells, conventions.options.date_format)
        by_day, by_month = stamps.day_first != NO_TIME, stamps.month_first != NO_TIME
        counted = stamps.readable
        if not counted.any():
            return
        if not _dates_may_be_numbers(conventions.options):  # 20200131 may well be a count
            counted = counted & ~to_mask(pc.ascii_is_decimal(cells))
        unsure = by_day & by_month & (stamps.day_first != stamps.month_first)
        self.counts["time"] += int(counted.sum())
        self.counts["day first"] += int((by_day & ~by_month).sum())
        self.counts["month first"] += int((by_month & ~by_day).sum())
        self.counts["either order"] += int(unsure.sum())
        self.day_first.add(stamps.day_first, stamps.offset, conventions.zone, start)
        self.month_first.add(stamps.month_first, stamps.offset, conventions.zone, start)


def needs_survey(kind: pa.DataType, conventions: Conventions) -> bool:
    """Whether the rest of a column can bear on how one of its cells is read."""
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return conventions.options.timezone is not None
    if pa.types.is_integer(kind):
        return _dates_may_be_numbers(conventions.options)
    return not (pa.types.is_floating(kind) or pa.types.is_boolean(kind))


class Reader:
    """Converts `cells`, which are rows `rows` of the surveyed column. A bad cell raises CellError."""

    def __init__(self, cells: pa.Array, rows: Array, survey: Survey, conventions: Conventions) -> None:
        self.cells, self.rows, self.survey = _simplified(cells), rows, survey
        self.conventions, self.options = conventions, conventions.options
        self.notes: list[str] = []
        self.date_order: str | None = None  # for a column that does not show its own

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
        if 2 * counts["number"] >= counts["filled"]:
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

    def _mark(self) -> tuple[str | None, str | None]:
        conventions = self.conventions
        return decimal_mark(self.survey.counts, self.options, conventions.decimal, conventions.semicolons)

    def _numbers(self) -> Array:
        cells, counts = self.cells, self.survey.counts
        if self.kind() == "time" and not counts["number"]:
            filled = present(_values(cells, self.options) if cells.type == TEXT else cells)
            refuse(filled, "is a time where a number is needed. days(…) gives one, as do year(…) and hour(…).")
            return np.full(len(cells), np.nan)
        if cells.type != TEXT:
            values = np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        elif counts["boolean"] > counts["number"] and counts["boolean"] + counts["number"] == counts["filled"]:
            return self._booleans()
        else:
            mark, note = self._mark()
            values = read_numbers(_values(cells, self.options), mark, self.options)
            self._note(note)
        values[np.isin(values, _missing_numbers(self.options))] = np.nan
        return values

    def _booleans(self) -> Array:
        problem = "is not true or false (or yes or no, or 1 or 0). Correct it, or compare it, as in x > 0."
        if self.cells.type != TEXT:
            values = self._numbers()
            refuse(~np.isin(values, (0, 1)) & ~np.isnan(values), problem)
            return values
        cells = pc.utf8_lower(_values(self.cells, self.options))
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
            absent = [None, *_missing_numbers(self.options)]
            return np.array([None if value in absent else level(value) for value in found], dtype=object)[places]
        numeric = counts["number"] == counts["filled"] > 0
        found, places = distinct(
            (_values if numeric and self.options.missing is None else _labels)(cells, self.options)
        )
        respell = level
        if numeric and (self.conventions.semicolons or self.options.decimal) and self._mark()[0] == ",":
            respell = _comma_level
        elif counts["boolean word"] == counts["label"]:
            respell = _boolean_level
        labels = [None if value is None else respell(value) for value in found]
        self._note_on_labels([label for label in labels if label is not None])
        return np.array(labels, dtype=object)[places]

    def _note_on_labels(self, labels: list[str]) -> None:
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
            clock, offset, clocks = _clock(cells), np.full(len(cells), NO_TIME), self.survey.day_first
        else:
            clock, offset, clocks = self._clock_from_text()
        times, note = place_in_time(clock, offset, zone, clocks, self.rows)
        self._note(note)
        return times

    def _clock_from_text(self) -> tuple[Array, Array, ClockSurvey]:
        counts = self.survey.counts
        cells = self.cells if self.cells.type == TEXT else pa.array(self._text(), TEXT)
        cells = _values(cells, self.options)
        stamps = read_stamps(cells, self.options.date_format)
        pattern = self.options.date_format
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
        order = self.survey.date_order or self.date_order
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
        return clock, stamps.offset, self.survey.day_first if day_first else self.survey.month_first

    def _note(self, note: str | None) -> None:
        if note:
            self.notes.append(note)


_SHORT_YEARS = "two-digit years are read as coming last, in 1969 to 2068. If not, set data.csv.date_format."


def _simplified(cells: pa.Array) -> pa.Array:
    """`cells` as integers, doubles, booleans, timestamps in microseconds, or trimmed text."""
    if pa.types.is_dictionary(cells.type):
        cells = taken(cells.dictionary, cells.indices) if len(cells.dictionary) else pa.nulls(len(cells))
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    kind = cells.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_float64(kind):
        return cells
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a single-precision 0.1 is the 0.1 that a CSV file of it would hold.
        exact = pc.cast(cells, pa.float32()) if pa.types.is_float16(kind) else cells
        return pc.cast(pc.cast(exact, TEXT), pa.float64())
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return pc.cast(cells, pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
    if pa.types.is_duration(kind):
        return pa.array(cells.to_pandas().dt.total_seconds().to_numpy())
    try:
        text = pc.cast(cells, TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], TEXT)
    return pc.utf8_trim_whitespace(text)


def _comma_level(value: object) -> str:
    return level(str(value).replace(".", "").replace(",", ".") if "," in str(value) else value)


def _boolean_level(value: object) -> str:
    return "true" if BOOLEAN_WORDS[str(value).lower()] else "false"


def _has_digits(cells: pa.Array) -> bool:
    """False for a column of words, which is then spared the tests for numbers and dates."""
    pattern = r"(?is).*(\d|inf|∞).*"
    return bool(matches(cells[:100], pattern).any() or matches(pc.unique(cells), pattern).any())


def _is_naive_time(cells: pa.Array) -> bool:
    return pa.types.is_timestamp(cells.type) and cells.type.tz is None


def _clock(cells: pa.Array) -> Array:
    return np.array(cells.to_numpy(zero_copy_only=False)).view(np.int64)


def _stated_missing(options: CsvOptions) -> list[str]:
    return ["", *(str(word).strip() for word in options.missing or ())]


def _labels(cells: pa.Array, options: CsvOptions) -> pa.Array:
    """Text with missing labels as nulls. A stated list replaces ours, so that NA can be a level."""
    usual = MISSING_LABELS if options.missing is None else ()
    return blank(cells, among(cells, [*usual, *_stated_missing(options)]))


def _values(cells: pa.Array, options: CsvOptions) -> pa.Array:
    """Text with everything that marks a missing number, time or boolean as nulls."""
    short = to_mask(pc.less_equal(pc.binary_length(cells), max(map(len, MISSING_VALUES))))
    absent = np.zeros(len(cells), dtype=bool)
    absent[short] = among(pc.ascii_lower(cells.filter(pa.array(short))), [*MISSING_VALUES, ""])
    return blank(cells, absent | among(cells, _stated_missing(options)) if options.missing else absent)


def _missing_numbers(options: CsvOptions) -> list[float]:
    plain = re.compile(number_pattern(".", "")).fullmatch
    return [float(word) for word in _stated_missing(options) if word.isascii() and plain(word)]


def _dates_may_be_numbers(options: CsvOptions) -> bool:
    return bool(options.date_format and re.fullmatch(r"(%[YymdjHMS]){2,}", options.date_format))
