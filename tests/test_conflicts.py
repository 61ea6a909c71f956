import pytest

import betacore
from betacore.analysis import as_analysis
from betacore.conflicts import why_not
from betacore.estimators import ESTIMATORS
from betacore.project.form import Form
from tests.simulated import DESIGNS, model, study


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"random": "clinic", "estimator": "ql"}, "no random intercepts"),
        ({"random": "clinic", "estimator": "rc"}, "no random intercepts"),
        ({"random": "clinic", "strata": "region"}, "weights or strata"),
        ({"random": "clinic", "quadrature": 20}, "error control"),
        ({"random": "clinic", "latent": {"x": DESIGNS["known"] | {"per": "region"}}}, "same groups"),
        ({"correlated_errors": True}, "at least two"),
        ({"estimator": "raking"}, "true values in some"),
        ({"estimator": "gold"}, "column of true values"),
    ],
)
def test_a_conflict_is_known_without_data_and_is_the_refusal_of_the_fit(keys, words):
    conflict = why_not(as_analysis(model(**keys)))
    with pytest.raises(betacore.InputError, match=words) as refusal:
        betacore.fit(study(), model(**keys))
    assert str(refusal.value) == str(conflict)


@pytest.mark.parametrize(
    ("analysis", "offered"),
    [
        (model("joint"), "pml ml rc naive gold ql raking"),
        (model("replicates"), "pml ml rc naive ql"),
        (model("joint", random="clinic"), "pml ml naive gold"),
    ],
)
def test_a_form_offers_the_estimators_that_can_be_fitted(analysis, offered):
    form = Form.of(as_analysis(analysis))
    assert [each for each in ESTIMATORS if form.allows(each)] == offered.split()
    assert {betacore.fit(study(), analysis | {"estimator": each}).status for each in offered.split()} == {"ok"}


def test_two_spellings_of_one_column_are_no_second_level():
    analysis = model(random="Clinic", latent={"x": DESIGNS["known"] | {"per": "clinic"}})
    assert why_not(as_analysis(analysis), str.lower) is None
