"""Downloaded files, from `init` or a spec through to predictions."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import nestgam_cli
from nestgam_cli.errors import InputError, NestgamWarning
from nestgam_cli.jobs.validation import validate
from nestgam_cli.starter.draft import first_spec


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spec(*terms, **data):
    return {"data": data, "response": "y", "predictors": {"mu": {f"t{at}": term for at, term in enumerate(terms)}}}


def weather(times):
    rng = np.random.default_rng(0)
    temp = rng.normal(10, 4, len(times)).round(1)
    return pd.DataFrame({"temp": temp, "y": (50_000 - 500 * temp + rng.normal(0, 50, len(times))).round(1)})


def slope(run, term="t0"):
    return run.coefficients.set_index("term").estimate[term]


def drafted(frame):
    frame.to_csv("d.csv", index=False)
    notes = []
    Path("first.yaml").write_text(text := first_spec(Path("d.csv"), "y", {}, notes.append), encoding="utf-8")
    return yaml.safe_load(text)["data"], validate(Path("first.yaml")).dataset.main, text, notes


@pytest.mark.parametrize("by", [None, "k"])
def test_a_stored_run_remembers_its_decimal_mark(by):
    areas = np.random.default_rng(0).integers(800, 3000, 40)
    rows = [f"{200 * area + at % 3:,.2f};{area:,};{at % 2}\n" for at, area in enumerate(areas)]
    Path("d.csv").write_text("y;area;k\n" + "".join(rows).translate(str.maketrans(".,", ",.")))
    Path("new.csv").write_text("area,k\n2.500,0\n1.200,1\n")
    nestgam_cli.fit(spec({"linear": "area"}), "d.csv", out="run", **({"by": by, "jobs": 1} if by else {}))
    with pytest.warns(NestgamWarning, match="training's decimal comma"):
        assert nestgam_cli.load("run").predict("new.csv").mu.tolist() == pytest.approx([500_000, 240_000], abs=5)


def test_a_code_is_named_by_fit_and_init_and_its_key_mends_the_slope():
    frame = weather(range(240))
    frame.loc[[5, 50, 99, 200], "temp"] = -999
    _, _, text, notes = drafted(frame)
    assert "data.csv.missing to [-999]" in text and "data.csv.missing to [-999]" in notes[0]
    with pytest.warns(NestgamWarning, match=r"data\.csv\.missing to \[-999\]"):
        nestgam_cli.fit(spec({"linear": "temp"}), "d.csv")
    mended = nestgam_cli.fit(spec({"linear": "temp"}), "d.csv", overrides=["data.csv.missing=[-999]"])
    assert slope(mended) == pytest.approx(-500, abs=3)


TIMES = pd.date_range("2023-10-25", periods=480, freq="30min", tz="Europe/London")
CLOCK = TIMES.tz_localize(None)
PERIODS = {
    "SETTLEMENT_DATE": CLOCK.strftime("%d-%b-%Y"),
    "SETTLEMENT_PERIOD": (TIMES - TIMES.normalize()) // TIMES.freq + 1,
}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (PERIODS, TIMES),
        ({"Date": CLOCK.strftime("%Y-%m-%d"), "Heures": CLOCK.strftime("%H:%M")}, CLOCK),
        ({name: getattr(CLOCK, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")}, CLOCK),
        ({"MESS_DATUM": CLOCK.strftime("%Y%m%d%H%M")}, CLOCK),
        ({"dt": TIMES.as_unit("s").asi8}, TIMES),
    ],
    ids=["periods", "clock", "fields", "digits", "unix"],
)
def test_init_proposes_the_whole_time(columns, expected):
    data, source, _, _ = drafted(weather(TIMES).assign(**columns))
    assert source.value(data["time"]).tolist() == expected.tolist()


def test_a_lag_by_settlement_periods_reaches_from_new_rows_into_the_stored_ones():
    frame = weather(TIMES).assign(**PERIODS)
    time = 'timestamp(SETTLEMENT_DATE, SETTLEMENT_PERIOD, "30min")'
    terms = {"linear": "temp"}, {"linear": 'lag(y, "24h")'}
    nestgam_cli.fit(spec(*terms, time=time, csv={"timezone": "Europe/London"}), frame[:220], out="run")
    reference = nestgam_cli.fit(spec(*terms, time="t"), frame.assign(t=TIMES)[:220])
    expected = reference.predict(frame.assign(t=TIMES)[220:260]).mu
    assert nestgam_cli.load("run").predict(frame[220:260]).mu.tolist() == pytest.approx(expected.tolist())


def test_a_run_may_not_replace_the_files_that_a_pattern_reads():
    nestgam_cli.fit(spec({"linear": "temp"}), weather(range(20)), out="run")
    with pytest.raises(InputError, match="would delete"):
        nestgam_cli.fit(spec({"linear": "temp"}), "run/row*.parquet", out="run", force=True)


@pytest.mark.parametrize(
    ("term", "setting"),
    [
        ({"kernel_smooth": "y", "over": ["temp"]}, "`neighbours`"),
        ({"single_index": {"lags": "temp", "from": 1, "to": 2000}}, "`step`"),
    ],
)
def test_a_slow_setting_is_named_before_the_work(term, setting):
    frame = weather(range(9000)).assign(t=range(9000))
    with warnings.catch_warnings(), pytest.raises(NestgamWarning, match=f"minutes.*{setting}"):
        warnings.simplefilter("error", NestgamWarning)  # which also spares the work
        nestgam_cli.fit(spec({"smooth": term}, time="t"), frame)
