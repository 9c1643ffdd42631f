"""Cells and layouts as weather services, grid operators and accounts export them."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nestgam_cli.errors import InputError
from nestgam_cli.tables.conventions import NO_HABITS, Habits
from nestgam_cli.tables.levels import align_levels
from nestgam_cli.tables.table import CsvOptions, open_table
from nestgam_cli.tables.writing import write_csv

NAN = np.nan
AREAS = ["1.605", "796", "2.168", "841", "877", "950", "1.200", "612"]


@pytest.fixture
def noted(read):
    """Cells as column x, and all that reading them notes."""

    def converted(cells, kind=None, trained=NO_HABITS, **options):
        table = read("id\tx\n" + "".join(f"r\t{cell}\n" for cell in cells), **options)
        return table.column("x", kind, trained).tolist(), " ".join(table.notes)

    return converted


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$384,700", "$196,000"], [384700, 196000]),
        (["£384,700", "£950", "NA", "12"], [384700, 950, NAN, 12]),
        (["-$5.50", "$-6", "($1,200.25)", "$(7)"], [-5.5, -6, -1200.25, -7]),
        (["384.700,50 €", "12,00\u00a0€"], [384700.5, 12]),
        (["CHF 1'250.50", "CHF 80"], [1250.5, 80]),
        (["16.1%", "-2 %", "(0.5%)", "0"], [0.161, -0.02, -0.005, 0]),
        (["16,1 %", "7 %"], [0.161, 0.07]),
        (["(0.3)", "1.5", "(1,200.5)"], [-0.3, 1.5, -1200.5]),
    ],
)
def test_amounts_are_numbers(column, cells, expected):
    assert_array_equal(column(cells), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$5", "$6", "£7"], "line 4: '£7' is not in the unit"),
        (["5%", "6%", "7"], "line 4: '7' is not in the unit"),
        (["5", "6", "7%"], "line 4: '7%' is not in the unit"),
        (["384,700 €", "196,000 €"], r"data\.csv\.decimal"),
        (["$3.459", "$3.519"], r"data\.csv\.decimal"),
        (["1.605", "796"], r"data\.csv\.decimal"),
        (["5", "6", "(-7)"], "line 4.*not a number"),
        (["T", "T", "T", "0", "1"], r"line 2: 'T' is not a number.*data\.csv\.codes"),
        (["0.5", "T", "0", "1"], r"line 3: 'T' is not a number.*data\.csv\.codes"),
    ],
)
def test_doubtful_numbers_are_refused_with_the_cause(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells, "number")


def test_a_few_repeated_amounts_are_labels_until_a_number_is_needed(column):
    cells = ["5%", "20%"] * 5
    assert column(cells).tolist() == cells
    assert column(cells, "number").tolist() == [0.05, 0.2] * 5
    assert column(["EUR5", "EUR6"]).tolist() == ["EUR5", "EUR6"]


def test_a_trace_takes_the_value_that_it_is_given(noted):
    assert noted(["T", "T", "T", "0", "1"], codes={"T": 0.01}) == ([0.01, 0.01, 0.01, 0, 1], "")
    assert noted(["T"], "number", codes={"T": 0})[0] == [0]
    assert noted(["T", "F", "1"], "number")[0] == [1, 0, 1]
    assert "data.csv.codes" in noted(["T", "T", "T", "0", "1"])[1]
    with pytest.raises(InputError, match="trace"):
        noted(["T"], "number", Habits(sign="", lowest=0, highest=9))


def test_points_part_thousands_where_the_whole_numbers_show_it(noted, read):
    values, notes = noted(AREAS)
    assert values == [1605, 796, 2168, 841, 877, 950, 1200, 612]
    assert "data.csv.decimal" in notes
    assert noted(AREAS, decimal=".") == ([float(cell) for cell in AREAS], "")
    assert noted(["1.605", "0", "2.168", "3"]) == ([1.605, 0, 2.168, 3], "")
    assert "data.csv.decimal" in noted(["384.700", "950", "196.000"])[1]
    with pytest.raises(InputError, match=r"data\.csv\.decimal"):
        read("area,price\n" + "".join(f"{area},384.700\n" for area in AREAS)).column("price")


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([8.4, -999, 10.1, -3], "[-999]"),
        ([0, 800, 52000, -9999], "[-9999]"),
        ([1012, 998, 1030, 9999.9, -99.9], "[-99.9, 9999.9]"),
        ([120, 999, 640, 850], None),
        ([-400, -999, 700, 12], None),
        ([1, 2, 3, 5000], None),
    ],
)
def test_codes_far_from_the_other_values_are_named(noted, values, codes):
    typed = open_table(pd.DataFrame({"x": values}))
    typed.column("x")
    for notes in (noted(values)[1], " ".join(typed.notes)):
        assert f"data.csv.missing to {codes}" in notes if codes else not notes


def test_training_settles_what_a_short_file_leaves_open(noted, read):
    values, notes = noted(["2.500", "1.200"], trained=Habits(decimal=","))
    assert values == [2500, 1200]
    assert "training" in notes
    assert noted(["2,500"], trained=Habits(decimal="."))[0] == [2500]
    assert noted(["2.500", "1.25"], trained=Habits(decimal=","))[0] == [2.5, 1.25]
    assert noted(["1,5"], "text", Habits(comma_levels=True))[0] == ["1.5"]
    assert "[-999]" in noted(["-999"], trained=Habits(sign="", lowest=-5, highest=30))[1]
    with pytest.raises(InputError, match=r"data\.csv\.decimal"):
        read("x,y\n2.500,0.25\n").column("x", None, Habits(decimal=","))


def test_a_change_of_unit_since_training_is_caught(noted):
    percent, bare = Habits(sign="%", lowest=0.02, highest=0.3), Habits(sign="", lowest=2, highest=30)
    for cell, trained in (("16.1", percent), ("16.1%", bare)):
        with pytest.raises(InputError, match="factor of 100"):
            noted([cell], trained=trained)
    assert noted(["16.1%"], trained=percent) == ([0.161], "")
    assert "not converted" in noted(["£5"], trained=Habits(sign="$", lowest=1, highest=9))[1]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2022090113", "2022-09-01 13:00"),
        ("2022090124", "2022-09-02 00:00"),
        ("202209011330", "2022-09-01 13:30"),
        ("20220901133005", "2022-09-01 13:30:05"),
        ("1679443200", "2023-03-22 00:00Z"),
        ("1679443200.5", "2023-03-22 00:00:00.5Z"),
        ("1679443200000", "2023-03-22 00:00Z"),
        ("1679443200000000000", "2023-03-22 00:00Z"),
        ("2023-03-22 01:00:00 +0100 CET", "2023-03-22 01:00+01:00"),
        ("22.03.2023 23:00 - 23.03.2023 00:00", "2023-03-22 23:00"),
        ("22.03.2023 23:00 - 00:00", "2023-03-22 23:00"),
        ("26/03/2023 01:00:00 (CET) - 26/03/2023 03:00:00 (CEST)", "2023-03-26 01:00+01:00"),
        ("2023-03-22T00:00Z/2023-03-22T01:00Z", "2023-03-22 00:00Z"),
    ],
)
def test_times_in_digits_and_intervals(column, cell, expected):
    assert str(column([cell], "time")[0]) == str(pd.Timestamp(expected))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2209011300", "2209011400"], r"data\.csv\.date_format"),
        (["1509202213", "1609202213"], r"data\.csv\.date_format"),
        (["1679443200", "1679446800", "-999"], "line 4.*seconds since 1970"),
        (["2022090113", "2022090114", "2022090199"], "not a date"),
        (["13:00", "14:00"], r"timestamp\(date, clock\)"),
    ],
)
def test_digits_that_are_no_sure_time_are_refused(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells, "time")


def test_dates_read_as_numbers_are_named_and_their_pattern_spares_other_numbers(noted):
    days = [20220929, 20220930, 20221001, 20221002]
    assert "data.csv.date_format to '%Y%m%d'" in noted(days)[1]
    assert "'%Y%m%d%H'" in noted([100 * day + 13 for day in days])[1]
    assert noted([453251, 461111, 449912], date_format="%Y%m%d") == ([453251, 461111, 449912], "")
    assert noted([1022020], date_format="%d%m%Y")[0] == [datetime(2020, 2, 1)]


def test_the_interval_that_clocks_skip_has_no_time(noted):
    cells = [f"26.03.2023 0{hour}:00 - 26.03.2023 0{hour + 1}:00" for hour in (1, 2, 3)]
    (first, skipped, last), notes = noted(cells, timezone="Europe/Paris")
    assert (last - first, skipped) == (pd.Timedelta("1h"), pd.NaT)
    assert "skip" in notes


def test_drift_that_has_left_its_workbook_is_named(noted):
    assert "just short" in noted(["2023-01-01 10:00:00.000", "2023-01-01 10:59:59.999"])[1]
    assert not noted(["2023-01-01 10:59:58.250", "2023-01-01 10:59:59.999"])[1]


ROWS = "2023-03-22T00:00,8.4,25,1\n2023-03-22T01:00,8.1,30,2\n2023-03-22T02:00,7.7,31,3\n"
NAMES = "time,temp,rh,n\n"


@pytest.mark.parametrize(
    ("above", "options", "note"),
    [
        (f"latitude,longitude,elevation,timezone\n52.52,13.41,38.0,GMT\n\n{NAMES}", {}, "line 4 is read as the header"),
        (f"a,b,c,d,e,f\n1,2,3,4,5,6\n\nnow,temp\n2023-03-22T00:15,8\n\n{NAMES}", {}, "line 7 is read as the header"),
        (f"Source,Site,Latitude,Longitude,Zone\nsolar,7,52.5,13.4,1\n{NAMES}", {}, "line 3 is read as the header"),
        (f"{NAMES}UTC,°C,%,\n", {}, "line 2 is taken for units"),
        (f"{NAMES},[deg C],[%],[-]\n", {}, "line 2 is taken for units"),
        (f"TOA5,mast,logger,os\n{NAMES}TS,Deg C,%,RN\n,Avg,Smp,Smp\n", {}, "line 4 is taken for units"),
        (f"{NAMES}stamp,warmth,damp,tally\n", {"units_rows": 1}, None),
        (NAMES, {"units_rows": 1}, None),
        ('a "remark;\n' * 300 + NAMES, {"header": 301}, None),
    ],
    ids=range(9),
)
def test_the_table_is_found_below_metadata_and_units(read, above, options, note):
    table = read(above + ROWS, **options)
    assert table.columns == ["time", "temp", "rh", "n"]
    assert table.column("temp").tolist() == [8.4, 8.1, 7.7]
    assert table.place(0) == f"line {above.count(chr(10)) + 1}"
    assert note in " ".join(table.notes) if note else not table.notes


@pytest.mark.parametrize(
    "text",
    [
        "site,x\nBern,broken\nBasel,1\nChur,2\nSion,3\n",
        "site,x\nBern,1\n\nBasel,NA\nChur,2\nSion,3\n",
        "site,x\nBern,1\n\nBasel,ND\nChur,2\nSion,3\n",
        "site,x\nBern,1\nBasel,1\nChur,2\n\nSource,Year\n",
    ],
)
def test_rows_of_data_are_never_taken_for_a_header_or_units(read, text):
    table = read(text)
    assert (table.columns, len(table)) == (["site", "x"], 4)


def test_a_header_that_looks_like_units_is_kept(read):
    assert read("Title\nh,kW\n1,a\n2,b\n").columns == ["h", "kW"]


def test_faults_of_layout_name_their_key(read):
    with pytest.raises(InputError, match=r"line 2.*data\.csv\.units_rows"):
        read(f"{NAMES}stamp,warmth,damp,tally\n{ROWS}").column("temp")
    with pytest.raises(InputError, match=r"data\.csv\.header: line 9 .* past the end"):
        read(NAMES + ROWS, header=9)
    with pytest.raises(InputError, match=r"line 2, as data\.csv\.header says"):
        read(NAMES + ROWS, header=2).column("temp")
    for option in ({"header": 0}, {"units_rows": -1}, {"codes": {"-999": 0}}):
        with pytest.raises(InputError, match=f"data.csv.{next(iter(option))}"):
            CsvOptions(**option)


def test_what_is_written_is_read_back(tmp_path):
    frame = pd.DataFrame({"=band": ["-5 to 0", "+ve", "@home", "'-a'"], "cost": ["-$5", "-", "-1,200.5", "$2"]})
    write_csv(frame, tmp_path / "out.csv")
    table = open_table(tmp_path / "out.csv")
    assert table.column("=band").tolist() == table.raw("=band").tolist() == frame["=band"].tolist()
    assert_array_equal(table.column("cost"), [-5, NAN, -1200.5, 2])
    assert align_levels(pd.Series(["-5 to 0", "'-5'"]), ["'-5 to 0", "-5'"]).tolist() == ["'-5 to 0", "-5'"]
