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

match inputs.section("results-section", ["Coefficients", "Measurement model", "Tests and AIC"]):
    case "Coefficients":
        result_sections.coefficients(fits)
    case "Measurement model":
        result_sections.measurement(fits)
    case _:
        result_sections.tests(work, fits[0])
routes.link("diagnostics", "Check the fit")
