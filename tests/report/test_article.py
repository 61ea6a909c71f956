"""The manuscript and its supplement."""

import json
import re

import docx
import numpy as np
import pytest

import betacore
from benchmarks import real_errors, studies, workbook
from betacore.cli import main
from betacore.report.documents.context import Context
from betacore.report.documents.manuscript import manuscript
from betacore.report.exhibits.effects import curve_plots
from betacore.report.numbers import format_estimate, typeset
from betacore.report.reader import Reader
from tests.simulated import study

ADVICE = re.compile(r"(?i)\b(you|your|remedy|check for|try|read it|read them|should)\b")


def written(data, analysis, **context):
    fit = betacore.fit(data, analysis)
    article = manuscript(fit.analysis, [fit._fitted], Context("data", **context))
    return article, " ".join(article.notes.data["text"])


@pytest.mark.parametrize(
    ("draw", "keys", "cited", "uncited"),
    [
        (studies.assumptions_met, {}, ["Ferrari SLP, Cribari", "Carrasco"], ["Carroll", "Papke"]),
        (studies.ceiling, {"boundary": "model"}, ["Kubinec", "Carroll"], ["Ferrari SLP, Cribari"]),
        (studies.visits, {"estimator": "ql"}, ["Papke", "Liang"], ["Carrasco"]),
        (studies.many_pairs, {"estimator": "raking", "shape": {"age": "spline"}}, ["Breslow", "Harrell"], ["Carrasco"]),
        (studies.skewed, {"latent": {}, "mean": ["first"], "precision": []}, ["Ferrari"], ["Carrasco"]),
    ],
)
def test_each_method_is_cited_to_its_own_source_and_no_advice_is_given(draw, keys, cited, uncited):
    data, analysis, _ = draw(np.random.default_rng(1))
    article, text = written(data, analysis | keys)
    assert all(name in text for name in cited) and not any(name in text for name in uncited)
    *body, references = article.blocks
    used = re.findall(
        r"\d+", " ".join(re.findall(r"\[\d[\d, ]*\]", " ".join(getattr(each, "text", "") for each in body)))
    )
    assert list(dict.fromkeys(map(int, used))) == list(range(1, len(references.items) + 1))
    assert not ADVICE.search(text) and 1 <= len(article.charts) <= 2


def test_a_doubtful_fit_is_not_reported_as_a_good_one():
    study = real_errors.shifts(np.random.default_rng(0))
    text = written(study.data, study.unaware)[1]
    assert "(see the supplement): the readings in again run lower than those in w" in text


def test_the_command_writes_both_and_each_table_is_in_one(tmp_path):
    workbook.patients().to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.json").write_text(json.dumps(workbook.ANALYSIS))
    paths = [tmp_path / "article.docx", tmp_path / "rest.docx"]
    command = ["fit", tmp_path / "data.csv", "--spec", tmp_path / "a.json", "--recommend"]
    assert main(list(map(str, [*command, "--manuscript", paths[0], "--supplement", paths[1]]))) == 0
    article, rest = (" ".join(each.text for each in docx.Document(path).paragraphs) for path in paths)
    for words in ("Table 1. Characteristics", "Table 2. Flow", "For each 1 mg/L more of true CRP"):
        assert words in article and words.split(". ")[-1] not in rest
    assert "Figure S1. The effect of CRP" in rest and "simulated envelope" in rest and "Bland–Altman" in rest


def test_an_interaction_is_drawn_as_a_curve_for_each_group():
    study = real_errors.by(np.random.default_rng(0))
    fit = betacore.fit(study.data, study.analysis | {"mean": ["x", "sex", ["sex", "x"]]})
    chart = curve_plots(Context("").meaning_of(fit._fitted, Reader()), Reader())[0]
    for sex, line in enumerate(chart.panels[0].layers[1::2]):
        assert line.label == f"sex: {sex}"
        np.testing.assert_allclose(line.y, fit.predict(study.data[:41].assign(sex=sex, x=line.x))["mean"], atol=1e-6)


def test_numbers_read_as_a_reviewer_expects():
    assert format_estimate(11.3, 10.9, 11.7) == "11.3 (10.9 to 11.7)"
    assert format_estimate(-0.01, -2.0, 1.9) == "0.0 (-2.0 to 1.9)"
    assert list(map(typeset, ["9.422e-08", "-0.00", "-0.01"])) == ["9.422 × 10⁻⁸", "0.00", "−0.01"]


@pytest.mark.parametrize(("scale", "step"), [(1e6, "1,000,000"), (1e-5, "0.00001")])
def test_a_very_large_or_small_step_is_written_out(scale, step):
    data = study().assign(z=lambda rows: scale * rows["z"] / rows["z"].std())
    assert f"For each {step} units more of z" in betacore.fit(data, {"response": "y", "mean": ["z"]}).findings()[0]
