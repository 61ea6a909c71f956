"""The sections of the Export page: the few downloads that matter, and the rest folded away."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import streamlit as st

from betacore.advice.verdict import judge
from betacore.analysis import Analysis
from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import findings, models
from betacore.dashboard.state.workspace import Workspace
from betacore.effects.meaning import interpret
from betacore.inference.batches import Runner
from betacore.inference.result import FitResult
from betacore.report.documents.blocks import Document
from betacore.report.documents.context import Context
from betacore.report.documents.manuscript import manuscript
from betacore.report.documents.report import compose, supplement
from betacore.report.exhibits import residuals
from betacore.report.writers import exports
from betacore.report.writers.python import snippet
from betacore.report.writers.static import illustrated
from betacore.report.writers.word import to_docx


class Prepared(NamedTuple):
    context: Context
    key: Hashable  # of everything that the documents depend on


def prepare(work: Workspace, fits: list[FitResult], refusals: tuple[str, ...]) -> Prepared | None:
    """It takes over whatever other pages have already worked out. None while some of that is still running."""
    assert work.data is not None
    reader = work.reader(fits[0].sample)
    main, steps = fits[0], tuple(reader.steps.items())
    choices, split_by = work.advice().choices if work.form.recommended else None, findings.grouping_choice(main, reader)
    kept = models.fits_of_all(work) if len(work.models.forms) > 1 else {}
    meaning, verdict = (
        results.derived("Effects", main, interpret, steps, work.reader().means),
        results.derived("Checking", main, judge, steps),
    )
    if kept is None or meaning is None or verdict is None:
        return None
    envelope = results.if_derived(
        main, residuals.envelope_plot, reader, residuals.REPLICATES, residuals.usable_kinds(main)[0]
    )
    context = Context(
        work.data.name,
        refusals,
        choices,
        split_by,
        kept,
        work.data.credit,
        meaning,
        verdict,
        envelope,
        work.form.subgroup,
    )
    others = ((name, each.fitted.analysis.to_json(), *each[1:]) for name, each in kept.items())
    return Prepared(context, (work.analysis().to_json(), repr(context[:4]), context.subgroup, *others))


def manuscript_card(analysis: Analysis, fits: list[FitResult], prepared: Prepared) -> Document | None:
    st.subheader("Manuscript", anchor=False)
    st.caption("Methods and results for a journal: Table 1, the flow of rows, the effects and a figure or two.")
    if len(prepared.context.models) > 1:
        st.caption("The model chosen above is its main analysis.")

    def write(runner: Runner) -> Document:
        return illustrated(manuscript(analysis, fits, prepared.context), ["png"], runner)

    if article := results.compute("Writing", ("manuscript", prepared.key), write):
        display.download("Manuscript (Word)", "manuscript.docx", partial(to_docx, article), prominent=True)
    return article


def supplement_card(
    analysis: Analysis, fits: list[FitResult], prepared: Prepared, article: Document | None
) -> Document | None:
    """Gives the whole report."""
    st.subheader("Supplement", anchor=False)
    st.caption("All the rest: whether to trust it, the coefficients, the measurement and the diagnostics.")

    def write(runner: Runner) -> Document:
        return illustrated(compose(analysis, fits, prepared.context, runner), ["png"], runner)

    if not (article and results.agrees_to_wait("the report")):
        return None
    if report := results.compute("Preparing the report", ("report", prepared.key), write):
        build = partial(to_docx, supplement(report, article))
        display.download("Supplement (Word)", "supplement.docx", build, prominent=True)
    return report


def zip_card(work: Workspace, report: Document | None, article: Document | None) -> None:
    st.subheader("Everything", anchor=False)
    st.caption(
        "Both documents, each table and figure in every format, the analysis file, and a script that repeats it."
    )
    rows = inputs.remembered(st.checkbox, "Include the patient rows", "patient_rows", False)
    sources = [exports.Source(file.file_name, file.content) for file in work.saved_files.values()]
    name = "betacore-with-patient-rows.zip" if rows else "betacore.zip"
    if report:
        display.download("ZIP", name, partial(exports.to_zip, report, sources, rows, article), prominent=True)


def in_python(work: Workspace, analysis: Analysis) -> None:
    files = [each.file_name for each in (work.data, work.validation) if each]
    with st.expander("The same analysis in Python"):
        st.code(snippet(analysis, files), language="python", wrap_lines=True)


def single_files(report: Document) -> None:
    with st.expander("The whole report in one file"), st.container(horizontal=True):
        for label, name in (("Word", "report.docx"), ("HTML", "report.html"), ("Excel workbook", "tables.xlsx")):
            display.download(label, name, partial(exports.SINGLE_FILES[name[-5:]], report))
    with st.expander("One table"):
        for table in report.tables:
            with display.listed(table.title, f"table-{table.name}"):
                display.table_downloads(table)
        if report.row_level is not None:
            with display.listed("Each patient's fitted value and residuals", "table-residuals"):
                display.table_downloads(report.row_level)
    with st.expander("One figure"):
        for chart in report.charts:
            with display.listed(chart.title, f"chart-{chart.name}"):
                display.chart_downloads(chart)
        st.caption("PNG files are 300 dpi. Scatter plots show each patient as an unnamed point.")
