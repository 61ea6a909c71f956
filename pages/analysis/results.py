import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import inputs, result_sections, results, routes

st.title("Results", anchor=False)
work, analysis = results.need_model()
fits = [fitted for name in estimators(analysis) if (fitted := results.fit(name))]
if not fits:
    st.stop()
result_sections.remember(work, fits[0])
result_sections.cautions(work, fits)

match inputs.section("results-section", ["Findings", "Coefficients", "Measurement model", "Tests and AIC"]):
    case "Findings":
        if fits[0].analysis.estimator == analysis.estimator:
            result_sections.meaning(work, fits[0])
        else:
            st.caption("The findings need the main estimator's fit. The others are under Coefficients.")
    case "Coefficients":
        result_sections.coefficients(fits)
    case "Measurement model":
        result_sections.measurement(fits)
    case _:
        result_sections.tests(work, fits[0])
routes.link("diagnostics", "Check the fit")
