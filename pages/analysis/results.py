import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import inputs, results, routes
from betacore.dashboard.sections import findings

st.title("Results", anchor=False)
work, analysis = results.need_model()
fits = [fitted for name in estimators(analysis) if (fitted := results.fit(name))]
if not fits:
    st.stop()
findings.remember(work, fits[0])
findings.cautions(work, fits)

match inputs.section("results-section", ["Findings", "Coefficients", "Measurement model", "Tests and AIC"]):
    case "Findings":
        if fits[0].analysis.estimator == analysis.estimator:
            findings.meaning(work, fits[0])
        else:
            st.caption("The findings need the main estimator's fit. The others are under Coefficients.")
    case "Coefficients":
        findings.coefficients(fits)
    case "Measurement model":
        findings.measurement(fits)
    case _:
        findings.tests(work, fits[0])
routes.link("diagnostics", "Check the fit")
