import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import inputs, results
from betacore.dashboard.sections import diagnostics
from betacore.dashboard.sections.heading import heading
from betacore.estimators import ESTIMATOR_NAMES

work, analysis = heading("Diagnostics")
names = estimators(analysis)

with st.container(horizontal=True, horizontal_alignment="distribute"):
    section, name = inputs.section("diagnostics-section", ["Residuals", "Assumptions", "Influential rows"]), names[0]
    if len(names) > 1 and section != "Assumptions":
        name = inputs.choice(
            "Fit", f"diagnosed {name}", names, format_func=ESTIMATOR_NAMES.get, label_visibility="collapsed", width=240
        )
if work.sample().needs_imputing:
    st.caption("Gaps were imputed. These diagnostics are those of the first completed table.")

if section == "Assumptions":
    diagnostics.assumptions(work, name)
elif fitted := results.fit(name):
    show = diagnostics.residuals if section == "Residuals" else diagnostics.influence
    show(work, fitted)
