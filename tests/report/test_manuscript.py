import io
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import betacore
from betacore.report.chart import Chart, Panel
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.sensitivity import sensitivity_blocks
from betacore.report.exhibits.simulation import power_sentence
from betacore.report.reader import Reader
from betacore.report.table import Table, to_xlsx
from betacore.report.writers.latex import to_latex
from betacore.report.writers.static import font_note
from tests.simulated import model, study

DATA = study().assign(sex=np.resize(["female", "male"], 200)).rename(columns={"y": "v_y", "z": "v_z", "sex": "v_sex"})
LABELS = {"v_y": "Adherence", "v_z": "Age", "v_sex": "Sex", "x": "LDL", "w": "Cholesterol"}


def fitted(design="joint"):
    keys = {"response": "v_y", "mean": ["v_z", "v_sex", "x"], "labels": LABELS, "units": {"v_z": "y", "x": "mg/dL"}}
    return betacore.fit(DATA, model(design, **keys))._fitted


def test_table_1_sets_the_validated_rows_against_the_others():
    table = descriptive_table(sample := fitted().sample, Reader.of(sample)).data.set_index("Characteristic")
    assert list(table) == ["All (n = 200)", "With true LDL (n = 50)", "Without (n = 150)"]
    assert table.loc["Age (y), mean (SD)"].iloc[2] == f"{DATA.v_z[50:].mean():.2f} ({DATA.v_z[50:].std():.2f})"
    assert table.loc["Sex: male, n (%)"].iloc[1] == "25 (50.0)"


def test_sensitivity_is_on_the_findings_scale_and_marks_the_fits_own_reliability():
    plot, table, _ = sensitivity_blocks(own := fitted("reliability"), "x", Reader.of(own.sample))
    own = betacore.fit(DATA, fitted("reliability").analysis).effects().effect.iloc[-1]
    assert table.data.set_index("reliability").estimate[0.8] == pytest.approx(own, rel=1e-4)
    assert "Your analysis (0.80)" in [getattr(each, "label", "") for each in plot.panels[0].layers]


def test_points_line_up_and_the_formatted_sheet_comes_first():
    table = Table("t", "Title", pd.DataFrame({"term": ["a", "b"], "value": ["12.5", "0.125"]}))
    assert [line[1] for line in table.lines()] == ["12.5\u2007\u2007", "0.125"]
    assert openpyxl.load_workbook(io.BytesIO(to_xlsx([table]))).sheetnames == ["Formatted", "t"]


def test_letters_survive_or_a_note_says_that_they_will_not():
    greek, kanji = (to_latex(Table("t", name, pd.DataFrame({"a": [1]}))).decode() for name in ("Δω CO₂", "年齢"))
    assert greek.isascii() and "XeLaTeX" not in greek and "XeLaTeX" in kanji
    assert [bool(font_note(Chart("c", "", [Panel([], name)]))) for name in ("Δω CO₂", "\U00013000")] == [False, True]


def test_the_sentence_on_power():
    rows = {"n": [100, 200], "power": [0.41, 0.8], "power_mcse": 0.04, "setting": "as fitted", "method": "pml"}
    text = power_sentence(pd.DataFrame(rows | {"submodel": "mean", "term": "x"}), "x", "pml")
    assert "100 rows give 41% power and 200 rows give 80% power. Each figure is good to about 8 " in text


def test_a_name_that_needs_backticks_gets_that_hint():
    with pytest.raises(betacore.InputError, match=re.escape("`Age (y)`")):
        betacore.fit(DATA.rename(columns={"v_z": "Age (y)"}), {"response": "v_y", "filter": "Age (y) > 0"})


@pytest.mark.parametrize("label", ["Ciśnienie tętnicze, źrenica", "Durée « à jeun », cœur"])
def test_latex_with_accents_names_the_encoding_that_it_needs(label):
    assert "[T1]{fontenc}" in to_latex(Table("t", label, pd.DataFrame({"a": [1]}))).decode()


def test_word_files_are_current_and_their_figures_have_alternative_text(tmp_path):
    betacore.fit(study(), model()).save(tmp_path / "paper.docx", "manuscript")
    word = docx.Document(tmp_path / "paper.docx")
    assert word.settings.element.xpath('//w:compatSetting[@w:name="compatibilityMode"]/@w:val') == ["15"]
    captions = [each.text for each in word.paragraphs if each.text.startswith("Figure ")]
    described = [shape._inline.docPr.get("descr") for shape in word.inline_shapes]
    assert described and all(text.strip() in caption for text, caption in zip(described, captions, strict=True))
