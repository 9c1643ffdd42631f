"""Small tables, and a model on them for each way that a row can read other rows."""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

import nestgam_cli

DAYS, FIRST_TEST_DAY = 160, 130
START = pd.Timestamp("2021-01-01")


def smoothed(values, omega):
    return pd.Series(values).ewm(alpha=1 - omega, adjust=False).mean().to_numpy()


def weather():
    """Every six hours, with some records absent and some values missing."""
    rng, count = np.random.default_rng(1), 4 * DAYS
    frame = pd.DataFrame({"time": START + pd.to_timedelta(6 * np.arange(count), "h")})
    frame[["temp", "wind"]] = rng.normal(size=(count, 2))
    frame.loc[[101, 333], "temp"] = np.nan
    return frame.drop([50, 51, 52, 205]).reset_index(drop=True)


def days(seed=2):
    """Daily, with some days absent and some values of x missing."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(DAYS, 3)), columns=["x", "a", "b"])
    frame.insert(0, "time", START + pd.to_timedelta(np.arange(DAYS), "D"))
    outside = weather().dropna()
    felt = np.interp(frame.time.astype("int64"), outside.time.astype("int64"), smoothed(outside.temp, 0.7))
    lagged = frame.x.shift(1, fill_value=0) + 0.5 * frame.x.shift(2, fill_value=0)
    signal = 3 * smoothed(frame.x, 0.7) + 3 * felt + 0.7 * lagged + frame.a - 0.5 * frame.b
    frame["y"] = signal + 0.3 * rng.normal(size=DAYS)
    frame["part"] = np.where(np.arange(DAYS) < FIRST_TEST_DAY, "train", "test")
    frame.loc[[20, 77], "x"] = np.nan
    return frame.drop([40, 41, 95, 140]).reset_index(drop=True)


def panel():
    return pd.concat([days(seed).assign(site=site) for seed, site in enumerate(["01", "1"])], ignore_index=True)


def places(on_grid=False):
    """A fifth of the rows share their coordinates with others, and ten are alike in every covariate."""
    rng, count = np.random.default_rng(3), 225
    frame = pd.DataFrame(rng.uniform(0, 4, size=(count, 3)), columns=["east", "north", "a"])
    if on_grid:
        frame["east"], frame["north"] = np.divmod(np.arange(count), 15) * np.array(0.3)
    else:
        frame.loc[180:, ["east", "north"]] = frame.loc[:44, ["east", "north"]].to_numpy()
        frame.loc[220:, "a"] = frame.loc[40:44, "a"].to_numpy()
    surface = np.sin(1.5 * frame.east) + np.cos(1.5 * frame.north)
    frame["z"] = surface + 0.4 * rng.normal(size=count)
    frame["y"] = surface + 0.3 * frame.a + 0.3 * rng.normal(size=count)
    frame["key"], frame["sold"] = [f"{i:04}" for i in range(count)], rng.integers(0, 30, count).astype(float)
    frame["slot"] = rng.integers(0, 3, count)
    frame["lon"], frame["lat"] = frame.east + 178, frame.north + 60
    frame.loc[frame.lon > 180, "lon"] -= 360
    frame["part"] = np.where(np.arange(count) % 7 == 3, "test", "train")
    return frame


def stations():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(np.tile(rng.uniform(0, 4, size=(40, 2)), (3, 1)), columns=["east", "north"])
    frame["slot"] = np.repeat(np.arange(3), 40)
    frame["z"] = np.sin(1.5 * frame.east) + np.cos(1.5 * frame.north) + 0.3 * rng.normal(size=120)
    return frame


@dataclass
class Case:
    term: dict
    frame: pd.DataFrame
    tables: dict = field(default_factory=dict)
    data: dict = field(default_factory=dict)
    lags_response: bool = False

    def spec(self):
        data = {"time": "time"} if "time" in self.frame else {}
        data["tables"] = {name: {"path": f"{name}.csv"} for name in self.tables}
        terms = {"subject": self.term, "plain": {"linear": "a"}}
        split = {"test": 'part == "test"'}
        return {"data": data | self.data, "split": split, "response": "y", "predictors": {"mu": terms}}

    def fit(self, frame=None, tables=None):
        return nestgam_cli.fit(self.spec(), self.frame if frame is None else frame, tables=tables or self.tables)


def nested(**transformation):
    return {"smooth": transformation, "k": 4}


def kernel(value="y", over=("east", "north"), **options):
    return nested(kernel_smooth=value, over=list(over), neighbours=6, **options)


OUTSIDE = {"weather": weather()}
CASES = {
    "index": Case(nested(single_index=["x", "b"]), days()),
    "exp_smooth": Case(nested(exp_smooth="x", rate=["gap"]), days()),
    "exp_smooth-table": Case(nested(exp_smooth="weather.temp", rate=["gap"], delay="6h"), days(), OUTSIDE),
    "exp_smooth-response": Case(nested(exp_smooth="y", delay="1d"), days(), lags_response=True),
    "exp_smooth-by": Case(nested(exp_smooth="x", by="site"), panel()),
    "lag": Case({"smooth": 'lag(x, "1d")', "k": 4}, days()),
    "lag-response-by": Case({"linear": 'lag(y, "1d", site)'}, panel(), lags_response=True),
    "lags": Case(nested(single_index={"lags": "x", "from": "1d", "to": "3d"}), days()),
    "lags-where": Case(
        nested(single_index={"lags": "twice", "from": "1d", "to": "2d"}),
        days(),
        data={"where": "weekday(time) < 6", "derive": {"twice": "2 * x"}},
    ),
    "lags-table": Case(nested(single_index={"lags": "weather.temp", "from": "0h", "to": "12h"}), days(), OUTSIDE),
    "kernel": Case(kernel(), places()),
    "kernel-id": Case(kernel(), places(), data={"id": "key"}),
    "kernel-grid": Case(kernel(), places(on_grid=True)),
    "kernel-before": Case(kernel(before="sold"), places()),
    "kernel-geographic": Case(kernel(over=["lon", "lat"], geographic=True), places()),
    "kernel-covariate": Case(kernel("z"), places()),
    "kernel-covariate-id": Case(kernel("z"), places(), data={"id": "key"}),
    "kernel-table": Case(kernel("stations.z", match="slot"), places(), {"stations": stations()}),
    "smooth-of-index": Case(nested(exp_smooth={"single_index": ["weather.temp", "weather.wind"]}), days(), OUTSIDE),
    "index-of-smooth": Case(nested(single_index=[{"exp_smooth": "x"}, "b"]), days()),
    "index-of-kernel": Case(nested(single_index=[kernel()["smooth"], "z"]), places()),
}


@cache
def fitted(name):
    return CASES[name].fit()


def predict(run, data, **options):
    """With no warnings of rows that cannot be predicted, which some cases have on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestgam_cli.NestgamWarning)
        return run.predict(data, **options)


def assert_same(actual, expected, tolerance=1e-10):
    assert np.isfinite(np.asarray(expected, dtype=float)).any()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)
