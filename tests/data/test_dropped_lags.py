"""Rows that lack a lag are counted once for each column, however many lags there are."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli import NestgamWarning


def fit(terms, frame, **tables):
    data = {"time": "t", "tables": {name: {"path": f"{name}.csv"} for name in tables}}
    return nestgam_cli.fit({"data": data, "response": "y", "predictors": {"mu": terms}}, frame, tables=tables)


def series():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=["a", "air temp", "y"])
    return frame.assign(t=np.arange(80) // 2, site=["p", "q"] * 40)


def index_of_lags(column, first, last, **options):
    return {"linear": {"single_index": {"lags": column, "from": first, "to": last, **options}}}


def test_each_lagged_column_is_one_reason():
    frame = series()
    frame.loc[40, "a"] = np.nan
    terms = {"a": index_of_lags("a", 0, 3, by="site"), "temp": index_of_lags("air temp", 1, 5, by="site")}
    run = fit(terms, frame)
    assert run.info["rows_dropped"] == {"missing a lag of a": 2 * 3 + 4, "missing a lag of air temp": 2 * 2}
    with pytest.warns(NestgamWarning, match="predicted: 10 missing a lag of a; 4 missing a lag of air temp$"):
        run.predict(frame)


def test_a_column_of_another_table_is_named_with_it():
    frame = series().query("site == 'p'")
    run = fit({"a": index_of_lags("weather.a", 1, 4)}, frame, weather=frame)
    assert run.info["rows_dropped"] == {"missing a lag of weather.a": 4}


def test_an_expression_that_only_holds_a_lag_is_named_whole():
    run = fit({"rise": {"linear": "a - lag(a, 1, site)"}}, series())
    assert run.info["rows_dropped"] == {"missing a - lag(a, 1, site)": 2}
