"""The average of neighbours' residuals: its value, the slopes beside it, its leaks, and every family."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import nestgam_cli
from nestgam_cli.errors import InputError
from nestgam_cli.model.backfitting import Backfitting
from nestgam_cli.report.tables import figure_tables
from studies.spatial import PLACE, SLOPE, correlated, fields

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
NEARBY = {"residual_smooth": PLACE, "kernel": "exponential", "neighbours": 20}
SPREAD = NEARBY | {"of": "spread"}
SURFACE = {"smooth": PLACE, "k": 60}


def spec(mu=None, sigma=None, **more):
    predictors = {"mu": {"x": {"linear": "x"}, "nearby": {"linear": NEARBY}} | (mu or {})}
    predictors["mu"] = {name: term for name, term in predictors["mu"].items() if term}
    return {"response": "y", "predictors": predictors | ({"sigma": sigma} if sigma else {})} | more


def coefficient(run, term):
    own = run.coefficients.query("predictor == 'mu' and term == @term").iloc[-1]
    return own["estimate"], own["std_error"]


@pytest.fixture(scope="module")
def frame():
    return correlated(np.random.default_rng(3), 400)


@pytest.mark.parametrize("is_rough", [False, True])
def test_the_fit_is_that_of_least_squares_in_all_its_parameters(frame, is_rough):
    from scipy.optimize import least_squares

    frame = frame.assign(x=np.random.default_rng(0).normal(size=len(frame))) if is_rough else frame
    run = nestgam_cli.fit(spec(), frame)
    bandwidth, shrinkage = run.transformations["estimate"]
    distances = cdist(frame[PLACE], frame[PLACE]) + np.diag(np.full(len(frame), np.inf))
    kernel = np.exp(-distances / bandwidth) * (distances <= np.sort(distances)[:, [19]])
    averaging = kernel / (kernel.sum(axis=1, keepdims=True) + shrinkage)

    def misfit(p):
        residuals = (frame["y"] - p[1] * frame["x"]).to_numpy()
        return residuals - p[0] - p[2] * averaging @ (residuals - residuals.mean())

    exact = least_squares(misfit, np.zeros(3))
    # In a conditional autoregression with weights A, the misfits have a covariance of σ² (I − A).
    influence = np.linalg.pinv(exact.jac)[1]
    shared = -exact.x[2] * influence @ averaging @ influence / (influence @ influence)
    assert shared > 0.15 if is_rough else shared < 0.1
    error = np.sqrt((influence @ influence) * (1 + max(shared, 0)) * np.mean(exact.fun**2))
    assert coefficient(run, "x")[0] == pytest.approx(exact.x[1], abs=0.1 * error)
    assert coefficient(run, "x")[1] == pytest.approx(error, rel=0.03)
    np.testing.assert_allclose(frame["y"] - run.rows["mu"], exact.fun, atol=0.02)


@pytest.mark.parametrize(
    "term", [{"linear": "z"}, {"smooth": "z"}, {"smooth": "z", "shrink": True}, {"smooth": "z", "by": "h"}]
)
def test_every_kind_of_test_allows_for_the_neighbours_shared_scores(frame, term, monkeypatch):
    rng = np.random.default_rng(1)
    z = rng.normal(size=len(frame))
    frame = frame.assign(z=z, h=rng.choice(["a", "b"], len(frame)), y=frame["y"] + 0.15 * z)

    def surprise():
        return -np.log(nestgam_cli.fit(spec({"other": term}), frame).terms.set_index("term").loc["other", "p_value"])

    allowed = surprise()
    monkeypatch.setattr(Backfitting, "_shared_scores", lambda *_: None)
    assert 0.65 < allowed / surprise() < 0.9


def test_the_slope_is_whole_where_a_kernel_of_the_response_halves_it():
    frames = [correlated(np.random.default_rng(seed), 300) for seed in range(10)]
    slopes = [coefficient(nestgam_cli.fit(spec(), each), "x")[0] for each in frames]
    assert np.mean(slopes) == pytest.approx(SLOPE, abs=0.07)  # three standard errors
    kernel = {"linear": {"kernel_smooth": "y", "over": PLACE, "neighbours": 20}}
    run = nestgam_cli.fit(spec({"nearby": kernel}), frames[0])
    assert any("conditional on the neighbours" in note and "residual_smooth" in note for note in run.info["notes"])


def test_test_responses_change_nothing_and_a_stored_run_predicts_the_same(frame, tmp_path):
    frame = frame.assign(test=frame.index % 4 == 0, x=frame["x"].mask(frame.index % 17 == 1))
    both = spec({"space": SURFACE | {"k": 12}}, {"nearby": {"linear": SPREAD}}, split={"test": "test"})
    run, other = (nestgam_cli.fit(both, frame.assign(y=frame["y"] + shift * frame["test"])) for shift in (0, 50))
    pd.testing.assert_frame_equal(run.rows[["mu", "sigma"]], other.rows[["mu", "sigma"]])
    stored = nestgam_cli.load(run.save(tmp_path / "run"))
    predicted = stored.predict(frame.iloc[run.rows["row"]].drop(columns="y"))
    np.testing.assert_allclose(predicted[["mu", "sigma"]], run.rows[["mu", "sigma"]], atol=1e-9)


def test_it_fades_far_from_the_data_and_where_no_record_matches(frame):
    frame = frame.assign(side=np.where(frame["east"] < 0.5, "west", "east"))
    run = nestgam_cli.fit(spec({"nearby": {"linear": NEARBY | {"match": "side"}}}), frame)
    new = pd.DataFrame({"east": [30, -30, 0.5], "north": 0.5, "x": 0, "side": ["east", "west", "neither"]})
    effect = run.predict(new, terms=True)["mu.nearby"]
    assert np.ptp(effect) < 1e-9
    assert abs(effect[0]) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_independent_noise_scores_no_better_in_training(seed):
    """A flexible surface turns its neighbours' residuals against a row's own, which a free slope would use."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(size=(500, 3)), columns=[*PLACE, "x"])
    frame["y"] = 2 * np.sin(9 * frame["east"]) * np.cos(7 * frame["north"]) + rng.normal(size=500)
    plain = nestgam_cli.fit(spec({"space": SURFACE, "nearby": None}), frame)
    run = nestgam_cli.fit(spec({"space": SURFACE}, {"nearby": {"linear": SPREAD}}), frame)
    assert run.converged
    assert run.info["log_likelihood"] < plain.info["log_likelihood"] + 4


def test_a_curve_cannot_turn_against_the_neighbours(tmp_path):
    """On this noise a free curve takes slopes of −12, gains 30 in log-likelihood, and has a p-value near zero."""
    rng = np.random.default_rng(6)
    frame = pd.DataFrame(rng.uniform(size=(400, 3)), columns=[*PLACE, "x"]).assign(y=rng.normal(size=400))
    plain = nestgam_cli.fit(spec({"nearby": None}), frame)
    run = nestgam_cli.fit(spec({"nearby": {"smooth": {"residual_smooth": PLACE}}}), frame)
    assert run.converged
    # By chance alone, a kernel smooth of an unrelated column gains up to 8 in thirty such tables.
    assert run.info["log_likelihood"] < plain.info["log_likelihood"] + 8
    assert np.diff(figure_tables(run)["term-mu-nearby-curve"]["estimate"]).min() > -1e-9
    # Of 200 seeds this one has the least p-value, and 2.5% of them are under 0.05.
    assert run.terms.set_index("term").loc["nearby", "p_value"] > 0.05 / 200
    stored = nestgam_cli.load(run.save(tmp_path / "run"))
    np.testing.assert_allclose(stored.predict(frame)["mu"], run.rows["mu"], atol=1e-9)


@pytest.mark.parametrize("term", [{"residual_smooth": PLACE}, {"kernel_smooth": "y", "over": PLACE, "neighbours": 20}])
def test_rows_far_from_any_training_row_are_warned_of(term):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(900, 3)), columns=[*PLACE, "x"])
    frame["y"] = rng.normal(np.sin(12 * frame["east"]), 0.5)
    in_hole = (frame[PLACE] - 0.5).abs().max(axis=1) < 0.2
    run = nestgam_cli.fit(spec({"nearby": {"smooth": term}}), frame[~in_hole][:600])
    with warnings.catch_warnings(action="error", category=nestgam_cli.NestgamWarning):
        run.predict(frame[~in_hole][600:])
    with pytest.warns(nestgam_cli.NestgamWarning, match="unusually far away"):
        run.predict(frame[in_hole])


def test_the_spread_follows_the_neighbours():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(1000, 3)), columns=[*PLACE, "x"])
    log_sigma = 0.7 * np.sin(7 * frame["east"])
    frame["y"] = frame["x"] + np.exp(log_sigma) * rng.normal(size=1000)
    run = nestgam_cli.fit(spec({"nearby": None}, {"nearby": {"linear": SPREAD}}), frame)
    assert np.corrcoef(np.log(run.rows["sigma"]), log_sigma)[0, 1] > 0.85


RESPONSES = {
    "poisson": lambda rng, eta: rng.poisson(np.exp(1 + eta)),
    "binomial": lambda rng, eta: rng.binomial(1, expit(3 * eta)),
    "gamma": lambda rng, eta: rng.gamma(5, np.exp(eta) / 5),
    "beta": lambda rng, eta: rng.beta(20 * expit(eta), 20 * expit(-eta)),
    "student_t": lambda rng, eta: eta + 0.3 * rng.standard_t(4, len(eta)),
    "zero_inflated_poisson": lambda rng, eta: rng.poisson(np.exp(1.5 + eta)) * (rng.random(len(eta)) > 0.2),
}


@pytest.mark.parametrize("family", RESPONSES)
def test_other_families_find_the_hidden_surface(family):
    rng = np.random.default_rng(1)
    frame, (x, error) = fields(rng, 500, 2)
    frame = frame.assign(x=x, y=RESPONSES[family](rng, 0.25 * x + 0.5 * error))
    run = nestgam_cli.fit(spec(family=family), frame)
    assert run.converged
    assert np.corrcoef(run.predict(frame, terms=True)["mu.nearby"], error)[0, 1] > 0.6


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (spec(sigma={"nearby": {"linear": NEARBY}}), "add `of: spread`"),
        (spec({"nearby": {"linear": SPREAD}}), "Put it in sigma"),
        (spec(response="kind", family="multinomial"), "no residuals"),
        (spec(data={"time": "t"}, errors={"ar": 1}), "Keep one"),
        (spec({"nearby": {"linear": NEARBY | {"residual_smooth": ["east", "y"]}}}), "reads the response"),
    ],
)
def test_what_has_no_meaning_is_refused(frame, given, message):
    given = given | {"predictors": {"b": given["predictors"]["mu"]}} if given["response"] == "kind" else given
    with pytest.raises(InputError, match=message):
        nestgam_cli.fit(given, frame.assign(t=frame.index, kind=np.where(frame["y"] > 0, "a", "b")))


@pytest.mark.parametrize("before", [{}, {"before": "t"}])
def test_a_lag_of_the_response_needs_before(frame, before):
    mu = {"lag": {"linear": "lag(y, 1)"}, "nearby": {"linear": NEARBY | before}}
    run = nestgam_cli.fit(spec(mu, data={"time": "t"}), frame.assign(t=frame.index))
    assert any("later rows' residuals" in each for each in run.info["warnings"]) == (not before)
