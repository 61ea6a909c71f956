import io
import struct

import docx
import numpy as np
import openpyxl
import pandas as pd

from betacore.report.chart import MOST_POINTS, Chart, Panel, Points, worth_drawing
from betacore.report.exhibits.sensitivity import sensitivity_verdict
from betacore.report.table import Table, to_csv, to_html, to_xlsx
from betacore.report.writers.static import render
from betacore.report.writers.word import table_to_docx
from tests.simulated import AWKWARD

TEXTS = [*AWKWARD, "@SUM(A1)", "{=1}", "http://a.test"]
TABLE = Table("table", "Title", pd.DataFrame({"=name": TEXTS, "value": -1.5}))


def test_a_workbook_holds_text_as_text_and_numbers_as_numbers():
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx([TABLE])))["table"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in sheet["A"]] == [
        (text, "s", None) for text in ["=name", *TEXTS]
    ]
    assert sheet["B2"].value == -1.5


def test_csv_and_html_run_nothing():
    frame = pd.read_csv(io.BytesIO(to_csv(TABLE)))
    assert not frame["'=name"].str.match("[=@]").any() and (frame.value == -1.5).all()
    assert "<b>" not in to_html(TABLE) and "&lt;b&gt;x" in to_html(TABLE)


def test_figures_take_any_label_and_are_tagged_300_dpi():
    panels = [Panel([Points(np.zeros(1), np.zeros(1), label=text)], text, text, text + "\x00") for text in AWKWARD]
    image = render(Chart("chart", "Title", panels, columns=3), "png")
    (per_metre,) = struct.unpack_from(">I", image, image.index(b"pHYs") + 4)
    assert round(per_metre * 0.0254) == 300


def test_a_large_scatter_keeps_its_extremes():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000))
    drawn = worth_drawing(x, y)
    assert len(drawn) <= MOST_POINTS and {*np.argsort(y)[:50], *np.argsort(x)[-50:]} <= set(drawn)


def test_a_sensitivity_verdict_names_each_turn_and_the_end():
    own = pd.DataFrame(
        {"reliability": [1, 0.8, 0.79, 0.5], "estimate": [1, 2, 2, np.nan], "lower": [0.5, 0.1, -0.1, np.nan]}
    )
    verdict = sensitivity_verdict(own.assign(upper=5, status=["ok"] * 3 + ["impossible"]))
    assert (
        "from a positive association to no clear association at 0.79" in verdict
        and "At 0.50 the model stops" in verdict
    )


def test_a_crowded_word_table_breaks_no_number():
    cells = {"Term": "arm: Coaching vs usual care × age (years)", "Estimate": "−0.0003280", "SE": "0.0003720"}
    cells |= {"t": "−111.83", "p": "<0.001", "95% CI": "−0.000710 to 0.000171", "FMI": "16%"}
    shown = pd.DataFrame([{"Submodel": "Precision"} | cells])
    (table,) = docx.Document(io.BytesIO(table_to_docx(Table("a", "A", shown, shown, "")))).tables
    for cell in table.rows[1].cells:
        assert cell.width.pt - 10.8 > 5.73 * max(map(len, cell.text.split()))  # margins, and a wide font's digits
    assert sum(each.width.cm for each in table.columns) < 16.5
