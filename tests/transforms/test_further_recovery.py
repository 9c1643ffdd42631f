"""Truths that the battery leaves out: effects in two predictors at once, straight outer lines, a weight of zero."""

import numpy as np
import pytest
from transformation_cases import CASES, XS, covariates, index_case, smoothed

import nestgam_cli


def estimates_of(run, predictor="mu", term="learnt"):
    return run.transformations.query("predictor == @predictor and term == @term").set_index("parameter")["estimate"]


def standardised(values):
    return (values - values.mean()) / values.std()


def test_an_index_and_a_smooth_in_each_of_mu_and_sigma():
    rng = np.random.default_rng(0)
    frame = covariates(rng, 4000)
    weights = {"mu": np.array([1, -0.2, 0.5, 0.3]), "sigma": np.array([-0.4, 0.2, 0.1, 1])}
    omegas, effects = {"mu": 0.9, "sigma": 0.6}, {}
    for name, size in (("mu", 1), ("sigma", 0.5)):
        index, memory = standardised(frame[XS] @ weights[name]), standardised(smoothed(frame["u"], omegas[name]))
        effects[f"{name}.index"] = size * (np.sin(1.3 * index) + 0.2 * index)
        effects[f"{name}.memory"] = size * (np.tanh(1.5 * memory) + 0.15 * memory**2)
    log_sigma = effects["sigma.index"] + effects["sigma.memory"] - 1
    frame["y"] = rng.normal(effects["mu.index"] + effects["mu.memory"], np.exp(log_sigma))
    terms = {"index": {"smooth": {"single_index": XS}}, "memory": {"smooth": {"exp_smooth": "u"}}}
    run = nestgam_cli.fit({"data": {"time": "t"}, "response": "y", "predictors": {"mu": terms, "sigma": terms}}, frame)

    assert run.converged
    for name in ("mu", "sigma"):
        truth = weights[name] / np.std(frame[XS] @ weights[name])
        error = (estimates_of(run, name, "index")[XS] - truth) * frame[XS].std()
        assert np.abs(error).max() < 0.08, name
        assert estimates_of(run, name, "memory")["omega"] == pytest.approx(omegas[name], abs=0.04), name
    found = run.predict(frame, terms=True)
    for key, effect in effects.items():
        assert np.std(found[key] - effect) < 0.15 * np.std(effect), key


@pytest.mark.parametrize("name", ["positive", "decaying", "exp_smooth", "kernel_smooth", "smooth_of_positive_index"])
def test_a_straight_line_of_a_transformation_has_its_slope_in_the_users_units(name):
    rng = np.random.default_rng(1)
    case = CASES[name](rng, 800)
    value = standardised(case.value) if name == "decaying" else case.value  # its reported index has unit variance
    frame = case.frame.assign(y=rng.normal(3 - 2 * value, 0.2 * np.std(value)))
    spec = case.spec(predictors={"mu": {"learnt": {"linear": case.transformation}}})
    run = nestgam_cli.fit(spec, frame, tables=case.tables)

    assert run.converged
    assert estimates_of(run)[list(case.truth)].to_dict() == pytest.approx(case.truth, rel=0.12)
    assert run.coefficients.set_index("name").loc["slope", "estimate"] == pytest.approx(-2, rel=0.05)


@pytest.mark.parametrize("third", [0, -0.1], ids=["at the bound", "beyond it"])
@pytest.mark.parametrize("seed", range(3))
def test_a_positive_weight_at_zero_is_an_ordinary_result(seed, third):
    rng = np.random.default_rng(seed)
    case = index_case(covariates(rng, 800), [0.6, 0.1, third, 0.3], constraint="positive")
    frame = case.frame.assign(y=rng.normal(np.sin(1.2 * case.z) + 0.5 * case.z, 0.15))
    run = nestgam_cli.fit(case.spec(), frame)

    assert run.converged
    # Beyond the bound, the residuals keep the effect of x3 that the index cannot have.
    assert ["the residuals' mean varies" in warning for warning in run.info["warnings"]] == [True] * (third < 0)
    weights = estimates_of(run)
    assert weights.sum() == pytest.approx(1)
    assert 0 <= weights["x3"] < 0.02
    # A weight at zero leaves the fit of the other columns alone.
    without = {"smooth": {"single_index": ["x1", "x2", "x4"], "constraint": "positive"}}
    others = estimates_of(nestgam_cli.fit(case.spec(predictors={"mu": {"learnt": without}}), frame))
    np.testing.assert_allclose(weights[others.index], others, atol=0.02)
    assert run.transformations[["lower", "upper"]].stack().between(0, 1).all()


@pytest.mark.parametrize("constraint", ["positive", "decaying"])
def test_the_weights_of_an_index_within_an_index_multiply_out_to_the_flat_ones(constraint):
    rng = np.random.default_rng(3)
    frame = covariates(rng, 1500)
    frame[XS[1]] *= 0.2
    value = standardised(frame[XS[:3]] @ np.array([1, 2, 0.6]))
    frame["y"] = rng.normal(np.sin(value) + value, 0.05)
    inner = {"single_index": XS[1:3], "constraint": constraint}
    spec = {"response": "y", "predictors": {"mu": {"learnt": {"smooth": {"single_index": [XS[0], inner]}}}}}
    first, outer, *within = estimates_of(nestgam_cli.fit(spec, frame))
    assert outer * np.array(within) / first == pytest.approx([2, 0.6], rel=0.03)


@pytest.mark.parametrize("start", [1e-30, 1e30])
def test_an_absurd_start_still_ends_at_the_truth(start):
    rng = np.random.default_rng(4)
    case = CASES["kernel_smooth"](rng, 800)
    frame = case.frame.assign(y=rng.normal(standardised(case.value), 0.2))
    spec = case.spec(predictors={"mu": {"learnt": {"smooth": case.transformation | {"start": start}}}})
    run = nestgam_cli.fit(spec, frame, tables=case.tables)
    assert estimates_of(run)[list(case.truth)].to_dict() == pytest.approx(case.truth, rel=0.12)
