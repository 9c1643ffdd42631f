"""The warning that a response can come back is given exactly when changing it changes the row's own covariate."""

import numpy as np
import pandas as pd
import pytest
from transformation_cases import posed

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"t": np.arange(40.0), "x": RNG.normal(size=40), "y": RNG.normal(size=40)})
RESTRICTIONS = [
    *({"over": over} for over in (["x", "t"], ["t", "x"], ["t"], ["x"])),
    *({"before": before} for before in ("t", "-t", "t % 7", "t // 7", "copy", "x")),
    *({"match": match} for match in ("t % 2", "t % 3", "t // 7")),
    {"match": "t % 2", "before": "t"},
]


def covariate(transformation, frame):
    data = {"time": "t", "derive": {"past": "lag(y, 1)"}}
    spec = {"data": data, "response": "y", "predictors": {"mu": {"k": {"linear": transformation}}}}
    prepared, _ = posed(spec, frame.assign(copy=frame.t))
    values = next(prepared.model.terms()).term.argument.values(prepared.train)
    return pd.Series(values, prepared.train.positions), any("own response" in note for note in prepared.dataset.notes)


@pytest.mark.parametrize("restriction", RESTRICTIONS, ids=str)
@pytest.mark.parametrize("value", ["lag(y, 1)", "lag(past, 1)", "y + lag(Y, 1)", "lag(x, 1)", "y", "smoothed"])
def test_the_warning_is_given_exactly_when_a_response_comes_back(value, restriction):
    kernel = {"kernel_smooth": "y" if value == "smoothed" else value, "over": ["x"], "fixed": 5} | restriction
    transformation = {"exp_smooth": kernel, "fixed": 0.5} if value == "smoothed" else kernel
    values, warned = covariate(transformation, FRAME)

    def returns(row):
        changed = covariate(transformation, FRAME.assign(y=FRAME.y + (FRAME.index == row)))[0]
        return abs(changed[row] - values[row]) > 1e-9

    assert warned == any(returns(row) for row in range(17, 22) if row in values)
