"""Areas against a Gaussian posterior written out in full, and the ways that an adjacency file may be written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestgam_cli

# A chain of six, of which c and f have no rows; a pair; an island with rows; and an island with none.
PAIRS = "from,to\na,b\nb,c\nc,d\nd,e\ne,f\np,q\ni,i\nj,\n"
TRUTH = {"a": 0, "b": 0.5, "d": 2, "e": 1.5, "p": -2, "q": -1, "i": 4}


@pytest.fixture
def rows():
    area = np.repeat(list(TRUTH), 6)
    y = np.repeat(list(TRUTH.values()), 6) + np.random.default_rng(0).normal(0, 0.5, len(area))
    return pd.DataFrame({"area": area, "y": y, "half": np.arange(len(area)) % 2})


@pytest.fixture
def spec(tmp_path):
    def write(pairs=PAIRS, **more):
        (tmp_path / "pairs.csv").write_text(pairs)
        term = {"areas": "area", "adjacency": tmp_path / "pairs.csv"} | more
        return {"response": "y", "predictors": {"mu": {"map": term}}}

    return write


def extra_variance(predicted):
    return ((predicted["q0.9"] - predicted["mu"]) / stats.norm.ppf(0.9)) ** 2 - predicted["sigma"] ** 2


def test_every_area_has_the_posterior_of_the_whole_field(rows, spec, tmp_path):
    run, names = nestgam_cli.fit(spec(), rows), list("abcdefpqi")
    stored = nestgam_cli.load(run.save(tmp_path / "run"))
    (tmp_path / "pairs.csv").unlink()
    with pytest.warns(nestgam_cli.NestgamWarning, match="not on the map .* 'new'"):
        found = stored.predict(pd.DataFrame({"area": [*names, "j", "new"]}), se=True, corrected=False, quantiles=[0.9])
    steps = np.diff(np.eye(9), axis=0)[[0, 1, 2, 3, 4, 6]]
    design, noise = 1.0 * (rows["area"].to_numpy()[:, None] == np.array(names)), found["sigma"][0] ** 2
    step_variance = extra_variance(found)[5]  # f's, given its one neighbour
    covariance = np.linalg.inv(design.T @ design / noise + steps.T @ steps / step_variance)
    mean = covariance @ design.T @ rows["y"] / noise
    assert_allclose(found["mu"][:9], mean, atol=1e-4)
    assert_allclose(found["mu_se"][:9], np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert_allclose(extra_variance(found)[:5], [0, 0, step_variance / 2, 0, 0], atol=1e-9)

    seen = design.any(axis=0)
    centring = np.eye(7) - 1 / 7
    between = mean[seen].var() + np.trace(centring @ covariance[np.ix_(seen, seen)]) / 7
    assert_allclose(found["mu"][9:], mean[seen].mean(), atol=1e-4)
    assert_allclose(extra_variance(found)[9:], between, rtol=1e-4)
    stored.report(tmp_path / "figures")


def test_shrink_keeps_an_island_of_zeros_finite(rows, spec):
    counts = rows.assign(y=np.random.default_rng(0).poisson(np.exp(rows["y"] / 2) * (rows["area"] != "i")))
    free, shrunk = (nestgam_cli.fit(spec(shrink=each) | {"family": "poisson"}, counts) for each in (False, True))
    assert free.rows["mu"].iloc[-1] < 0.01 < shrunk.rows["mu"].iloc[-1] < 1


def test_k_counts_the_constant_and_keeps_every_height(rows, spec):
    assert [nestgam_cli.fit(spec(k=k), rows).terms["coefficients"][0] for k in (2, 5, 50)] == [3, 4, 6]


@pytest.mark.parametrize(
    ("pairs", "warning"),
    [
        (PAIRS + "b,a\nb,a\na,a\n", None),
        (PAIRS.replace(",", ";"), None),
        (PAIRS.removeprefix("from,to\n"), "read as a pair"),
        (PAIRS.replace("i,i\n", ""), "taken for islands: 'i'"),
    ],
)
def test_other_ways_to_write_the_map_give_the_same_fit(rows, spec, pairs, warning):
    plain, other = nestgam_cli.fit(spec(), rows), nestgam_cli.fit(spec(pairs), rows)
    assert_allclose(other.rows["mu"], plain.rows["mu"])
    assert [warning in each for each in other.info["warnings"]] == [True] * bool(warning)


def test_numbers_name_areas_with_or_without_a_header(rows, spec):
    codes = {name: str(10 + j) for j, name in enumerate("abcdefpqij")}
    pairs = PAIRS.removeprefix("from,to\n").translate(str.maketrans(codes))
    numbered, plain = rows.assign(area=rows["area"].map(codes).astype(float)), nestgam_cli.fit(spec(), rows)
    for text in (pairs, "from,to\n" + pairs):
        assert_allclose(nestgam_cli.fit(spec(text), numbered).rows["mu"], plain.rows["mu"])


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("from,to,weight\na,b,1\n", "two columns"),
        ("from,to\n", "lists no areas"),
        ("from,to\nA1,B1\n", "none of the areas"),
        ("from,to\na,z\n", "Use `random`"),
    ],
)
def test_faults(rows, spec, pairs, message):
    with pytest.raises(nestgam_cli.InputError, match=message):
        nestgam_cli.fit(spec(pairs), rows)


def test_the_map_reaches_groups_and_folds(rows, spec):
    grouped = nestgam_cli.fit(spec(), rows, by="half", jobs=1)
    assert_allclose(grouped.groups["1"].rows["mu"], nestgam_cli.fit(spec(), rows[1::2]).rows["mu"])
    assert nestgam_cli.crossval(spec(), rows, groups="area", folds=7, jobs=1).scores["n"] == len(rows)
