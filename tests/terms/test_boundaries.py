"""Responses outside the support are refused; fits that run to a boundary stay finite and say so."""

import numpy as np
import pytest
from scipy.special import expit
from terms.simulated import NAMES, build, covariates, draw, spec_for, usual_eta

import nestgam_cli
from nestgam_cli.errors import InputError

TERMS = {"level": {"factor": "g"}, "curve": {"smooth": "x"}}
COUNTS = ["poisson", "negative_binomial", "zero_inflated_poisson", "hurdle_poisson"]
OUTSIDE = [
    *((name, value) for name in [*COUNTS, "binomial"] for value in (-1, 2.5)),
    *[("binomial", 12), ("gamma", 0), ("beta", 0), ("beta", 1), ("tweedie", -0.5), ("gpd", -0.5)],
]


def sound(name, seed=6, rows=600):
    rng, family = np.random.default_rng(seed), build(name)
    frame = covariates(rows, rng)
    eta = usual_eta(family, rows)
    eta[0] += 0.5 * np.sin(5 * frame["x"]) + 0.3 * (frame["g"] == "q")
    return draw(family, eta, frame, rng)


def finite_fit(spec, data):
    """The fit's warnings, once it is seen to have converged to finite numbers."""
    run = nestgam_cli.fit(spec, data)
    assert run.converged
    assert np.isfinite(run.coefficients.select_dtypes("number")).all(axis=None)
    assert np.isfinite(run.predict(data, se=True)).all(axis=None)
    return " ".join(run.info["warnings"])


@pytest.mark.parametrize(("name", "value"), OUTSIDE)
def test_a_response_outside_the_support_is_refused_with_its_first_rows(name, value, tmp_path):
    data = sound(name, rows=100)
    data.loc[[16, 22, *range(60, 90)], "y"] = value
    data.to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(InputError, match=rf"{name} family the response must be .*'y'.*line 18 .*line 24 .*27 more"):
        nestgam_cli.fit(spec_for(name, {}), tmp_path / "data.csv")


@pytest.mark.parametrize("name", NAMES)
def test_a_sound_model_has_no_warning(name):
    assert finite_fit(spec_for(name, {build(name).parameters[0]: TERMS}), sound(name)) == ""


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_level_with_one_outcome(link, outcome):
    data = sound("binomial")
    data.loc[data["g"] == "r", "y"] = outcome * data["trials"]
    said = finite_fit(spec_for("binomial", {"mu": TERMS}, {"mu": link}), data)
    assert f"almost 0 or 1 in {(data['g'] == 'r').sum()} rows" in said


@pytest.mark.parametrize("term", [{"linear": "x"}, {"smooth": "x"}, {"smooth": {"single_index": ["x", "east"]}}])
def test_complete_separation(term):
    data = sound("binomial", rows=200).assign(trials=1)
    assert "separation" in finite_fit(spec_for("binomial", {"mu": {"f": term}}), data.assign(y=1 * (data["x"] > 0.4)))


def test_a_category_that_one_level_never_has():
    data = sound("multinomial").query("not (g == 'r' and y == 'b')")
    assert "probability of 'b' is almost 0" in finite_fit(spec_for("multinomial", {"b": TERMS}), data)


@pytest.mark.parametrize("level", ["p", "r"])
@pytest.mark.parametrize("name", [*COUNTS, "tweedie"])
def test_a_level_with_only_zeros(name, level):
    data = sound(name)
    data.loc[data["g"] == level, "y"] = 0
    predictors = {"mu": TERMS} | ({"pi": {"level": {"factor": "g"}}} if name == "hurdle_poisson" else {})
    said = finite_fit(spec_for(name, predictors), data)
    assert f"in {(data['g'] == level).sum()} rows" in said and "merge levels" in said


@pytest.mark.filterwarnings("ignore:the fit did not converge")
@pytest.mark.parametrize(
    ("name", "link", "outcome"),
    [("poisson", "identity", 0), ("poisson", "sqrt", 0), ("poisson", "inverse", 0), ("binomial", "log", 1)],
)
def test_a_link_that_does_not_keep_to_the_range_names_the_cause_too(name, link, outcome):
    data = sound(name)
    data.loc[data["g"] == "r", "y"] = outcome * data["trials"]
    run = nestgam_cli.fit(spec_for(name, {"mu": {"level": {"factor": "g"}}}, {"mu": link}), data)
    assert "merge levels" in " ".join(run.info["warnings"])


@pytest.mark.parametrize("seed", range(8))
def test_a_negative_binomial_that_is_really_poisson(seed):
    assert "family: poisson" in finite_fit(spec_for("negative_binomial", {"mu": TERMS}), sound("poisson", seed))


def test_a_strong_effect_is_not_separation():
    rng = np.random.default_rng(7)
    data = covariates(1000, rng).assign(trials=1)
    data["y"] = rng.binomial(1, expit(5 * data["a"]))
    assert finite_fit(spec_for("binomial", {"mu": {"a": {"linear": "a"}}}), data) == ""


def test_a_small_exposure_is_not_a_level_of_zeros():
    rng = np.random.default_rng(8)
    data = covariates(1000, rng).assign(exposure=np.exp(rng.uniform(-12, 3, 1000)))
    data["y"] = rng.poisson(data["exposure"] * np.exp(data["x"]))
    terms = {"exposure": {"offset": "log(exposure)"}, "x": {"linear": "x"}}
    assert finite_fit(spec_for("poisson", {"mu": terms}), data) == ""
