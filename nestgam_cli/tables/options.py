"""What a user may say about a file where reading it cannot tell."""

import codecs
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from nestgam_cli.errors import InputError, suggestion

Kind = Literal["number", "text", "time", "boolean"]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_MOST_LINES_ABOVE = 1_000_000  # they are held in memory while the header is sought


@dataclass(frozen=True)
class CsvOptions:
    """The keys under `data.csv`. Those about cells, and not about layout, apply to every format."""

    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    missing: list[str] | None = None
    sheet: str | int | None = None
    timezone: str | None = None
    header: int | None = None
    units_rows: int | None = None
    codes: dict[str, float] | None = None

    @property
    def has_digit_dates(self) -> bool:
        return bool(self.date_format and is_digit_pattern(self.date_format))

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n\0':
                raise InputError(f"data.csv.delimiter must be one character or 'tab', not {delimiter!r}.")
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"data.csv.decimal must be '.' or ',', not {self.decimal!r}.")
        if self.thousands is not None and not re.fullmatch(r"[.,'’_\s]?", self.thousands):
            raise InputError(f"data.csv.thousands must be a comma, point, space or apostrophe, not {self.thousands!r}.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError("data.csv.decimal and data.csv.thousands must differ.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.date_format is not None:
            _check_date_format(self.date_format)
        if self.timezone is not None:
            zone_named(self.timezone)
        for key, least in (("header", 1), ("units_rows", 0)):
            count = getattr(self, key)
            if count is not None and not (isinstance(count, int) and least <= count <= _MOST_LINES_ABOVE):
                raise InputError(
                    f"data.csv.{key} must be a whole number from {least} to {_MOST_LINES_ABOVE:,}, not {count!r}."
                )
        for word in self.codes or ():
            if not re.search(r"[^-+\d.,\s]", word):
                raise InputError(f"data.csv.codes gives values to words, such as {{T: 0}}, and {word!r} is none.")


class CellError(Exception):
    """One cell cannot be read. Its table adds the column, the row and the value."""

    def __init__(self, position: int, problem: str, count: int = 1) -> None:
        super().__init__(position, problem, count)
        self.position, self.problem, self.count = int(position), problem, int(count)


def is_digit_pattern(date_format: str) -> bool:
    """Whether dates of this pattern are digits alone, and so may be stored as numbers."""
    return bool(re.fullmatch(r"(%[YymdjHMS]){2,}", date_format))


def zone_named(name: str) -> tzinfo:
    """An IANA zone in any letter case, or a fixed offset such as +01:00."""
    if offset := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    raise InputError(
        f"data.csv.timezone: '{name}' is not a time zone such as Europe/London, UTC or +01:00."
        f"{suggestion(name, known.values())}"
    )


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        raise InputError(
            f"data.csv.encoding: '{name}' is not an encoding such as utf-8, utf-16, cp1252 or cp1250."
        ) from None


def _check_date_format(pattern: str) -> None:
    if pattern.lower() in ("%s", "unix", "epoch"):
        raise InputError("data.csv.date_format is not needed for seconds since 1970. Write timestamp(COLUMN).")
    try:
        moment = datetime(2001, 2, 3, tzinfo=timezone(timedelta(0), "UTC"))
        usable = datetime.strptime(moment.strftime(pattern), pattern).year == 2001
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise InputError(f"data.csv.date_format: '{pattern}' is not a pattern with a year, such as '%d/%m/%Y'.")
