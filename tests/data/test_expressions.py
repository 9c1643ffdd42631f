import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nestgam_cli.data.expressions import evaluate, expand_pattern, parse, quote
from nestgam_cli.data.times import duration, instants
from nestgam_cli.errors import InputError
from nestgam_cli.tables.table import open_table

NAN = math.nan
QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


class FrameScope:
    def __init__(self, **columns):
        self.table = open_table(pd.DataFrame(columns))

    def __len__(self):
        return len(self.table)

    def has(self, name):
        return self.table.find(name) is not None

    def column(self, name, kind=None):
        return self.table.column(name, kind)

    def table_column(self, table, name, kind=None, lag=0):
        return self.column(f"{name} of {table}", kind)

    def settled(self, key, label):
        return label

    def stated_zone(self):
        return None

    def lagged(self, values, amount, by):
        times, groups = instants(self.column("time")), [0] * len(self) if by is None else by.tolist()
        rows = {key: row for row, key in enumerate(zip(times, groups))}
        return values.reindex([rows.get(key, -1) for key in zip(times - duration(amount, False), groups)])


SCOPE = FrameScope(
    time=pd.to_datetime(["2018-07-01 00:30", "2018-07-02 00:30", "2018-12-31 23:00"]).tz_localize("Europe/London"),
    x=[1.0, -4.0, NAN],
    y=[2, 0, 3],
    site=["01", "02", None],
    kind=["flat", "house", "flat"],
    new=["yes", "no", "yes"],
    **{
        "air temp": [5, 6, 7],
        "x-y": [9, 9, 9],
        "a.b": [1, 2, 3],
        "class": [1, 1, 2],
        "t of weather": [0, 1, 2],
    },
)


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "-x**2 + 2*y % 3": [0, -16, NAN],
        "x / y": [0.5, -math.inf, NAN],
        "log(x) + sqrt(y)": [math.sqrt(2), NAN, NAN],
        "x ** 0": [1, 1, NAN],
        "9**9**9**9": [math.inf] * 3,
        "1" + "0" * 5000: [math.inf] * 3,
        "min(x, y, 0.5)": [0.5, -4, NAN],
        "max(x, y) + mean(x, y)": [3.5, -2, NAN],
        "clip(abs(x), 2, 3) + floor(cos(pi))": [1, 2, NAN],
        "x > 0": [1, 0, NAN],
        "x != 1": [0, 1, NAN],
        "0 < y <= 2": [1, 0, 0],
        "not x > 0": [0, 1, NAN],
        "x > 0 and y > 0": [1, 0, NAN],
        "x > 0 and y < 3": [1, 0, 0],
        "is_missing(x) or x > 0": [1, 0, 1],
        "if_else(x > 0, y, -1)": [2, -1, NAN],
        "if_else(y > 0, y, missing)": [2, NAN, 3],
        "x in [1, 2]": [1, 0, NAN],
        "site not in ['02', '03']": [1, 0, NAN],
        'site == "01"': [1, 0, NAN],
        'site == "1"': [0, 0, NAN],
        '"flat" != kind': [0, 1, 0],
        'y > "10"': [0, 0, 0],
        'new == "yes" and new == true and new': [1, 0, 1],
        'time >= "2018-07-02"': [0, 1, 1],
        "time >= 2018-07-02": [0, 1, 1],
        "2018-07-01 00:30 < time < 2018-12-01": [0, 1, 0],
        'time == "2018-06-30T23:30Z"': [1, 0, 0],
        "year(time) * 100 + month(time)": [201807, 201807, 201812],
        "day_of_year(time)": [182, 183, 365],
        "weekday(time)": [7, 1, 1],
        "hour(time) + minute(time) / 60": [0.5, 0.5, 23],
        "days(time) - days(2018-07-01)": [-1 / 48, 47 / 48, 183 + 23 / 24],
        'lag(x + y, "24h")': [NAN, 3, NAN],
        'lag(y, "24h", kind)': [NAN] * 3,
        'lag(site, "1d") == "01"': [NAN, 1, NAN],
        "x-y": [9, 9, 9],
        "x - y": [-1, -4, NAN],
        "`air temp` + a.b + class + weather.t": [7, 10, 14],
        " y\n + 1": [3, 1, 4],
    }.items(),
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_values(text, expected):
    assert_allclose(evaluate(text, SCOPE), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "site": ["01", "02", ""],
        "x / 2": ["0.5", "-2", ""],
        "x > 0": ["true", "false", ""],
        "if_else(x > 0, 'up', site)": ["up", "02", ""],
        "lag(site, '1d')": ["", "01", ""],
    }.items(),
)
def test_results_as_labels(text, expected):
    assert evaluate(text, SCOPE, "text").fillna("").tolist() == expected


def test_a_column_outranks_a_constant():
    assert evaluate("pi + missing", FrameScope(pi=[1], missing=[2]))[0] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    {
        "x^2": r"character 2: write a power with \*\*",
        "`air temp` + lgo(x)": "character 14: there is no function 'lgo'.*Did you mean 'log'",
        "log(x": "character 4: this bracket",
        "log(x, 2)": "takes 1 argument, not 2",
        "mean(x)": "row by row",
        "x = 1": "write ==",
        "x > 0 & y > 0": "write 'and'",
        "x if y else 0": "if_else",
        "air tmp": "Did you mean 'air temp'",
        "kind == 'flat": "quote is not closed",
        "lag(x, 24h)": "in quotes",
        "lag(x, '-1h')": "future",
        "lag(x, -1)": "future",
        "lag(x, y)": "a lag is a duration",
        "x in y": "takes one list",
        "x + 2018-01-01": "is a date",
        "y > 2018-01-01": "row 1: '2' is not a date",
        "time > 2018": "a time compares with a time",
        "time > 03/04/2018": "day first or month first",
        "time == '2018-13-01'": "not a date",
        "time + 1": r"days\(",
        "kind + 1": "row 1: 'flat' is not a number",
        "y and x > 0": "not true or false",
        "x == missing": "is_missing",
        "clip(x, 3, 2)": "lower limit",
        "": "empty",
        "x[0]": "only columns",
        "open('file')": "no function",
        "x.real()": "no function",
        "(x).real": "no meaning",
        "lambda: 1": "no meaning",
        "[x for x in y]": "out of place",
        "x + " * 3000 + "x": "the limit is 10,000",
        "x+" * 4000 + "x": "nested",
        "-" * 9000 + "x": "nested",
        "(" * 500 + "x" + ")" * 500: "nested",
    }.items(),
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text, SCOPE)


def test_nesting_cannot_take_exponential_time():
    text = "kind"
    for _ in range(30):
        text = f"if_else(y > 0, if_else(is_missing({text}), 1, 2), kind)"
    with pytest.raises(InputError, match="nested too deeply"):
        evaluate(text, SCOPE)
    assert evaluate("(" * 90 + "y" + " > 0) " * 90, SCOPE).tolist() == [1, 0, 1]


def test_what_an_expression_reads():
    found = parse('lag(a + w.t, "1h", site) + lag(b, 0) + log(`c d`) * pi + w.`air temp`')
    assert found.names == {"a", "site", "b", "c d"}
    assert found.unlagged_names == {"site", "b", "c d"}
    assert found.table_columns == {("w", "t"), ("w", "air temp")}
    assert found.unlagged_table_columns == {("w", "air temp")}
    assert found.has_lag and not parse("a").has_lag


def test_patterns():
    columns = ["lag_10", "lag_2", "Lag_1", "wind_A", "wind_AB"]
    assert expand_pattern("lag_*", columns) == ["lag_2", "lag_10"]
    assert expand_pattern("LAG_*", columns) == ["Lag_1", "lag_2", "lag_10"]
    assert expand_pattern("wind_?", columns) == expand_pattern("wind_[A-C]", columns) == ["wind_A"]
    assert expand_pattern("rain*", columns) == []


@QUICK
@given(st.text(min_size=1, max_size=8) | st.sampled_from(["and", "pi", "a.b", "1", "``", "ﬁ"]))
def test_a_quoted_name_reads_that_column(name):
    assert parse(f"1 + {quote(name)}").names == {name}


OPERANDS = "x y site kind new time a.b weather.t pi true missing 0 1 2.5 1e999 2018-01-01 'flat' '2018-07-02'"
SIGNS = "'24h' + - * / // % ** < <= == != and or not in ( ) [ ] , . ' ` log( lag( if_else("
TOKENS = OPERANDS.split() + SIGNS.split()
ATOMS = st.sampled_from(OPERANDS.split())
SHAPES = [
    *("({} + {})", "({} == {})", "({} < {})", "({} and {})", "({} in [{}, {}])", "if_else({}, {}, {})"),
    *("if_else(y > 0, {}, {})", "hour({})", "days({})", "is_missing({})", "lag({}, '1d', {})", "min({}, {})"),
]
WELL_FORMED = st.recursive(
    ATOMS,
    lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner, inner),
    max_leaves=9,
)


@QUICK
@given(
    st.text(max_size=12) | st.lists(st.sampled_from(TOKENS), max_size=8).map(" ".join) | WELL_FORMED,
    st.sampled_from([None, "number", "text", "time", "boolean"]),
)
def test_any_text_gives_a_column_or_a_message(text, kind):
    with suppress(InputError):
        assert evaluate(text, SCOPE, kind).index.tolist() == [0, 1, 2]


def combined(template, function):
    return lambda left, right: (template.format(left[0], right[0]), list(map(function, left[1], right[1])))


def strict(function):
    return lambda left, right: NAN if math.isnan(left) or math.isnan(right) else float(function(left, right))


OPERATIONS = [
    combined("({} + {})", lambda left, right: left + right),
    combined("({}-{})", lambda left, right: left - right),
    combined("{} * {}", lambda left, right: left * right),
    combined("max({}, {})", strict(max)),
    combined("({} <= {})", strict(lambda left, right: left <= right)),
    combined("({} not in [{}])", strict(lambda left, right: left != right)),
]
LEAVES = st.sampled_from([("x", [1, -4, NAN]), ("y", [2, 0, 3]), ("`air temp`", [5, 6, 7]), ("-2", [-2] * 3)])


@QUICK
@given(
    st.recursive(
        LEAVES,
        lambda inner: st.builds(lambda make, *pair: make(*pair), st.sampled_from(OPERATIONS), inner, inner),
        max_leaves=8,
    )
)
def test_formulas_agree_with_plain_python(case):
    text, expected = case
    np.testing.assert_array_equal(evaluate(text, SCOPE), expected)
