"""Each check fires on its fault, its remedy mends the answer, and right models pass in silence."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli import NestgamWarning
from nestgam_cli.checks import fit as checks
from nestgam_cli.checks import spread
from nestgam_cli.checks.residuals import Residuals
from studies import checks as study
from studies.checks import INDEX, SMOOTHS, Case, covariates, draw


def warnings_of(case):
    return case.fit().info["warnings"]


def only(case, pattern):
    (warning,) = warnings_of(case)
    found = re.search(pattern, warning)
    assert found, warning
    return found


def with_spec(case, **changes):
    return replace(case, spec=case.spec | changes)


def known_variance(case):
    """With the subjects' variance given, so that the test is of the check and not of the scale's estimator."""
    subject = {"random": "subject", "lambda": 1}
    return replace(case, mu=case.mu | {"subject": subject})


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", study.FAULTS)
def test_each_fault_gets_its_warning(name):
    assert any(study.FAULTS[name][1] in warning for warning in study.replicate((name, 0)))


@pytest.mark.parametrize("name", study.RIGHT)
def test_right_models_get_none(name):
    case = draw(name, 0)
    assert warnings_of(known_variance(case) if name == "50 pairs" else case) == []


# Leverage


@pytest.mark.parametrize("name", ["subjects of 1 or 5 rows", "random slopes"])
def test_leverage_found_level_by_level_is_near_the_hat_matrix(name, monkeypatch):
    case, found = draw(name, 0), []
    monkeypatch.setattr(checks, "check_spread", lambda model, laml, residuals, _: found.append(residuals) or [])
    predicted = case.fit().predict(case.frame, se=True, corrected=False)
    exact = (predicted["mu_se"] / predicted["sigma"]) ** 2
    assert exact.std() > 0.1
    assert np.sqrt(np.mean((found[0].leverage - exact) ** 2)) < 0.04


def test_singleton_levels_do_not_pass_for_a_smaller_spread(rng):
    case = known_variance(study.subjects(rng, [1, 1, 6], 240))
    frame = case.frame.assign(size=case.frame.groupby("subject")["y"].transform("size"))
    assert warnings_of(Case(frame, case.mu | {"size": {"linear": "size"}})) == []


def test_a_pair_of_residuals_counts_as_one_size(rng):
    pairs = np.repeat(rng.normal(size=50), 2) * np.tile([1, -1], 50)
    residuals = Residuals(SimpleNamespace(weights=np.ones(100)), pairs, np.full(100, 0.5), [], np.zeros(100))
    assert spread._Sizes(residuals, np.arange(100)).count == pytest.approx(50)


# Overdispersion


def slope_z_scores(draws, truth):
    rows = [case.fit().coefficients.set_index("term").loc["z"] for case in draws]
    return np.array([(row["estimate"] - truth) / row["std_error"] for row in rows])


@pytest.mark.parametrize("family", ["poisson", "zero_inflated_poisson", "hurdle_poisson", "binomial"])
def test_the_remedy_for_overdispersion_gives_honest_standard_errors(family):
    def drawn(seed):
        rng = np.random.default_rng(seed)
        frame, mu = covariates(rng, 200), {"z": {"linear": "z"}}
        if family == "binomial":
            frame = frame.assign(n=30, y=rng.binomial(30, rng.beta(2, 3, 200)))
            return Case(frame, mu, {"family": {"name": family, "trials": "n"}})
        y = study.negative_binomial(rng, np.full(200, 15), 2) * (family == "poisson" or rng.random(200) > 0.15)
        return Case(frame.assign(y=y), mu, {"family": family})

    faulty = [drawn(seed) for seed in range(20)]
    mended = [with_spec(case, **dict([only(case, r"overdispersed.*`(\w+): (.*?)`").groups()])) for case in faulty]
    assert warnings_of(mended[0]) == []
    assert np.sqrt(np.mean(slope_z_scores(faulty, 0) ** 2)) > 1.8
    assert 0.6 < np.sqrt(np.mean(slope_z_scores(mended, 0) ** 2)) < 1.4


@pytest.mark.parametrize("link", ["log", "sqrt", "identity"])
def test_the_dispersion_is_the_same_under_any_link(rng, link):
    frame = pd.DataFrame({"y": study.negative_binomial(rng, np.full(300, 6), 3)})
    found = only(Case(frame, {}, {"family": {"name": "poisson", "links": {"mu": link}}}), r"vary (\S+) times")
    assert float(found[1]) == pytest.approx(frame["y"].var() / frame["y"].mean(), rel=0.01)


def test_weights_that_allow_for_a_large_dispersion_are_not_undone(rng):
    frame = pd.DataFrame({"n": 500, "y": rng.binomial(500, rng.beta(2, 3, 200))})
    case = Case(frame, {}, {"family": {"name": "binomial", "trials": "n"}})
    assert warnings_of(with_spec(case, weights=only(case, "`weights: (.*?)`")[1])) == []


def test_tabulated_counts_are_not_overdispersed(rng):
    y, counts = np.unique(rng.poisson(5, 2000), return_counts=True)
    only(Case(pd.DataFrame({"y": y, "w": counts}), {}, {"family": "poisson", "weights": "w"}), "identical rows")


# Spread


@pytest.mark.parametrize(
    ("cause", "advice", "sigma"),
    [
        ("z", "add `smooth: z` to predictors.sigma$", {"z": {"smooth": "z"}}),
        ("g", "add `factor: g` to predictors.sigma", {"g": {"factor": "g"}}),
        ("index", "add a copy of the term mu.index to predictors.sigma", {"index": INDEX}),
        ("mean", "give predictors.sigma the terms of mu", SMOOTHS | {"g": {"factor": "g"}}),
    ],
)
def test_the_term_named_for_a_varying_spread_recovers_it(rng, cause, advice, sigma):
    case = study.spread(rng, cause)
    only(case, advice)
    run, frame = replace(case, sigma=sigma).fit(), case.frame
    assert run.info["warnings"] == []
    truth = np.log(frame["true_sigma"])
    assert np.mean((np.log(run.rows["sigma"]) - truth) ** 2) < truth.var() / 4


def test_the_scale_is_named_as_the_family_names_it(rng):
    case = study.gamma_spread(rng)
    only(case, "add `smooth: z` to predictors.phi")
    assert warnings_of(with_spec(case, predictors={"mu": SMOOTHS, "phi": {"z": {"smooth": "z"}}})) == []


def test_a_spread_along_another_index_is_not_taken_for_an_effect_on_the_mean(rng):
    frame = covariates(rng, 400)
    case = Case(frame.assign(y=rng.normal(0, np.exp(0.7 * frame["index"]))), {"index": INDEX})
    assert any("add a copy of the term mu.index" in warning for warning in warnings_of(case))
    terms = replace(case, sigma={"index": INDEX}).fit().terms.set_index("predictor")
    assert terms.loc["sigma", "p_value"] < 1e-6 < 0.05 < terms.loc["mu", "p_value"]


def test_a_line_in_the_scale_is_replaced_and_not_repeated(rng):
    frame = covariates(rng, 400)
    case = Case(frame.assign(y=rng.normal(0, np.exp(1.5 * frame["z"] ** 2))), {}, sigma={"line": {"linear": "z"}})
    only(case, "add `smooth: z` to predictors.sigma, in place of sigma.line")


def test_a_wrong_mean_is_mended_before_the_spread(rng):
    frame = covariates(rng, 400)
    frame["y"] = rng.normal(3 * frame["x"] ** 2, 0.3)
    only(Case(frame, {"x": {"linear": "x"}}), "first mend its effect in mu")
    assert warnings_of(Case(frame, {"x": {"smooth": "x"}})) == []


def test_heavy_tails_and_a_slight_variation_are_no_fault(rng):
    frame = covariates(rng, 8000)
    frame["y"] = rng.standard_t(4, len(frame)) * np.exp(0.15 * frame["z"])
    assert warnings_of(Case(frame, {"z": {"linear": "z"}})) == []


def test_a_large_table_is_sampled_alike_in_any_order(rng):
    frame = covariates(rng, 12_000)
    case = Case(frame.assign(y=rng.normal(0, np.exp(0.5 * frame["z"]))), {"z": {"linear": "z"}})
    assert warnings_of(case) == warnings_of(replace(case, frame=case.frame.sort_values("z"))) != []


def test_the_response_is_not_offered_as_a_covariate_of_its_own_spread(rng):
    frame = covariates(rng, 300)
    frame["y"] = study.autoregressive(rng, 0.7, 300)
    past = {"past": {"linear": {"exp_smooth": "y", "delay": 1}}}
    assert not any("spread" in warning for warning in warnings_of(Case(frame, past, {"data": {"time": "t"}})))


# Autocorrelation


def test_autocorrelation_in_row_order_is_cured_as_advised(rng):
    frame = covariates(rng, 400)
    case = Case(frame.assign(y=study.autoregressive(rng, 0.6, 400)), {"z": {"linear": "z"}})
    assert float(only(case, r"\((\S+) from one row to the next.*set data.time")[1]) == pytest.approx(0.6, abs=0.1)
    run = Case(case.frame, case.mu | {"past": {"linear": "lag(y, 1)"}}, {"data": {"time": "t"}}).fit()
    assert run.info["warnings"] == []
    assert run.rows["sigma"].iloc[0] == pytest.approx(0.8, rel=0.1)


def test_rows_that_come_in_groups_need_a_random_term(rng):
    case = study.subjects(rng, [5], 40)
    only(replace(case, mu={"treated": {"linear": "treated"}}), "add a `random` term")
    assert warnings_of(case) == []


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("order", [["y"], ["g", "y"]])
def test_a_table_sorted_by_its_response_is_no_series(rng, family, order):
    case = study.smooths(rng, family, 200)
    assert warnings_of(Case(case.frame.sort_values(order), case.mu | {"g": {"factor": "g"}}, case.spec)) == []


def test_a_steadily_growing_series_is_not_taken_for_a_sorted_table(rng):
    frame = covariates(rng, 200)
    case = Case(frame.assign(y=3 * frame["t"] + study.autoregressive(rng, 0.7, 200)), {"t": {"linear": "t"}})
    only(case, "from one row to the next.*if they are only sorted by t")


def test_a_random_effect_does_not_hide_autocorrelation_within_its_levels(rng):
    only(study.subjects(rng, [5], 100, correlation=0.7), "from one row to the next.*by: subject")


def test_a_panel_is_cured_by_a_lag_within_its_series(rng):
    case = study.subjects(rng, [30], 12, correlation=0.6, data={"time": "visit"})
    case = Case(case.frame.assign(y=case.frame["y"] - case.frame["wave"]).sample(frac=1, random_state=0), {}, case.spec)
    mu = {"subject": {"random": "subject"}}
    only(replace(case, mu=mu), "add `errors: {ar: 1, by: subject}`")
    assert warnings_of(replace(case, mu=mu | {"past": {"linear": "lag(y, 1, subject)"}})) == []


def test_pairs_measured_one_after_another_are_not_negatively_autocorrelated(rng):
    case = known_variance(study.paired(rng))
    assert warnings_of(Case(case.frame.assign(t=range(100)), case.mu, {"data": {"time": "t"}})) == []


@pytest.mark.parametrize(
    ("mu", "advice"),
    [
        ({}, "add `errors: {ar: 1}`, or add a smooth of time$"),
        ({"trend": {"smooth": "t / 7", "k": 4}}, "add `errors: {ar: 1}`$"),
    ],
)
def test_no_term_is_advised_that_the_model_has(rng, mu, advice):
    frame = covariates(rng, 300).assign(y=study.autoregressive(rng, 0.4, 300))
    only(Case(frame, mu, {"data": {"time": "t"}}), advice)


# Weights, cycles and extrapolation


def test_sampling_weights_divided_by_their_mean_give_the_unweighted_answer(rng):
    case = study.sampling_weights(rng)
    average = only(case, r"the weights average (\S+),.*divide them by their mean")[1]
    run = with_spec(case, weights=f"w / {average}").fit()
    assert run.info["warnings"] == []
    errors = [each.coefficients["std_error"][0] for each in (run, with_spec(case, weights=None).fit())]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_the_period_that_is_named_tells_december_from_january(rng):
    case = study.months(rng)
    assert warnings_of(case)[0].endswith("give it the period [0.5, 12.5]")
    run = replace(case, mu={"season": case.mu["season"] | {"period": [0.5, 12.5]}}).fit()
    assert run.info["warnings"] == []
    assert run.predict(pd.DataFrame({"month": [1, 12]}))["mu"].tolist() == pytest.approx([0.78, -0.78], abs=0.4)


@pytest.mark.parametrize(
    ("term", "period"),
    [
        ({"smooth": "t % 24"}, "[-0.5, 23.5]"),
        ({"smooth": "t % 48 / 2"}, "[-0.25, 23.75]"),
        ({"smooth": "month(date)", "k": 5}, "[0.5, 12.5]"),  # of which the rows have seven
        ({"tensor": ["x", "weekday(date)"], "basis": ["cubic", "cyclic"], "k": 4}, "[0.5, 7.5]"),
        ({"smooth": "t % 25"}, None),  # hours from 0 to 24
        ({"smooth": "x"}, None),
    ],
)
def test_ends_that_are_distinct_values_need_a_period(rng, term, period):
    frame = covariates(rng, 200).assign(y=rng.normal(size=200), date=pd.date_range("2020-01-01", periods=200))
    found = [
        warning.rpartition("period ")[2] for warning in warnings_of(Case(frame, {"s": {"basis": "cyclic"} | term}))
    ]
    assert found == ([period] if period else [])


def test_an_index_beyond_its_range_warns_though_no_column_is(rng):
    case = replace(study.nested(rng), spec={})
    run, extreme = case.fit(), case.frame["index"].max()

    def beyond(distance):
        return pd.DataFrame([np.array([1, 0.6, -0.5]) / np.sqrt(1.61) * (extreme + distance)], columns=list("abc"))

    with pytest.warns(NestgamWarning, match=r"index\(a, b, c\) is far outside.*\(1 row\)") as caught:
        run.predict(beyond(0.8))
        run.predict(beyond(2))
    assert len(caught) == 1


# Advice that would harm


def test_a_treatment_beside_its_random_effect_and_nested_random_effects_are_sound(rng):
    case = study.subjects(rng, [6], 40)
    frame = case.frame.assign(site=case.frame["subject"] // 4)
    frame["y"] += rng.normal(0, 30, 10)[frame["site"]] + rng.normal(0, 10, 40)[frame["subject"]]
    assert warnings_of(Case(frame, case.mu | {"site": {"random": "site"}})) == []
    only(Case(frame, case.mu | {"again": {"random": "subject + 1"}}), "mu.subject and mu.again nearly duplicate")


@pytest.mark.parametrize("by", ["g", "treated"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_difference_smooth_is_sound(rng, by, order):
    frame = covariates(rng, 300)
    size = frame["g"].map({"p": 3, "q": 1, "r": -0.5 if by == "g" else 1})
    frame = frame.assign(treated=1 * (frame["g"] == "p"), y=rng.normal(size * frame["wave"] + 3 * frame["x"], 0.2))
    terms = [("level", {"factor": by}), ("x", {"smooth": "x"}), ("difference", {"smooth": "x", "by": by})]
    assert warnings_of(Case(frame, dict(terms[::order]))) == []


def test_a_common_smooth_that_the_differences_could_reproduce_is_kept(rng):
    frame = covariates(rng, 300)
    frame["y"] = rng.normal(5 * frame["wave"] + np.sin(4 * frame["x"] + frame["g"].map({"p": 0, "q": 2, "r": 4})), 0.1)
    terms = {"g": {"factor": "g"}, "difference": {"smooth": "x", "by": "g", "k": 15}, "x": {"smooth": "x"}}
    assert not any("duplicate" in warning for warning in warnings_of(Case(frame, terms)))


def test_subjects_within_a_treatment_are_made_random_and_not_dropped(rng):
    case = study.subjects(rng, [8], 10)
    only(replace(case, mu=case.mu | {"subject": {"factor": "subject"}}), "make it `random`")


@pytest.mark.parametrize(("p_value", "advice"), [(0.4, "drop or simplify mu.index$"), (1e-9, "take them as")])
def test_only_weak_terms_are_blamed_for_a_linearised_fit(rng, p_value, advice):
    message = checks._linearised(study.nested(rng).fit().model, {"mu.index": p_value})
    assert re.search(advice, message)
    assert ("weak" in message) == (p_value > 0.05)


# In Python


@pytest.mark.parametrize("job", ["fit", "by", "backtest"])
def test_warnings_reach_the_line_that_called(rng, job):
    frame = covariates(rng, 200).assign(y=study.negative_binomial(rng, np.full(200, 9), 1))
    frame.loc[190, "x"] = np.nan
    spec = {"data": {"time": "t"}, "response": "y", "family": "poisson", "predictors": {"mu": {"x": {"linear": "x"}}}}
    with pytest.warns(NestgamWarning) as caught:
        if job == "backtest":
            nestgam_cli.backtest(spec, frame, start=150, every=50, jobs=1)
        else:
            nestgam_cli.fit(spec, frame, **({"by": "g", "jobs": 1} if job == "by" else {}))
    assert {each.filename for each in caught} == {__file__}
    assert all(any(text in str(each.message) for each in caught) for text in ("1 missing x", "overdispersed"))
