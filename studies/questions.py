"""How often the intervals of `effect` cover the truth: the table `questions` of `studies.calibration`."""

import warnings

import numpy as np
import pandas as pd

import nestgam_cli
from nestgam_cli.arrays import Array
from studies.markdown import table
from studies.workers import on_all_cores

_ROWS = 400
_GRID = np.linspace(-0.8, 0.8, 33)
_TERMS = {
    "index": {"smooth": {"single_index": ["a", "b"]}},
    "memory": {"linear": {"exp_smooth": "a"}},
    "plain": {"smooth": "c"},
}


def _mean(a: Array, b: Array | float, c: Array | float, memory: Array) -> Array:
    return np.sin(2 * a + b) + 1.5 * memory + np.cos(3 * c)


def replicate(seed: int) -> dict[str, bool]:
    """Whether each interval or band of one fit covers. The column `a` feeds an index and a memory."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(-1, 1, (3, _ROWS))
    y = _mean(a, b, c, pd.Series(a).ewm(alpha=0.3, adjust=False).mean().to_numpy()) + rng.normal(0, 0.5, _ROWS)
    frame, at = pd.DataFrame({"t": np.arange(_ROWS), "a": a, "b": b, "c": c, "y": y}), {"b": 0, "c": 0}
    along, ends = _mean(_GRID, 0, 0, _GRID), np.array([0.5, -0.3])

    def covers(truth: Array | float, found: pd.DataFrame) -> bool:
        return bool(((found["lower"] <= truth + 1e-12) & (truth - 1e-12 <= found["upper"])).all())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestgam_cli.NestgamWarning)
        run = nestgam_cli.fit({"data": {"time": "t"}, "response": "y", "predictors": {"mu": _TERMS}}, frame)
        contrast = run.effect({"a": ends[0]}, against={"a": ends[1]}, at=at)
        nested = run.effect({"a": _GRID}, against={"a": 0}, at=at, simultaneous=True)
        plain = run.effect({"c": _GRID}, against={"c": 0}, simultaneous=True)
        return {
            "contrast through nested terms": covers(-np.diff(_mean(ends, 0, 0, ends))[0], contrast),
            "slope through nested terms": covers(2 * np.cos(1) + 1.5, run.effect({"a": 0.5}, at=at, slope=True)),
            "band of the mean": covers(along, run.effect({"a": _GRID}, at=at, simultaneous=True)),
            "band of a nested contrast": covers(along - 1, nested),
            "band of a plain contrast": covers(np.cos(3 * _GRID) - 1, plain),
        }


def question_rates(replicates: int) -> str:
    """A Markdown table."""
    shares = pd.DataFrame(on_all_cores(replicate, range(replicates))).mean()
    return table(["95% interval", "covers"], ([str(name), f"{share:.1%}"] for name, share in shares.items()))
