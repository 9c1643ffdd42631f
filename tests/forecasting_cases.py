"""Simulated series, and specs that fit them in a moment."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ZONE = "Europe/London"


def autoregression(rng, phi, count):
    """With innovations of unit variance."""
    return lfilter([1], [1, -phi], rng.normal(size=count + 200))[200:]


def days(count=400, seed=0, phi=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count)
    return pd.DataFrame({"time": pd.date_range("2020-01-01", periods=count), "x": x}).assign(
        y=10 + 2 * x + autoregression(rng, phi, count)
    )


def hours(count, step="6h", start="2020-01-01", zone=None, seed=0):
    """With a daily profile, and errors that last about a day."""
    rng, time = np.random.default_rng(seed), pd.date_range(start, periods=count, freq=step, tz=zone)
    x, phi = rng.normal(size=count), np.exp(-pd.Timedelta(step) / pd.Timedelta("20h"))
    errors = autoregression(rng, phi, count) * np.sqrt(1 - phi**2)
    return pd.DataFrame({"time": time, "x": x, "y": 20 + 3 * np.sin(time.hour / 4) + 2 * x + errors})


def panel(count=200):
    """Sites of different levels whose errors have a common part, shuffled."""
    common = np.random.default_rng(9).normal(size=count)
    sites = [days(count, seed).assign(site=site) for seed, site in enumerate("abc")]
    frame = pd.concat([each.assign(y=each.y + 20 * k + common) for k, each in enumerate(sites)])
    return frame.sample(frac=1, random_state=0, ignore_index=True)


def spec(terms=None, **keys):
    mu = {"x": {"linear": "x"}} | (terms or {})
    return {"data": {"time": "time"}, "response": "y", "predictors": {"mu": mu}} | keys


def lag(amount="1d", of="y"):
    return {"lag": {"linear": f'lag({of}, "{amount}")'}}


LEVEL = {"level": {"linear": {"exp_smooth": "y", "delay": "1d", "fixed": 0.7}}}
ADAPT = {"adapt": {"delay": "1d"}}
