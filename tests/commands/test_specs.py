"""`schema`, `validate` and `init`."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

import nestgam_cli
from nestgam_cli.jobs.validation import validate

pytestmark = pytest.mark.usefixtures("project")


def test_the_schema_accepts_specs_and_refuses_slips(command):
    schema, spec = json.loads(command("schema").out), yaml.safe_load(Path("model.yaml").read_text())
    jsonschema.validate(spec, schema)
    jsonschema.validate(yaml.safe_load(command("init", "days.csv", "--response", "y").out), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(spec | {"famly": "gamma"}, schema)


def test_validate_tells_the_size_of_the_model_without_fitting(command, monkeypatch):
    monkeypatch.setattr("nestgam_cli.model.train.fit", None)
    done = command("validate", "model.yaml", "--set", "predictors.mu.again={linear: 2 * weather.temp}")
    assert "99 training rows, 30 test rows.\nRows dropped: 1 missing a.\nCoefficients: 14." in done.out
    assert "warning: mu.again" in done.err
    assert not Path("runs").exists()
    pd.read_csv("days.csv")[50:].to_csv("late.csv")
    assert "50 training rows" in command("validate", "model.yaml", "--data", "late.csv").out


FAULTY = """\
data: {path: days.csv, tme: t}
respons: y
family: poisson
fit: {optimizer: newtn}
predictors:
  mu:
    first: {smooth: aa, kk: 5}
    second: {smoth: gg}
    third: {smooth: t * 0}
    fourth: {smooth: g, basis: [1]}
    fifth: {smooth: {exp_smooth: a}}
  sigma:
    sixth: {linear: a}
"""


def test_faults_of_form_and_of_data_come_together(command):
    Path("faulty.yaml").write_text(FAULTY)
    message = command("validate", "faulty.yaml", status=2).err
    expected = {
        "1:24": "Did you mean 'time'",
        "2:1": "Did you mean 'response'",
        "2:10": "In the poisson family",
        "4:18": "Did you mean 'newton'",
        "7:25": "Unknown key 'kk'",
        "7:5": "no column 'aa'",
        "8:14": "Did you mean 'smooth'",
        "8:5": "no column 'gg'",
        "9:5": "is constant",
        "10:25": "not a list",
        "10:5": "2 distinct values",
        "12:3": "no parameter 'sigma'",
    }
    found = {
        line.split(": ")[0].removeprefix("faulty.yaml:"): line for line in message.splitlines() if ".yaml:" in line
    }
    assert found.keys() == expected.keys(), message
    assert all(text in found[place] for place, text in expected.items()), message


def test_a_fault_in_how_the_data_is_read_brings_no_false_ones(command):
    message = command("validate", "model.yaml", "--set", "data.derive.c=c + 1", "--set", "weights=c", status=2).err
    assert "depend on themselves" in message
    assert "no column" not in message


def test_init_writes_a_file_only_where_it_is_safe(command, tmp_path, monkeypatch):
    call = ("init", "days.csv", "--response", "y")
    assert not command(*call, "--out", "specs/first.yaml").out
    assert Path("specs/first.yaml").read_text(encoding="utf-8") == command(*call).out
    assert "--force" in command(*call, "--out", "specs/first.yaml", status=2).err
    command(*call, "--out", "specs/first.yaml", "--force")
    assert "would overwrite" in command(*call, "--out", "days.csv", "--force", status=2).err
    assert "is a directory" in command(*call, "--out", "specs", "--force", status=2).err
    Path("specs/first.yaml").rename(tmp_path / "moved.yaml")
    monkeypatch.chdir(tmp_path)
    assert "smooth(a)" in command("fit", "moved.yaml").out


@pytest.fixture
def initiated(command):
    """The spec that `init` writes for a frame, and its fit."""

    def run(frame, response="y", *flags):
        frame.to_csv("table.csv", index=False)
        command("init", "table.csv", "--response", response, "--out", "first.yaml", "--force", *flags)
        run = nestgam_cli.fit("first.yaml")
        assert run.converged
        return Path("first.yaml").read_text(encoding="utf-8"), run

    return run


RNG = np.random.default_rng
RESPONSES = {
    "gaussian": lambda rng, x: x + rng.normal(size=len(x)),
    "binomial": lambda rng, x: np.where(x + rng.logistic(size=len(x)) > 0, "yes", "no"),
    "poisson": lambda rng, x: rng.poisson(np.exp(0.2 * x)),
    "negative_binomial": lambda rng, x: rng.negative_binomial(1, 1 / (1 + 5 * np.exp(0.5 * x))),
    "beta": lambda rng, x: rng.beta(3 * np.exp(0.3 * x), 3),
    "gamma": lambda rng, x: rng.gamma(2, np.exp(0.5 * x)),
    "tweedie": lambda rng, x: rng.gamma(rng.poisson(np.exp(0.3 * x))),
    "multinomial": lambda rng, x: np.array(["no", "a: b", "10"])[np.digitize(x + rng.logistic(size=len(x)), [-1, 1])],
}


@pytest.mark.parametrize("family", RESPONSES)
def test_init_chooses_the_family_from_the_response(initiated, family):
    x = RNG(0).normal(size=300)
    _, run = initiated(pd.DataFrame({"x": x, "y": RESPONSES[family](RNG(1), x)}))
    assert run.info["family"] == family
    assert (run.info["n"], run.info["n_test"]) == (240, 60)
    assert set(run.terms.description) == {"smooth(x)"}


def messy(count):
    rng, rows = RNG(0), np.arange(count)
    odd = ["air temp (°C)", "no", "null", "2020", "a`b", "x*", "# n, {total}: 'it'", "intercept", "log(x)", "温度"]
    frame = pd.DataFrame(rng.normal(size=(count, len(odd) + 4)), columns=[*odd, "w1", "w2", "w3", "w10"])
    frame["y"] = frame[odd].sum(axis=1) + np.tanh(frame.w1 + frame.w10) + 0.3 * rng.normal(size=count)
    frame["Date sold"] = pd.date_range("2020-01-13", periods=count).strftime("%d/%m/%Y")
    frame["shop"], frame["kind"] = rng.integers(0, 25, count).astype(str), rng.choice(["flat", "house"], count)
    frame["shop"] = "s" + frame["shop"]
    return frame.assign(
        customer_id=rows + 1000,
        remark=[f"line {row}\nof text" for row in rows],
        version=3,
        empty=None,
        sparse=np.where(rows % 5 == 0, rows, np.nan),
        fahrenheit=32 + 1.8 * frame[odd[0]],
        thousands=frame.y / 1000,
        ratio=np.where(rows == 2, np.inf, rows % 7),
        broken=["oops", *rows[1:]],
        unsure="03/04/2020",
    )


def test_init_makes_sense_of_a_messy_table(initiated):
    text, run = initiated(messy(2000))
    spec = yaml.safe_load(text)
    assert spec["data"]["time"] == "Date sold"
    assert spec["split"] == {"test": '`Date sold` >= "2024-05-31"'}
    assert spec["predictors"]["mu"]["w"] == {"smooth": {"single_index": "w*"}}
    assert run.scores["rmse"] < 0.4
    reasons = {
        "customer_id": "identifier",
        "remark": "free text",
        "version": "constant",
        "empty": "empty",
        "sparse": "missing in 80%",
        "fahrenheit": "repeats air temp",
        "thousands": "repeats the response",
        "ratio": "infinite",
        "broken": "'oops' is not a number",
        "unsure": "data.csv.date_format",
    }
    left_out = dict(line[4:].split(": ", 1) for line in text.partition("left out:\n")[2].splitlines())
    assert left_out.keys() == reasons.keys()
    assert all(reason in left_out[name] for name, reason in reasons.items())


@pytest.mark.parametrize("count", [2, 3, 5, 12, 60])
def test_init_fits_few_rows(initiated, count):
    _, run = initiated(messy(count))
    assert run.info["edf"] < max(count / 4, 3.5)


def test_init_picks_from_many_columns(initiated):
    frame = pd.DataFrame(RNG(0).normal(size=(150, 200)), columns=[f"gene{j}" for j in range(200)])
    text, run = initiated(frame.drop(columns="gene0").copy().assign(y=frame.gene121 + 0.5 * frame.gene0))
    assert "smooth(gene121)" in set(run.terms.description)
    assert len(text.splitlines()) < 100


def test_init_takes_an_expression_and_keys_for_reading(initiated):
    frame = pd.DataFrame(
        {"day": [f"0{d}/0{m}/2020" for m in range(1, 10) for d in range(1, 10)], "x": np.arange(81) % 9}
    )
    frame["price"] = np.r_[0, np.exp(RNG(0).normal(size=80))]
    text, run = initiated(frame, "log(price)", "--csv", "date_format=%d/%m/%Y")
    assert "time: day" in text
    assert run.info["rows_dropped"] == {"left out by data.where": 1}


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Date sold", "holds dates"),
        ("version", "is constant"),
        ("empty", "has no values"),
        ("remark", "too many for categories"),
        ("broken", "'oops'"),
        ("farenheit", "Did you mean 'fahrenheit'"),
    ],
)
def test_init_refuses_a_response_that_it_cannot_model(command, response, message):
    messy(60).to_csv("table.csv")
    assert message in command("init", "table.csv", "--response", response, status=2).err


@pytest.mark.parametrize(
    ("file", "response", "expected"),
    [
        ("netdemand/days.parquet", "net_demand", "single_index: lag_*"),
        ("london/postcodes_all_factors.parquet", "log(price)", 'test: split == "test"'),
        ("chicago/chicago.csv", "death", "pm25median: missing in 86%"),
    ],
)
def test_init_on_real_tables(command, shared_data, file, response, expected):
    command("init", shared_data(file), "--response", response, "--out", "first.yaml")
    assert expected in Path("first.yaml").read_text(encoding="utf-8")
    assert not validate(Path("first.yaml")).dataset.notes
