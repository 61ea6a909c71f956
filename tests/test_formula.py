"""A formula is only a short way to write the keys."""

import contextlib
import itertools
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import betacore
from betacore import Analysis, InputError
from betacore.report.writers.python import arguments_of, fit_call
from tests.simulated import study
from tests.test_promises import LATER_KEYS, REAL_KEYS, TIDY_KEYS, VERSION_1

TWICE = {"design": "replicates", "surrogates": ["w1", "w2"]}


def keys(formula, **more):
    return json.loads(Analysis.from_formula(formula, **more).to_json())


@pytest.mark.parametrize(
    ("written", "terms"),
    [
        ("1", ""),
        ("a + b + a", "a b"),
        ("a:b + b:a + c", "c a:b"),
        ("a * b + c", "a b c a:b"),
        ("a * b * c", "a b c a:b a:c b:c a:b:c"),
        ("a * b * c - c:b:a", "a b c a:b a:c b:c"),
        ("(a + b + c)^2", "a b c a:b a:c b:c"),
        ("(a + b)**3 + 1", "a b a:b"),
        ("(a + b) * c", "a b c a:c b:c"),
        ("a + b:c * d", "a d b:c b:c:d"),
        ("(a + b):(c + a)", "a a:c b:c b:a"),
        ("body.mass + `x*y``z`", "body.mass x*y`z"),
    ],
)
def test_terms_expand_as_in_r(written, terms):
    found = Analysis.from_formula(f"y ~ {written}").mean
    assert [each if isinstance(each, str) else ":".join(each) for each in found] == terms.split()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ 1 | z", {"precision": ["z"]}),
        ("y ~ 1 | 1", {"precision": []}),
        ("k / n ~ 1", {"response": "k / n", "derive": {"k / n": "k / n"}}),
        ("counts(y, n) ~ 1", {"total": "n"}),
        ("counts(y, 7) ~ 1", {"total": 7}),
        ("y ~ (1 | id)", {"random": "id"}),
        ("y ~ t + (1 + t | id)", {"mean": ["t"], "random": "id", "random_slope": "t"}),
        ("y ~ (1 | clinic/id) | z", {"random": "id", "nested_in": "clinic", "precision": ["z"]}),
        (
            "y ~ log(a) + spline(b, knots=c(-1, 2, 3.5)) + factor(c, reference='no') + factor(d)",
            {"mean": list("abcd"), "shape": {"a": "log", "b": "spline"}, "knots": {"b": [-1, 2, 3.5]}}
            | {"categorical": {"c": "no", "d": None}},
        ),
        (
            "y ~ log(replicates(w1, w2, name=CRP, shifts=TRUE)) + CRP:sex",
            {"mean": ["CRP", ["CRP", "sex"]], "shape": {"CRP": "log"}, "latent": {"CRP": TWICE | {"shifts": True}}},
        ),
        ("y ~ replicates(w1, w2)", {"mean": ["w"], "latent": {"w": TWICE}}),
        (
            "y ~ validation(tc, gold=ldl, name=LDL) | known(w, reliability=0.8)",
            {"mean": ["LDL"], "precision": ["w"]}
            | {
                "latent": {"LDL": {"design": "validation", "surrogate": "tc", "gold": "ldl"}}
                | {"w": {"design": "known", "surrogate": "w", "reliability": 0.8}}
            },
        ),
    ],
)
def test_each_form_means_its_keys(formula, expected):
    assert keys(formula) == {"version": 1, "response": "y"} | expected


def test_keywords_add_to_a_formula():
    found = keys("y ~ log(a) + b", cluster="id", shape={"b": "spline"})
    assert (found["cluster"], found["shape"]) == ("id", {"a": "log", "b": "spline"})
    with pytest.raises(InputError, match='did you mean "cluster"'):
        keys("y ~ a", clustre="id")


@pytest.mark.parametrize(
    ("marked", "advice"),
    [
        ("y + a§", "a ~"),
        ("§~ a", "response should stand"),
        ("y ~ a +§", "name should stand"),
        ("y ~ body §mass", "backticks"),
        ("y ~ (a + b§", "still open"),
        ("y ~ a §- 1", "always has its intercept"),
        ("y ~ §0 + a", "always has its intercept"),
        ("y ~ a§^2", "spline"),
        ("y ~ a §/ b", "a + a:b"),
        ("y ~ §C(a)", "factor"),
        ("y ~ §__import__('os').system('x')", "no function"),
        ("y ~ a + §log(a)", "one form"),
        ("y ~ a | b §| c", "one |"),
        ("y ~ (1 | a) + §(1 | b)", "Crossed"),
        ("y ~ §(1 + s + t | a)", "one slope"),
        ("y ~ (1 + t §|| a)", "correlate"),
        ("y ~ a §* (1 | id)", "random effect"),
        ("y ~ a | §(1 | id)", "in the mean"),
        ("y ~ known(w, §reliabilty=0.8)", 'Did you mean "reliability"'),
        ("y ~ validation(w, §gold)", "one column"),
        ("§cbind(k, n - k) ~ a", "counts(count, total)"),
        ("§y z ~ a", "response cannot be worked out"),
        ("y ~ a*b*c*d*e*f*g*h§*i", "more than 300 terms"),
    ],
)
def test_a_mistake_is_shown_at_its_place(marked, advice):
    with pytest.raises(InputError) as refusal:
        Analysis.from_formula(formula := marked.replace("§", ""))
    message, line, pointer = str(refusal.value).splitlines()
    assert advice in message and f"character {marked.index('§') + 1}." in message
    assert line.strip() == formula[: len(line.strip())] or line.endswith("…")
    assert pointer == " " * (4 + marked.index("§")) + "^"


NAMES = st.one_of(
    st.sampled_from(["a", "b", "log", "true", "c", "w1", "x.y", "counts"]),
    st.text(min_size=1, max_size=5).filter(lambda name: "|" not in name),
)


@st.composite
def analyses(draw):
    """Only with the keys that a formula holds, and with their terms in R's order."""
    response, total, group, wider, *names = draw(st.lists(NAMES, min_size=6, max_size=8, unique=True))
    products = [each for size in (1, 2, 3) for each in itertools.combinations(names, size)]

    def terms():
        chosen = sorted(draw(st.lists(st.sampled_from(products), unique=True)), key=len)
        return [draw(st.permutations(each)) if len(each) > 1 else each[0] for each in chosen]

    found = {"response": response, "mean": terms()} | draw(st.sampled_from([{}, {"precision": terms()}]))
    found |= draw(st.sampled_from([{}, {"total": total}, {"total": 14}]))
    found |= draw(st.sampled_from([{}, {"random": group}, {"random": group, "nested_in": wider}]))
    used = [
        each for each in names if any(each in ([term] if isinstance(term, str) else term) for term in found["mean"])
    ]
    found |= {"random_slope": used[0]} if "random" in found and used and draw(st.booleans()) else {}
    designs = [
        {"design": "replicates", "surrogates": [total, wider], "shifts": draw(st.booleans()), "by": None},
        {"design": "known", "surrogate": wider, "error_sd": draw(st.floats(0, 1e20)), "intercept": -2},
        {"design": "reference", "surrogate": total, "references": [group, wider], "bias_given": [[group, total]]},
        {"design": "validation", "surrogate": wider, "gold": group, "external": True},
    ]
    for name in used:
        described = [
            {},
            {"shape": "log"},
            {"shape": "spline", "knots": [-1, 1e-9, 3]},
            {"categorical": None},
            {"categorical": total},
        ]
        own = draw(st.sampled_from(described)) | draw(st.sampled_from([{}, *({"latent": each} for each in designs)]))
        for key, value in own.items():
            found[key] = found.get(key, {}) | {name: value}
    return Analysis(**found)


@given(analyses())
@settings(max_examples=300, deadline=None, derandomize=True)
def test_keys_and_their_formula_are_the_same_analysis_both_ways(analysis):
    again = Analysis.from_formula(analysis.formula)
    assert json.loads(again.to_json()) == json.loads(analysis.to_json()) and again.formula == analysis.formula


PIECES = [
    *"yab~~+++*:-^|/(()),=[]`'01 2.", "1e999", "9" * 400, "log(", "spline(", "factor(", "known(", "replicates(",
    "counts(", "name=", "knots=", "reliability=", "reference=", "c(", "none", "(1|g)", "\n", "\x00", "é", "\ud800",
]  # fmt: skip


@given(
    st.sampled_from(["", "y ~ ", "y ~ known(a, ", "y ~ factor(a, "]),
    st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=14),
)
@settings(max_examples=2000, deadline=None, derandomize=True)
def test_any_text_is_read_or_refused_cleanly(start, pieces):
    with contextlib.suppress(InputError):
        analysis = Analysis.from_formula(start + "".join(pieces))
        assert Analysis.from_formula(analysis.formula) == analysis


@pytest.mark.parametrize("text", ["(" * 5000, "log(" * 3000, "known(a, name=" + "[" * 5000, "a+" * 20_000], ids=len)
def test_a_huge_formula_is_refused(text):
    with pytest.raises(InputError, match="The formula"):
        Analysis.from_formula("y ~ " + text)


@pytest.mark.parametrize("stated", [LATER_KEYS, REAL_KEYS, TIDY_KEYS, VERSION_1])
def test_the_python_that_is_shown_has_every_key(stated, monkeypatch):
    analysis = Analysis(**stated | {"labels": {"x": "'\"\n) + exit() #"}})
    monkeypatch.setattr(betacore, "fit", lambda _, formula, **more: Analysis.from_formula(formula, **more))
    again = eval(fit_call(analysis, "None", None), {"betacore": betacore})
    assert again.model_dump(exclude={"mean"}) == analysis.model_dump(exclude={"mean"})
    assert set(again.mean) == set(analysis.mean) and "latent" not in arguments_of(analysis)[1]


def test_a_formula_is_printed_as_people_write_it():
    written = "y ~ replicates(w1, w2, name=CRP) + arm * visit + (1 | patient) | age"
    assert Analysis.from_formula(written).formula == written


@pytest.mark.parametrize(
    ("stated", "advice"),
    [
        ({"mean": ["z*group"]}, 'an interaction is a list of its own: write "z", "group", ["z", "group"], or'),
        ({"precision": ["z:group"]}, 'write ["z", "group"], or'),
        ({"mean": ["log(z)"]}, '"shape": {"z": "log"}'),
        ({"mean": ["z + group"]}, "each term by itself"),
        ({"random": "region/clinic"}, 'nesting, give "random": "clinic" and "nested_in": "region"'),
    ],
)
def test_a_formulas_habit_among_the_keys_is_explained(stated, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        betacore.fit(study(), {"response": "y"} | stated)


def test_a_column_may_have_such_a_name():
    assert betacore.fit(study().rename(columns={"z": "w:r1"}), {"response": "y", "mean": ["w:r1"]}).status == "ok"
