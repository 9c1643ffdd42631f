"""Rule 3: rescaling and shifting change nothing but units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from behaviour.behaviour_cases import CASES, START, assert_same, fitted, nested, predict

# In the response's own unit, where the noise is 0.3; fits agree only as closely as they converge.
TOLERANCE = 1e-4


def in_other_units(frame, scale):
    """The coordinates share a scale, as an isotropic kernel asks. The other columns go the other way."""
    shared = {name: scale * (frame[name] + 300) for name in ("east", "north", "x", "temp", "sold") if name in frame}
    others = {name: (frame[name] - 70) / scale for name in ("a", "b", "z", "wind") if name in frame}
    return frame.assign(**shared, **others)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("name", CASES)
def test_covariates_and_the_response_may_have_any_unit(name, scale):
    case = CASES[name]
    frame = in_other_units(case.frame, scale).assign(y=scale * (case.frame.y + 1000))
    run = case.fit(frame, {key: in_other_units(table, scale) for key, table in case.tables.items()})
    actual, expected = predict(run, frame, se=True) / scale, predict(fitted(name), case.frame, se=True)
    assert run.converged
    assert_same(actual.mu - 1000, expected.mu, TOLERANCE)
    assert_same(actual[["mu_se", "sigma"]], expected[["mu_se", "sigma"]], TOLERANCE)


@pytest.mark.parametrize("name", ["index", "exp_smooth", "lag", "kernel"])
def test_zero_may_be_a_billion_away(name):
    case = CASES[name]
    frame = case.frame.assign(**{c: case.frame[c] + 1e9 for c in ("y", "x", "a", "east", "north") if c in case.frame})
    assert_same(predict(case.fit(frame), frame).mu - 1e9, predict(fitted(name), case.frame).mu, TOLERANCE)


@pytest.mark.parametrize(("day", "origin"), [(1e-9, 0), (1e9, -5e10), (1, 1e9), (0.1, 1e9), (1 / 365.25, 2021)])
def test_time_may_have_any_unit(day, origin):
    def timed(frame):
        return frame.assign(time=origin + day * ((frame.time - START) / pd.Timedelta("1D")))

    terms = {
        "exp_smooth": CASES["exp_smooth"].term,
        "exp_smooth-response": nested(exp_smooth="y", delay=day),
        "lags": nested(single_index={"lags": "x", "from": day, "to": 3 * day}),
    }
    for name, term in terms.items():
        case = replace(CASES[name], term=term, frame=timed(CASES[name].frame))
        assert_same(predict(case.fit(), case.frame), predict(fitted(name), CASES[name].frame), TOLERANCE)


def test_learnt_values_are_reported_in_the_new_units():
    def estimates(run):
        return run.transformations.set_index("parameter").estimate

    case = CASES["kernel"]
    in_metres = estimates(case.fit(case.frame.assign(east=1000 * case.frame.east, north=1000 * case.frame.north)))
    np.testing.assert_allclose(in_metres["bandwidth"], 1000 * estimates(fitted("kernel"))["bandwidth"], rtol=1e-4)
    case = CASES["index"]
    before, after = estimates(fitted("index")), estimates(case.fit(case.frame.assign(x=1000 * case.frame.x)))
    np.testing.assert_allclose(after[["x", "b"]] * [1000, 1], before[["x", "b"]], rtol=1e-4)


def test_the_zone_of_a_new_file_does_not_matter():
    case = CASES["exp_smooth"]
    frame = case.frame.assign(time=case.frame.time.dt.tz_localize("UTC"))
    abroad = frame[100:].assign(time=frame.time.dt.tz_convert("Asia/Kolkata"))
    assert_same(predict(case.fit(frame), abroad), predict(fitted("exp_smooth"), case.frame)[100:])
