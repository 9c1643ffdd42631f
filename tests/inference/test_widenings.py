"""What is added to the plain posterior's intervals, each part against refits with the uncertain quantity fixed."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import nestgam_cli


def fitted(frame, term, **spec):
    run = nestgam_cli.fit({"response": "y", "predictors": {"mu": {"term": term}}} | spec, frame)
    assert run.converged
    return run


def noise(seed, rows, names):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, len(names) + 1)), columns=[*names, "y"])


def test_the_correction_for_lambda_has_both_its_orders():
    """Wood, Pya and Säfken's, with derivatives in log λ from fits on either side. A Poisson has no scale to add."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.arange(60) % 12})
    frame["y"] = rng.poisson(20 * np.exp(rng.normal(0, 0.15, 12))[frame["g"]])
    run, step = fitted(frame, {"random": "g"}, family="poisson"), 0.1
    best = run.info["smoothing_parameters"]["mu.term"]
    less, same, more = (
        fitted(frame, {"random": "g", "lambda": float(best * np.exp(step * way))}, family="poisson")
        for way in (-1, 0, 1)
    )
    curvature = (2 * same.info["laml"] - less.info["laml"] - more.info["laml"]) / step**2
    of_mode = (more.coefficients["estimate"] - less.coefficients["estimate"]).to_numpy() / (2 * step)
    of_covariance = (more.covariance - less.covariance).to_numpy() / (2 * step)
    # Each order has its own weak prior on log λ.
    first = np.outer(of_mode, of_mode) / (curvature + 0.01)
    second = of_covariance @ np.linalg.solve(run.covariance, of_covariance) / 4 / (curvature + 0.1)
    correction = (run.covariance_corrected - run.covariance).to_numpy()
    assert np.trace(second) > 0.2 * np.trace(first)
    np.testing.assert_allclose(np.diag(correction), np.diag(first + second), rtol=0.03)


def test_a_weak_index_is_not_credited_with_the_noise_that_it_fitted():
    """Information on the weights grows with the slope's χ², of which each e.d.f. is noise."""
    names = [f"x{j}" for j in range(9)]
    frame = noise(0, 300, names)
    run = fitted(frame.assign(y=frame["y"] + 0.3 * frame["x0"]), {"linear": {"single_index": names}})
    errors, learnt = run.coefficients.set_index("name"), run.transformations.set_index("parameter").loc[names[1:]]
    signal = 1 - run.terms["edf"][0] / (errors["estimate"] / errors["std_error"])["slope"] ** 2
    assert 0.4 < signal < 0.85
    margins = stats.t.ppf(0.975, 300 - 10) * errors["std_error_corrected"][names[1:]] / np.sqrt(signal)
    np.testing.assert_allclose(learnt["upper"] - learnt["estimate"], margins, rtol=0.01)
    np.testing.assert_allclose(learnt["estimate"] - learnt["lower"], margins, rtol=0.01)


def test_a_rates_interval_follows_its_skewed_likelihood():
    """A 95% interval should reach to where the log-likelihood has fallen by 1.92."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"t": np.arange(300), "x": rng.normal(size=300)})
    z = lfilter([0.2], [1, -0.8], frame["x"])
    frame["y"] = rng.normal(0.25 * z / z.std())

    def at(**options):
        return fitted(frame, {"linear": {"exp_smooth": "x", **options}}, data={"time": "t"})

    rates = at().transformations.set_index("parameter").loc["omega", ["lower", "estimate", "upper"]].tolist()
    lower, top, upper = (at(fixed=rate).info["log_likelihood"] for rate in rates)
    assert top - lower == pytest.approx(1.92, abs=0.3)
    assert top - upper > 1.92 - 0.3
    below, above = np.diff(special.logit(rates))
    assert below > 1.25 * above


@pytest.mark.parametrize("seed", range(3))
def test_a_weights_interval_ends_within_what_an_index_of_unit_variance_allows(seed):
    names = ["a", "b", "c"]
    frame = noise(seed, 100, names)
    frame = frame.assign(b=10 * (frame["a"] + frame["b"]), c=frame["c"] / 10)
    learnt = fitted(frame, {"smooth": {"single_index": names}}).transformations
    largest = np.sqrt(np.diag(np.linalg.inv(frame[names].cov(ddof=0))))
    assert learnt["estimate"].between(learnt["lower"], learnt["upper"]).all()
    assert (learnt[["lower", "upper"]].abs().max(axis=1) / largest).max() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("transformation", "parameter", "most"),
    [
        ({"exp_smooth": "a"}, "omega", 1),
        ({"kernel_smooth": "a", "over": ["b"], "neighbours": 10}, "bandwidth", np.finfo(float).max),
    ],
)
def test_an_unidentified_rate_or_bandwidth_stays_in_its_range(transformation, parameter, most):
    frame = noise(0, 100, ["a", "b"]).assign(t=np.arange(100))
    learnt = fitted(frame, {"smooth": transformation}, data={"time": "t"}).transformations.set_index("parameter")
    lower, estimate, upper = learnt.loc[parameter, ["lower", "estimate", "upper"]]
    assert 0 <= lower < estimate < upper <= most
