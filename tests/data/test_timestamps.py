"""Times built from parts, on ordinary days and on those when clocks change."""

import numpy as np
import pandas as pd
import pytest

from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.history import DataMemory, TableMemory
from nestgam_cli.data.time_parts import find_time_in_parts
from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import CsvOptions, open_table

LONDON = "Europe/London"
PERIODS = 'timestamp(date, period, "30min")'


def value(expression, columns, zone=None, time=None):
    table = open_table(pd.DataFrame(columns), CsvOptions(timezone=zone))
    memory = DataMemory(TableMemory(time, {}, {"timezone": zone}), {}, "")
    return Dataset(memory, table, {}, is_training=True).main.value(expression)


def in_parts(first, zone=LONDON, step="30min"):
    times = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=3), freq=step, tz=zone, inclusive="left")
    parts = pd.DataFrame({"date": times.strftime("%d-%b-%Y"), "clock": times.strftime("%H:%M")})
    parts["period"] = parts.groupby("date").cumcount() + 1
    return times, parts.assign(**{name: getattr(times, name) for name in ("year", "month", "day", "hour", "minute")})


@pytest.mark.parametrize("first", ["2023-01-10", "2023-03-25", "2023-10-28"])
@pytest.mark.parametrize("zone", [LONDON, "Europe/Paris"])
@pytest.mark.parametrize("expression", [PERIODS, "timestamp(date, clock)", "timestamp(year, month, day, hour, minute)"])
def test_parts_give_the_instants_that_they_came_from(expression, zone, first):
    times, parts = in_parts(first, zone)
    assert value(expression, parts, zone).tolist() == times.tolist()


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_periods_need_a_zone_when_clocks_change_and_then_no_order(first):
    times, parts = in_parts(first)
    with pytest.raises(InputError, match=r"periods.*data\.csv\.timezone"):
        value(PERIODS, parts)
    order = np.random.default_rng(0).permutation(len(parts))
    assert value(PERIODS, parts.iloc[order], LONDON).tolist() == times[order].tolist()


def test_one_hour_of_each_day_keeps_both_passes():
    times, parts = in_parts("2023-10-28", step="h")
    assert value("timestamp(date, clock)", parts[times.hour == 1], LONDON).tolist() == times[times.hour == 1].tolist()


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        ("13:30", "13:30"),
        ("1:30 PM", "13:30"),
        ("13h30", "13:30"),
        ("0030", "00:30"),
        (7, "07:00"),
        ("13:30 - 13:45", "13:30"),
    ],
)
def test_clock_times(clock, expected):
    built = value("timestamp(d, c)", {"d": [20230322, None, 20230322], "c": [clock, clock, None]})
    assert built.tolist() == [pd.Timestamp(f"2023-03-22 {expected}"), pd.NaT, pd.NaT]


def test_a_date_written_as_midnight_utc_is_that_date():
    columns = {"date": ["2023-07-01T00:00:00Z"], "period": [1]}
    assert str(value(PERIODS, columns, "America/New_York")[0]) == "2023-07-01 00:00:00-04:00"


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("timestamp(2023, 2, 30)", "no date 2023-02-30"),
        ("timestamp(23, 2, 3)", "year must be"),
        ("timestamp(2023, 2, 3, 1.5)", "hour must be"),
        ("timestamp(2023, 3, 26, 1)", "skip"),
        ("timestamp(d, n)", "give its length"),
        ("timestamp(d, 930)", "x // 100"),
        ('timestamp(d, n + 1, "30min")', "has 48 such periods, not 49"),
        ('timestamp(d, 0, "30min")', "from 1"),
        ('timestamp(d, n, "soon")', "not a duration"),
        ("timestamp(d, n, 30)", "a period and its length"),
        ('timestamp(t, "10:00")', "has a clock time already"),
        ("timestamp(d, 1) + 1", r"days\("),
        ("round(n, n)", "whole number of digits"),
    ],
)
def test_parts_that_make_no_time_are_refused(expression, message):
    with pytest.raises(InputError, match=message):
        value(expression, {"d": ["2023-01-10"], "t": ["2023-01-10 09:00"], "n": [48]}, LONDON)


def test_date_round_and_banded_amounts():
    columns = {"date": ["2023-06-30T23:30Z"] * 10, "x": 1234.567, "rate": ["5%", "20%"] * 5}
    assert str(value("date(date)", columns, LONDON)[0]) == "2023-07-01 00:00:00+01:00"
    assert value('date(date) == "2023-07-01"', columns, LONDON)[0] == 1
    assert [value(f"round(x{digits})", columns)[0] for digits in ("", ", 2", ", -2")] == [1235, 1234.57, 1200]
    assert value("rate == 0.05", columns).tolist() == value('rate == "5%"', columns).tolist() == [1, 0] * 5


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("date clock", "timestamp(date, clock)"),
        ("date period", 'timestamp(date, period, "1h")'),
        ("date hour", "timestamp(date, hour)"),
        ("year month day hour", "timestamp(year, month, day, hour)"),
        ("date month", None),
        ("date hour whole", None),
    ],
)
def test_parts_are_recognised(names, expected):
    times, parts = in_parts("2023-01-10", step="h")
    found = find_time_in_parts(open_table(parts.assign(whole=times)[names.split()]))
    assert (found and found.expression) == expected


@pytest.mark.parametrize(
    ("time", "advice"),
    [("date", r"in parts, so give it as timestamp\(date, clock\)"), ("timestamp(date, clock)", r"data\.csv\.timezone")],
)
def test_rows_that_only_seem_repeated_are_not_to_be_dropped(time, advice):
    with pytest.raises(InputError, match=f"differ in 'period'.*{advice}") as caught:
        value('lag(log(period), "24h")', in_parts("2023-10-28")[1], time=time)
    assert "Keep one row" not in str(caught.value)
