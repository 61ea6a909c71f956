import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import results
from betacore.dashboard.sections import export
from betacore.dashboard.sections.heading import heading

work, analysis = heading("Export")
fits, refusals = results.every_fit(estimators(analysis))
if not fits:
    st.stop()
results.remind_of_warnings(fits[0])

if prepared := export.prepare(work, fits, refusals):
    first, second, third = (each.container(border=True, height="stretch") for each in st.columns(3))
    with first:
        article = export.manuscript_card(analysis, fits, prepared)
    with second:
        report = export.supplement_card(analysis, fits, prepared, article)
    with third:
        export.zip_card(work, report, article)
    if report:
        export.single_files(report)
export.in_python(work, analysis)
