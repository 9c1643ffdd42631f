"""Every kind of term, and one that is written here as a plug-in would be, through the same checks."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from derivative_checks import assert_laml_gradient
from numpy.testing import assert_allclose
from transformation_cases import posed

import nestgam_cli
from nestgam_cli.options import Count, Expression, option
from nestgam_cli.report.tables import sections
from nestgam_cli.terms import TERMS, By, Coefficients, PenaltyBlock, Term, TermOptions, copied
from nestgam_cli.transforms import Column

ROWS = 400


@dataclass(eq=False)
class Harmonics(Term):
    name = "harmonics"

    @dataclass(frozen=True)
    class Options(TermOptions):
        harmonics: Expression = option(help="An angle.")
        order: Count = option(3, help="The number of waves.")
        by: Expression | None = option(None, help="As for a smooth.")

    angle: Column
    order: int
    by: By | None

    @classmethod
    def declare(cls, options, rows):
        return cls(Column(options.harmonics), options.order, By.declare(options.by, rows))

    def covariates(self):
        return [self.angle]

    def multiplier(self):
        return self.by

    @property
    def coefficients(self):
        names = [f"{wave}.{j + 1}" for wave in ("sin", "cos") for j in range(self.order)]
        penalty = PenaltyBlock("", slice(0, len(names)))
        return copied(Coefficients.named(names, spread=np.inf, penalties=[penalty]), self.by)

    def columns(self, rows):
        angles = np.outer(np.arange(1, self.order + 1), self.angle.values(rows))
        return lambda block: np.vstack([np.sin(angles[:, block]), np.cos(angles[:, block])])

    def checks(self, fit):
        yield from super().checks(fit)
        if fit.edf > 0.95 * len(self.coefficients):
            yield "every wave is in use; raise `order`"


@pytest.fixture(autouse=True, scope="module")
def with_harmonics():
    TERMS.register(Harmonics)
    yield
    del TERMS._members["harmonics"]


@cache
def frame():
    rng = np.random.default_rng(0)
    columns = pd.DataFrame(rng.uniform(-3, 3, (ROWS, 3)), columns=["a", "b", "c"])
    return columns.assign(g=rng.choice(list("pqrstu"), ROWS), noise=rng.normal(0, 0.3, ROWS))


def level(rows):
    return rows["g"].map(dict(zip("pqrstu", [0, 1, -1, 2, 0.5, -2])))


# Each case is a term and its true effect.
CASES = {
    "linear": ({"linear": "a"}, lambda rows: rows["a"]),
    "linear by": ({"linear": "a", "by": "g"}, lambda rows: (rows["a"] - rows["a"].mean()) * level(rows)),
    "factor": ({"factor": "g"}, level),
    "random": ({"random": "g"}, level),
    "random slope": ({"random": "g", "slope": "a"}, lambda rows: rows["a"] * level(rows)),
    "random curve": ({"random": "g", "curve": "a", "k": 5}, lambda rows: (1 + rows["a"] ** 2 / 4) * level(rows)),
    "areas": ({"areas": "g", "adjacency": Path(__file__).with_name("pairs.csv")}, level),
    "offset": ({"offset": "a"}, lambda rows: rows["a"]),
    "smooth": ({"smooth": "a"}, lambda rows: np.sin(rows["a"])),
    "smooth times": ({"smooth": "a", "by": "b"}, lambda rows: np.sin(rows["a"]) * rows["b"]),
    "smooth nested": ({"smooth": {"single_index": ["a", "b"]}}, lambda rows: np.sin((rows["a"] + rows["b"]) / 2)),
    "tensor": ({"tensor": ["a", "b"]}, lambda rows: np.sin(rows["a"] / 2) * rows["b"]),
    "distributed_lag": ({"distributed_lag": ["a", "b", "c"]}, lambda rows: np.sin(rows["a"] / 2) + rows["b"] / 4),
    "harmonics": ({"harmonics": "a"}, lambda rows: np.sin(rows["a"]) + np.cos(2 * rows["a"])),
    "harmonics times": ({"harmonics": "a", "by": "b"}, lambda rows: np.sin(rows["a"]) * rows["b"]),
}
every_case = pytest.mark.parametrize("case", CASES)


def model(case):
    term, truth = CASES[case]
    return {"response": "y", "predictors": {"mu": {"it": term}}}, frame().assign(y=truth(frame()) + frame()["noise"])


@cache
def fitted(case):
    return nestgam_cli.fit(*model(case))


def test_every_kind_has_a_case():
    ours = {name for name, kind in TERMS.built_in().items() if kind.__module__.startswith("nestgam_cli.")}
    assert ours <= {next(iter(term)) for term, _ in CASES.values()}


@every_case
def test_it_recovers_its_effect(case):
    run = fitted(case)
    assert run.converged
    assert np.std(run.rows["mu"] - CASES[case][1](frame())) < 0.08
    assert run.terms["p_value"][0] < 1e-6 or case == "offset"


@every_case
def test_laml_has_its_exact_gradient(case):
    problem = posed(*model(case))[1]
    if problem.coefficients.penalties:
        assert_laml_gradient(problem)
    else:
        assert not len(fitted(case).model.log_lambdas)


@every_case
def test_its_columns_do_not_depend_on_the_block_and_give_its_values(case):
    prepared = posed(*model(case))[0]
    [placed], rows = prepared.model.terms(), prepared.train
    whole = placed.term.design(rows)(slice(0, ROWS))
    assert len(whole) == len(placed.term.coefficients)
    assert_allclose(placed.term.design(rows)(slice(100, 130)), whole[:, 100:130], atol=1e-12)
    coefficients = np.random.default_rng(0).normal(size=len(whole))
    assert_allclose(placed.term.values(rows, coefficients), coefficients @ whole, atol=1e-12)


@every_case
def test_a_stored_run_predicts_its_training_rows_in_any_order(case, tmp_path):
    run, shuffled = fitted(case), frame().sample(50, random_state=0)
    predicted = nestgam_cli.load(run.save(tmp_path / "run")).predict(shuffled, terms=True)
    assert_allclose(predicted["mu"], run.rows["mu"][shuffled.index], atol=1e-9)
    assert_allclose(predicted["mu.intercept"] + predicted["mu.it"], predicted["mu"], atol=1e-9)


@every_case
def test_it_sets_aside_a_row_that_it_cannot_read(case):
    spec, rows = model(case)
    holed = rows.assign(a=rows["a"].mask(rows.index == 3), g=rows["g"].mask(rows.index == 3))
    assert nestgam_cli.fit(spec, holed).info["n"] == ROWS - 1


@every_case
def test_it_refuses_to_read_the_response(case):
    spec, rows = model(case)
    with pytest.raises(nestgam_cli.InputError, match="cannot help to explain it"):
        nestgam_cli.fit(spec | {"response": "g" if CASES[case][1] is level else "a"}, rows.assign(g=rows.index % 6))


@every_case
def test_whatever_is_estimated_has_a_figure(case):
    panels = [panel for section in sections(fitted(case)) if section.title == "mu.it" for panel in section.panels]
    assert bool(panels) == (case != "offset")
    assert all(np.isfinite(panel.table["estimate"]).all() for panel in panels)


def test_a_new_kind_is_checked_and_drawn_with_no_other_change(tmp_path):
    spec, rows = model("harmonics")
    coarse = nestgam_cli.fit(spec, rows, overrides=["predictors.mu.it.order=1"])
    assert "mu.it: every wave is in use; raise `order`" in coarse.info["warnings"]
    fitted("harmonics").report(tmp_path)
    curve = pd.read_csv(tmp_path / "report" / "term-mu-it.csv")
    assert_allclose(curve["estimate"], np.sin(curve["x"]) + np.cos(2 * curve["x"]), atol=0.15)
    assert (tmp_path / "report" / "term-mu-it.png").stat().st_size > 5000
