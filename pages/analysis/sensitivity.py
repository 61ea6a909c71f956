from dataclasses import replace

import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections.heading import heading
from betacore.estimators import ESTIMATORS
from betacore.report.exhibits.sensitivity import sensitivity_blocks

work, analysis = heading("Sensitivity")
if not analysis.latent:
    st.info("This page needs a covariate that is measured with error. Add one to the model first.")
    routes.link("model", "Go to Model")
    st.stop()
if ESTIMATORS[analysis.estimator].rakes and not analysis.beside:
    st.info("Raking assumes nothing about the size of the error, so there is no assumption to vary.")
    st.stop()
results.mention_beside(analysis, "These refits come")
st.markdown(
    "What if the measurement is worse than you think? This refits the model for a range of "
    + (
        "**sensitivities and specificities**: the chances that a true yes, and a true no, are recorded rightly."
        if all(each.is_binary for each in analysis.latent.values())
        else "**reliabilities**: the share of a measurement's variance that is real, where 1 means no error."
    )
)

names, reader = work.sample().design.latents_in_mean, work.reader()
if not names:
    st.info("This follows an effect on the average response. Add the covariate to those that may affect it.")
    st.stop()
latent = (
    inputs.choice("Vary the error in", "varied", names, format_func=reader.__getitem__, width=320)
    if len(names) > 1
    else names[0]
)
# The naive fit gives the steps when the corrected one has no maximum, which is when this page is most needed.
key, job = results.job_of(work, work.corrected_sample().analysis.estimator)
fitted = results.compute("Fitting", key, job)
if fitted is not None and fitted.status != "ok":
    fitted = results.compute("Fitting", *results.job_of(work, "naive"))
if fitted is None or not results.agrees_to_wait("the sensitivity analysis"):
    st.stop()
if found := results.derived("Refitting", fitted, sensitivity_blocks, latent, reader):
    plot, table, conclusion = found
    st.info(display.plain(conclusion))
    display.chart(replace(plot, caption=plot.caption.removeprefix(conclusion)))
    with st.expander("The numbers"):
        display.table(table)
