"""`half_life` bounds an exponential smooth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from transformation_cases import posed, smoothed

import nestgam_cli
from nestgam_cli import InputError
from nestgam_cli.graph import Parameters
from nestgam_cli.report.tables import figure_tables

TRUTH = 6.0  # hours, in a half-hourly series


def frame(slope=0.0):
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame({"time": pd.date_range("2021-01-01", periods=n, freq="30min"), "x": rng.normal(size=n)})
    data["u"] = np.resize([-1.0, 0.0, 1.0], n)
    omega = expit(-np.log(2 ** (0.5 / TRUTH) - 1) + slope * data.u.to_numpy())
    return data.assign(y=5 * smoothed(data.x, omega) + 0.2 * rng.normal(size=n))


def spec(**options):
    term = {"linear": {"exp_smooth": "x", **options}}
    return {"data": {"time": "time"}, "response": "y", "predictors": {"mu": {"s": term}}}


def results(run):
    return run.transformations.set_index("parameter")[["estimate", "lower", "upper"]]


def test_bounds_that_do_not_bind_change_next_to_nothing():
    free, bounded = (nestgam_cli.fit(spec(rate="u", half_life=each), frame(0.5)) for each in (None, ["3h", "12h"]))
    assert_allclose(results(bounded), results(free), rtol=0.005)
    panels = [figure_tables(run) for run in (free, bounded)]
    for name, columns in {"omega-u": ["estimate", "lower", "upper"], "series": ["smooth"]}.items():
        first, second = (each[f"term-mu-s-{name}"][columns] for each in panels)
        assert first.shape == second.shape
        assert_allclose(first, second, atol=2e-4)


@pytest.mark.parametrize(("bounds", "binding"), [((1, 4), 4), ((9, 48), 9)])
def test_a_bound_that_binds_is_an_ordinary_result(bounds, binding):
    run = nestgam_cli.fit(spec(half_life=[f"{each}h" for each in bounds]), frame())
    assert run.converged
    assert not [note for note in run.info["warnings"] if "autocorrelated" not in note]
    estimate, lower, upper = results(run).loc["half_life_hours"]
    assert bounds[0] <= lower <= estimate <= upper <= bounds[1]
    assert estimate == pytest.approx(binding, rel=0.01)
    assert_allclose(results(run).loc["omega"], 0.5 ** (0.5 / np.array([estimate, lower, upper])))
    fixed = nestgam_cli.fit(spec(fixed=0.5 ** (0.5 / estimate)), frame())
    assert_allclose(run.rows.mu, fixed.rows.mu, atol=1e-4)


def test_candidates_span_the_bounds_and_the_start_is_the_one_given():
    prepared, _ = posed(spec(half_life=["1h", "4d"], start=0.9), frame())
    smooth = next(prepared.model.terms()).term.curve.transformation

    def reported(parameters):
        return [each.to_user(each.node.value)[0] for each in smooth.quantities(Parameters(parameters))]

    candidates = smooth.candidates(np.random.default_rng(0))
    hours = sorted(reported(each)[1] for each in candidates)
    assert 1 < hours[0] < 2
    assert 48 < hours[-1] < 96
    assert reported(smooth.with_start(candidates)[0])[0] == pytest.approx(0.9)


def test_a_start_on_a_bound_and_very_wide_bounds_find_the_truth():
    for options in ({"half_life": ["30min", "2d"], "start": 0.5}, {"half_life": ["1ms", "10000d"]}):
        _, lower, upper = results(nestgam_cli.fit(spec(**options), frame())).loc["half_life_hours"]
        assert 5 < lower < TRUTH < upper < 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"half_life": "2h"}, "two bounds"),
        ({"half_life": ["1h", "2h", "3h"]}, "two bounds"),
        ({"half_life": ["2h", "1h"]}, "then a longer one"),
        ({"half_life": ["1h", "60min"]}, "then a longer one"),
        ({"half_life": [0, "1h"]}, "above zero"),
        ({"half_life": ["-1h", "1h"]}, "above zero|negative"),
        ({"half_life": [1, 5]}, "needs a unit"),
        ({"half_life": ["1h", "soon"]}, "not a duration"),
        ({"half_life": ["1h", "2h"], "fixed": 0.8}, "no use"),
        ({"half_life": ["30min", "1h"], "start": 0.9}, "from 0.5 to 0.707107"),
    ],
)
def test_bad_bounds_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        nestgam_cli.fit(spec(**options), frame())
