"""Dates and times written as text, taken apart without deciding what is ambiguous.

A cell is split into date, clock and offset. Each part has few distinct values, so those are read
one by one and spread back over the rows.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.arrays import Array
from nestgam_cli.tables.arrow import blank, distinct, matches, to_mask
from nestgam_cli.tables.options import is_digit_pattern

NO_TIME = np.iinfo(np.int64).min  # NaT, as an integer
SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: at + 1 for at, name in enumerate(_MONTH_NAMES.split()) for size in (3, 4, 9)}
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|\d{4}[-/]\d{2}|\d{8}|\d{4}年\d{1,2}月\d{1,2}日"
    rf"|(?:{_DAY}[-/ ]?)?{_MONTH},?[-/ ]?\d{{4}}|{_DAY}[-/ ]?{_MONTH}[-/ ]?\d{{2}}"
    rf"|{_MONTH}[- ]{_DAY},?[- ]\d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}"
)
_CLOCK = r"\d{1,2}(?::\d{2}(?::\d{2}(?:[.,]\d+)?)?)?(?:[ \x{202f}]?[ap]\.?m\.?)?|\d{6}"
_OFFSET = r"[+-]\d{4} [a-z]{3,5}|(?:utc|gmt)?[+-]\d{1,2}(?::?\d{2})?|[a-z]{1,4}|\([a-z]{3,4}\)"
_PARTS = rf"(?i)^{_WEEKDAY}(?P<date>{_DATE})(?:(?:T|_|,? +| at )(?P<clock>{_CLOCK}) ?(?P<offset>{_OFFSET})?)?$"
_INTERVALS = (r"^(?P<start>.*\d.*?) +(?:-|–|to) +(?P<end>.*\d.*)$", r"^(?P<start>\d{4}-.*)/(?P<end>\d{4}-.*)$")
_SHORTEST_INTERVAL = len("1/1/20 - 2/1/20")
_DIGITS_OF = {"Y": 4, "j": 3}  # the other codes of a pattern take two


@dataclass
class Stamps:
    """Clock readings in microseconds since 1970, under both orders of day and month; NO_TIME if none."""

    day_first: Array
    month_first: Array
    offset: Array  # from UTC; NO_TIME where none is written
    is_interval: Array | None = None

    @property
    def readable(self) -> Array:
        return (self.day_first != NO_TIME) | (self.month_first != NO_TIME)


def read_stamps(cells: pa.Array, date_format: str | None = None) -> Stamps:
    """An interval, such as 22.03.2023 00:00 - 22.03.2023 01:00, is read as its start."""
    stamps = _read_moments(cells, date_format)
    unread = ~stamps.readable
    if unread.any():
        unread &= to_mask(pc.greater_equal(pc.binary_length(cells), _SHORTEST_INTERVAL))
    for pattern in _INTERVALS if unread.any() else ():
        starts, ends = pc.extract_regex(blank(cells, ~unread), pattern).flatten()
        if starts.null_count == len(starts):
            continue
        first = _read_moments(starts, date_format)
        found = first.readable & (matches(ends, r"\d\d?:\d\d(:\d\d)?") | _read_moments(ends, date_format).readable)
        stamps = Stamps(
            np.where(found, first.day_first, stamps.day_first),
            np.where(found, first.month_first, stamps.month_first),
            np.where(found, first.offset, stamps.offset),
            found if stamps.is_interval is None else found | stamps.is_interval,
        )
    return stamps


def _read_moments(cells: pa.Array, date_format: str | None) -> Stamps:
    """With `date_format`, a cell is read by it, or by it and a clock time, or else in the usual ways."""
    if date_format is None:
        return _plain_iso(cells) or _by_parts(cells, _read_date)
    stamps = _by_parts(cells, lambda text: _read_formatted_date(text, date_format))
    # Only cells that hold a digit can be dates, which spares the slow reading for columns of words.
    rest = matches(cells, r".*\d.*")
    if not re.search("%[HIMSfpz]", date_format):
        rest &= ~stamps.readable
    if rest.any():
        clock, offset = _each(blank(cells, ~rest), lambda text: _read_formatted(text, date_format), 2)
        found = clock != NO_TIME
        stamps.day_first[found] = stamps.month_first[found] = clock[found]
        stamps.offset[found] = offset[found]
    return stamps


def _plain_iso(cells: pa.Array) -> Stamps | None:
    try:
        pc.cast(cells.drop_null()[:20], pa.timestamp("us"))  # a cast that fails is slow on many cells
        parsed = pc.cast(cells, pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    clock = parsed.to_numpy(zero_copy_only=False).view(np.int64)
    return Stamps(clock, clock, np.full(len(clock), NO_TIME))


def _by_parts(cells: pa.Array, read_date: Callable[[str], tuple[int, int]]) -> Stamps:
    parts = pc.extract_regex(cells, _PARTS)
    dates, clocks, offsets = parts.flatten()
    day_first, month_first = _each(dates, read_date, 2)
    (clock,) = _each(clocks, lambda text: (read_clock(text),), 1)
    offset, understood = _each(offsets, _read_offset, 2)
    sound = (clock != NO_TIME) & (understood == 1)
    day_first, month_first = (
        np.where(sound & (days != NO_TIME), days + clock, NO_TIME) for days in (day_first, month_first)
    )
    return Stamps(day_first, month_first, offset)


def _each(cells: pa.Array, read: Callable[[str], Any], width: int) -> Array:
    values, places = distinct(cells)
    readings = [(NO_TIME,) * width if value is None else read(value) for value in values]
    return np.array(readings, dtype=np.int64).reshape(-1, width)[places].T


def _midnight(year: str, month: str | int, day: str) -> int:
    if len(year) not in (2, 4):
        return NO_TIME
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return (date(int(year) + century, int(month), int(day)) - _EPOCH.date()).days * DAY
    except ValueError:
        return NO_TIME


def _read_date(text: str) -> tuple[int, int]:
    numbers = re.findall(r"\d+", text)
    if name := re.search("[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text.lower())):
        month = _MONTHS.get(name[0], 0)
        if len(numbers[0]) == 4:
            numbers.reverse()
        return (_midnight(numbers[-1], month, numbers[0] if len(numbers) == 2 else "1"),) * 2
    if len(numbers) == 1:
        return (_midnight(text[:4], text[4:6], text[6:]),) * 2
    first, second, third = (*numbers, "1")[:3]
    if len(first) == 4:
        return (_midnight(first, second, third),) * 2
    if len(third) == 2 and "-" in text:  # 20-03-04 is as often year first as year last
        return NO_TIME, NO_TIME
    return _midnight(third, second, first), _midnight(third, first, second)


def _read_formatted_date(text: str, date_format: str) -> tuple[int, int]:
    date_part = re.split(r"[ T,_]*%[HI]", date_format)[0]
    clock, _ = _read_formatted(text, date_part) if re.search("%[yY]", date_part) else (NO_TIME, 0)
    if clock != NO_TIME:
        return clock, clock
    # A cell that breaks the stated order must not be read in the other one.
    return (NO_TIME, NO_TIME) if re.match(r"\d{1,2}[-/.] ?\d", text) else _read_date(text)


def _read_formatted(text: str, date_format: str) -> tuple[int, int]:
    if is_digit_pattern(date_format):
        # strptime would take the price 453251 for the first of May 4532. A number may lack only a leading zero.
        width = sum(_DIGITS_OF.get(code, 2) for code in date_format[1::2])
        if len(text) not in (width, width - (date_format[1] != "Y")):
            return NO_TIME, NO_TIME
        text = text.zfill(width)
    try:
        moment = datetime.strptime(text, date_format)
    except ValueError:
        return NO_TIME, NO_TIME
    tick, offset = timedelta(microseconds=1), moment.utcoffset()
    return (moment.replace(tzinfo=None) - _EPOCH) // tick, NO_TIME if offset is None else offset // tick


def read_clock(text: str) -> int:
    """Microseconds since midnight, up to 24:00; NO_TIME if no clock shows that."""
    if len(text) == 6 and text.isdigit():
        text = f"{text[:2]}:{text[2:4]}:{text[4:]}"
    hours, minutes, seconds, fraction = (*re.findall(r"\d+", text), "0", "0", "0", "0")[:4]
    hour = int(hours)
    if half := re.search("[ap]", text.lower()):
        if hour > 12:
            return NO_TIME
        hour = hour % 12 + 12 * (half[0] == "p")
    total = hour * HOUR + (int(minutes) * 60 + int(seconds)) * SECOND + int(fraction.ljust(6, "0")[:6])
    return total if int(minutes) < 60 and int(seconds) < 60 and total <= DAY else NO_TIME


def _read_offset(text: str) -> tuple[int, bool]:
    if not text:
        return NO_TIME, True
    text = text.strip("()").partition(" ")[0]
    if text.upper() in _ZONE_HOURS:
        return _ZONE_HOURS[text.upper()] * HOUR, True
    found = re.search(r"([+-])(\d{1,2}?):?(\d{2})?$", text)
    if not found or int(found[2]) > 18 or int(found[3] or 0) > 59:
        return NO_TIME, False
    size = int(found[2]) * HOUR + int(found[3] or 0) * 60 * SECOND
    return -size if found[1] == "-" else size, True
