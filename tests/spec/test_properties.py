"""Whatever is typed, the reader gives a spec that reads back the same, or an InputError."""

import re

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nestgam_cli.errors import InputError
from nestgam_cli.spec.reader import read_spec

seeded = settings(
    max_examples=70, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

SLIPS = [
    *"{}[],:-?*&!|>'\"#%@`\\\t\n ~“”\xa0\0é",
    *[
        "null",
        "no",
        "1e999",
        "-1",
        "0",
        "010",
        "2018-01-01",
        "{}",
        "[]",
        "<<: ",
        "&a ",
        "*a",
        "---\n",
        "extends: ",
    ],
    *["smooth", "linear", "single_index", "exp_smooth", "lags", "name", "path", "multinomial", "k", "by"],
]
slips = st.sampled_from(SLIPS)
values = st.recursive(
    slips | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(slips, inner, max_size=3),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("specs")


def check(folder, source, overrides=()):
    if isinstance(source, bytes):
        (folder / "typed.yaml").write_bytes(source)
        source = folder / "typed.yaml"
    try:
        spec = read_spec(source, overrides)
    except InputError as error:
        assert all(line.isprintable() for line in str(error).split("\n"))
        return
    (folder / "written.yaml").write_text(spec.to_yaml(), encoding="utf-8")
    assert read_spec(folder / "written.yaml") == spec


def places(data, key=()):
    for name, item in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, name, (*key, str(name))
        if isinstance(item, dict | list):
            yield from places(item, (*key, str(name)))


@seeded
@given(data=st.data())
def test_slips_of_the_keyboard(folder, sample, data):
    tokens = re.findall(r"\w+|\W", sample)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(tokens) - 1))
        tokens[at : at + data.draw(st.integers(0, 2))] = [data.draw(slips)]
    check(folder, "".join(tokens).encode())


@seeded
@given(data=st.data(), value=values)
def test_any_value_in_any_place(folder, sample, data, value):
    spec = yaml.load(sample, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    found = list(places(spec))
    holder, name, key = found[data.draw(st.integers(0, len(found) - 1))]
    check(folder, spec, [f"{'.'.join(key)}={yaml.safe_dump(value, default_flow_style=True)}"])
    holder[name] = value
    check(folder, spec)


@seeded
@given(content=st.binary(max_size=40), text=st.text(max_size=20))
def test_any_bytes_and_any_text(folder, content, text):
    check(folder, content)
    check(folder, {"response": text, "data": {"path": text, "derive": {text: "x"}}})
    check(folder, {"response": "y"}, [text, f"weights={text}"])
