import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import display, results, routes
from betacore.report.estimates import coefficient_table, comparison_table, forest_plot, notes_of

st.title("Results", anchor=False)
work, analysis = results.need_model()
fits = [fitted for name in estimators(analysis) if (fitted := results.fit(name))]
if not fits:
    st.stop()

display.notes(notes_of(fits))
if len(fits) > 1:
    display.table(comparison_table(fits))
display.chart(forest_plot(fits))
display.table(coefficient_table(fits))
routes.link("diagnostics", "Check the fit")
