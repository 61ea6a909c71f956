import io
import json
from functools import partial

import docx
import numpy as np
import pandas as pd
from playwright.sync_api import expect

import betacore
from benchmarks import counts, imputation, real_errors, workbook
from betacore.examples import EXAMPLES
from betacore.report.numbers import format_interval, to_shared_decimals
from tests.browser.driver import analyse_the_trial
from tests.simulated import AWKWARD, VISITS, awkward_study, visits


def test_from_an_upload_to_a_downloaded_table(user):
    user.upload(EXAMPLES[0].data)
    user.click("Relative pulse pressure")
    user.click("Add rpp")
    user.click("Describe the model")
    user.click("Add a covariate")
    user.type("Name the true quantity", "LDL")
    user.choose("stands in", "total_cholesterol")
    user.choose("What do you know", "Some rows")
    user.choose("has the true value", "ldl_assayed")
    user.choose("average response", "bmi")
    user.unfold("Scatter, categories")
    user.choose("scatters", "LDL")
    user.page.get_by_text("Let the data choose").click()
    user.settle()

    user.go("Diagnostics")
    band = user.page.locator(".st-key-chart-envelope")
    expect(band.locator(".point")).to_have_count(182 + band.locator(".legendpoints .point").count())
    band.locator(".scatterlayer .point").first.hover(force=True)
    expect(band.locator(".hovertext")).to_contain_text("Row ")
    assert user.download("PNG", "chart-envelope").startswith(b"\x89PNG")
    assert b"<svg" in user.download("SVG", "chart-envelope")

    user.go("Results")
    user.tab("Coefficients")
    latent = {"LDL": {"design": "validation", "surrogate": "total_cholesterol", "gold": "ldl_assayed"}}
    analysis = {
        "derive": {"rpp": "(sbp - dbp) / sbp"},
        "response": "rpp",
        "mean": ["LDL", "bmi"],
        "precision": ["LDL"],
        "latent": latent,
    }
    fit = betacore.fit(betacore.read_table(EXAMPLES[0].data), analysis)
    for label, read in (("CSV", pd.read_csv), ("Excel", partial(pd.read_excel, sheet_name=1, engine="openpyxl"))):
        table = read(io.BytesIO(user.download(label, "table-coefficients")))
        own = table[table.estimator == "Pseudo-likelihood"]
        np.testing.assert_allclose(own[["estimate", "se", "p"]].T, [fit.params, fit.bse, fit.pvalues], rtol=1e-10)
    assert json.loads(user.download("Analysis file")).items() >= analysis.items()


def test_an_example_gives_a_result_in_two_clicks(user):
    user.open_example(EXAMPLES[0])
    user.click("See the results")
    user.sees("These are associations")


def test_names_stay_plain_text_on_every_page(user, tmp_path):
    data, analysis = awkward_study()
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "analysis.json").write_text(json.dumps(analysis))
    user.upload(tmp_path / "analysis.json", "an analysis file")
    user.upload(tmp_path / "data.csv")
    main = user.page.get_by_test_id("stMain")
    titles = user.page.get_by_test_id("stSidebarNavLink").locator("p").all_inner_texts()
    assert len(titles) >= 4
    for title in titles:
        user.go(title)
        expect(user.page.get_by_test_id("stProgress")).to_have_count(0)
        user.settle()
        assert main.locator("img, a[href^='http'], a[href^='mailto'], .katex, b:text-is('x')").count() == 0, title
        expect(main).not_to_contain_text("went wrong")
        if title == "Model":
            user.unfold("The equations")
            for name in AWKWARD[:4]:
                expect(main).to_contain_text(name)
        if title == "Results":
            user.tab("Table 1")
            for name in (AWKWARD[4], AWKWARD[7]):
                expect(main).to_contain_text(name)
            user.tab("Measurement model")
            heading = main.get_by_role("heading", name="against true").inner_text()
            assert heading.replace("\u2060", "") == "Validation: www.a.test :smile: a->b against true $a_$"


def test_from_a_file_of_repeat_visits_to_a_report_with_clustered_intervals(user, tmp_path):
    visits().to_csv(tmp_path / "visits.csv", index=False)
    user.upload(tmp_path / "visits.csv")
    user.sees("Is each row a visit with its own outcome, or a repeat reading?")
    user.click("Describe the model")
    user.choose("Which column is the proportion", "y")
    user.click("Add a covariate")
    user.type("Name the true quantity", "x")
    user.choose("What do you know", "It was measured more")
    user.choose("are its readings", "first", "second")
    user.choose("average response", "z")
    user.click("See the results")
    user.click("A visit with its own outcome")
    user.sees("These are associations")
    user.go("Diagnostics")
    user.sees("and so assumes independent, unweighted rows")
    user.go("Export")
    report = docx.Document(io.BytesIO(user.download("Supplement")))
    text = " ".join(each.text for each in report.paragraphs)
    assert "grouped in 100 clusters by patient" in text and "t on 99 degrees of freedom" in text
    cells = {cell.text for table in report.tables for row in table.rows for cell in row.cells}
    clustered, plain = (betacore.fit(visits(), VISITS | keys) for keys in ({"cluster": "patient"}, {}))
    assert [format_interval(*fit.conf_int().loc["mean", "z"]) in cells for fit in (clustered, plain)] == [True, False]


def test_a_misclassified_exposure_is_corrected(user, tmp_path):
    study = real_errors.stated_accuracy(np.random.default_rng(0))
    data = study.data.assign(smoker=study.data.w.map({0: "no", 1: "yes"}))[["y", "age", "smoker"]]
    data.to_csv(tmp_path / "smokers.csv", index=False)
    user.upload(tmp_path / "smokers.csv")
    user.go("Model")
    user.choose("is the proportion", "y")
    user.click("Add a covariate")
    user.choose("stands in", "smoker")
    user.choose("What do you know", "It is yes or no")
    user.type("Sensitivity, in %", "80")
    user.type("Specificity, in %", "88")
    user.choose("average response", "age")
    user.sees('Sensitivity 80% for "yes", specificity 88%')
    user.go("Results")
    latent = {"smoker": {"design": "known", "surrogate": "smoker", "sensitivity": 0.8, "specificity": 0.88}}
    stated = {"response": "y", "mean": ["smoker", "age"], "latent": latent}
    effect = betacore.fit(data, betacore.recommend(data, stated).analysis).effects().iloc[0]
    size = to_shared_decimals(*100 * effect[["effect", "lower", "upper"]])[0]
    user.sees(f"Where true smoker is yes rather than no, y is on average {size} percentage points higher")
    user.sees("so the correction made the association")
    user.go("Sensitivity")
    user.sees("With a sensitivity of 60% to 100% and a specificity of 80% to 100%")


def test_a_file_with_gaps_becomes_a_report_that_describes_them(user, tmp_path):
    data = imputation.plain(np.random.default_rng(0), 200).data
    data.to_csv(tmp_path / "gaps.csv", index=False)
    user.upload(tmp_path / "gaps.csv")
    user.go("Model")
    user.choose("is the proportion", "y")
    user.choose("average response", "z")
    user.unfold("Multiple imputation")
    user.click("Overrule")
    user.go("Results")
    user.sees(f"{data.z.isna().sum()} of 200 rows were left out for a missing value")
    user.click("Keep them, by imputation")
    user.sees("All 200 rows")
    user.go("Export")
    report = docx.Document(io.BytesIO(user.download("Supplement")))
    text = " ".join(each.text for each in report.paragraphs)
    assert f"Values were missing for z in {data.z.isna().sum()}" in text and "missing at random" in text
    assert "Observed beside imputed values" in text


def test_from_a_messy_workbook_to_a_manuscript_in_24_clicks(user, tmp_path):
    workbook.patients().to_excel(tmp_path / "clinics.xlsx", index=False)
    user.upload(tmp_path / "clinics.xlsx")
    user.click("Treat as missing")
    user.click("Merge")
    user.click("Describe the model")
    user.choose("is the proportion", "Adherence")
    user.sees("set from its values")
    user.click("Add a covariate")
    user.choose("What do you know", "It was measured more")
    user.choose("are its readings", "CRP first", "CRP second")
    user.choose("average response", "Age", "Sex")
    user.unfold("Repeat visits")
    user.choose("groups the rows", "Clinic")
    user.click("See the results")
    user.sees("For each 1 mg/L more of true CRP")
    user.sees("cannot be checked")
    for part in ("main-result", "chart-curve-1", "verdict"):
        expect(user.page.locator(f".st-key-{part}")).to_be_in_viewport(ratio=1)
    assert len(user.page.get_by_test_id("stMain").inner_text().split()) < 280
    user.go("Export")
    article = docx.Document(io.BytesIO(user.download("Manuscript")))
    assert user.clicks <= 24

    fit = betacore.fit(data := workbook.patients(), betacore.recommend(data, workbook.ANALYSIS).analysis)
    effect, lower, upper = to_shared_decimals(*-fit.effects().iloc[0][["effect", "upper", "lower"]])
    text = " ".join(each.text for each in article.paragraphs)
    assert f"{effect} percentage points lower (95% CI {lower} to {upper}" in text and "Entries of 999" in text


def test_from_a_trials_long_file_to_its_manuscript_in_20_clicks(user):
    example = next(each for each in EXAMPLES if each.stem == "simulated_trial")
    analyse_the_trial(user)
    expect(user.page.locator(".st-key-chart-means-plot-1")).to_be_in_viewport(ratio=1)
    user.go("Export")
    article = docx.Document(io.BytesIO(user.download("Manuscript")))
    assert user.clicks <= 20

    stated = {"response": "time_in_range", "bounds": [0, 100], "random": "patient", "arm": "arm"}
    stated["mean"] = ["arm", "visit", "hba1c_baseline", ["arm", "visit"]]
    fit = betacore.fit(data := pd.read_csv(example.data), betacore.recommend(data, stated).analysis)
    last = fit.contrasts("arm", "visit").iloc[-1]
    text = " ".join(each.text for each in article.paragraphs)
    assert f"{last.effect:.1f} higher ({last.lower:.1f} to {last.upper:.1f}; p" in text
    assert "all 160 participants" in text and len(article.inline_shapes) == 2


def test_doses_taken_out_of_doses_due_with_a_covariate_read_twice(user, tmp_path):
    data = counts.doses(np.random.default_rng(0)).drop(columns=["truth", "person"])
    data.rename(columns={"w1": "crp_1", "w2": "crp_2"}).to_csv(tmp_path / "doses.csv", index=False)
    user.upload(tmp_path / "doses.csv")
    user.go("Model")
    user.choose("Which column is the proportion", "taken")
    user.click("They are counts out of a total")
    expect(user.page.get_by_role("combobox", name="Out of what total")).to_have_value("due")
    user.click("Add a covariate")
    user.choose("stands in", "crp_1")
    user.choose("What do you know", "measured more than once")
    user.choose("its readings", "crp_2")
    user.choose("average response", "z")
    user.sees("The average of taken / due depends on")
    user.go("Results")
    user.sees("Nothing of concern was found")
    user.tab("Coefficients")
    table = pd.read_csv(io.BytesIO(user.download("CSV", "table-coefficients")))
    fit = betacore.fit(data, counts.DOSES)
    np.testing.assert_allclose(table[table.estimator == "Pseudo-likelihood"].estimate, fit.params, rtol=1e-8)
    user.go("Predict")
    user.type("due", "30")
    user.sees("out of 30")
