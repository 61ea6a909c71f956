from functools import partial

import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import findings, models
from betacore.diagnostics.envelope import envelope
from betacore.report.content.document import Context, compose, envelope_arguments
from betacore.report.writers import exports

st.title("Export", anchor=False)
work, analysis = results.need_model()
fits, refusals = results.every_fit(estimators(analysis))
if not fits:
    st.stop()
results.remind_of_warnings(fits[0])

files = [file for file in (work.data, work.validation if work.uses_validation else None) if file]
choices = work.advice().choices if work.form.recommended else None
by, kept = findings.grouping_choice(fits[0]), models.fits_of_all(work) if len(work.models.forms) > 1 else {}
if kept is None or not results.agrees_to_wait("the report"):
    st.stop()
band = results.if_derived(fits[0], envelope, *envelope_arguments(fits[0]))
context = Context(files[0].description, refusals, choices, by, kept, band)
key = "report", analysis.to_json(), repr(context[:4]), *((name, each.analysis.to_json()) for name, each in kept.items())
document = results.compute(
    "Preparing the report",
    key,
    lambda runner: exports.with_every_image(compose(analysis, fits, context, runner), runner),
)
if document is None:
    st.stop()

left, right = st.columns(2, gap="large")
with left, st.container(border=True, height="stretch"):
    st.subheader("Report", anchor=False)
    st.caption("Findings, methods, tables and figures. The workbook has every table, unrounded.")
    with st.container(horizontal=True):
        for label, name in (("Word", "report.docx"), ("HTML", "report.html"), ("Excel workbook", "tables.xlsx")):
            display.download(label, name, partial(exports.SINGLE_FILES[name[-5:]], document), prominent=True)
with right, st.container(border=True, height="stretch"):
    st.subheader("Everything in one ZIP", anchor=False)
    st.caption("The above, each table and figure in every format, the analysis file, and a script that repeats it.")
    work.choices.setdefault("patient_rows", False)
    rows = inputs.field(st.checkbox, "Include the patient rows", work.choices, "patient_rows")
    sources = [exports.Source(file.file_name, file.content) for file in files]
    name = "betacore-with-patient-rows.zip" if rows else "betacore.zip"
    display.download("ZIP", name, partial(exports.to_zip, document, sources, rows), prominent=True)

left, right = st.columns(2, gap="large")
with left:
    st.subheader("Tables", anchor=False)
    for table in document.tables:
        with display.listed(table.title, f"table-{table.name}"):
            display.table_downloads(table)
    if document.row_level is not None:
        with display.listed("Each patient's fitted value and residuals", "table-residuals"):
            display.table_downloads(document.row_level)
with right:
    st.subheader("Figures", anchor=False)
    for chart in document.charts:
        with display.listed(chart.title, f"chart-{chart.name}"):
            display.chart_downloads(chart)
    st.caption("PNG files are 300 dpi. Scatter plots show each patient as an unnamed point.")
