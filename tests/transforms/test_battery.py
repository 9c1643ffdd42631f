"""Every transformation and composition: derivatives, the LAML gradient, storage, and recovery of the truth."""

import numpy as np
import pytest
from derivative_checks import assert_laml_gradient, assert_likelihood_derivatives
from transformation_cases import CASES, every_case, posed

import nestgam_cli
from nestgam_cli.engine.prior import normalised
from nestgam_cli.transforms import check_transformation

EVERY = every_case()


def curve(z):
    return np.sin(1.2 * z) + 0.25 * z**2 + 0.5 * z


def with_response(case, rng, noise):
    signal = curve(case.z) if case.value is not None else np.sin(case.frame["east"].to_numpy())
    return case.frame.assign(y=signal + noise * rng.normal(size=len(signal)))


@pytest.mark.parametrize("name", EVERY)
def test_derivatives_agree_with_finite_differences(name):
    rng = np.random.default_rng(1)
    case = EVERY[name](rng, 150)
    frame = with_response(case, rng, 0.3).assign(w=rng.uniform(0.5, 2, 150))
    _, problem = posed(case.spec(weights="w"), frame, case.tables)
    (term,) = problem.nested
    at = normalised(term.candidates(rng)[0] + 0.2 * rng.normal(size=len(term.parameters)), term.parameters.pins)
    check_transformation(term.transform, at)
    coefficients = 0.2 * rng.normal(size=problem.size)
    coefficients[term.inner] = at
    assert_likelihood_derivatives(problem, coefficients)
    assert_laml_gradient(problem)


@pytest.mark.parametrize("name", CASES)
def test_truth_is_recovered_with_no_start_and_survives_storage(name, tmp_path):
    rng = np.random.default_rng(2)
    case = CASES[name](rng, 1500)
    frame = with_response(case, rng, 0.15)
    run = nestgam_cli.fit(case.spec(), frame, tables=case.tables)
    assert run.converged
    found = run.transformations.set_index("parameter")
    for parameter, truth in case.truth.items():
        estimate, lower, upper = found.loc[parameter, ["estimate", "lower", "upper"]]
        assert estimate == pytest.approx(truth, rel=0.12), parameter
        assert abs(estimate - truth) < upper - lower, parameter  # within four standard errors
    used = run.rows["row"].to_numpy()
    assert np.sqrt(np.mean((run.rows["mu"] - curve(case.z)[used]) ** 2)) < 0.035

    reloaded = nestgam_cli.load(run.save(tmp_path / "run"))
    predicted = reloaded.predict(frame.iloc[used].drop(columns="y"), se=True)
    np.testing.assert_allclose(predicted["mu"], run.rows["mu"], atol=1e-9)
    assert predicted["mu_se"].between(1e-4, 0.5).all()


def test_the_check_catches_a_wrong_derivative():
    from nestgam_cli.graph import Pointwise

    def wrong(parameters):
        return Pointwise(
            lambda x, _: {(): x[0] ** 3, (0,): 3 * x[0] ** 2, (0, 0): 6 * x[0], (0, 0, 0): 5.0}, [parameters]
        )

    with pytest.raises(AssertionError, match="third-order"):
        check_transformation(wrong, np.array([0.3, 0.7]))
