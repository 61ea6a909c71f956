"""Changing one's mind, second tabs and saved work."""

import copy
import io
import json
import zipfile

import docx
from playwright.sync_api import expect

from betacore.examples import EXAMPLES
from tests.simulated import model, study


def example(user):
    user.open_example(EXAMPLES[0])
    user.go("Model")


def test_a_name_typed_without_enter_keeps_the_covariates(user):
    example(user)
    user.page.get_by_role("textbox", name="Name the true quantity").fill("LDL-C")
    user.click("See the results")
    user.go("Data")
    user.go("Model")
    expect(user.page.get_by_test_id("stMultiSelect").first).to_contain_text("LDL-C")
    user.choose("average response", "dbp")
    assert user.analysis_file()["mean"] == ["bmi", "LDL-C", "dbp"]
    user.click("Undo")
    assert user.analysis_file()["mean"] == ["bmi", "LDL-C"]


def test_a_replaced_surrogate_and_its_units_stay_gone(user):
    example(user)
    user.choose("What do you know", "It was measured more")
    user.choose("are its readings", "sbp", "dbp")
    user.page.get_by_role("heading", name="Your model").click()  # the first click elsewhere only closes the list
    user.page.get_by_test_id("stMultiSelect").first.get_by_role("button", name="Remove total_cholesterol").click()
    user.settle()
    user.choose("What do you know", "I know its reliability")
    user.type("Reliability", "0.9")
    analysis = user.analysis_file()
    assert analysis["latent"]["LDL"]["surrogate"] == "sbp" and "LDL" not in analysis["units"]


def test_an_unrelated_file_can_be_started_afresh(user):
    user.upload(EXAMPLES[0].data)
    user.click("Relative pulse pressure")
    user.click("Add rpp")
    user.unfold("Open another file")
    user.upload(EXAMPLES[2].data)
    user.go("Model")
    user.choose("Which column is the proportion", "adherence")
    user.sees("set from its values")
    user.sees("All 400 rows")


def test_each_tab_keeps_its_own_work_through_a_refresh(user):
    user.open_example(EXAMPLES[0])
    second = copy.copy(user)
    second.page = user.context.new_page()
    second.page.goto(user.page.url)
    second.unfold("Open another file")
    second.upload(EXAMPLES[2].data)
    second.sees("400 rows")
    for tab, own, other in ((user, "182 rows", "400 rows"), (second, "400 rows", "182 rows")):
        tab.go("Model")
        tab.page.reload()
        tab.sees(own)
        expect(tab.page.get_by_text(other)).to_have_count(0)


def test_two_uploads_at_once_then_a_project_restores_everything(user, tmp_path):
    study().to_csv(tmp_path / "clinic.csv", index=False)
    (tmp_path / "a.json").write_text(json.dumps(model()))
    with user.uploading_slowly(tmp_path / "clinic.csv", "A table"):
        user.pick(tmp_path / "a.json", "an analysis file")
        user.sees("a.json will be opened next")
    user.sees("200 rows")
    expect(user.page.get_by_text("a.json")).to_have_count(0)
    user.settle()
    user.go("Model")
    user.click("Duplicate")
    user.choose("average response", "group")
    (tmp_path / "saved.betacore").write_bytes(user.download("Save"))
    user.click("Clear my data")
    user.click("Clear everything")
    user.go("Data")
    user.upload(tmp_path / "saved.betacore")
    user.go("Results")
    user.tab("Models side by side")
    user.sees("b vs a")
    user.context.grant_permissions(["clipboard-read"])
    user.menu("table-models").get_by_role("button", name="Copy for Word").click()
    copied = user.page.evaluate("async () => (await (await navigator.clipboard.read())[0].getType('text/html')).text()")
    assert "Model 1" in copied and "Model 2" in copied and "border-top" in copied


def test_a_waiting_file_whose_uploader_has_gone_is_named(user, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(model()))
    with user.uploading_slowly(EXAMPLES[0].data, "A table"):
        user.pick(tmp_path / "a.json", "an analysis file")
        user.go("Help")
    user.sees("a.json was not opened")


def test_from_an_upload_to_a_word_report_in_18_clicks(user, tmp_path):
    table = EXAMPLES[1].data.read_text().replace("fibre_g_day", "fibre")
    (tmp_path / "nhanes.csv").write_text(table)
    user.sees("Your own file")
    user.page.evaluate("clicks = 1; addEventListener('click', (e) => (clicks += e.isTrusted), true)")  # 1 to browse
    user.upload(tmp_path / "nhanes.csv")
    for name in ("Relative pulse pressure", "Add rpp", "Describe the model", "Add a covariate"):
        user.click(name)
    user.choose("stands in", "weight_reported")
    user.choose("What do you know", "Some rows")
    user.choose("has the true value", "weight_subsample")
    user.page.get_by_role("combobox", name="average response").click()
    for name in ("age", "sex", "fibre1", "fibre2"):
        user.page.get_by_role("option", name=name, exact=True).click()
        user.settle()
    user.page.keyboard.press("Escape")
    assert user.page.get_by_text("The method", exact=True).bounding_box()["y"] < user.page.viewport_size["height"]
    user.go("Export")
    text = " ".join(each.text for each in docx.Document(io.BytesIO(user.download("Manuscript"))).paragraphs)
    assert "depended on weight_subsample_kg, age, sex, fibre1 and fibre2" in text
    assert user.page.evaluate("clicks") <= 18


def test_opening_more_shows_what_the_data_chose_and_does_not_overrule_it(user):
    user.open_example(EXAMPLES[1])
    user.go("Model")
    user.sees("A multiplicative error in weight")
    user.unfold("The method")
    user.type("Random seed", "1")
    user.click("More")
    shown = user.page.get_by_role("combobox", name="How large is the error").filter(visible=True)
    expect(shown).to_have_value("It grows in proportion")


def test_what_is_being_typed_survives_the_end_of_a_recommendation(user, tmp_path):
    study(60_000).assign(z=lambda rows: rows["z"].where(rows.index > 50)).to_csv(tmp_path / "large.csv", index=False)
    (tmp_path / "a.json").write_text(json.dumps(model()))
    user.upload(tmp_path / "a.json", "an analysis file")
    user.upload(tmp_path / "large.csv")
    user.sees("60,000 rows")
    user.go("Model")
    user.unfold("Only a subgroup")
    user.page.get_by_text("Let the data choose").click()
    user.sees("Choosing the method")
    (box := user.page.get_by_role("textbox", name="only to the rows where")).fill("z > 5")
    user.sees("The average of")
    expect(box).to_have_value("z > 5")


def test_a_second_tab_on_a_busy_machine_shows_the_work_and_keeps_it(user):
    user.open_example(EXAMPLES[1])
    user.type("Keep only", "age >= 30")
    user.go("Model")
    user.click("Duplicate")
    user.choose("average response", "dbp")  # so that the second tab has a recommendation to wait for
    before = user.download("Save")
    for _ in range(2):
        second = copy.copy(user)
        second.page = user.context.new_page()
        user.context.new_cdp_session(second.page).send("Emulation.setCPUThrottlingRate", {"rate": 8})
        second.page.goto(user.url)
        second.sees("filtered out")
        expect(second.page.get_by_role("textbox", name="Keep only")).to_have_value("age >= 30")
        second.choose("ID column", "age")
        second.go("Model")
        second.sees("The average of")
        second.click("Undo")
        expect(second.page.get_by_text("not left to the data")).to_have_count(0)
        assert manifest(second.download("Save")) == manifest(before)
        second.page.close()


def manifest(project):
    return json.loads(zipfile.ZipFile(io.BytesIO(project)).read("project.json"))


def test_saving_ends_the_notice_of_unsaved_work(user):
    user.open_example(EXAMPLES[0])
    user.type("Keep only", "bmi > 20")
    user.sees("You have unsaved work")
    user.download("Save")
    expect(user.page.get_by_text("You have unsaved work")).to_have_count(0)
