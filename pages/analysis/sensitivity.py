from dataclasses import replace
from functools import partial

import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.effects.sensitivity import sensitivity
from betacore.report.content.sensitivity import one_coefficient, sensitivity_plot, sensitivity_table

st.title("Sensitivity", anchor=False)
work, analysis = results.need_model()
if not analysis.latent:
    st.info("This page needs a covariate that is measured with error. Add one to the model first.")
    routes.link("model", "Go to Model")
    st.stop()
st.markdown(
    "What if the measurement is worse than you think? This refits the model for a range of **reliabilities**: "
    "the share of a measurement's variance that is real, where 1 means no error."
)

sample, names = work.corrected_sample(), list(analysis.latent)
left, right = st.columns(2)
with left:
    latent = inputs.choice("Vary the reliability for", "varied", names)
design, number = sample.design, names.index(latent) + 1
latents = dict(zip(design.parameters, design.mean.latent + design.precision.latent, strict=False))
keys = sorted(latents, key=lambda key: (latents[key] != number, key[1] == "Intercept"))
with right:
    key = inputs.choice(
        "Follow the coefficient of", f"followed {latent}", keys, format_func=lambda key: f"{key[1]}, in the {key[0]}"
    )

if design.readings[number - 1].shape.knots:
    st.caption("A spline has no one slope. Its first coefficient is the slope below its lowest knot.")
if not results.agrees_to_wait("the sensitivity analysis"):
    st.stop()
refit = partial(sensitivity, sample, latent, None)
table = results.compute("Refitting", ("sensitivity", sample.analysis.to_json(), latent), refit)
if table is not None:
    own = one_coefficient(table, key)
    plot = sensitivity_plot(own, latent, analysis.level)
    st.info(display.plain(plot.caption))
    display.chart(replace(plot, caption=""))
    with st.expander("The numbers"):
        display.table(sensitivity_table(own, sample, latent))
