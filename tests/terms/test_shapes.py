"""Curves with a shape: ordinary, outer, and inside an index."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_close, differences, laml_function
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from transformation_cases import posed, smoothed

import nestgam_cli
from nestgam_cli.bases import BASES
from nestgam_cli.bases.outer import OuterSpline
from nestgam_cli.bases.shapes import inequalities, outer_pieces
from nestgam_cli.engine.coefficients import Coefficients, Constraint
from nestgam_cli.engine.feasible import nearest_inside
from nestgam_cli.engine.prior import Prior

ROWS = 300
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
WIDE = np.linspace(-12, 12, 2001)
INDEX = {"single_index": ["a", "b"]}


@cache
def frame():
    rng = np.random.default_rng(0)
    columns = pd.DataFrame(rng.uniform(-2, 2, (ROWS, 2)), columns=["a", "b"])
    return columns.assign(g=rng.choice(list("pq"), ROWS), t=np.arange(ROWS), noise=rng.normal(0, 0.2, ROWS))


def hinge(u):
    return np.maximum(u, 0)


def model(term, truth, **others):
    others |= {"height": {"factor": "g"}} if term.get("by") == "g" else {}
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"it": term, **others}}}
    return spec, frame().assign(y=truth + frame()["noise"])


def assert_shape(values, shape):
    order, sign = SHAPES[shape]
    assert (sign * np.diff(values, order)).min() > -1e-13 * np.abs(values).max()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["pspline", "cubic", 2, 10, 80])
def test_the_inequalities_give_the_shape_everywhere(kind, shape):
    if isinstance(kind, str):
        basis = BASES[kind].build(frame()[["a"]].to_numpy() ** 3, 12)
        pieces, design = basis.pieces(np.eye(12)), basis.design(WIDE[:, None])
    else:
        spline = OuterSpline.build(kind, 6.0)
        pieces, design = outer_pieces(spline), spline.at(WIDE).basis().T
    constraint = Constraint(slice(None), inequalities(pieces, shape))
    for start in 1e3 * np.random.default_rng(0).normal(size=(5, design.shape[1])):
        inside = nearest_inside(constraint, start, np.eye(len(start)))[0]
        assert (constraint.matrix @ inside > 0).all()
        assert_shape(design @ inside, shape)


def test_the_barrier_has_its_exact_derivatives():
    rng = np.random.default_rng(1)
    constraints = [Constraint(slice(1, 4), rng.uniform(size=(5, 3)))]
    prior = Prior(Coefficients.named(list("abcd")), np.zeros(0), constraints=constraints)
    at = rng.uniform(0.05, 0.2, 4)
    assert_close(prior.gradient(at), differences(prior.value, at), 1e-7)
    assert_close(prior.precision(at), -differences(prior.gradient, at), 1e-7)
    assert prior.value(-at) == -np.inf


@pytest.mark.parametrize("shape", SHAPES)
def test_the_mode_is_that_of_scipys_constrained_optimiser(shape):
    at, log_lambdas = laml_function(posed(*model({"smooth": "a", "shape": shape, "k": 8}, np.sin(2 * frame()["a"])))[1])
    laml = at(log_lambdas)
    [constraint], zeta = laml.prior.barrier.constraints, laml.coefficients
    mean = slice(0, constraint.columns.stop)
    hessian = (np.asarray(laml.information) + np.asarray(laml.prior.gaussian_precision))[mean, mean]
    gradient = (laml.point.gradient + laml.prior.free_gradient(zeta))[mean]
    inside = {"type": "ineq", "fun": lambda step: constraint.matrix @ (zeta[mean] + step)[constraint.columns]}
    exact = minimize(lambda step: step @ (hessian @ step / 2 - gradient), 0 * gradient, constraints=inside, tol=1e-10)
    assert exact.success
    assert gradient @ np.linalg.solve(hessian, gradient) > 1  # so the constraint binds
    assert exact.x @ hessian @ exact.x < 0.1**2


A, B = frame()["a"], frame()["b"]
Z = 0.6 * A - 0.8 * B
# Each case is a term, its true effect, and the shape that this has along `a`.
CASES = {
    "rising": ({"smooth": "a", "shape": "increasing"}, expit(6 * A), "increasing"),
    "falling": ({"smooth": "a", "shape": "decreasing", "basis": "cubic"}, hinge(-A), "decreasing"),
    "convex": ({"smooth": "a", "shape": "convex", "basis": "adaptive"}, np.abs(A), "convex"),
    "concave times": ({"smooth": "a", "shape": "concave", "by": "b + 3"}, -hinge(A) * (B + 3) / 3, "concave"),
    "by": ({"smooth": "a", "shape": "increasing", "by": "g"}, np.tanh(2 * A) * (frame()["g"] == "p"), "increasing"),
    "outer rising": ({"smooth": INDEX, "shape": "increasing"}, np.tanh(2 * Z), "increasing"),
    "outer falling": ({"smooth": INDEX, "shape": "decreasing"}, np.tanh(2 * Z), "increasing"),
    "outer convex": ({"smooth": INDEX, "shape": "convex"}, np.logaddexp(0, 4 * Z) / 4, "convex"),
    "entry": (
        {"smooth": {"single_index": ["b", {"smooth": "a", "shape": "increasing"}]}, "shape": "decreasing"},
        -np.tanh(hinge(A) - B),
        "decreasing",
    ),
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case):
    return nestgam_cli.fit(*model(*CASES[case][:2]))


@every_case
def test_it_recovers_its_effect_with_no_warning(case):
    run = fitted(case)
    assert run.converged and not run.info["warnings"] and "`shape`" not in str(run.info["notes"])
    assert np.std(run.rows["mu"] - CASES[case][1]) < 0.05
    assert run.terms["p_value"][0] < 1e-6


@every_case
def test_a_stored_run_keeps_the_shape_far_beyond_the_data(case, tmp_path):
    run = nestgam_cli.load(fitted(case).save(tmp_path / "run"))
    assert_allclose(run.predict(frame())["mu"], fitted(case).rows["mu"], atol=1e-9)
    for level in "pq":
        assert_shape(run.predict(pd.DataFrame({"a": WIDE, "b": 0.5, "g": level}))["mu"].to_numpy(), CASES[case][2])


@every_case
def test_laml_has_its_exact_gradient(case):
    at, log_lambdas = laml_function(posed(*model(*CASES[case][:2]))[1])
    numerical = differences(lambda each: at(each).value, log_lambdas, step=1e-3)
    assert_allclose(at(log_lambdas).gradient, numerical, rtol=1e-4, atol=1e-4)


def test_a_shape_settles_the_sign_of_an_index():
    rising, falling, convex = (
        fitted(f"outer {case}").transformations["estimate"].to_numpy() for case in ("rising", "falling", "convex")
    )
    assert rising[0] > 0 > rising.sum()  # against the usual rule
    assert_allclose(falling, -rising, atol=1e-3)
    assert convex.sum() > 0


def test_an_entry_alone_settles_the_sign_too():
    term = {"smooth": {"single_index": ["b", {"smooth": "a", "shape": "increasing"}]}}
    run = nestgam_cli.fit(*model(term, truth := np.sin(hinge(A) / 2 - B)))
    assert np.std(run.rows["mu"] - truth) < 0.05
    assert run.transformations["estimate"][0] < 0


def test_each_of_two_smooths_of_one_series_finds_the_memory_that_has_its_shape():
    truth = hinge(smoothed(A, 0.3)) - 3 * hinge(smoothed(A, 0.9))
    up, down = ({"smooth": {"exp_smooth": "a"}, "shape": shape} for shape in ("increasing", "decreasing"))
    for first, second, omegas in ((up, down, [0.3, 0.9]), (down, up, [0.9, 0.3])):
        found = nestgam_cli.fit(*model(first, truth, other=second)).transformations
        assert_allclose(found.query("parameter == 'omega'")["estimate"], omegas, atol=0.07)


def test_an_enlarged_curve_keeps_its_shape():
    run = nestgam_cli.fit(*model({"smooth": INDEX, "shape": "increasing"}, 3 * np.tanh(8 * Z)))
    assert run.converged and "too coarse" in run.info["notes"][0]
    assert_shape(run.predict(pd.DataFrame({"a": WIDE, "b": 0.0}))["mu"].to_numpy(), "increasing")


@pytest.mark.parametrize("by", [None, "g"])
def test_a_curve_that_is_flat_altogether_is_an_ordinary_result(by):
    run = nestgam_cli.fit(*model({"smooth": "a", "shape": "increasing", "by": by}, -0.05 * A))
    predicted = run.predict(frame(), se=True, terms=True)
    assert run.converged and not run.info["warnings"]
    assert np.ptp(predicted["mu.it"]) < 1e-3 and run.terms["edf"][0] < 0.01 and run.terms["p_value"][0] > 0.9
    # The band is that of a straight line, and does not close.
    widths = predicted["mu_upper"] - predicted["mu_lower"]
    assert widths[A.idxmax()] > 1.5 * widths[A.abs().idxmin()]


def test_data_that_go_against_the_shape_are_noted():
    run = nestgam_cli.fit(*model({"smooth": "a", "shape": "convex"}, -hinge(A) / 2))
    assert run.converged and "mu.it: the data go against its `shape`" in run.info["notes"][0]


def test_a_test_of_many_flat_curves_keeps_its_level():
    rng = np.random.default_rng(2)
    spec, rows = model({"smooth": "a", "shape": "convex", "by": "g", "k": 8}, 0.0)
    p_values = np.array(
        [nestgam_cli.fit(spec, rows.assign(y=rng.normal(size=ROWS))).terms["p_value"][0] for _ in range(20)]
    )
    assert 0.3 < p_values.mean() < 0.75 and p_values.min() > 1e-3


def test_a_scale_takes_a_shape():
    spec, rows = model({"linear": "b"}, 0.0)
    spec["predictors"]["sigma"] = {"it": {"smooth": "a", "shape": "increasing"}}
    run = nestgam_cli.fit(spec, rows.assign(y=rows["noise"] * np.exp(hinge(A))))
    assert run.converged and np.std(np.log(run.rows["sigma"]) - hinge(A)) < 0.12
    assert_shape(run.rows["sigma"].to_numpy()[np.argsort(A)], "increasing")


def test_many_levels_fit_alike_in_both_algebras(monkeypatch):
    spec, rows = model({"smooth": "a", "shape": "increasing", "by": "g", "k": 6, "lambda": 3}, hinge(A))
    rows["g"] = [f"level {i % 10}" for i in range(ROWS)]
    dense = nestgam_cli.fit(spec, rows)
    monkeypatch.setattr("nestgam_cli.model.design._FEWEST_ELIMINATED", 1)
    blocked = nestgam_cli.fit(spec, rows)
    assert blocked.model.eliminated and not dense.model.eliminated
    assert_allclose(blocked.rows["mu"], dense.rows["mu"], atol=1e-4)
    assert_allclose(blocked.terms["edf"], dense.terms["edf"], rtol=1e-3)


def test_another_term_cannot_take_a_rising_curves_slope():
    run = nestgam_cli.fit(*model({"linear": "a"}, np.sin(2 * A), curve={"smooth": "a", "shape": "increasing"}))
    assert any("mu.it" in message and "held at zero" in message for message in run.info["warnings"])
    assert_shape(run.rows["mu"].to_numpy()[np.argsort(A)], "increasing")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"smooth": ["a", "b"]}, "a smooth of one covariate"),
        ({"smooth": "a", "basis": "cyclic"}, "cannot keep a `shape`"),
        ({"smooth": "a", "shape": "rising"}, "Did you mean 'increasing'"),
        ({"smooth": "2 * b"}, "repeats that of another term with a `shape`"),
    ],
)
def test_what_cannot_have_a_shape_is_refused(term, message):
    with pytest.raises(nestgam_cli.InputError, match=message):
        nestgam_cli.fit(*model({"shape": "increasing"} | term, A, other={"smooth": "b", "shape": "increasing"}))


def test_a_sharp_step_is_fitted_better_than_by_a_free_curve():
    spec, rows = model({"smooth": "a"}, truth := expit(8 * A))
    free, shaped = (nestgam_cli.fit(spec, rows, overrides=each) for each in ([], ["predictors.mu.it.shape=increasing"]))
    assert np.diff(free.rows["mu"].to_numpy()[np.argsort(A)]).min() < 0
    assert np.std(shaped.rows["mu"] - truth) < 0.9 * np.std(free.rows["mu"] - truth)


@pytest.mark.parametrize("shape", ["increasing", "decreasing"])
@pytest.mark.parametrize("other", ["b", {"exp_smooth": "b"}])
def test_a_shaped_entry_in_a_learnt_margin_takes_either_sign(shape, other):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"]).assign(t=np.arange(300))
    truth = (frame["a"] + 2 * np.tanh(frame["c"])) * (1 + frame["b"].ewm(alpha=0.9).mean() / 3)
    index = {"single_index": ["a", {"smooth": "c", "shape": shape, "k": 6}]}
    spec = {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"it": {"tensor": [other, index], "k": 3}}}}
    run = nestgam_cli.fit(spec, frame.assign(y=rng.normal(truth, 0.3)))
    assert run.converged
    assert np.std(run.predict(frame)["mu"] - truth) < 0.15
