from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nestgam_cli.data.times import duration, instant, instants, usual_step
from nestgam_cli.errors import InputError
from nestgam_cli.support.formatting import describe_duration

SUMMER = datetime(2018, 7, 1, tzinfo=UTC).timestamp()
LONDON = pd.Series(pd.to_datetime(["2018-07-01 01:00", None]).tz_localize("Europe/London"))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_instants_are_seconds_since_1970_in_any_unit(unit):
    assert_array_equal(instants(LONDON.dt.as_unit(unit)), [SUMMER, np.nan])
    assert_array_equal(instants(LONDON.dt.tz_localize(None).dt.as_unit(unit)), [SUMMER + 3600, np.nan])


def test_instants_keep_microseconds_and_numbers():
    times = pd.Series(pd.to_datetime(["2018-07-01 00:00:00.000001", "1969-12-31 23:59:59.500000"]))
    assert_array_equal(instants(times), [SUMMER + 1e-6, -0.5])
    assert_array_equal(instants(pd.Series([1, None], dtype="Int64")), [1, np.nan])
    with pytest.raises(InputError, match="'when' holds text"):
        instants(pd.Series(["soon"], name="when"))


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "24h": 86400,
        "30min": 1800,
        "2w": 1209600,
        "90s": 90,
        "1h30min": 5400,
        "1.5 Days": 129600,
        0: 0,
    }.items(),
)
def test_durations(text, seconds):
    assert duration(text, False) == seconds


@pytest.mark.parametrize(
    ("value", "numeric", "message"),
    [
        (24, False, "needs a unit"),
        ("24h", True, "plain number"),
        ("nan", True, "plain number"),
        ("1m", False, "minutes as 'min'"),
        ("1 year", False, "give them in days"),
        ("", False, "not a duration"),
    ],
)
def test_wrong_durations(value, numeric, message):
    with pytest.raises(InputError, match=message):
        duration(value, numeric)


def test_durations_in_words():
    words = [describe_duration(seconds, False) for seconds in (561600, 3600, 90, 0.5, 86400 * 1234)]
    assert words == ["6.5 days", "1 hour", "1.5 minutes", "0.5 seconds", "1234 days"]
    assert describe_duration(duration("2.5", True), True) == "2.5 time units"


def test_the_usual_step_survives_gaps_and_rounding():
    assert usual_step(np.array([0, 1, 3, 5, 7, 20.0])) == 2
    assert usual_step(SUMMER + np.delete(np.arange(100), [5, 50]) * 0.1) == 0.1
    assert usual_step(2000 + np.arange(100) / 12) == pytest.approx(1 / 12, rel=1e-11)
    assert usual_step(np.arange(9) * 1e-20) == 1e-20
    assert usual_step(np.array([5.0])) == 1


def test_irregular_times_have_their_median_step():
    rng = np.random.default_rng(0)
    steps = rng.exponential(size=301)
    assert usual_step(np.cumsum(np.r_[0, steps])) == pytest.approx(np.median(steps))
    jittered = SUMMER + (3600 * np.arange(300) + rng.normal(0, 60, 300)).round()
    assert usual_step(jittered) == pytest.approx(3600, rel=0.01)


def test_a_literal_is_in_the_zone_of_its_series():
    assert instant("2018-07-01", LONDON) == SUMMER - 3600
    assert instant("2018-07-01T00:00Z", LONDON) == SUMMER
    assert instant("1 July 2018", LONDON.dt.tz_localize(None)) == SUMMER
    assert instant("12.5", pd.Series([1.0])) == 12.5
    faults = {
        "03/04/2020": "day first or month first",
        "2018-10-28 01:30": "skip or repeat",
        "x": "not a date",
    }
    for text, message in faults.items():
        with pytest.raises(InputError, match=message):
            instant(text, LONDON)
