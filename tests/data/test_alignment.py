"""Calendars and weather as they come: `align`, `within` and `lead`."""

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ZONE, days, hours, panel, spec

from nestgam_cli import InputError, fit, load
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.tables.table import open_table

FRAME = hours(48 * 300, "30min", zone=ZONE)
HOLIDAYS = pd.DataFrame({"time": pd.to_datetime(["2020-01-01", "2020-03-29", "2020-04-10", "2020-10-25"]), "name": "x"})


def with_table(terms=None, **keys):
    return spec(terms, data={"time": "time", "tables": {"other": {"path": "unused.csv", **keys}}})


def evaluated(expression, frame, other, **keys):
    rows = Inputs(read_spec(with_table(**keys)), open_table(frame), {"other": open_table(other)}).rows()
    return rows.numbers(expression), list(rows.dataset.notes)


@pytest.mark.parametrize(
    ("expression", "shift"), [("other.name", 0), ('lag(other.name, "1d")', 1), ('lead(other.name, "1d")', -1)]
)
def test_a_calendar_flags_every_row_of_its_local_days(expression, shift):
    flags, notes = evaluated(f"not is_missing({expression})", FRAME, HOLIDAYS, align="date")
    dates = (HOLIDAYS.time + pd.Timedelta(days=shift)).dt.date
    np.testing.assert_array_equal(flags, FRAME.time.dt.date.isin(dates))
    assert not notes and (shift or flags.sum() == 48 + 46 + 48 + 50)


def test_a_calendar_that_is_matched_exactly_is_warned_of():
    flags, [note] = evaluated("not is_missing(other.name)", hours(48 * 300, "30min"), HOLIDAYS)
    assert flags.sum() == 4 and "data.tables.other.align to date" in note
    assert not evaluated("not is_missing(other.name)", days(), HOLIDAYS)[1]
    with pytest.raises(InputError, match="align: date"):
        evaluated("not is_missing(other.name)", FRAME, HOLIDAYS)


@pytest.mark.parametrize("within", [None, "3h"])
def test_previous_and_linear_agree_with_pandas(within):
    frame = FRAME[:200]
    weather = frame[4:190:6].drop(index=[40, 46]).assign(x=lambda f: f.x.mask(f.index == 100))
    known, limit = weather.dropna()[["time", "x"]], within and pd.Timedelta(within)
    before, after = (
        pd.merge_asof(frame[["time"]], known, on="time", direction=way, tolerance=limit).x
        for way in ("backward", "forward")
    )
    found, notes = evaluated("other.x", frame, weather, align="previous", within=within)
    np.testing.assert_array_equal(found, before)
    assert any("across a gap" in note for note in notes) == (within is None)
    line = pd.Series(np.interp(frame.index, known.index, known.x)).where(before.notna() & after.notna())
    np.testing.assert_allclose(evaluated("other.x", frame, weather, align="linear", within=within)[0], line)


def test_a_stored_run_keeps_its_alignment(tmp_path):
    frame = hours(24 * 120, "1h", zone=ZONE)
    frame["y"] -= 9 * frame.time.dt.date.isin(HOLIDAYS.time.dt.date)
    model = with_table({"off": {"linear": "not is_missing(other.name)"}}, align="date")
    fit(model, frame[: 24 * 95], tables={"other": HOLIDAYS}, out=tmp_path / "run")
    effect = load(tmp_path / "run").predict(frame[24 * 95 :], terms=True)["mu.off"]
    assert (effect < -5).sum() == 24


def test_a_lead_reads_each_series_ahead():
    frame = panel(20)
    expected = frame.sort_values("time").groupby("site").x.shift(-2).sort_index()
    np.testing.assert_array_equal(evaluated('lead(x, "2d", site)', frame, HOLIDAYS)[0], expected)


@pytest.mark.parametrize(
    "term",
    [
        {"linear": 'lead(y, "1d")'},
        {"linear": 'lag(lead(Y, "2d"), "1d")'},
        {"linear": 'lead(twice, "1d")'},
        {"linear": {"exp_smooth": 'lead(y, "2d")', "delay": "1d"}},
    ],
)
def test_a_lead_refuses_the_response(term):
    with pytest.raises(InputError, match="looks ahead at the response"):
        fit(spec({"leak": term}, data={"time": "time", "derive": {"twice": "2 * y"}}), days(50))


@pytest.mark.parametrize(
    ("expression", "keys", "message"),
    [
        ("other.name == 'x'", {"align": "linear"}, "needs numbers"),
        ("x", {"within": "1h"}, "goes with"),
        ("is_missing(other.name)", {"align": "previous", "within": "-1h"}, "below zero"),
        ('lead(x, "-1d")', {}, "looks ahead"),
    ],
)
def test_faults(expression, keys, message):
    with pytest.raises(InputError, match=message):
        evaluated(expression, days(20), HOLIDAYS, **keys)
