"""Surfaces with learnt margins: derivatives, recovery of a truth, stored runs, figures and guards."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_close, assert_laml_gradient, assert_likelihood_derivatives, differences
from numpy.testing import assert_allclose
from scipy.interpolate import griddata
from transformation_cases import PLACE, covariates, posed, smoothed

import nestgam_cli
from nestgam_cli.bases.principal import learnt_margin
from nestgam_cli.engine import problem as problems
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.third_order import trace_gradient
from nestgam_cli.report.tables import sections

MEMORY, INDEX = {"exp_smooth": "x4"}, {"single_index": ["x1", "x3"]}
NEARBY = {"kernel_smooth": "y", "over": PLACE, "neighbours": 10}
OMEGA, NOISE = 0.7, 0.2


def standardised(values):
    return np.asarray((values - values.mean()) / values.std())


def simulated(rows, seed=0):
    rng = np.random.default_rng(seed)
    frame = covariates(rng, rows)
    return frame.assign(
        hour=frame["t"] % 24,
        g=rng.choice(["a", "b"], rows),
        w=rng.uniform(0.5, 2, rows),
        noise=rng.normal(0, NOISE, rows),
        felt=standardised(smoothed(frame["x4"], OMEGA)),
        mixed=standardised(frame["x1"] - 2 * frame["x3"]),
    )


def spec_of(term, **more):
    return {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"it": term}}} | more


DAILY = {"basis": "cyclic", "period": [[0, 24]]}
# Each case is a term and its true effect.
CASES = {
    "hour": (
        {"tensor": [MEMORY, "hour"], "k": [6, 7]} | DAILY,
        lambda d: np.tanh(d["felt"]) * (1 + np.sin(d["hour"] * np.pi / 12)) + np.cos(d["hour"] * np.pi / 12),
    ),
    "index second": ({"tensor": ["u", INDEX]}, lambda d: np.sin(d["mixed"] + d["u"])),
    "two": ({"tensor": [MEMORY, INDEX]}, lambda d: np.tanh(d["felt"]) * d["mixed"] + np.cos(d["mixed"])),
    "smooth of two": ({"smooth": [INDEX, MEMORY]}, lambda d: np.sin((d["felt"] + d["mixed"]) / 1.5)),
    "interaction": ({"tensor": [MEMORY, "u"], "interaction_only": True}, lambda d: np.sin(d["felt"]) * d["u"] * 2),
    "levels": (
        {"tensor": [MEMORY, "u"], "by": "g", "k": [5, 3]},
        lambda d: np.where(d["g"] == "a", d["felt"] * d["u"], d["u"] - np.tanh(d["felt"])),
    ),
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case):
    term, truth = CASES[case]
    frame = simulated(600)
    frame = frame.assign(truth=truth(frame), y=truth(frame) + frame["noise"])
    return nestgam_cli.fit(spec_of(term), frame), frame


@pytest.mark.parametrize(
    "term",
    [
        {"tensor": ["u", MEMORY], "k": 4, "by": "w", "shrink": True},
        {"tensor": [INDEX, "u", MEMORY], "k": 3},
        {"tensor": [NEARBY, MEMORY, INDEX], "k": 3, "interaction_only": True, "by": "g"},
        {"smooth": [INDEX, {"single_index": ["x2", "u"]}], "k": 16},
    ],
)
def test_the_derivatives_are_exact(term):
    frame = simulated(150)
    frame["y"] = np.tanh(frame["felt"]) * (frame["mixed"] + 1) + frame["mixed"] + frame["u"] + frame["noise"]
    problem = posed(spec_of(term, weights="w"), frame)[1]
    assert_likelihood_derivatives(problem, 0.3 * np.random.default_rng(1).normal(size=problem.size))
    if len(problem.nested[0].margins) < 3:
        assert_laml_gradient(problem)


def test_the_derivatives_across_blocks_that_look_back(monkeypatch):
    monkeypatch.setattr(problems, "row_blocks", lambda rows, *_: [slice(0, 52), slice(52, rows)])
    frame = simulated(100).eval("y = felt * mixed + noise")
    problem = posed(spec_of({"tensor": [INDEX, "u", MEMORY], "k": 3}, errors={"ar": 2}), frame, scale="marginal")[1]
    point = Point(problem, 0.3 * np.random.default_rng(1).normal(size=problem.size))
    hessian = point.outer_product_information * 1
    hessian.add_prior(np.full(problem.size, 3000.0), problem.coefficients.stacked_penalties, np.ones(4))
    covariance = hessian.factor(problem.dispersion_columns).covariance()

    def everything(at):
        near = Point(problem, at)
        return np.r_[-covariance.product_diagonal(near.information).sum(), near.gradient]

    numerical = differences(everything, point.coefficients)
    assert_close(point.information, -numerical[:, 1:], 1e-6)
    assert_close(trace_gradient(point, covariance), numerical[:, 0], 1e-6)


@pytest.mark.parametrize("size", [3, 7, 28, 60])
def test_a_learnt_margin_is_orthonormal_and_even_and_odd_in_turn(size):
    spline, z = learnt_margin(size, 6.0), np.linspace(-6, 6, 4001)
    values, density = spline.at(z).basis(), np.exp(-z * z / 2)
    assert_allclose((values * density) @ values.T / density.sum(), np.eye(size), atol=1e-3)
    assert_close(values[:, ::-1], values * (-1.0) ** np.arange(size)[:, None], 1e-8)
    assert_allclose(values[:2], [np.ones(len(z)), z], atol=1e-5)


@every_case
def test_it_recovers_the_truth_with_no_start(case):
    run, frame = fitted(case)
    assert run.converged and run.terms["p_value"][0] < 1e-10
    assert np.std(run.rows["mu"] - frame["truth"]) < 0.3 * NOISE
    # The sign is set by the rule that the standardised weights sum to a positive number.
    spread = (frame["x1"] - 2 * frame["x3"]).std(ddof=0)
    truth = {"omega": OMEGA, "x1": -1 / spread, "x3": 2 / spread}
    found = run.transformations.assign(truth=lambda t: t["parameter"].str.split(".").str[-1].map(truth)).dropna()
    assert len(found) and (found["upper"] - found["lower"] < 0.12).all()
    assert (abs(found["estimate"] - found["truth"]) < 0.8 * (found["upper"] - found["lower"])).all()


@every_case
def test_a_stored_run_predicts_the_same(case, tmp_path):
    run, frame = fitted(case)
    predicted = nestgam_cli.load(run.save(tmp_path / "run")).predict(frame, terms=True, se=True)
    assert_allclose(predicted["mu"], run.rows["mu"], atol=1e-9)
    assert_allclose(predicted["mu.intercept"] + predicted["mu.it"], predicted["mu"], atol=1e-9)


@pytest.mark.parametrize("case", ["index second", "two", "levels"])
def test_the_figure_shows_the_term_in_the_units_of_its_margins(case):
    run, frame = fitted(case)
    learnt = run.transformations.set_index(run.transformations["parameter"].str.split(".").str[-1])["estimate"]
    memory = smoothed(frame["x4"], learnt.get("omega", 0))
    index = (frame[["x1", "x3"]] - frame[["x1", "x3"]].mean()) @ learnt.reindex(["x1", "x3"])
    points = np.column_stack({"two": (memory, index), "levels": (memory, frame["u"])}.get(case, (frame["u"], index)))
    [section] = [each for each in sections(run) if each.title == "mu.it"]
    table = [panel for panel in section.panels if "-map" in panel.name][-1].table
    shown = griddata((table["x"][::7], table["y"][::7]), table["estimate"][::7], points)
    errors = (shown - run.predict(frame, terms=True)["mu.it"])[(frame["g"] == "b") | (case != "levels")]
    assert np.nanquantile(np.abs(errors), 0.9) < 0.02


def test_a_coarse_margin_grows_or_is_named():
    frame = simulated(600).assign(y=lambda d: np.sin(3 * d["felt"]) * (1 + d["u"] / 2) + d["noise"])
    grown = nestgam_cli.fit(spec_of({"tensor": [MEMORY, "u"]}), frame)
    assert next(grown.model.terms()).term.curve.spline.size > 7
    assert np.std(grown.rows["mu"] - frame["y"]) < 1.05 * NOISE
    kept = nestgam_cli.fit(spec_of({"tensor": [MEMORY, "u"], "k": [6, 3]}), frame)
    assert any("a learnt margin's k = 12 would raise LAML" in warning for warning in kept.info["warnings"])


def test_the_p_value_is_about_the_learnt_margin():
    frame = simulated(300).assign(y=lambda d: np.sin(3 * d["u"]) + d["noise"])
    run = nestgam_cli.fit(spec_of({"tensor": [MEMORY, "u"]}), frame)
    assert run.terms["p_value"][0] > 0.05
    assert any("does not test the effect of u" in warning for warning in run.info["warnings"])


def test_lambda_follows_the_order_of_the_margins():
    frame = simulated(300).assign(y=lambda d: np.cos(d["felt"]) + d["felt"] + np.cos(3 * d["u"]) + d["noise"])
    run = nestgam_cli.fit(spec_of({"tensor": ["u", MEMORY], "lambda": [1e9, 0.1]}), frame)
    residuals = frame["y"] - run.rows["mu"]
    assert np.corrcoef(residuals, np.cos(3 * frame["u"]))[0, 1] > 0.85
    assert abs(np.corrcoef(residuals, np.cos(frame["felt"]))[0, 1]) < 0.05


EVERYONE = {"kernel_smooth": "y", "over": PLACE, "neighbours": 119, "start": 100}


@pytest.mark.parametrize(
    ("other", "interaction_only"), [("u", False), (INDEX, False), ("u", True), (EVERYONE | {"over": ["u", "x2"]}, True)]
)
def test_a_margin_cannot_hand_a_row_its_own_response(other, interaction_only):
    """With every other row as a neighbour, the average is a constant less the row's own share."""
    frame = simulated(120).assign(y=lambda d: d["noise"] + d["mixed"] / 10)
    spec = spec_of({"tensor": [other, EVERYONE], "k": 4, "interaction_only": interaction_only})
    run = nestgam_cli.fit(spec, frame, overrides=["predictors.sigma={u: {smooth: u, k: 5}}"] * interaction_only)
    assert np.median(np.abs(frame["y"] - run.rows["mu"])) > 0.5 * NOISE
    assert any("held at zero" in warning for warning in run.info["warnings"])


def test_margins_that_share_their_columns_are_named():
    run = nestgam_cli.fit(spec_of({"tensor": [INDEX, "x1"], "k": 3}), simulated(100).eval("y = mixed + noise"))
    assert any("can take in any multiple of the margin x1" in warning for warning in run.info["warnings"])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"tensor": [MEMORY]}, "is a `smooth` of it"),
        ({"tensor": [MEMORY, "u"], "basis": ["cyclic", "cubic"]}, "cannot be cyclic"),
        ({"tensor": [MEMORY, INDEX], "basis": "pspline"}, "cannot be pspline"),
        ({"tensor": [MEMORY, "u"], "k": [99, 3]}, "at most 60"),
        ({"tensor": [MEMORY, "u"], "lambda": [1, 2, 3]}, "3 values, and the term has 2"),
        ({"smooth": [MEMORY, "u"], "k": 5}, "at least 9"),
        ({"smooth": [MEMORY, "u"], "knot_range": 4}, "knot_range"),
    ],
)
def test_what_is_refused(term, message):
    with pytest.raises(nestgam_cli.InputError, match=message):
        nestgam_cli.fit(spec_of(term), pd.DataFrame(simulated(50)).eval("y = noise"))
