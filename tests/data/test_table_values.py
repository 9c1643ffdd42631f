"""Numbers, labels, booleans and times as cells spell them."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nestgam_cli.errors import InputError
from nestgam_cli.tables.levels import align_levels
from nestgam_cli.tables.table import CsvOptions, open_table

NAN = np.nan


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["+1", "−2.5", "1E3", ".5", "5.", "Inf", "-∞"], {}, [1, -2.5, 1000, 0.5, 5, np.inf, -np.inf]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1,234", "0,5", "1,5e3"], {}, [1.234, 0.5, 1500]),
        (["1.234", "2.345"], {}, [1.234, 2.345]),
        (["1.234", "1.234,5"], {}, [1234, 1234.5]),
        (["12,34,567.5"], {}, [1234567.5]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"thousands": "."}, [1234]),
        (["1", "", "NA", "n/a", "NULL", "None", "-", ".", "?", "#DIV/0!", "nan"], {}, [1, *[NAN] * 10]),
        (["1", "-999", "-999.0", "off", "NA"], {"missing": ["-999", "off"]}, [1, *[NAN] * 4]),
        (["TRUE", "false", "Yes", "n", "T", "WAHR", "NA"], {}, [1, 0, 1, 0, 1, 1, NAN]),
        (["", ""], {}, [NAN, NAN]),
    ],
)
def test_numbers(column, cells, options, expected):
    assert_array_equal(column(cells, **options), expected)
    assert_array_equal(column(cells, "number", **options), expected)


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["12", "1,234"], None, r"line 3: '1,234' could hold.*data\.csv\.decimal"),
        (["1.234", "2.345", "1,5"], None, r"data\.csv\.decimal"),
        (["1.5", "2.25", "1,5"], None, "line 4: '1,5' is not a number with a decimal point"),
        (["1", "broken", "3"], None, r"line 3: 'broken' is not a number.*data\.csv\.missing"),
        (["1", "broken"], None, "line 3: 'broken'"),
        (["1.5", "yes", "3"], None, "line 3: 'yes'"),
        (["1", "2", "<0.5", "12 kg", "3"], None, "line 4: '<0.5'.*1 more row"),
        (["a", "b"], "number", "line 2: 'a' is not a number"),
        (["2020-01-01"], "number", r"days\("),
        (["yes", "maybe"], "boolean", "line 3: 'maybe' is not true or false"),
        (["03/04/2020", "05/06/2020"], None, r"line 2.*data\.csv\.date_format to '%d/%m/%Y' or '%m/%d/%Y'"),
        (["13/04/2020", "14/04/2020", "04/15/2020"], None, "line 4: '04/15/2020' is not day first"),
        (["2020-01-01", "2020-02-30", "2020-03-01"], None, "line 3: '2020-02-30' is not a date"),
        (["2020-01-01 25:00"], "time", "line 2"),
        (["20-03-04"], "time", r"data\.csv\.date_format"),
        (["43831"], "time", "line 2: '43831' is not a date.*serial"),
        (["2020-01-01 10:00Z", "2020-01-01 11:00"], None, r"line 3.*data\.csv\.timezone"),
    ],
)
def test_refusals_name_the_line_and_the_remedy(column, cells, kind, message):
    with pytest.raises(InputError, match=message):
        column(cells, kind)


def test_other_columns_can_show_the_decimal_mark(read):
    table = read("a;b;c\n1,234;0,5;1.234\n")
    assert [table.column(name)[0] for name in "ac"] == [1.234, 1234]
    assert "column 'c': 1.234 is read as 1234" in table.notes[0]
    with pytest.raises(InputError, match=r"data\.csv\.decimal"):
        read("a;b\n1.234;5\n").column("a")


def test_labels_keep_their_spelling(column):
    cells = [" 01", "1.0", "1.10", "None", "-", "T", "F", "no", "TRUE", "NA", ""]
    assert column(cells, "text").fillna("").tolist() == [
        *("01", "1", "1.10", "None", "-", "T", "F", "no", "true", "", "")
    ]
    assert column(["F"], "text").tolist() == ["F"]
    assert column(["NA", "ZA"], missing=[""]).tolist() == ["NA", "ZA"]


def test_na_among_country_codes_is_noted(read):
    table = read("country,x\nNA,1\nZA,2\n")
    assert table.column("country").isna().tolist() == [True, False]
    assert "data.csv.missing" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "levels", "expected"),
    [
        (["yes", "no"], ["maybe", "no", "yes"], ["yes", "no"]),
        (["TRUE", "FALSE"], ["N", "Y"], ["Y", "N"]),
        (["T", "F"], ["false", "true"], ["true", "false"]),
        (["1", "0"], ["false", "true"], ["true", "false"]),
        (["F"], ["N", "S"], ["F"]),
    ],
)
def test_new_rows_take_the_spelling_of_training(column, cells, levels, expected):
    assert align_levels(column(cells, "text"), levels).tolist() == expected


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-04-23", "2020/4/23", "23/04/2020", "4/23/2020", "23.04.2020", "23-04-2020", "23/04/20"),
        *("23 Apr 2020", "23-Apr-20", "April 23, 2020", "23APR2020", "Thu, 23rd April 2020", "2020-Apr-23"),
    ],
)
def test_dates(column, cell):
    assert column([cell]).tolist() == [datetime(2020, 4, 23)]


@pytest.mark.parametrize(
    ("cell", "date_format", "expected"),
    [
        ("2020-04-23T13:05:09.123456", None, "2020-04-23 13:05:09.123456"),
        ("23/04/2020 13:05:09,5", None, "2020-04-23 13:05:09.5"),
        ("4/23/2020 1:05 PM", None, "2020-04-23 13:05"),
        ("4/23/2020 12:05:00 am", None, "2020-04-23 00:05"),
        ("2020-04-23 24:00", None, "2020-04-24"),
        ("2020-04", None, "2020-04-01"),
        ("03.04.2020", None, "2020-04-03"),
        ("03/03/2020", None, "2020-03-03"),
        ("03/04/2020", "%d/%m/%Y", "2020-04-03"),
        ("03/04/2020 10:30", "%m/%d/%Y", "2020-03-04 10:30"),
        ("03/04/2020", "%m/%d/%Y %H:%M", "2020-03-04"),
        ("2020-04-03", "%m/%d/%Y", "2020-04-03"),
        ("20-03-04", "%y-%m-%d", "2020-03-04"),
        ("20200403", "%Y%m%d", "2020-04-03"),
        ("2020040313", "%Y%m%d%H", "2020-04-03 13:00"),
        ("2020-04-23T13:05:00Z", None, "2020-04-23 13:05+00:00"),
        ("2020-04-23 13:05:00 UTC", None, "2020-04-23 13:05+00:00"),
        ("2020-04-23 13:05+0530", None, "2020-04-23 13:05+05:30"),
        ("2020-04-23 13:05:00-03", None, "2020-04-23 13:05-03:00"),
        ("2020-04-23 13:05 CEST", None, "2020-04-23 13:05+02:00"),
    ],
)
def test_times(column, cell, date_format, expected):
    assert str(column([cell], date_format=date_format)[0]) == str(pd.Timestamp(expected))


def test_one_row_settles_the_order_of_day_and_month(column):
    assert column(["03/04/2020", "NA", "13/04/2020"]).dt.month.tolist()[::2] == [4, 4]
    assert column(["03/04/2020", "03/13/2020"]).dt.month.tolist() == [3, 3]
    with pytest.raises(InputError, match=r"line 3.*'%d/%m/%Y'"):
        column(["03/04/2020", "03/13/2020"], date_format="%d/%m/%Y")


def test_integers_are_dates_only_by_a_stated_pattern():
    frame = pd.DataFrame({"day": [20200403], "count": [7]})
    assert open_table(frame).kind_of("day") == "number"
    table = open_table(frame, CsvOptions(date_format="%Y%m%d"))
    assert (table.column("day")[0], table.column("count")[0]) == (datetime(2020, 4, 3), 7)


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Australia/Adelaide"])
def test_mixed_offsets_keep_the_instant_and_the_clock_as_written(column, zone):
    times = pd.date_range("2020-01-01", "2021-01-01", freq="17h", tz=zone)
    found = column([time.isoformat() for time in times])
    assert found.tolist() == times.tolist()
    assert found.dt.hour.tolist() == times.hour.tolist()


def test_offsets_that_fit_no_zone_are_read_in_utc(read):
    text = "time,x\n2020-01-01T10:00+01:00,1\n2020-01-01T10:00-05:00,2\n"
    table = read(text)
    assert table.column("time").dt.hour.tolist() == [9, 15]
    assert "data.csv.timezone" in table.notes[0]
    assert read(text, timezone="Europe/Paris").column("time").dt.hour.tolist() == [10, 16]


@pytest.mark.parametrize("step", ["1h", "30min"])
@pytest.mark.parametrize("order", ["forward", "backward", "site after site"])
def test_the_repeated_hour_is_told_apart_by_order(column, step, order):
    times = pd.date_range("2020-10-24 22:00", "2020-10-25 05:00", freq=step, tz="Europe/London")
    times = {"forward": times, "backward": times[::-1], "site after site": times.append(times)}[order]
    clock = times.tz_localize(None)
    assert column(clock, timezone="Europe/London").tolist() == times.tolist()
    typed = open_table(pd.DataFrame({"time": clock}), CsvOptions(timezone="Europe/London"))
    assert typed.column("time").tolist() == times.tolist()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2020-03-29 00:30", "2020-03-29 01:30"], "line 3.*skip"),
        (["2020-10-25 00:00", "2020-10-25 01:00", "2020-10-25 02:00"], "line 3.*repeat"),
        ([f"2020-10-25 0{hour}:00" for hour in (0, 0, 1, 1, 2, 2)], "line 4.*repeat"),
    ],
)
def test_hours_that_cannot_be_placed_are_refused(column, cells, message):
    with pytest.raises(InputError, match=rf"{message}.*data\.csv\.timezone"):
        column(cells, timezone="Europe/London")
    assert column(cells, timezone="+01:00").dt.hour.tolist() == [int(cell[11:13]) for cell in cells]


def test_marker_dates_are_refused_by_row_in_a_zone(column):
    for marker in ("9999-12-31 23:59", "0001-01-01 00:00"):
        with pytest.raises(InputError, match="line 3"):
            column(["2020-01-01 00:00", marker], timezone="America/New_York")
