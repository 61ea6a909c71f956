"""What the findings and the manuscript say of arms, visits, interactions and kinds of response."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import betacore
from benchmarks import means
from betacore.examples import EXAMPLES
from betacore.report.chart import Box
from betacore.report.documents.context import Context
from betacore.report.documents.manuscript import manuscript

EXAMPLE = next(each for each in EXAMPLES if each.stem == "simulated_trial")
DATA = pd.read_csv(EXAMPLE.data)
VISITS = ["week 4", "week 8", "week 12", "week 24"]
TRIAL = {
    "response": "time_in_range",
    "bounds": [0, 100],
    "mean": ["age", "visit", "arm", ["arm", "visit"]],
    "random": "patient",
    "arm": "arm",
}
COHORT = means.trial(np.random.default_rng(0), 300)


def written(data, analysis):
    fit = betacore.fit(data, analysis)
    article = manuscript(fit.analysis, [fit._fitted], Context("data"))
    return fit, article, " ".join(article.notes.data["text"])


@pytest.fixture(scope="module")
def trial():
    return written(DATA.sample(frac=1, random_state=0), TRIAL)


def test_the_reported_differences_between_visits_are_in_order_of_time():
    fit = betacore.fit(DATA, TRIAL | {"mean": ["visit", "arm"], "categorical": {"visit": "week 4"}})
    reported = fit.effects(as_reported=True).query("term == 'visit'")
    assert reported["level"].tolist() == VISITS[1:]
    assert reported["ratio"].tolist() == pytest.approx(
        [np.exp(fit.params["mean", f"visit[{each}]"]) for each in VISITS[1:]]
    )


def test_the_manuscript_leads_with_the_arms_at_each_visit_in_order_of_time(trial):
    fit, article, text = trial
    table = fit.contrasts("arm", "visit")
    assert table["at"].tolist() == VISITS and article.title == "The effect of arm on time_in_range"
    for row in list(table.itertuples())[1:]:
        assert f"{row.effect:.1f} higher ({row.lower:.1f} to {row.upper:.1f}; p" in text
    control, training = fit.means("arm", "visit").query("at == 'week 24'")["mean"]
    assert f"At week 24, the fitted mean was {control:.1f}% with control and {training:.1f}% with training." in text
    assert [each.name for each in article.charts] == ["flow-diagram", "means-plot-1"]
    assert "(training vs control), averaged over visit, was" in text


def test_table_1_describes_each_person_once(trial):
    table, first = trial[1].tables[0].data.set_index("Characteristic"), DATA[DATA.visit == "week 4"]
    assert list(table) == ["All (n = 160)", "arm: control (n = 80)", "arm: training (n = 80)"]
    own = first[first.arm == "training"].time_in_range
    assert table.iloc[0, 2] == f"{own.mean():.1f} ({own.std():.1f})"


def test_the_flow_counts_people_and_tells_a_missed_visit_from_a_loss():
    stayed = DATA.patient[(DATA.visit == "week 24") & (DATA.arm == "control")].iloc[0]
    never = DATA.patient[DATA.arm == "training"].iloc[0]
    gaps = ((DATA.patient == stayed) & (DATA.visit == "week 8")) | (DATA.patient == never)
    _, article, text = written(DATA.assign(time_in_range=DATA.time_in_range.mask(gaps)), TRIAL)
    boxes = [each.text for each in article.charts[0].panels[0].layers if isinstance(each, Box)]
    seen = DATA[~gaps].groupby(["arm", "visit"]).size()
    control = seen["control", "week 8"]
    assert f"Week 8\n{control} seen, {80 - control - 1} lost" in boxes
    assert f"Analysed: 79, with {seen['training'].sum()} visits\nLeft out: 1" in boxes
    assert "159 of the 160 participants (80 with control and 79 with training)" in text
    assert f"no outcome to analyse for {80 - seen['control', 'week 24']} of 80 with control" in text


def test_only_a_stated_arm_is_said_to_have_an_effect(trial):
    said = " ".join(trial[0].findings())
    assert "Since arm was assigned at random" in said and "The rest are associations" in said
    unstated = " ".join(betacore.fit(DATA, TRIAL | {"arm": None}).findings())
    assert "effect" not in unstated and "These are associations" in unstated


def test_the_methods_say_what_is_assumed_of_missing_outcomes(trial):
    assert "missing at random, given the covariates and the same participant's observed outcomes" in trial[2]
    clustered = written(DATA, TRIAL | {"random": None, "cluster": "patient"})[2]
    assert "whether an outcome was missing is unrelated to it" in clustered and "mixed model uses" not in clustered


def test_an_arm_must_be_a_category_of_the_mean():
    for arm, said in (("hba1c_baseline", "must be an error-free term of the mean"), ("age", "holds numbers")):
        with pytest.raises(betacore.InputError, match=said):
            betacore.fit(DATA, TRIAL | {"arm": arm})


def test_a_factorial_experiment_reports_both_factors_and_every_cell():
    fit, article, text = written(COHORT, {"response": "y", "mean": ["arm", "sex", ["arm", "sex"]]})
    assert [each.name for each in article.tables][1:] == ["means-1", "contrasts-1"]
    np.testing.assert_allclose(article.tables[1].data["mean"], fit.means("arm", "sex")["mean"])
    assert "Averaged over arm, where sex was male rather than female" in text and "without error" not in text


def test_the_findings_mention_a_three_way_interaction():
    pairs = [["arm", "sex"], ["arm", "age"], ["sex", "age"]]
    fit = betacore.fit(COHORT, {"response": "y", "mean": ["arm", "sex", "age", *pairs, ["arm", "sex", "age"]]})
    own = [each for each in fit.params.index if each[1].count(":") == 2]
    p = stats.chi2.sf(fit.params[own] @ np.linalg.solve(fit.cov_params().loc[own, own], fit.params[own]), 2)
    assert any("three-way" in each and f"p = {p:.3f}" in each for each in fit.findings())


def test_a_yes_or_no_is_counted_and_its_model_is_a_logistic_regression():
    data = COHORT.assign(y=1 * (COHORT.y > 0.65))
    _, article, text = written(data, {"response": "y", "mean": ["arm", "age"], "estimator": "ql"})
    assert "logistic regression" in text and "beta regression" not in text.split("[1]")[0]
    assert f"{data.y.sum()} ({100 * data.y.mean():.1f})" in article.tables[0].data.iloc[:2, 1].tolist()


def test_a_misclassified_exposure_has_its_error_rates():
    true = 1 * (COHORT.truth > 0)
    data = COHORT.assign(said=1 * (COHORT.w > 0), checked=true.where(COHORT.index < 120))
    latent = {"x": {"design": "validation", "surrogate": "said", "gold": "checked", "error": "misclassification"}}
    fit, _, text = written(data, {"response": "y", "mean": ["x"], "latent": latent})
    rates = fit.measurement().set_index("parameter").estimate
    assert f"a sensitivity of {rates['sensitivity']:.0%}" in text
    assert f"a specificity of {rates['specificity']:.0%}" in text


def test_a_log_term_has_a_log_axis_and_a_spline_its_overall_p():
    data, analysis = COHORT.assign(dose=np.exp(COHORT.age)), {"response": "y", "mean": ["dose"]}
    for shape in ("log", "linear"):
        assert written(data, analysis | {"shape": {"dose": shape}})[1].charts[0].panels[0].log_x == (shape == "log")
    noise = data.assign(dose=np.random.default_rng(1).normal(size=300))
    fit, _, text = written(noise, analysis | {"shape": {"dose": "spline"}})
    assert f"The curve as a whole had p = {fit.tests().wald_p.iloc[0]:.3f}" in text
