"""How a file writes its cells, and how the training file wrote a column."""

from dataclasses import dataclass
from datetime import tzinfo

from nestgam_cli.tables.options import CsvOptions, zone_named


@dataclass(frozen=True)
class Conventions:
    """What holds for every column of a file."""

    options: CsvOptions
    decimal: str | None = None  # the mark that the file's columns use, if they show just one
    semicolons: bool = False
    guessed_encoding: bool = False
    has_nulls: bool = False  # the format has a missing value of its own
    is_sheet: bool = False

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.options.timezone) if self.options.timezone else None


@dataclass(frozen=True)
class Habits:
    """What a column showed in training. They settle what a later, shorter file leaves open.

    A run stores them by these names. None means that training did not show it.
    """

    date_order: str | None = None  # "day first" or "month first"
    digits: str | None = None  # what a time of digits alone stood for: "calendar", or a unit since 1970
    decimal: str | None = None
    sign: str | None = None  # a currency, "%", or "" for bare numbers
    lowest: float | None = None
    highest: float | None = None
    comma_levels: bool = False  # the level 1,5 was spelt 1.5

    @property
    def span(self) -> tuple[float, float] | None:
        return None if self.lowest is None or self.highest is None else (self.lowest, self.highest)


NO_HABITS = Habits()
