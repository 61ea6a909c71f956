"""Sentences that could mislead by what they pick, count, round or leave out."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from betacore.advice.recommend import advise
from betacore.analysis import as_analysis
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test as Outcome
from betacore.effects.meaning import interpret
from betacore.names import shared_name
from betacore.report.documents.context import Context
from betacore.report.documents.manuscript import manuscript
from betacore.report.exhibits.effects import effects_table, figures
from betacore.report.exhibits.prediction import predictions
from betacore.report.numbers import format_estimate
from betacore.report.reader import Reader
from betacore.report.sentences.missing import rows_sentence
from betacore.text import format_p
from tests.simulated import model, study, visits, with_limits


def article(fit, **context):
    document = manuscript(fit.analysis, [fit._fitted], Context("simulated", **context))
    return " ".join(document.notes.data["text"]).replace("−", "-")


def arms(step, levels="ABCDEFG", seed=2):
    rng = np.random.default_rng(seed)
    code = np.arange(60 * len(levels)) % len(levels)
    mu = special.expit(step * code)
    data = pd.DataFrame({"y": rng.beta(20 * mu, 20 * (1 - mu)), "arm": np.array(list(levels))[code]})
    return betacore.fit(data, {"response": "y", "mean": ["arm"]})


@pytest.mark.parametrize(("step", "levels", "said"), [(0, "ABCDEFG", 0), (0.1, "ABCDEFG", 6), (0.1, "ABCDEFGHI", 0)])
def test_a_factor_gets_its_joint_test_and_then_all_of_its_contrasts_or_none(step, levels, said):
    fit = arms(step, levels)
    p = fit.tests()["wald_p"][0]
    assert (p < 0.05) == bool(step)
    for text in (" ".join(fit.findings()), article(fit)):
        assert f"between the {len(levels)} levels of arm (joint p {'< 0.001' if step else f'= {p:.3f}'})" in text
        assert text.count("rather than A") == said and ("not clearly differ" in text) == (not step)


def test_one_factor_alone_is_not_called_adjusted_and_has_one_count_of_decimals():
    fitted = arms(0.1)._fitted
    meaning, reader = interpret(fitted, {}), Reader.of(fitted.sample)
    assert figures(meaning, reader)[0].title == "Mean y, by arm"
    cells = effects_table(meaning, reader).shown.iloc[:, 2]
    assert {
        len(number.strip("()").partition(".")[2]) for cell in cells for number in cell.split() if number != "to"
    } == {1}


def test_rounding_never_hides_which_side_a_limit_or_a_p_value_is_on():
    assert format_estimate(-6.4, -12.6, -0.3) == "-6.4 (-12.6 to -0.3)"
    assert format_estimate(5.5, -0.02, 11.0) == "5.50 (-0.02 to 11.00)"
    assert [format_p(each) for each in (0.0496, 0.04999, 0.0504)] == ["0.0496", "0.0499", "0.050"]


def test_the_rows_add_up_and_those_left_out_on_request_are_named():
    data = study(300).assign(z=lambda table: table.z.mask(table.index >= 280))
    fit = betacore.fit(data, model(exclude_rows=[43], filter="clinic != 3"))
    assert rows_sentence(fit._fitted.sample) == (
        "255 of 300 rows. Left out: 25 that did not meet the condition clinic is not 3, 1 on request (row 43) and 19 "
        "with a missing value."
    )


def test_a_checked_response_is_named_by_its_true_column():
    data = study(300, pairs=150).assign(recorded=lambda t: 0.25 + t.y / 2, true_y=lambda t: t.y.where(t.gold.notna()))
    fit = betacore.fit(
        data, model("joint", response="recorded", response_gold="true_y", estimator="raking", precision=[])
    )
    assert ", true_y is on average" in fit.findings()[0] and ", true_y was on average" in article(fit)


def test_a_random_intercept_is_compared_with_clusters_and_claims_no_more_than_it_needs():
    data = visits(60).assign(z=lambda table: table.z.mask(table.index % 17 == 0))
    keys = {"response": "y", "mean": ["first", "z"], "link": "cloglog", "labels": {"patient": "child"}}
    fit, other = (betacore.fit(data, keys | {key: "patient"}) for key in ("random", "cluster"))
    text, said = article(fit), " ".join(fit.findings())
    assert "ratio" not in said and "two rows of one child" in said and "both analyses find a positive" in fit.verdict()
    assert "missing at random" in text and "being complete is unrelated" not in text
    estimate = format_estimate(*100 * other.effects().iloc[0][["effect", "lower", "upper"]])
    assert f"was {estimate} with the fit with clusters" in text


def test_the_uncorrected_estimate_has_its_interval():
    fit, naive = (betacore.fit(study(), model("replicates", estimator=each)) for each in ("pml", "naive"))
    effect, lower, upper = 100 * naive.effects().iloc[1][["effect", "lower", "upper"]]
    said = f"{effect:.1f} percentage points higher (95% CI {lower:.1f} to {upper:.1f})"
    assert said in fit.findings()[0] and f"Without the correction for measurement error, it was {said}." in article(fit)


def test_the_manuscript_gives_the_misfit_that_changed_the_estimator():
    data = with_limits(study())
    advice = advise(data, as_analysis({"response": "y", "mean": ["z", "truth"]}))
    evidence = next(each.evidence for each in advice.choices if each.key == "estimator")
    text = article(betacore.fit(data, advice.analysis), choices=advice.choices)
    assert f"because {evidence}. The diagnostic checks of the final model" in text


def test_a_band_that_rests_on_few_groups_says_so():
    for groups, warned in ((12, True), (40, False)):
        data = study().assign(clinic=lambda table, groups=groups: table.index % groups)
        fitted = betacore.fit(data, {"response": "y", "mean": ["z"], "random": "clinic"})._fitted
        caption = figures(interpret(fitted, {}), Reader())[0].caption
        assert ("With only 12 groups of clinic" in caption) == warned


def test_a_choices_evidence_counts_the_rows_that_imputation_kept():
    data = with_limits(study(300)).assign(z=lambda table: table.z.mask(table.index < 60))
    advice = betacore.recommend(data, {"response": "y", "mean": ["z", "truth"]})
    notes = {each.code: each.message for each in advice.notes}
    assert "impute" in notes and f"{data.y.isin([0, 1]).sum()} responses of 300 " in notes["boundary"]


def test_a_slight_problem_has_its_own_words():
    check = Check("x", "wild", "", Outcome(0.001, small=True), "", "they disagree wildly", slight="a few are far out")
    assert check.finding == "A few are far out."


def test_names_and_units_are_said_once():
    assert Reader({"salt": "Salt (g/day)"}, {"salt": "g/day"}).with_unit("salt") == "Salt (g/day)"
    assert [shared_name(each) for each in (["dep_a", "dep_b"], ["vitamin_d", "calcium"])] == ["dep", "vitamin_d"]


def test_predictions_say_where_their_intervals_miss_their_level():
    def said(data, **keys):
        fitted = betacore.fit(data, model(precision=[], **keys))._fitted
        found, table = predictions(fitted, data.head(30), None, Reader())
        return found, table.caption

    found, caption = said(with_limits(study()), boundary="model")
    assert (found.upper == 1).any() and "reaches a limit holds somewhat more" in caption
    assert "does not correct the precision" in said(study(), estimator="rc")[1]
    assert said(study())[1] == ""
