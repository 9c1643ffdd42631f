"""`extends` and `--set`."""

import pytest

from nestgam_cli.spec.reader import read_spec


@pytest.fixture
def extend(save, read, net_demand):
    save(net_demand, "bases/base.yaml")
    return lambda text, *overrides: read(f"extends: bases/base.yaml\n{text}", *overrides)


def test_mappings_merge_by_key_and_null_removes(extend):
    spec = extend("split: null\npredictors:\n  mu: {season: {k: 12}, sun: null, new: {linear: z}}\n  sigma:")
    terms = spec.predictors["mu"]
    assert list(terms) == ["trend", "weekday", "season", "wind", "lags", "temp_a", "new"]
    assert (terms["season"].smooth, terms["season"].basis, terms["season"].k) == (["doy"], "adaptive", 12)
    assert (spec.split, list(spec.predictors), spec.name) == (None, ["mu"], "model")


@pytest.mark.parametrize("term", ["{linear: doy}", "{smooth: null, linear: doy}"])
def test_a_term_that_changes_kind_is_replaced_whole(extend, term):
    terms = extend(f"predictors: {{mu: {{season: {term}}}}}").predictors["mu"]
    assert (terms["season"].kind, list(terms).index("season")) == ("linear", 2)


def test_a_transformation_merges_unless_it_changes_kind(extend):
    def changed(smooth):
        return extend(f"predictors: {{mu: {{temp_a: {{smooth: {smooth}}}}}}}").predictors["mu"]["temp_a"]

    assert (changed("{delay: 2h}").smooth[0].rate, changed("{delay: 2h}").smooth[0].delay) == (["gap"], "2h")
    assert changed("{exp_smooth: wind}").smooth[0].rate == ["gap"]
    assert (changed("{single_index: [a, b]}").smooth[0].kind, changed("temp").k) == ("single_index", 15)


def test_a_penalty_and_a_split_of_another_kind_replace_the_old(extend, tmp_path):
    spec = extend("split: {fraction: 0.2}\npredictors: {mu: {lags: {smooth: {penalty: {matrix: p.csv}}}}}")
    assert spec.predictors["mu"]["lags"].smooth[0].penalty.matrix == tmp_path / "p.csv"
    assert (spec.split.test, spec.split.fraction) == (None, 0.2)


def test_a_lone_item_merges_with_a_list_of_one(read):
    text = "response: y\npredictors: {mu: {a: {smooth: [{exp_smooth: x}]}}}"
    setting = "predictors.mu.a.smooth.delay=2h"
    assert read(text, setting).predictors["mu"]["a"].smooth[0].delay == "2h"
    assert read_spec(read(text), [setting]) == read(text, setting)


def test_a_term_may_be_named_like_a_kind(read):
    text = "response: y\npredictors: {mu: {linear: {linear: x}}}"
    assert list(read(text, "predictors.mu.offset={offset: z}").predictors["mu"]) == ["linear", "offset"]


def test_a_family_keeps_its_keys_only_while_it_keeps_its_name(read):
    text = "response: y\nfamily: {name: binomial, trials: n, links: {mu: probit}}"
    assert read(text, "family=binomial").family.trials == "n"
    assert read(text, "family.links.mu=cloglog").family.trials == "n"
    assert read(text, "family=poisson").family == read("response: y\nfamily: poisson").family
    assert read("response: y\nfamily: binomial", "family.trials=n").family.name == "binomial"


def test_every_path_is_relative_to_where_it_was_written(extend, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    data = extend("data: mine.csv", "data.tables.more=more.csv").data
    assert (data.path, data.time) == (tmp_path / "mine.csv", "time")
    assert data.tables["weather"].path == tmp_path / "data/temperature.parquet"
    assert data.tables["more"].path == tmp_path / "work/more.csv"
    assert read_spec({"extends": "../model.yaml"}).data.path == tmp_path / "mine.csv"


def test_overrides_are_yaml_and_apply_in_order(extend):
    spec = extend(
        "",
        "fit.seed=1",
        "fit.seed=2",
        "predictors.mu.sun=null",
        "predictors.mu.season.k=null",
        "predictors.mu.both={tensor: [a, b]}",
        'split.test=year(time) == 2019 and part != "a=b"',
        "data.derive.'a.b'=no",
    )
    assert (spec.fit.seed, spec.data.derive) == (2, {"a.b": "no"})
    assert spec.split.test == 'year(time) == 2019 and part != "a=b"'
    assert "sun" not in spec.predictors["mu"]
    assert spec.predictors["mu"]["season"].k != 30
    assert spec.predictors["mu"]["both"].tensor == ["a", "b"]


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("fit.seed", "KEY=VALUE"),
        ("fit.seed=", "KEY=VALUE"),
        ("fit..seed=1", "KEY=VALUE"),
        ("fit.sede=1", "Did you mean 'seed'?"),
        ("wieghts=null", "Did you mean 'weights'?"),
        ("predictors.mu.snu=null", "Did you mean 'sun'?"),
        ("predictors.mu.snu.k=5", "Did you mean 'sun'?"),
        ("response=[a", "not valid YAML"),
        ("extends=other.yaml", "only in the spec"),
    ],
)
def test_a_faulty_override_is_named(refusal, net_demand, setting, advice):
    message = refusal(net_demand, setting)
    assert message.startswith(f"--set {setting}: ")
    assert advice in message


def test_a_fault_is_shown_in_the_file_that_wrote_it(save, refusal):
    save("response: y\nfit: {seed: x, starts: x}", "base.yaml")
    message = refusal("extends: base.yaml\nfit: {starts: y}")
    assert "base.yaml:2:13: fit.seed" in message
    assert "model.yaml:2:15: fit.starts" in message


def test_a_missing_base_a_cycle_and_a_long_chain(save, read, refusal):
    assert refusal("extends: gone.yaml").startswith("model.yaml:1:10: extends: Cannot read")
    save("extends: ./model.yaml", "other.yaml")
    assert "model.yaml -> other.yaml -> model.yaml" in refusal("extends: other.yaml")
    for step in range(1, 22):
        save(f"extends: {step - 1}.yaml" if step > 1 else "response: y", f"{step}.yaml")
    assert read("extends: 20.yaml").response == "y"
    assert "at most 20 steps" in refusal("extends: 21.yaml")
