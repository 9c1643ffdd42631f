"""Simulated runs, each fitted once, that between them have every kind of term and transformation."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.errors import NestgamWarning

N = 500


def simulated():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.uniform(-1, 1, (N, 6)), columns=["a", "b", "c", "d", "east", "north"])
    frame["time"] = pd.date_range("2020-01-01", periods=N + 40, freq="h").delete(range(100, 500, 10))
    frame["g"] = rng.choice(["p", "q", "r"], N)
    frame["shop"] = [f"shop {j}" for j in rng.integers(45, size=N)]
    frame["size"] = rng.uniform(1, 3, N)
    frame["field"] = np.sin(3 * frame["east"]) + frame["north"] + rng.normal(0, 0.5, N)
    frame["y"] = (
        np.sin(2 * frame["a"] + frame["b"])
        + 3 * frame["c"].ewm(alpha=0.2, adjust=False).mean()
        + np.sin(3 * frame["east"])
        + frame["north"]
        + frame["d"] * frame["size"]
        + (frame["g"] == "q") * (1 + frame["d"] / 2)
        + 0.4 * frame["shop"].str.endswith(("1", "2", "3", "4"))
        + rng.normal(0, 0.3, N)
    )
    frame["price"] = np.exp(frame["y"] / 3 + 10)
    return frame


PLACE = ["east", "north"]
TERMS = {
    "ordinary": {
        "line": {"linear": "north"},
        "slopes": {"linear": "b", "by": "g"},
        "level": {"factor": "g"},
        "shop": {"random": "shop"},
        "tilt": {"random": "g", "slope": "d"},
        "curve": {"smooth": "a", "k": 6},
        "each": {"smooth": "east", "by": "g", "k": 5},
        "times": {"smooth": "d", "by": "size", "k": 5},
        "date": {"smooth": "time", "k": 4},
        "known": {"offset": "c"},
    },
    "surfaces": {
        "map": {"smooth": PLACE, "k": 12},
        "cube": {"tensor": ["a", "b", "d"], "k": 3},
        "past": {"distributed_lag": {"lags": "c", "from": "0h", "to": "3h"}, "k": [4, 3]},
    },
    "nested": {
        "index": {"smooth": {"single_index": ["a", "b"]}, "k": 6},
        "memory": {"smooth": {"exp_smooth": "c", "rate": ["gap"]}, "k": 4},
        "near": {"smooth": {"kernel_smooth": "log(price)", "over": PLACE, "neighbours": 10}, "k": 4},
        "space": {"smooth": PLACE, "k": 8},
    },
    "by": {
        "each": {"smooth": {"single_index": ["a", "b"]}, "by": "g", "k": 4},
        "times": {"smooth": {"single_index": ["d", "north"]}, "by": "size", "k": 4},
    },
    "additive": {
        "index": {"smooth": {"single_index": ["b", {"smooth": "a", "k": 5}]}, "k": 4},
        "memory": {"linear": {"exp_smooth": "c", "rate": {"s": {"smooth": "size", "k": 4}}}},
    },
    "composed": {
        "felt": {"linear": {"exp_smooth": {"single_index": ["c", "d"], "constraint": "positive"}}},
        "mixed": {"linear": {"single_index": ["a", {"exp_smooth": "b", "by": "g"}]}},
    },
    "smoothed kernel": {
        "felt": {"linear": {"exp_smooth": {"kernel_smooth": "c", "over": ["a"], "neighbours": 5}}},
    },
    "lags": {
        "lags": {"linear": {"single_index": {"lags": "c", "from": "0h", "to": "7h"}, "constraint": "decaying"}},
    },
    "ellipse": {"near": {"linear": {"kernel_smooth": "field", "over": PLACE, "neighbours": 15, "bandwidth": "full"}}},
    "adaptive": {
        "near": {
            "linear": {
                "kernel_smooth": "field",
                "over": PLACE,
                "neighbours": 15,
                "geographic": True,
                "bandwidth": {"by": ["size"]},
            }
        }
    },
    "fixed": {
        "index": {"smooth": {"single_index": ["a", "b"], "fixed": [2, 1]}, "k": 5},
        "memory": {"linear": {"exp_smooth": "c", "fixed": 0.8}},
        "near": {"linear": {"kernel_smooth": "field", "over": PLACE, "neighbours": 9, "fixed": 0.03}},
    },
}


def quiet_fit(spec, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NestgamWarning)
        return nestgam_cli.fit({"fit": {"starts": 1}} | spec, frame)


@pytest.fixture(scope="session")
def fit():
    return quiet_fit


@pytest.fixture(scope="session")
def frame():
    return simulated()


@pytest.fixture(scope="session")
def fitted(frame):
    @cache
    def run(case):
        spec = {"data": {"time": "time"}, "response": "log(price)" if case == "nested" else "y", "family": "gaussian"}
        return quiet_fit(spec | {"predictors": {"mu": TERMS[case]}}, frame)

    return run
