"""Fits, standard errors and p-values against those of mgcv that reference.R stored."""

import numpy as np
import pytest
from mgcv.agreement import CASES, MGCV, differences, fitted, p_values

TOLERANCES = {"value": 0.01, "edf": 0.5, "se": 0.02, "se_observed": 0.02, "se_corrected": 0.05}

# Where a convention differs (docs/mgcv.md), the tolerance applies to mgcv's fit under our convention.
STAND_INS = {
    ("thin_plate_2d", "value"): ("thin_plate_2d_unit", "value"),
    ("thin_plate_2d", "se"): ("thin_plate_2d_unit", "se"),
    ("thin_plate_2d", "constant"): ("thin_plate_2d_unit", "constant"),
    ("gamma", "se"): ("gamma", "se_observed"),
    ("poisson_sqrt", "se"): ("poisson_sqrt", "se_observed"),
    ("scat", "se"): ("scat", "se_observed"),
    ("scat", "se_corrected"): ("scat", "se_observed"),
}
KNOWN_MISSES = {
    ("gevlss", "se_corrected"): "8.4% below: mgcv's second-order term depends on how its basis is parametrised",
    ("shrink", "p_value"): "0.092 against 0.058: a term with no unpenalised part has a score test",
    ("shrink_cubic", "p_value"): "0.06 against 0.007: a term with no unpenalised part has a score test",
}


def marked(case, measure):
    reason = KNOWN_MISSES.get((case, measure))
    return pytest.param(case, measure, marks=[pytest.mark.xfail(reason=reason, strict=True)] if reason else [])


def measures(case):
    stored = {key for parameter in MGCV[case]["parameters"].values() for key in parameter}
    return [marked(case, measure) for measure in TOLERANCES if measure in {"edf", *stored}]


def p_value_misses(case):
    return [
        label
        for label, (ours, theirs) in p_values(case).items()
        if not (max(ours, theirs) < 1e-5 or abs(np.log(ours / theirs)) < np.log(1.5))
    ]


def test_every_stored_fit_has_a_spec():
    assert CASES.keys() == MGCV.keys()


@pytest.mark.parametrize(("case", "measure"), [each for case in CASES for each in measures(case)])
def test_agreement(case, measure):
    assert fitted(case).converged
    case, measure = STAND_INS.get((case, measure), (case, measure))
    assert abs(differences(case)[measure]) < TOLERANCES[measure]


@pytest.mark.parametrize("case", CASES)
def test_constant_parameters(case):
    case, measure = STAND_INS.get((case, "constant"), (case, "constant"))
    assert abs(differences(case).get(measure, 0)) < 1e-4


@pytest.mark.parametrize(("case", "measure"), [marked(case, "p_value") for case in CASES])
def test_p_values(case, measure):
    assert p_values(case) or case.startswith("linear_by")
    assert p_value_misses(case) == [], p_values(case)


@pytest.mark.parametrize("case", ["shrink", "shrink_cubic"])
def test_only_the_idle_smooth_misses_mgcvs_p_value(case):
    """An expected failure above would hide the other terms of its model."""
    assert p_value_misses(case) == ["s(idle)"]


# mgcv's weights in the gaussian family are precisions, its multinom's log-likelihood is out by a
# constant, and its twlss has no corrected AIC.
@pytest.mark.parametrize("case", [case for case in CASES if case not in ("weights_gaussian", "multinom", "twlss")])
def test_corrected_aic(case):
    assert fitted(case).info["aic_corrected"] == pytest.approx(MGCV[case]["aic"], abs=1.5)
