"""What a whole column holds, counted a batch at a time if need be."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.tables.arrow import TEXT, among, matches, to_mask
from nestgam_cli.tables.cells import as_labels, as_values, clock_of, is_naive_time, simplified
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.date_text import NO_TIME, read_stamps
from nestgam_cli.tables.levels import BOOLEAN_WORDS, BOOLEANS
from nestgam_cli.tables.number_text import NumberSurvey, plain_numbers
from nestgam_cli.tables.zones import ClockSurvey

_NO_NUMBER = r"(?s)[A-Za-z]{1,9}[-_]?[0-9].*|.*[0-9][-:/][0-9].*"


@dataclass
class Survey:
    counts: Counter[str] = field(default_factory=Counter)
    numbers: NumberSurvey = field(default_factory=NumberSurvey)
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
        cells = simplified(cells)
        if is_naive_time(cells) and conventions.zone:
            self.day_first.add(clock_of(cells), np.full(len(cells), NO_TIME), conventions.zone, start)
        if pa.types.is_integer(cells.type) and options.has_digit_dates:
            cells = pc.cast(cells, TEXT)
        if cells.type != TEXT:
            return self
        labels, cells = cells, as_values(cells, options)
        filled = len(cells) - cells.null_count
        # Where every cell is a value it is also a label, and the second look is spared.
        self.counts["label"] += filled if filled == len(cells) else len(cells) - as_labels(labels, options).null_count
        has_digits, before = _has_digits(cells), self.numbers.total
        self.counts["filled"] += filled
        if (values := plain_numbers(cells)) is not None:
            self.numbers.add(cells, values)
        elif has_digits:  # one quick test spares columns of codes and dates the many for numbers
            self.numbers.add(cells.filter(pa.array(~matches(cells, _NO_NUMBER))))
        has_words = self.numbers.total - before < filled
        if has_words:
            lower = pc.utf8_lower(cells)
            self.counts["coded"] += int(among(cells, options.codes).sum()) if options.codes else 0
            if (booleans := among(lower, BOOLEANS)).any():
                self.counts["boolean"] += int(booleans.sum())
                self.counts["boolean word"] += int(among(lower, BOOLEAN_WORDS).sum())
                self.counts["t"] += int(among(lower, ["t"]).sum())
        if has_digits and (has_words or options.has_digit_dates):
            self._add_times(cells, conventions, start)
        return self

    def _add_times(self, cells: pa.Array, conventions: Conventions, start: int) -> None:
        stamps = read_stamps(cells, conventions.options.date_format)
        by_day, by_month = stamps.day_first != NO_TIME, stamps.month_first != NO_TIME
        counted = stamps.readable
        if not counted.any():
            return
        if not conventions.options.has_digit_dates:  # 20200131 may well be a count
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
        return conventions.options.has_digit_dates
    return not (pa.types.is_floating(kind) or pa.types.is_boolean(kind))


def _has_digits(cells: pa.Array) -> bool:
    """False for a column of words, which is then spared the tests for numbers and dates."""
    pattern = r"(?is).*(\d|inf|∞).*"
    return bool(matches(cells[:100], pattern).any() or matches(pc.unique(cells), pattern).any())
