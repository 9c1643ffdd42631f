"""What a spec offers once read, and how new kinds join it."""

import json
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pytest
import yaml
from annotated_types import MinLen
from jsonschema import Draft7Validator

from nestgam_cli.bases import BASES
from nestgam_cli.errors import InputError
from nestgam_cli.families import FAMILIES
from nestgam_cli.options import BasisName, Count, Expression, Positive, TermOptions, TransformationOptions
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.spec.schema import json_schema
from nestgam_cli.terms import TERMS
from nestgam_cli.transforms import TRANSFORMS


def test_defaults(read):
    spec = read("response: y\npredictors:\n  mu:\n")
    assert (spec.data.path, spec.split, spec.weights, spec.predictors) == (None, None, None, {"mu": {}})
    assert spec.resolved()["family"] == {"name": "gaussian", "links": {}}
    assert spec.resolved()["fit"] == {
        "optimizer": "newton",
        "scale": "marginal",
        "starts": 1,
        "seed": 0,
        "max_iterations": 100,
        "tolerance": 1e-5,
    }


def test_a_spec_survives_every_round_trip(read, save, sample):
    spec = read(sample)
    assert read_spec(json.loads(json.dumps(spec.resolved()))) == spec
    assert read_spec(save(spec.to_yaml(), "elsewhere/spec.yaml")).predictors == spec.predictors
    assert yaml.safe_load(spec.to_yaml()) == spec.resolved()
    copy = pickle.loads(pickle.dumps(spec))
    assert (copy, copy.fault(("response",), "!")) == (spec, spec.fault(("response",), "!"))
    assert read_spec(spec, ["response=other"]) != spec


def test_python_values(tmp_path):
    term = {"smooth": ("a", 2018), "k": np.int64(12), "shrink": True}
    spec = read_spec({"data": tmp_path / "a.csv", "response": "null", "predictors": {"mu": {"s": term}}})
    assert (spec.name, spec.response, spec.data.path) == ("model", "null", tmp_path / "a.csv")
    assert (spec.predictors["mu"]["s"].smooth, spec.predictors["mu"]["s"].k) == (["a", "2018"], 12)
    with pytest.raises(InputError, match="spec: response: A spec holds text"):
        read_spec({"response": object()})


def test_a_later_fault_points_to_its_key_or_the_nearest_above(save, net_demand):
    path = save(net_demand, "demand.yaml")
    spec = read_spec(read_spec(path), ["predictors.mu.sun.k=5"])
    assert spec.name == "demand"
    sun = ("predictors", "mu", "sun")
    assert spec.fault((*sun, "smooth"), "No such column.").splitlines() == [
        f"{path}:15:19: predictors.mu.sun.smooth: No such column.",
        "        sun: {smooth: irradiance}",
        "                      ^",
    ]
    assert spec.fault(("predictors", "mu", "temp_a", "smooth", "0", "rate"), "!").startswith(f"{path}:21:42: ")
    assert spec.fault((*sun, "by"), "!").startswith(f"{path}:15:5: ")
    assert spec.fault((*sun, "k"), "!") == "--set predictors.mu.sun.k=5: predictors.mu.sun.k: !"
    assert spec.fault(("data", "path"), "!").startswith(f"{path}:2:9: ")


@dataclass(frozen=True)
class RollingOptions(TransformationOptions):
    rolling: Annotated[list[Expression], MinLen(1)]
    from_: Count = field(default=1, metadata={"help": "The first step."})
    span: tuple[float, float] | None = None
    shape: Literal["flat", "peaked"] | Path = "flat"

    def __post_init__(self):
        if self.span and self.span[0] > self.span[1]:
            raise InputError("The span runs backwards.")


def test_a_new_transformation_needs_only_its_dataclass(read, refusal, monkeypatch):
    TRANSFORMS.built_in()
    monkeypatch.setitem(TRANSFORMS._members, "rolling", type("Rolling", (), {"Options": RollingOptions}))
    text = "response: y\npredictors:\n  mu:\n    a:\n      smooth: {{rolling: {}}}"
    spec = read(text.format("x, from: 2, span: [0, 1e3]"))
    assert spec.predictors["mu"]["a"].smooth == [RollingOptions(["x"], 2, (0.0, 1000.0))]
    assert read(spec.to_yaml()) == spec
    assert "5:7: predictors.mu.a.smooth: The span runs backwards." in refusal(text.format("x, span: [1, 0]"))
    assert "a list of 2" in refusal(text.format("x, span: [1]"))
    assert "at least 1 item" in refusal(text.format("[]"))
    assert json_schema()["definitions"]["rolling"]["properties"]["from"]["description"] == "The first step."


@dataclass(frozen=True)
class StepOptions(TermOptions):
    step: Expression
    basis: BasisName | None = None


def test_terms_and_bases_are_sought_among_plug_ins(read, refusal, monkeypatch):
    step = type("Step", (), {"Options": StepOptions})
    for registry, name, member in ((TERMS, "step", step), (BASES, "haar", object)):
        found = registry.built_in() | {name: member}
        monkeypatch.setattr(registry, "all", found.copy)
    text = "response: y\npredictors: {mu: {a: {step: x, basis: haar}}}"
    assert read(text).predictors["mu"]["a"] == StepOptions("x", "haar")
    assert "Did you mean 'step'?" in refusal(text.replace("step", "stepp"))
    assert {"enum": list(BASES.all())} in json_schema()["definitions"]["step"]["properties"]["basis"]["anyOf"]


def test_a_familys_own_keys_are_checked_by_its_options(read, refusal, monkeypatch):
    @dataclass(frozen=True)
    class Options:
        floor: Positive = 1.0

    floored = type("Floored", (FAMILIES["gaussian"],), {"name": "floored", "Options": Options})
    monkeypatch.setitem(FAMILIES._members, "floored", floored)
    spec = read("response: y\nfamily: {name: floored, floor: 1e-3}")
    assert spec.family.options == read_spec(spec.resolved()).family.options == {"floor": 0.001}
    assert "Did you mean 'floor'?" in refusal("response: y\nfamily: {name: floored, flor: 1}")
    assert "greater than 0" in refusal("response: y\nfamily: {name: floored, floor: 0}")


def test_a_sound_spec_costs_no_search_for_plug_ins(read, sample, monkeypatch):
    monkeypatch.setattr(type(FAMILIES), "all", lambda self: pytest.fail(f"searched for a {self.noun}"))
    read(sample, "predictors.mu.extra={smooth: {exp_smooth: x}}", "predictors.mu.extra.k=7")


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(json_schema()))
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_the_schema_accepts_specs_as_typed_and_as_resolved(validator, read, sample):
    validator.validate(yaml.safe_load(sample))
    validator.validate(read(sample).resolved())


def test_the_schema_accepts_part_of_a_spec_that_extends(validator):
    validator.validate({"extends": "a.yaml", "split": None, "predictors": {"mu": {"a": None, "b": {"k": 5}}}})


@pytest.mark.parametrize(
    "change",
    [
        {"wieghts": "w"},
        {"family": "poison"},
        {"family": {"name": "binomial", "links": {"mu": "probbit"}}},
        {"split": {"fraction": 2}},
        {"predictors": {"mu": {"a": {"smooth": "x", "basis": "cr"}}}},
        {"predictors": {"mu": {"a": {"smooth": {"exp_smooth": "x", "over": "z"}}}}},
        {"predictors": {"mu": {"a b": {"linear": "x"}}}},
    ],
)
def test_the_schema_and_the_reader_refuse_alike(validator, change):
    assert not validator.is_valid({"response": "y", **change})
    with pytest.raises(InputError):
        read_spec({"response": "y", **change})


def test_every_key_is_described(validator):
    for record in (validator.schema, *validator.schema["definitions"].values()):
        assert [key for key, schema in record["properties"].items() if not schema.get("description")] == []
