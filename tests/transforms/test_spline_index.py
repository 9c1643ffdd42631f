"""An index whose weights lie on a spline: many lags, and a spectrum of collinear columns."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_laml_gradient, assert_likelihood_derivatives
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from transformation_cases import posed

import nestgam_cli
from nestgam_cli.report.tables import sections

NOISE = 0.1
LAGS = {"lags": "x", "from": 1, "to": 150}


def spec_of(index, **term):
    return {"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"it": {"smooth": index} | term}}}


def with_response(frame, index, rng):
    z = (index - index.mean()) / index.std()
    return frame.assign(t=np.arange(len(z)), truth=z + np.sin(z), y=z + np.sin(z) + rng.normal(0, NOISE, len(z)))


def lagged(weights, seed=0, rows=800):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    return with_response(pd.DataFrame({"x": x}), lfilter(np.r_[0, weights], [1], x), rng)


def spectra(seed=0, rows=200, count=120, peaks=12, noise=1e-4):
    """Mixtures of a few broad peaks, each scaled to sum to zero, so that the columns are all but dependent."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, count)
    columns = rng.gamma(2, size=(rows, peaks)) @ np.exp(-(((x - rng.random((peaks, 1))) / 0.15) ** 2))
    columns += rng.normal(0, noise, columns.shape)
    columns -= columns.mean(axis=1, keepdims=True)
    frame = pd.DataFrame(columns, columns=[f"nm{850 + 2 * j}" for j in range(count)])
    return with_response(frame, columns @ np.sin(7 * x), rng)


DECAY = -(0.9 ** np.arange(150))


@cache
def fitted_lags():
    return nestgam_cli.fit(spec_of({"single_index": LAGS, "basis": "pspline"}), lagged(DECAY))


def test_the_derivatives_are_exact():
    problem = posed(spec_of({"single_index": "nm*", "k": 6}, k=4), spectra(rows=100, count=12))[1]
    assert_likelihood_derivatives(problem, 0.3 * np.random.default_rng(0).normal(size=problem.size))
    assert_laml_gradient(problem)


def test_it_recovers_weights_that_decay_over_a_few_of_many_lags():
    run, frame = fitted_lags(), lagged(DECAY)
    truth = -DECAY / lfilter(np.r_[0, DECAY], [1], frame["x"])[150:].std()
    found = run.transformations
    assert run.converged and list(found["parameter"][:2]) == ["x_lag_1", "x_lag_2"]
    assert_allclose(found["estimate"], truth, atol=0.01)
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.85
    assert (found["upper"] - found["lower"]).max() < 0.02
    assert not any("too small" in warning for warning in run.info["warnings"])


def test_a_stored_run_predicts_the_same_and_draws_the_weights(tmp_path):
    run = nestgam_cli.load(fitted_lags().save(tmp_path / "run"))
    assert_allclose(run.predict(lagged(DECAY))["mu"][150:], fitted_lags().rows["mu"], atol=1e-9)
    [weights] = [panel for each in sections(run) for panel in each.panels if panel.name.endswith("weights")]
    assert weights.kind == "curve"
    assert_allclose(weights.table["estimate"], run.transformations["estimate"])


@pytest.mark.parametrize("basis", ["pspline", "cubic", "thin_plate", "cyclic"])
def test_a_collinear_spectrum_converges(basis):
    frame = spectra()
    run = nestgam_cli.fit(spec_of({"single_index": "nm*", "basis": basis}), frame)
    assert run.converged
    assert np.std(run.rows["mu"] - frame["truth"]) < 0.4 * NOISE
    assert np.std(frame.filter(like="nm") @ run.transformations["estimate"].to_numpy()) == pytest.approx(1, abs=1e-3)


def test_a_basis_that_cannot_follow_the_weights_is_named():
    run = nestgam_cli.fit(spec_of({"single_index": LAGS, "k": 6, "spacing": "even"}), lagged(DECAY))
    assert any("the basis of the index's weights may be too small" in warning for warning in run.info["warnings"])


def test_a_parameter_for_each_of_many_columns_is_warned_of():
    prepared = posed(spec_of({"single_index": LAGS | {"to": 301}}), lagged(DECAY))[0]
    assert any("put its weights on a spline" in note for note in prepared.dataset.notes)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ({"k": 6, "penalty": "ridge"}, "take no `penalty`"),
        ({"k": 6, "constraint": "positive"}, "take no `constraint`"),
        ({"k": 13}, "only 12 columns"),
        ({"k": 3}, "at least 4"),
        ({"basis": "adaptive"}, "cannot be adaptive"),
        ({"spacing": "log"}, "Give the index a `basis`"),
        ({"single_index": ["nm*", {"exp_smooth": "t"}], "k": 6}, "need columns as entries"),
    ],
)
def test_what_is_refused(index, message):
    with pytest.raises(nestgam_cli.InputError, match=message):
        nestgam_cli.fit(spec_of({"single_index": "nm*"} | index), spectra(rows=50, count=12))
