"""Recognising a time that a table spreads over several columns, for `init` and for advice."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.data.expressions import quote
from nestgam_cli.data.times import is_time
from nestgam_cli.data.timestamps import CLOCK
from nestgam_cli.errors import InputError
from nestgam_cli.tables.digit_times import calendar_pattern, unix_unit
from nestgam_cli.tables.table import Table

# Names in lower case, with anything but letters taken out.
_HOUR = "hour|hours|hr|hh|he|hourending|hourofday|heure|stunde|hora|ora"
_FIELDS = (
    "year|yr|yyyy|yy|annee|jahr",
    "month|mo|mon|mnth|mm|mois|monat",
    "day|dy|dd|dayofmonth|jour|tag",
    _HOUR,
    "minute|min|mn|mi",
)
_PERIOD = ".*period.*|sp|.*interval|halfhour|hh|quarter(hour)?|qh|slot|" + _HOUR
_UNIX = "dt|ts|time|date|datetime|.*(timestamp|unix|epoch).*"
_PERIOD_LENGTHS = {24: "1h", 48: "30min", 96: "15min", 144: "10min", 288: "5min"}  # by their number in a day


@dataclass(frozen=True)
class TimeInParts:
    expression: str
    columns: tuple[str, ...]


def find_time_in_parts(table: Table, date: str | None = None) -> TimeInParts | None:
    """The likeliest way to build a time; from the column `date`, if one is given."""
    return next(_ways(table.with_options(table.options), date), None)  # whose notes are not the model's


def _ways(table: Table, date: str | None) -> Iterator[TimeInParts]:
    columns = {}
    for name in table.columns:
        with suppress(InputError):
            if len(values := table.column(name).dropna()):
                columns[name] = values
    numbers = {name: values for name, values in columns.items() if values.dtype == float}
    if date is None and any(is_time(values) and not _holds_days(values) for values in columns.values()):
        return  # one column has the whole time
    for name, values in columns.items():
        if date in (None, name) and _holds_days(values):
            yield from _within_day(name, columns, numbers)
    if date is not None or any(map(is_time, columns.values())):
        return
    fields: list[str] = []
    for pattern in _FIELDS:
        if not (found := [name for name in _named(pattern, numbers) if name not in fields]):
            break
        fields.append(found[0])
    if len(fields) >= 3:
        yield _call(*fields)
    for name in _named(_UNIX, numbers):
        if unix_unit(numbers[name].to_numpy()):
            yield _call(name)


def _holds_days(values: pd.Series) -> bool:
    if not is_time(values):
        return values.dtype == float and calendar_pattern(values.to_numpy()) == "%Y%m%d"
    clocks = [values.dt.tz_localize(None), *([values.dt.tz_convert(None)] if values.dt.tz else [])]
    return any((clock == clock.dt.normalize()).all() for clock in clocks)


def _within_day(date: str, columns: dict[str, pd.Series], numbers: dict[str, pd.Series]) -> Iterator[TimeInParts]:
    for name, values in columns.items():
        is_text = name not in numbers and not is_time(values)
        if is_text and values.nunique() > 1 and all(map(CLOCK.fullmatch, values.unique())):
            yield _call(date, name)
    for name in _named(_PERIOD, numbers):
        values = numbers[name]
        if not (values == np.floor(values)).all() or values.nunique() < 2:
            continue
        usual = values.groupby(columns[date]).max().mode().max()
        if values.min() >= 1 and usual in _PERIOD_LENGTHS:
            yield _call(date, name, length=_PERIOD_LENGTHS[usual])
        elif name in _named(_HOUR, numbers) and values.between(0, 23).all():
            yield _call(date, name)
        elif values.min() == 0 and usual + 1 in _PERIOD_LENGTHS:
            yield TimeInParts(
                f'timestamp({quote(date)}, {quote(name)} + 1, "{_PERIOD_LENGTHS[usual + 1]}")', (date, name)
            )


def _named(pattern: str, columns: dict[str, pd.Series]) -> list[str]:
    return [name for name in columns if re.fullmatch(pattern, re.sub("[^a-z]", "", name.lower()))]


def _call(*columns: str, length: str | None = None) -> TimeInParts:
    arguments = [*map(quote, columns), *([f'"{length}"'] if length else [])]
    return TimeInParts(f"timestamp({', '.join(arguments)})", columns)


def advice_on_repeats(table: Table | None, expression: str, times: pd.Series) -> str:
    """What to do about rows that share a time. Dropping rows is offered only where few do and nothing explains them."""
    known = times.dropna()
    repeated = known[known.duplicated()]
    panel = 'for a panel of series, name its column: `by: site`, or lag(x, "24h", site).'
    date = table.find(expression) if table is not None else None
    if table is not None and date is not None and (parts := find_time_in_parts(table, date)):
        return f"The time seems to be in parts, so give it as {parts.expression}. Or, {panel}"
    if is_time(known) and known.dt.tz is None and len(repeated) and _is_autumn_night(repeated).all():
        return "Clocks go back that night. Give their zone as data.csv.timezone, such as Europe/Paris."
    if 2 * len(repeated) >= len(known):
        return f"If other columns hold the rest of the time, build it with timestamp(…). Or, {panel}"
    return f"Keep one row for each time or, {panel}"


def _is_autumn_night(times: pd.Series) -> pd.Series:
    clock = times.dt
    return (clock.day_of_week == 6) & clock.month.isin((3, 4, 10, 11)) & clock.hour.between(1, 3)
