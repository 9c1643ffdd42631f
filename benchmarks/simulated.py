"""Simulated tables of any length, with their specs."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy.signal import lfilter


def _written(directory: Path, spec: dict[str, Any], **tables: pd.DataFrame) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_parquet(directory / f"{name}.parquet")
    (directory / "spec.yaml").write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    return directory / "spec.yaml"


def five_smooths(directory: Path, count: int) -> Path:
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(5, count))
    mean = 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + 3 * np.exp(-40 * (x[2] - 0.3) ** 2) + np.cos(7 * x[3]) + x[4]
    rows = pd.DataFrame({f"x{j + 1}": each for j, each in enumerate(x)}).assign(y=rng.normal(mean, 2))
    terms = {name: {"smooth": name} for name in rows.columns[:5]}
    return _written(directory, {"data": "rows.parquet", "response": "y", "predictors": {"mu": terms}}, rows=rows)


def three_transformations(directory: Path, count: int) -> Path:
    """A location-scale model of about 150 coefficients."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform(0, 10, (200, 2)), columns=["east", "north"]).assign(wind=rng.normal(size=200))
    places = rng.uniform(0, 10, (2000, 2))
    weights = np.exp(-((places[:, None] - stations[["east", "north"]].to_numpy()) ** 2).sum(axis=2) / (2 * 0.5**2))
    place = rng.integers(len(places), size=count)
    wind = (weights @ stations["wind"].to_numpy() / weights.sum(axis=1))[place]
    u, x, temp = rng.normal(size=(8, count)), rng.uniform(size=(6, count)), rng.normal(size=count)
    index, inertia = np.linspace(0.6, -0.3, 8) @ u, 4 * lfilter([0.1], [1, -0.9], temp)
    mean = np.tanh(index) + 0.3 * inertia**2 + np.sin(2 * wind) + sum(np.sin((j + 3) * x[j]) for j in range(6))
    sigma = np.exp(0.3 * np.sin(5 * x[0]) + 0.5 * x[1] ** 2)
    columns = {f"u{j + 1}": each for j, each in enumerate(u)} | {f"x{j + 1}": each for j, each in enumerate(x)}
    rows = pd.DataFrame(columns).assign(
        t=np.arange(count), temp=temp, east=places[place, 0], north=places[place, 1], y=rng.normal(mean, sigma)
    )
    nested = {
        "index": {"single_index": "u?"},
        "inertia": {"exp_smooth": "temp"},
        "wind": {"kernel_smooth": "stations.wind", "over": ["east", "north"], "neighbours": 20},
    }
    spec = {
        "data": {"path": "rows.parquet", "time": "t", "tables": {"stations": "stations.parquet"}},
        "response": "y",
        "predictors": {
            "mu": {name: {"smooth": inner} for name, inner in nested.items()}
            | {f"x{j}": {"smooth": f"x{j}", "k": 16} for j in range(1, 7)},
            "sigma": {f"x{j}": {"smooth": f"x{j}"} for j in (1, 2)},
        },
    }
    return _written(directory, spec, rows=rows, stations=stations)


def serial(directory: Path, count: int) -> Path:
    """Two smooths and an exponential one, with autoregressive errors of 0.6."""
    rng = np.random.default_rng(0)
    a, b, temp, noise = rng.normal(size=(4, count))
    y = np.sin(a) + np.tanh(b) + np.tanh(3 * lfilter([0.2], [1, -0.8], temp)) + lfilter([1], [1, -0.6], noise)
    terms = {"a": {"smooth": "a"}, "b": {"smooth": "b"}, "inertia": {"smooth": {"exp_smooth": "temp"}}}
    spec = {"data": {"path": "rows.parquet", "time": "t"}, "response": "y", "errors": {"ar": 1}}
    rows = pd.DataFrame({"t": np.arange(count), "a": a, "b": b, "temp": temp, "y": y})
    return _written(directory, spec | {"predictors": {"mu": terms}}, rows=rows)


def spatial(directory: Path, count: int) -> Path:
    """Two smooths and a surface, and the neighbours' residuals for the detail that the surface misses."""
    rng = np.random.default_rng(0)
    a, b, east, north = rng.uniform(size=(4, count))
    waves = np.sqrt(count) / 2  # so that a wave is as many rows wide at any size
    mean = np.sin(5 * a) + b**2 + np.sin(4 * east) * north + np.sin(waves * east) * np.cos(waves * north)
    terms = {"a": {"smooth": "a"}, "b": {"smooth": "b"}, "place": {"smooth": ["east", "north"], "k": 60}}
    nearby = {"nearby": {"smooth": {"residual_smooth": ["east", "north"]}}}
    rows = pd.DataFrame({"a": a, "b": b, "east": east, "north": north, "y": rng.normal(mean)})
    spec = {"data": "rows.parquet", "response": "y", "predictors": {"mu": terms | nearby}}
    return _written(directory, spec, rows=rows)


def many_levels(directory: Path, levels: int, crossed: int = 0, nested: bool = False) -> Path:
    """Two smooths and a random intercept of standard deviation 0.7, with 12.5 rows a level."""
    rng, count = np.random.default_rng(0), 25 * levels // 2
    a, b, c, d = rng.uniform(-1, 1, (4, count))
    rows = pd.DataFrame({"a": a, "b": b, "g": rng.integers(levels, size=count)})
    mean = np.sin(3 * a) + b**2 + rng.normal(0, 0.7, levels)[rows["g"]]
    terms: dict[str, Any] = {"a": {"smooth": "a"}, "b": {"smooth": "b"}, "g": {"random": "g"}}
    if crossed:
        rows["h"], terms["h"] = rng.integers(crossed, size=count), {"random": "h"}
        mean += rng.normal(0, 0.4, crossed)[rows["h"]]
    if nested:
        rows["c"], rows["d"], terms["index"] = c, d, {"smooth": {"single_index": ["c", "d"]}}
        mean += np.sin(1.6 * c - 1.2 * d)
    spec = {"data": "rows.parquet", "response": "y", "predictors": {"mu": terms}}
    return _written(directory, spec, rows=rows.assign(y=rng.normal(mean)))


def many_curves(directory: Path, levels: int) -> Path:
    """A smooth for each level, with 100 rows and a smoothing parameter of its own."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=100 * levels), "g": rng.integers(levels, size=100 * levels)})
    terms = {"g": {"factor": "g"}, "curves": {"smooth": "x", "by": {"factor": "g"}}}
    spec = {"data": "rows.parquet", "response": "y", "predictors": {"mu": terms}}
    return _written(directory, spec, rows=rows.assign(y=rng.normal(np.sin(rows["x"]), 0.7)))
