"""Specs as people type and save them."""

import codecs

import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.spec.reader import read_spec


def with_term(term):
    return f"response: y\npredictors:\n  mu:\n    a: {term}\n"


SAVED_AS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "trailing tabs": lambda text: text.replace("\n", " \t\n\t\n"),
    "no-break spaces": lambda text: text.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
    "document marks": lambda text: f"---\n{text}...\n---\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_how_a_spec_is_saved_does_not_matter(read, net_demand, form):
    text = net_demand.replace("irradiance", "ensoleillé")
    assert read(SAVED_AS[form](text)) == read(text)


def test_a_code_page_is_not_guessed(refusal):
    message = refusal("data: a.csv\nresponse: durée\n".encode("cp1252"))
    assert message.startswith("model.yaml:2:14:")
    assert "Save the spec as UTF-8" in message


@pytest.mark.parametrize(
    "word", ["no", "on", "y", "true", "2018", "010", "1e-3", "1.10", "12:30", "2018-01-01", ".nan", "0x1F"]
)
def test_a_name_or_level_is_the_text_as_typed(read, word):
    spec = read(
        f"response: {word}\nfamily: {{name: multinomial, reference: {word}}}\n"
        f"predictors:\n  {word}:\n    a: {{factor: [{word}], reference: {word}}}\n"
    )
    assert spec.response == spec.family.reference == spec.predictors[word]["a"].reference[0] == word
    assert read(spec.to_yaml()) == spec


def test_numbers_and_booleans_follow_their_field(read):
    spec = read(with_term("{smooth: x, k: 010, lambda: 1e-3, shrink: on}") + "fit: {max_iterations: 1e3}")
    term = spec.predictors["mu"]["a"]
    assert (term.k, term.lambda_, term.shrink, spec.fit.max_iterations) == (10, [0.001], True, 1000)
    assert read(with_term("{smooth: x, shrink: no}")).predictors["mu"]["a"].shrink is False


def test_null_in_a_list_is_a_word_and_a_lone_item_is_a_list(read):
    assert read("response: y\ndata: {csv: {missing: [null, ~, 0]}}").data.csv.missing == ["null", "~", "0"]
    assert read("response: y\ndata: {csv: {missing: -999}}").data.csv.missing == ["-999"]
    term = read(with_term("{tensor: [x, z], basis: [cyclic, cubic], period: [0, 24]}")).predictors["mu"]["a"]
    assert term.period == [[0, 24]]


@pytest.mark.parametrize("name", ["price (GBP)", "1st floor", "owner’s age", "a ? b"])
def test_text_that_is_no_expression_may_still_be_a_column(read, name):
    assert read(f"response: {name}").response == name


def test_aliases_and_merge_keys(read):
    spec = read("response: y\npredictors:\n  mu: &m\n    a: {linear: x}\n  sigma: {<<: *m, b: {linear: z}}")
    assert list(spec.predictors["sigma"]) == ["a", "b"]


def test_a_folded_expression_is_one_line(read):
    assert read("response: |\n  a +\n  b\n").response == "a + b"


def test_a_path_typed_on_windows(read, tmp_path):
    assert read("response: y\ndata: data\\new.csv").data.path == tmp_path / "data" / "new.csv"


MISTAKES = [
    ("response: y\nresponse: z", "2:1", "given twice (first on line 1)"),
    (with_term("{smooth: x, k: 5, k: 6}"), "4:26", "given twice"),
    ("response: y\nfit:\n\tseed: 1", "3:1", "Indent with spaces"),
    ("response: “y”", "1:11", "curly quotes"),
    ("response: y\nsplit:\n  test: part == ‘test’", "3:9", "curly quotes"),
    ("response: `floor area`", "1:11", "starts with a backtick"),
    (with_term("{smooth: {single_index: *_lag}}"), "4:32", "if it is a pattern"),
    (with_term("{smooth: {single_index: ?_lag}}"), "4:32", "? inside braces"),
    (with_term('{smooth: lag(load, "24h")}'), "4:17", "a comma ends the value"),
    (with_term("{smooth: [max(a, b), c]}"), "4:18", "a comma ends the value"),
    (with_term("{smooth: x, z}"), "4:20", "write a list as [a, b]"),
    (with_term("{smooth: x, k:5}"), "4:20", "space after the colon"),
    (with_term("{smooth: x") + "    b: {smooth: z}", "4:8", "is closed"),
    (with_term("x"), "4:8", "a term such as {smooth: x}"),
    (with_term("{smoth: x}"), "4:9", "Did you mean 'smooth'?"),
    (with_term("{k: 5}"), "4:5", "Expected one of the keys"),
    (with_term("{smooth: x, linear: z}"), "4:20", "Unknown key 'linear'"),
    (with_term("{smooth: x, k: 2.5}"), "4:23", "a whole number"),
    (with_term("{smooth: x, basis: cr}"), "4:27", "Did you mean 'cubic'?"),
    (with_term("{smooth: {exp_smoth: x}}"), "4:18", "Did you mean 'exp_smooth'?"),
    (with_term("{smooth: {exp_smooth: x, k: 5}}"), "4:33", "directly under predictors.mu.a"),
    (with_term("{smooth: {exp_smooth: x, delay: 12:30}}"), "4:40", "not a duration"),
    (with_term("{smooth: {single_index: [a, b], penalty: rigde}}"), "4:49", "Did you mean 'ridge'?"),
    (with_term("{smooth: x, knot_range: 5}"), "4:5", "smooth of a learnt transformation"),
    (with_term(""), "4:5", "has no value"),
    (with_term("{linear: x}").replace("a:", "intercept:"), "4:5", "reserved"),
    (with_term("{linear: x}").replace("a:", "air temp:"), "4:5", "Did you mean 'air_temp'?"),
    (with_term("{linear: x}").replace("mu:", "sigm:"), "3:3", "Did you mean 'sigma'?"),
    ("response: y\ntime: when", "2:1", "It belongs under data"),
    ("data: a.csv", "1:1", "'response' is missing"),
    ("Response: y", "1:1", "Did you mean 'response'?"),
    ("data: a.csv\nresponse:y\nfamily: gamma", "2:1", "space after the colon"),
    ("response: y\nname: mine", "2:1", "Unknown key 'name'"),
    ("response: y\nfamily: poison", "2:9", "Did you mean 'poisson'?"),
    ("response: y\nfamily: {name: binomial, links: {mu: probbit}}", "2:38", "Did you mean 'probit'?"),
    ("response: y\nfamily: {name: gamma, trials: n}", "2:31", "takes no 'trials'"),
    ("response: y\nfamily: {name: gamma, link: log}", "2:23", "Did you mean 'links'?"),
    ("response: y\nsplit: {fraction: 25}", "2:19", "less than 1"),
    ("response: y\nsplit:\n  fraction: 0,25", "3:13", "0.25"),
    ("response: y\nsplit: {fraction: 0.2, test: a > 1}", "2:1", "either 'test'"),
    ('response: y\nsplit:\n  test: "a" == part', "3:13", "only its first part is quoted"),
    ("response: y\nfit: {starts: 0}", "2:15", "greater than or equal to 1"),
    ("response: y\nfit: {tolerance: nan}", "2:18", "not a number"),
    ("response: y\ndata: {derive: {a: b + 1, b: log(a)}}", "2:20", "a -> b -> a"),
    ("response: y\ndata: {csv: {decimal: x}}", "2:8", "decimal must be"),
    ("response: y\ndata:\n  csv:\n    delimiter: ,", "4:16", "starts with punctuation"),
    ('response: y\ndata: "C:\\Users\\me.csv"', "2:", "backslash"),
    ('response: y\ndata: "data\\new.csv"', "2:7", "backslash"),
    ("response: y\n---\nresponse: z", "3:1", "one spec"),
    ("response: !!python/object/apply:os.getcwd []", "1:11", "no YAML tags"),
    ("# nothing yet\n", "1:1", "empty"),
    ("x,y\n1,2\n", "1:1", "not a spec"),
    (b"PAR1\x15\x00", "1:5", "YAML text"),
]


@pytest.mark.parametrize(("text", "place", "advice"), MISTAKES, ids=[advice for *_, advice in MISTAKES])
def test_a_mistake_gets_its_place_and_one_remedy(refusal, text, place, advice):
    message = refusal(text)
    assert message.startswith(f"model.yaml:{place}"), message
    assert advice in message


def test_all_faults_come_at_once_in_the_order_of_the_file(refusal):
    message = refusal(
        "respons: y\n"
        "family: {name: gamma, links: {mu: lgo}}\n"
        "predictors:\n"
        "  mu:\n"
        "    a: {smoth: x, k: many}\n"
        "    a: {smooth: z}\n"
        "  sigma: {}\n"
        "fit: {optimizer: newtn}\n"
    ).splitlines()
    assert message[0] == "The spec has 7 faults:"
    assert [line.split(": ")[:2] for line in message[1::3]] == [
        ["model.yaml:1:1", "respons"],
        ["model.yaml:2:35", "family.links.mu"],
        ["model.yaml:5:9", "predictors.mu.a.smoth"],
        ["model.yaml:5:22", "predictors.mu.a.k"],
        ["model.yaml:6:5", "predictors.mu.a"],
        ["model.yaml:7:3", "predictors.sigma"],
        ["model.yaml:8:18", "fit.optimizer"],
    ]
    assert message[-2:] == ["    fit: {optimizer: newtn}", "                     ^"]


def test_a_message_cannot_steer_the_terminal(refusal):
    assert "\x1b" not in refusal('response: y\n"\\e[2J": 1')


def test_a_missing_file_names_its_neighbour(save):
    with pytest.raises(InputError, match=r"Did you mean 'model\.yaml'"):
        read_spec(save("response: y").with_suffix(".yml"))


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))
BEYOND_LIMITS = {
    "at most 1,000,000 bytes": "#" * 1_000_001,
    "40 levels deep": "response: " + "[" * 100_000,
    "50,000 values": ALIASES,
    "Aliases expand": f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 20}]",
    "none of that name is complete": "response: &a [*a]",
    "more than 50 faults": "".join(f"key{i}: 1\n" for i in range(5000)),
}


@pytest.mark.parametrize("limit", BEYOND_LIMITS)
def test_limits(refusal, limit):
    message = refusal(BEYOND_LIMITS[limit])
    assert limit in message
    assert len(message) < 20_000


def test_a_mapping_that_holds_itself_is_refused():
    spec = {"response": "y"}
    spec["data"] = spec
    with pytest.raises(InputError, match="levels deep"):
        read_spec(spec)
