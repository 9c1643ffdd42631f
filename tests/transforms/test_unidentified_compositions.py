"""What cannot be identified is refused as the spec is read, before any data; its identified neighbour is not."""

import pytest

from nestgam_cli import InputError
from nestgam_cli.spec.reader import read_spec

INDEX, SMOOTH = {"single_index": ["a", "b"]}, {"exp_smooth": "a"}
KERNEL = {"kernel_smooth": "a", "over": ["east", "north"]}

# The refused transformation, its reason, and the same with the remedy applied.
CASES = {
    "index in an index": (
        {"single_index": [INDEX, "c"]},
        "cannot be identified: only the products of their weights",
        {"single_index": [INDEX | {"fixed": [1, 2]}, "c"]},
    ),
    "the same, under a smooth": (
        {"exp_smooth": {"single_index": [INDEX, "c"]}},
        "An index within an index cannot be identified",
        {"exp_smooth": {"single_index": ["a", "b", "c"]}},
    ),
    "smooth of a smooth": (
        {"exp_smooth": SMOOTH},
        "cannot be identified: exchanging the two rates",
        {"exp_smooth": SMOOTH | {"fixed": 0.5}},
    ),
    "the same, in an index": (
        {"single_index": [{"exp_smooth": SMOOTH}, "c"]},
        "An exponential smooth of another cannot be identified",
        {"single_index": [{"exp_smooth": SMOOTH, "fixed": 0.5}, "c"]},
    ),
    "nested term in an index": (
        {"single_index": [{"smooth": SMOOTH}, "c"]},
        "must be an ordinary one.*an entry of its own",
        {"single_index": [SMOOTH, "c"]},
    ),
    "nested term in a rate": (
        SMOOTH | {"rate": {"inner": {"smooth": INDEX}}},
        "must be an ordinary one",
        SMOOTH | {"rate": {"inner": {"smooth": "b"}}},
    ),
    "bandwidth of one neighbour": (
        KERNEL | {"neighbours": 1},
        "With one neighbour the bandwidth changes nothing",
        KERNEL | {"neighbours": 2},
    ),
    "two bandwidths of one coordinate": (
        KERNEL | {"over": ["east", "east"], "bandwidth": "diagonal"},
        "lists a coordinate twice",
        KERNEL | {"bandwidth": "diagonal"},
    ),
}


def read(transformation):
    return read_spec({"response": "y", "predictors": {"mu": {"learnt": {"smooth": transformation}}}})


@pytest.mark.parametrize(("refused", "reason", "remedied"), CASES.values(), ids=CASES)
def test_it_is_refused_with_its_place_and_reason_and_the_remedy_is_accepted(refused, reason, remedied):
    with pytest.raises(InputError, match=rf"(?s)predictors\.mu\.learnt.*{reason}"):
        read(refused)
    assert read(remedied).predictors["mu"]["learnt"].is_learnt
