"""However a table was saved, it gives the clean table's fit and predictions."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from behaviour.behaviour_cases import assert_same, predict, smoothed
from data.test_table_forms import WRITERS, workbook, zipped

import nestgam_cli
from nestgam_cli import InputError

SPEC = {
    "data": {"time": "day"},
    "response": "y",
    "split": {"test": 'day >= "2020-02-20"'},
    "predictors": {
        "mu": {
            "load": {"linear": {"exp_smooth": "load", "fixed": 0.5}},
            **{name: {"factor": name} for name in ("site", "code", "open")},
            "rooms": {"linear": "rooms"},
        }
    },
}


def clean():
    rng, count = np.random.default_rng(0), 60
    frame = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=count), "load": rng.integers(0, 16000, count) / 4})
    frame["site"], frame["code"] = rng.choice(["Zürich", "Genève"], count), rng.choice(["01", "1", "10"], count)
    frame["rooms"], frame["open"] = rng.integers(1, 6, count).astype(float), rng.random(count) < 0.5
    frame["y"] = (smoothed(frame.load, 0.5) / 500 + frame.open + (frame.code == "01") + rng.normal(size=count)).round(2)
    frame.loc[5, "load"] = frame.loc[9, "rooms"] = np.nan
    return frame


def text(frame=None, **options):
    return (clean() if frame is None else frame).to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(thousands, decimal, **options):
    marks = str.maketrans({",": thousands, ".": decimal})
    return text(float_format=lambda value: f"{value:,.2f}".translate(marks), **options)


TEXTS = {
    "clean": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": text(lineterminator="\r\n"),
    "semicolons": text(sep=";"),
    "tabs": text(sep="\t"),
    "decimal-commas": text(sep=";", decimal=","),
    "thousands-comma": grouped(",", "."),
    "thousands-point": grouped(".", ",", sep=";"),
    "thousands-space": grouped("\u202f", ",", sep=";"),
    "title": "Meter export,,,,,,\nPrinted:,2020-03-01,,,,,\n\n" + text(),
    "empty-rows": text().replace("\n", "\n\n") + ",,,,,,\n",
    "unnamed-index": text(index=True),
    "headers": text(header=[" Day ", "LOAD", "site\u00a0", "Code", "rooms", "Open", "Y"]),
    "spaces": text().replace(",", " , "),
    **{f"missing-{word}": text(na_rep=word) for word in ("NA", "NULL", "#N/A", "-", "nan")},
    "yes-and-no": text().replace("True", "Yes").replace("False", "no"),
    "r-booleans": text().replace("True", "TRUE").replace("False", "FALSE"),
    **{f"dates-{form}": text(date_format=form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y")},
    "timestamps": text(date_format="%Y-%m-%dT%H:%M:%S"),
    "gzip": gzip.compress(text().encode()),
    "zip": zipped(text()),
}


def save(form, folder):
    frame = clean()
    if form in TEXTS:
        content = TEXTS[form]
        (path := folder / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    elif form == "xlsx":
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        path = workbook(folder / "table.xlsx", {"data": [["Meter export"], [], list(frame), *rows]})
    elif form == "pandas":
        frame.astype({"site": "category"}).set_index("day").to_parquet(path := folder / "table.parquet")
    else:
        columns = {name: pa.array(frame[name].tolist(), from_pandas=True) for name in frame}
        try:
            columns |= {name: columns[name].cast(kind) for name, kind in WRITERS[form].items()}
            pq.write_table(pa.table(columns), path := folder / "table.parquet")
        except pa.ArrowNotImplementedError:
            pytest.skip("this version of pyarrow cannot write the type")
    return path


@pytest.fixture(scope="module")
def reference():
    return nestgam_cli.fit(SPEC, clean())


@pytest.mark.parametrize("form", [*TEXTS, "xlsx", "pandas", *WRITERS])
def test_each_form_gives_the_clean_fit_and_the_clean_predictions(form, reference, tmp_path):
    path = save(form, tmp_path)
    run = nestgam_cli.fit(SPEC, path)
    assert run.coefficients["name"].tolist() == reference.coefficients["name"].tolist()
    assert_same(run.coefficients.estimate, reference.coefficients.estimate)
    assert run.scores["log_score"] == pytest.approx(reference.scores["log_score"], rel=1e-12)
    assert_same(predict(reference, path), predict(reference, clean()))


def test_a_new_file_is_read_with_training_s_types(reference, tmp_path):
    frame = clean()
    (tmp_path / "new.csv").write_text(text(frame[frame.code == "01"]), encoding="utf-8")
    assert_same(predict(reference, tmp_path / "new.csv"), predict(reference, frame)[frame.code == "01"])


@pytest.mark.parametrize("first", ["2020-03-28", "2020-10-24"], ids=["skipped hour", "repeated hour"])
def test_local_clock_times_give_the_fit_of_their_instants(first, tmp_path):
    instants = clean().assign(day=pd.date_range(first, periods=60, freq="h", tz="UTC"))
    local, spec = instants.assign(day=instants.day.dt.tz_convert("Europe/London")), SPEC | {"split": None}
    (tmp_path / "offsets.csv").write_text(text(local), encoding="utf-8")
    (tmp_path / "clock.csv").write_text(text(local, date_format="%Y-%m-%d %H:%M"), encoding="utf-8")
    expected = nestgam_cli.fit(spec, instants).rows.mu
    assert_same(nestgam_cli.fit(spec, tmp_path / "offsets.csv").rows.mu, expected)
    zoned = nestgam_cli.fit(spec, tmp_path / "clock.csv", overrides=["data.csv.timezone=Europe/London"])
    assert_same(zoned.rows.mu, expected)


@pytest.mark.parametrize(
    ("content", "message", "setting"),
    [
        (text(clean()[:12], date_format="%d/%m/%Y"), r"data\.csv\.date_format", 'date_format="%d/%m/%Y"'),
        ("day,y\n" + "".join(f'2020-01-1{n},"1,23{n}"\n' for n in range(9)), r"data\.csv\.decimal", 'decimal="."'),
        (
            text(clean().astype({"y": object}).assign(y=lambda f: f.y.mask(f.index == 3, "oops"))),
            "line 5: 'oops'",
            "missing=oops",
        ),
    ],
    ids=["dates", "thousands", "stray word"],
)
def test_what_is_ambiguous_is_refused_until_a_key_settles_it(content, message, setting, tmp_path):
    (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
    spec = {"data": {"time": "day"}, "response": "y"}
    with pytest.raises(InputError, match=message):
        nestgam_cli.fit(spec, path)
    assert nestgam_cli.fit(spec, path, overrides=[f"data.csv.{setting}"]).converged


def test_a_fault_comes_with_the_guess_that_may_have_caused_it(tmp_path):
    (tmp_path / "table.csv").write_bytes(text().encode("gbk"))
    with pytest.raises(InputError, match=r"(?s)reference level 'Zürich'.*data\.csv\.encoding"):
        nestgam_cli.fit(SPEC, tmp_path / "table.csv", overrides=["predictors.mu.site.reference=Zürich"])


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_date_that_reads_both_ways_is_predicted_in_the_order_of_training(pattern, tmp_path):
    frame = clean()
    (tmp_path / "all.csv").write_text(text(frame, date_format=pattern), encoding="utf-8")
    (tmp_path / "one.csv").write_text(text(frame[1:2], date_format=pattern), encoding="utf-8")
    spec = {"data": {"time": "day"}, "response": "y", "predictors": {"mu": {"trend": {"linear": "days(day)"}}}}
    run = nestgam_cli.load(nestgam_cli.fit(spec, tmp_path / "all.csv").save(tmp_path / "run"))
    with pytest.warns(nestgam_cli.NestgamWarning, match="as in training"):
        assert run.predict(tmp_path / "one.csv")["mu"][0] == pytest.approx(run.rows["mu"][1])
