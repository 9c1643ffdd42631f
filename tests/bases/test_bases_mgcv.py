"""Fits agree with those that reference/mgcv_bases.R stored from mgcv 1.8-41."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestgam_cli.bases import BASES, Tensor

with (Path(__file__).parent / "reference" / "mgcv_bases.csv").open() as file:
    STORED = {(r["case"], r["quantity"]): np.array(r["values"].split(), float) for r in csv.DictReader(file)}

INSIDE = slice(12)


def smooth(name, k, dimension=1, n=300, period=None):
    return dimension, n, lambda x: BASES[name].build(x, k, period)


def tensor(names, sizes, interaction_only):
    def build(x):
        margins = [BASES[name].build(x[:, [j]], k) for j, (name, k) in enumerate(zip(names, sizes))]
        return Tensor.build_from(margins, x, np.ones(len(x)), interaction_only)

    return len(names), 300, build


SAME_BASIS = {
    "tp1": smooth("thin_plate", 10),
    "tp1_k40": smooth("thin_plate", 40),
    "tp1_full": smooth("thin_plate", 12, n=12),
    "tp2": smooth("thin_plate", 30, 2),
    "tp2_full": smooth("thin_plate", 25, 2, n=25),
    "tp3": smooth("thin_plate", 40, 3),
    "cr": smooth("cubic", 10),
    "cr_k3": smooth("cubic", 3),
    "ps": smooth("pspline", 10),
    "cc": smooth("cyclic", 10),
    "cc_k4": smooth("cyclic", 4),
    "cc_period": smooth("cyclic", 10, period=(-0.05, 2.2)),
    "ad": smooth("adaptive", 20),
    **{f"ad_k{k}": smooth("adaptive", k) for k in (5, 6, 7, 8)},
}
for kind in ("te", "ti"):
    SAME_BASIS[f"{kind}_cr_cr"] = tensor(["cubic", "cubic"], [5, 6], kind == "ti")
    SAME_BASIS[f"{kind}_tp_ps"] = tensor(["thin_plate", "pspline"], [5, 6], kind == "ti")
    SAME_BASIS[f"{kind}_cc_cr_tp"] = tensor(["cyclic", "cubic", "thin_plate"], [5, 4, 3], kind == "ti")

# mgcv draws its 2,000 knots at random, and truncates in the data's own unit.
SIMILAR_BASIS = {
    "tp2_metres": smooth("thin_plate", 30, 2),
    "tp1_many": smooth("thin_plate", 10, n=6000),
    "tp2_many": smooth("thin_plate", 60, 2, n=6000),
}


def even(n):
    return np.outer(np.arange(1, n + 1), np.sqrt([2, 3, 5])) % 1


def fits(dimension, n, build):
    x = (even(n) + even(n) ** 3)[:, :dimension]
    y = np.sin(3 * x[:, 0]) * np.cos(x.sum(axis=1)) + 0.3 * np.sin(np.arange(1, n + 1) ** 2)
    new = 0.1 + 1.8 * even(20)[:, ::-1]
    new[12:, 0] = [-0.9, -0.4, -0.1, -0.01, 2.01, 2.1, 2.4, 2.9]
    new[18:, 1] = [-0.3, 2.3]
    basis = build(x)
    design, at_new = basis.design(x), basis.design(new[:, :dimension])
    gram = design.T @ design
    penalty = sum(
        3 * j * basis.size * part / np.trace(np.linalg.solve(gram, part))
        for j, part in enumerate(basis.penalties(), start=1)
    )
    return {
        "size": basis.size,
        "edf": np.trace(np.linalg.solve(gram + penalty, gram)),
        "unpenalised": at_new @ np.linalg.lstsq(design, y)[0],
        "penalised": at_new @ np.linalg.solve(gram + penalty, design.T @ y),
    }


@pytest.mark.parametrize("case", SAME_BASIS)
def test_same_span_and_penalties_inside_and_outside_the_range(case):
    for quantity, value in fits(*SAME_BASIS[case]).items():
        assert_allclose(value, STORED[case, quantity], rtol=1e-6, atol=1e-6, err_msg=quantity)


@pytest.mark.parametrize("case", SIMILAR_BASIS)
def test_other_knots_or_units_change_the_fit_by_under_one_percent(case):
    ours, theirs = fits(*SIMILAR_BASIS[case]), STORED[case, "penalised"][INSIDE]
    assert_allclose(ours["edf"], STORED[case, "edf"], rtol=0.01)
    assert np.linalg.norm(ours["penalised"][INSIDE] - theirs) < 0.01 * np.linalg.norm(theirs)
