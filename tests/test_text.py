import pickle

import pytest

import betacore
from betacore.text import Name, Text, Worded, capitalised, key_aside, listing, rendered, say, sentence
from tests.simulated import model, study


def test_parts_survive_joining_listing_and_pickling():
    text = (
        "Use "
        + say("{} in {:,} rows", listing([Name("a"), "a", Name("{}")]), 1200)
        + key_aside("per")
        + Worded("!", "?")
    )
    for own in (text, pickle.loads(pickle.dumps(text))):
        assert own == 'Use a, a and {} in 1,200 rows ("per")!'
        assert rendered(own, {"a": "Age", "{}": "a"}, on_page=True) == "Use Age, a and a in 1,200 rows?"


def test_only_our_own_words_get_a_capital():
    assert sentence(Name("pH") + " bends") == "pH bends." and sentence("the " + Name("pH")) == "The pH."
    assert rendered(capitalised(Text("the ", Name("x"))), {"x": "eGFR"}) == "The eGFR"


@pytest.mark.parametrize(
    ("keys", "in_file", "on_page"),
    [
        ({"random": "clinic", "weights": "weight"}, 'Use "cluster" in place of "random"', "Ask for the average over"),
        ({"filter": "z > 0", "response": "whole"}, 'give their "total"', 'choose the scale "A count out of'),
        (
            {"latent": {"x": model()["latent"]["x"] | {"error_interval": [1, 2]}}},
            '"error_interval"',
            "the interval must",
        ),
    ],
)
def test_a_page_speaks_of_its_controls(keys, in_file, on_page):
    with pytest.raises(betacore.InputError) as refusal:
        betacore.fit(study().assign(whole=range(200)), model() | keys)
    message = pickle.loads(pickle.dumps(refusal.value)).message
    assert in_file in str(refusal.value) and on_page in rendered(message, on_page=True)
    assert in_file not in rendered(message, on_page=True)


def test_a_page_leaves_alone_a_column_that_is_named_like_a_key():
    data = study().assign(cluster=1, correlated_errors=1)
    for name in ("cluster", "correlated_errors"):
        with pytest.raises(betacore.InputError) as refusal:
            betacore.fit(data, {"response": "y", "mean": [name]})
        assert rendered(refusal.value.message, on_page=True).startswith(f'"{name}" is constant')
