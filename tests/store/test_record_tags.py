"""A saved run loads as the classes that it was fitted with, whatever else is defined."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import nestgam_cli
from nestgam_cli import InputError, records
from nestgam_cli.bases.cubic import Cubic
from nestgam_cli.options import TransformationOptions
from nestgam_cli.records import decode, encode
from nestgam_cli.terms.factor import Factor
from nestgam_cli.terms.levels import Levels
from nestgam_cli.transforms import TRANSFORMS, Column
from nestgam_cli.transforms.exp_smooth import ExpSmooth


@pytest.fixture(autouse=True)
def forget_new_classes(monkeypatch):
    TRANSFORMS.built_in()
    monkeypatch.setattr(TRANSFORMS, "_members", dict(TRANSFORMS._members))
    known = dict(records._BY_TAG)
    yield
    for tag in [tag for tag, kind in records._BY_TAG.items() if kind.__module__ == __name__]:
        del records._BY_TAG[tag]
    assert known.items() <= records._BY_TAG.items()


def reloaded(record):
    arrays = {}
    return decode(encode(record, arrays), arrays)


@pytest.mark.parametrize("body", [{}, {"name": "mine"}])
@pytest.mark.parametrize(
    "original",
    [Column("x"), Factor(Levels(["g"])), Levels(["g"]), Cubic.build(np.arange(9.0)[:, None], 4)],
    ids=lambda each: each.tag,
)
def test_a_subclass_and_its_parent_each_load_as_themselves(original, body):
    parent = type(original)
    child = type(parent)("Child", (parent,), {"__module__": __name__, **body})
    assert type(reloaded(original)) is parent
    copy = reloaded(original)
    copy.__class__ = child
    assert type(reloaded(copy)) is child


def test_a_saved_run_is_unmoved_by_a_subclass_and_needs_the_one_that_it_has(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["x", "y"]).assign(t=range(50))
    term = {"linear": {"exp_smooth": "x", "fixed": 0.5}}
    run = nestgam_cli.fit({"data": {"time": "t"}, "response": "y", "predictors": {"mu": {"s": term}}}, frame)
    run.save(tmp_path / "parent")

    class Shifted(ExpSmooth):
        origin = 100.0
        Options = ExpSmooth.Options

    assert ExpSmooth.Options.owner is ExpSmooth
    np.testing.assert_allclose(nestgam_cli.load(tmp_path / "parent").predict(frame).mu, run.rows.mu, atol=1e-9)
    next(run.model.terms()).term.argument.__class__ = Shifted
    run.save(tmp_path / "child")
    del records._BY_TAG[Shifted.tag]
    with pytest.raises(InputError, match=r"needs the transformation '.*Shifted'"):
        nestgam_cli.load(tmp_path / "child")


def test_a_clash_is_loud():
    with pytest.raises(TypeError, match=r"both be stored as 'transformation\.exp_smooth'"):

        class Named(ExpSmooth):
            name = "exp_smooth"

    with pytest.raises(TypeError, match="both be stored"):

        class Heir(ExpSmooth, formerly="transformation.exp_smooth"):
            pass

    with pytest.raises(TypeError, match="both the transformation 'exp_smooth'"):

        @TRANSFORMS.register
        class Nameless(ExpSmooth):
            pass

    first = type("Twice", (Column,), {"__module__": __name__})
    with pytest.raises(TypeError, match="both be stored"):
        type("Twice", (first,), {"__module__": __name__})


def test_a_class_may_be_defined_again():
    def cell():
        @TRANSFORMS.register
        class Mine(Column):
            name = "mine"

            @dataclass(frozen=True)
            class Options(TransformationOptions):
                mine: str

        return Mine

    first, second = cell(), cell()
    assert type(reloaded(first("x"))) is TRANSFORMS["mine"] is second.Options.owner is second


def test_a_renamed_class_loads_earlier_runs():
    class New(Column, formerly="transformation.old"):
        name = "new"

    loaded = decode({"record": "transformation.old", "fields": {"expression": "x"}}, {})
    assert type(loaded) is New
    assert encode(loaded, {})["record"] == "transformation.new"
