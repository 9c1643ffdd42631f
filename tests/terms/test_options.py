"""New random levels, fixed smoothing parameters and shrinkage."""

import json

import numpy as np
import pytest
from scipy import special
from terms.simulated import covariates, spec_for

import nestgam_cli
from nestgam_cli.errors import InputError

INDEX = {"single_index": ["a", "b"]}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    frame = covariates(600, rng).assign(site=rng.integers(40, size=600).astype(str))
    levels, slopes = rng.normal(0, [[0.8], [0.5]], (2, 40))[:, frame["site"].astype(int)]
    curves = np.sin(5 * frame["x"] + (frame["g"] == "p")) * (1 + frame["east"]) + np.sin(frame["a"] + frame["b"])
    noise = rng.normal(0, 0.3, 600)
    # The response is far from unit scale, which a smoothing parameter has to survive.
    return frame.assign(y=100 * (curves + noise), grouped=100 * (levels + slopes * 3 * frame["c"] + noise))


@pytest.fixture(scope="module")
def mixed(data):
    terms = {"level": {"random": "site"}, "slope": {"random": "site", "slope": "3 * c"}}
    return nestgam_cli.fit(spec_for("gaussian", {"mu": terms}) | {"response": "grouped"}, data)


def test_random_effects_have_the_spread_they_were_drawn_with(mixed):
    assert mixed.info["random_effect_std"] == pytest.approx({"mu.level": 80, "mu.slope": 50}, rel=0.25)


def log_variance_covariance(data, level, slope, sigma):
    """Of the REML estimates of the two effects' log variances, from the observed information."""
    same, c, y = np.equal.outer(*[data["site"].astype(int).to_numpy()] * 2), 3 * data["c"].to_numpy(), data["grouped"]
    parts = [level**2 * same, slope**2 * same * np.outer(c, c), sigma**2 * np.eye(len(data))]
    inverse = np.linalg.inv(sum(parts))
    projection = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    turned, residuals = [projection @ part for part in parts], projection @ y
    information = [[y @ a @ (b @ residuals) - np.vdot(a.T, b) / 2 for a in turned] for b in turned]
    return np.linalg.inv(information)[:2, :2]


def test_a_new_level_predicts_as_zero_with_the_variance_of_a_level(mixed, data):
    rows = data.head(5).assign(site="new")
    predicted = mixed.predict(rows, se=True, terms=True, corrected=False)
    intercept = mixed.coefficients.query("predictor == 'mu' and term == 'intercept'").iloc[0]
    level, slope = mixed.info["random_effect_std"].values()
    assert (predicted[["mu.level", "mu.slope"]] == 0).all(axis=None)
    np.testing.assert_allclose(predicted["mu"], intercept["estimate"])
    np.testing.assert_allclose(predicted["mu.level_se"], level)
    expected = np.sqrt(intercept["std_error"] ** 2 + level**2 + (slope * 3 * rows["c"]) ** 2)
    np.testing.assert_allclose(predicted["mu_se"], expected)
    # Satterthwaite's degrees of freedom for the sum of the two variances.
    shares = (
        np.c_[np.full(5, level**2 * (1 + 1 / 40)), (slope * 3 * rows["c"]) ** 2] / expected.to_numpy()[:, None] ** 2
    )
    freedoms = 2 / np.einsum(
        "ni,ij,nj->n", shares, log_variance_covariance(data, level, slope, predicted["sigma"][0]), shares
    )
    found = special.stdtridf(0.975, (predicted["mu_upper"] - predicted["mu"]) / expected)
    np.testing.assert_allclose(found, freedoms, rtol=0.02)


TERMS = {
    "smooth": {"smooth": "x"},
    "adaptive": {"smooth": "x", "basis": "adaptive", "k": 20},
    "shrunk": {"smooth": "x", "shrink": True},
    "by_number": {"smooth": "x", "by": "east"},
    "by_factor": {"smooth": "x", "by": "g"},
    "tensor": {"tensor": ["x", "east"]},
    "shrunk_tensor_by_factor": {"tensor": ["x", "east"], "k": 4, "by": "g", "shrink": True},
    "distributed_lag": {"distributed_lag": ["a", "b", "c"], "k": [5, 3]},
    "random": {"random": "site", "slope": "a"},
    "nested": {"smooth": INDEX},
    "shrunk_nested": {"smooth": INDEX, "shrink": True},
    "nested_by_factor": {"smooth": INDEX, "by": "g"},
}


@pytest.mark.parametrize("kind", TERMS)
def test_lambda_copied_from_the_summary_reproduces_the_fit(kind, data, tmp_path):
    free = nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": TERMS[kind]}}), data)
    chosen = json.loads((free.save(tmp_path / "run") / "summary.json").read_text())["smoothing_parameters"]
    fixed = nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": TERMS[kind] | {"lambda": [*chosen.values()]}}}), data)
    assert fixed.converged
    assert fixed.info["smoothing_parameters"] == pytest.approx(chosen)
    assert fixed.info["edf"] == pytest.approx(free.info["edf"], abs=1e-3)
    np.testing.assert_allclose(fixed.predict(data)["mu"], free.predict(data)["mu"], atol=1e-4 * data["y"].std())


@pytest.mark.parametrize(("given", "expected"), [([2], [2] * 6), ([2, 3], [2, 3] * 3)])
def test_one_levels_lambda_serves_for_all(given, expected, data):
    term = {"smooth": "x", "by": "g", "shrink": True, "lambda": given}
    run = nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": term}}), data)
    assert [*run.info["smoothing_parameters"].values()] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["by_factor", "nested_by_factor"])
def test_a_wrong_number_of_lambdas_is_refused(kind, data):
    with pytest.raises(InputError, match=r"mu\.f.*`lambda` has 2 values, and the term has 3 penalties"):
        nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": TERMS[kind] | {"lambda": [1, 2]}}}), data)


@pytest.mark.parametrize("term", [{"smooth": "x"}, {"smooth": ["x", "east"]}, {"smooth": "x", "by": "east"}])
def test_shrinkage_that_is_switched_off_changes_nothing(term, data):
    free = nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": term | {"lambda": 0}}}), data)
    shrunk = nestgam_cli.fit(spec_for("gaussian", {"mu": {"f": term | {"lambda": 0, "shrink": True}}}), data)
    np.testing.assert_allclose(shrunk.predict(data)["mu"], free.predict(data)["mu"], atol=1e-3 * data["y"].std())
