import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import inputs, results, routes
from betacore.dashboard.sections import ahead, findings, models
from betacore.dashboard.sections.heading import heading

SECTIONS = ["Findings", "Table 1", "Coefficients", "Measurement model", "Tests and AIC", "Models side by side"]

work, analysis = heading("Results")
fits = [fitted for name in estimators(analysis) if (fitted := results.fit(name))]
ahead.estimate_meanwhile(work)
if not fits:
    st.stop()
findings.remember(work, fits[0])
section = inputs.section("results-section", SECTIONS)
has_main = fits[0].analysis.estimator == analysis.estimator
findings.questions(work, fits)
if not (leads_with_result := has_main and section == "Findings"):
    findings.cautions(fits, folded=False)

match section:
    case "Findings":
        if has_main:
            findings.meaning(work, fits[0])
        else:
            st.caption("The findings need the main estimator's fit. The others are under Coefficients.")
    case "Table 1":
        findings.characteristics(work, fits[0])
    case "Models side by side":
        models.side_by_side(work)
    case "Coefficients":
        findings.coefficients(work, fits)
    case "Measurement model":
        findings.measurement(work, fits)
    case _:
        findings.tests(work, fits[0])
if leads_with_result:
    findings.cautions(fits, folded=True)
with st.container(horizontal=True):
    routes.link("export", "Export the report")
    routes.link("diagnostics", "Check the fit", primary=False)


if has_main:
    ahead.next_pages(work, fits)
