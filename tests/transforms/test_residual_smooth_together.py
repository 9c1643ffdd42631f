"""The average of neighbours' residuals beside the other features."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli.report.tables import figure_tables
from studies.spatial import PLACE, fields

pytestmark = pytest.mark.filterwarnings("ignore::nestgam_cli.NestgamWarning")
NEARBY = {"residual_smooth": PLACE, "kernel": "exponential", "neighbours": 20}
SPREAD = {"nearby": {"linear": NEARBY | {"of": "spread"}}}
MU = {"x": {"linear": "x"}, "nearby": {"linear": NEARBY}}


def spec(mu=MU, sigma=None, **more):
    return {"response": "y", "predictors": {"mu": mu} | ({"sigma": sigma} if sigma else {})} | more


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame, (error,) = fields(rng, 600, 1)
    frame = frame.assign(x=rng.normal(size=600), u=rng.uniform(size=600), t=frame.index, error=error)
    return frame.assign(y=frame["x"] + error + 0.4 * rng.normal(size=600), g=rng.choice(["a", "b"], 600))


def effect(run, frame, term="mu.nearby"):
    return run.predict(frame.drop(columns="y"), terms=True)[term]


def test_a_censored_rows_residual_is_not_its_distance_to_the_bound(frame):
    """Half are censored, those of low x, which lie in the west. Taken as observed they would raise it."""
    frame = frame.assign(x=frame["x"] + 6 * frame["east"], y=frame["y"] + 6 * frame["east"])
    family = {"name": "gaussian", "censored": {"lower": 3}}
    run = nestgam_cli.fit(spec(sigma=SPREAD, family=family), frame.assign(y=frame["y"].clip(lower=3)))
    assert run.converged
    assert run.coefficients.set_index("term").loc["x", "estimate"] == pytest.approx(1, abs=0.1)
    seen = frame["x"] > 3
    assert np.corrcoef(effect(run, frame)[seen], frame["error"][seen])[0, 1] > 0.75
    assert abs(effect(run, frame)[frame["east"] < 0.1].mean()) < 0.4


def test_an_ordinal_rating_finds_the_hidden_surface(frame):
    run = nestgam_cli.fit(spec(family="ordinal"), frame.assign(y=np.digitize(frame["y"], [-1, 0, 1])))
    assert run.converged
    assert np.corrcoef(effect(run, frame), frame["error"])[0, 1] > 0.7


def test_as_a_margin_its_strength_follows_the_other(frame):
    frame = frame.assign(y=frame["y"] + (2 * frame["u"] - 1) * frame["error"] + 4 * frame["u"])
    run = nestgam_cli.fit(spec(MU | {"nearby": {"tensor": [NEARBY, "u"], "k": 3}}), frame)
    assert run.converged
    low, high = (effect(run, frame.assign(u=u)) for u in (0.1, 0.9))
    assert (high - low).mean() == pytest.approx(3.2 + 1.6 * frame["error"].mean(), abs=0.3)
    assert high.std() > 3 * low.std()
    # The other margin's own effect is no part of the residuals.
    kept = next(each for each in run.model.terms() if each.term.curve).term.curve.transformation.residuals
    assert abs(np.corrcoef(kept, frame["u"])[0, 1]) < 0.2


def test_it_can_be_crossed_with_a_kernel_of_the_response(frame):
    kernel = {"kernel_smooth": "y", "over": PLACE, "neighbours": 20}
    run = nestgam_cli.fit(spec(MU | {"nearby": {"tensor": [NEARBY, kernel], "k": 3}}), frame)
    assert run.converged
    assert np.corrcoef(effect(run, frame), frame["error"])[0, 1] > 0.75


def test_no_folds_responses_reach_its_own_predictions(frame):
    def crossed(frame):
        return nestgam_cli.crossval(spec(sigma=SPREAD), frame, folds=2, jobs=1).predictions.query("fold == 1")

    first = crossed(frame)
    second = crossed(frame.assign(y=frame["y"] + 50 * frame.index.isin(first["row"])))
    pd.testing.assert_frame_equal(first[["mu", "sigma"]], second[["mu", "sigma"]])


def test_questions_the_original_scale_and_the_map(frame):
    run = nestgam_cli.fit(spec(response="log(price)"), frame.assign(price=np.exp(frame["y"])))
    new = frame[:20].assign(east=frame["east"] + 0.01)
    whole, without = run.predict(new, terms=True), run.predict(new[["x"]], exclude=["nearby"])
    np.testing.assert_allclose(without["mu"], whole["mu"] - whole["mu.nearby"])
    np.testing.assert_allclose(run.predict(new, original=True)["median"], np.exp(whole["mu"]))
    along = run.effect(vary={"east": [0.2, 0.7]}, at={"north": 0.5, "x": 0})
    np.testing.assert_allclose(along["estimate"], run.predict(along.assign(north=0.5, x=0))["mu"])
    points = figure_tables(run)["term-mu-nearby-map"].query("part == 'row'")
    assert np.corrcoef(points["estimate"], frame["error"])[0, 1] > 0.75


def test_beside_areas(frame, tmp_path):
    pd.DataFrame({"a": range(7), "b": range(1, 8)}).to_csv(tmp_path / "pairs.csv", index=False)
    frame = frame.assign(strip=(8 * frame["east"]).astype(int))
    run = nestgam_cli.fit(spec(MU | {"strip": {"areas": "strip", "adjacency": str(tmp_path / "pairs.csv")}}), frame)
    assert run.converged
    assert np.corrcoef(effect(run, frame) + effect(run, frame, "mu.strip"), frame["error"])[0, 1] > 0.8


@pytest.mark.parametrize("by", [None, "g"])
def test_a_stored_run_finds_each_records_residual(frame, by, tmp_path):
    """Among rows that are shuffled, left out, of other groups, or added since."""
    data = {"time": "t", "where": "u > 0.2"}
    given = spec(MU | {"lag": {"linear": "lag(x, 1)"}}, data=data, split={"test": "t >= 400"})
    run = nestgam_cli.fit(given, frame[:500].sample(frac=1, random_state=0), by=by, jobs=by and 1)
    stored = nestgam_cli.load(run.save(tmp_path / "run"))
    before = stored.predict(frame[400:], terms=True)["mu.nearby"]
    assert before.corr(frame["error"][400:]) > 0.55
    updated = stored.update(frame[500:550])
    np.testing.assert_allclose(updated.predict(frame[400:], terms=True)["mu.nearby"], before)
