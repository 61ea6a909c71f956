import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import display, inputs, results
from betacore.diagnostics.envelope import envelope
from betacore.diagnostics.residuals import residual_table
from betacore.inference.estimators import ESTIMATOR_NAMES
from betacore.report.residuals import envelope_plot, residual_plots, residual_rows

KINDS = {"weighted": "Weighted, as in the paper", "quantile": "Quantile"}
HINTS = {
    "weighted": "Measurement error widens weighted residuals, so judge them by the envelope and not by ±2.",
    "quantile": "Quantile residuals are standard normal when the model holds: about 95% lie within ±2.",
}

st.title("Diagnostics", anchor=False)
work, analysis = results.need_model()
choices, names = work.choices, estimators(analysis)
if choices.get("diagnosed") not in names:
    choices["diagnosed"] = names[0]
choices.setdefault("residual", "weighted")
choices.setdefault("replicates", 199)

first, second, third = st.columns(3)
with first:
    name = inputs.field(
        st.selectbox,
        "Fit",
        choices,
        "diagnosed",
        options=names,
        format_func=ESTIMATOR_NAMES.get,
        disabled=len(names) < 2,
    )
with second:
    kind = inputs.field(st.selectbox, "Residuals", choices, "residual", options=list(KINDS), format_func=KINDS.get)
with third:
    replicates = inputs.field(
        st.selectbox, "Simulations for the envelope", choices, "replicates", options=[39, 99, 199, 999]
    )
st.caption(HINTS[kind])

fitted = results.fit(name)
if fitted is None:
    st.stop()
display.notes(note for note in fitted.notes if note.severity == "warning")
residuals = results.derived("Residuals", fitted, residual_table)
if residuals is None:
    st.stop()

plots = residual_plots(fitted, residuals, kind)
left, right = st.columns(2, gap="large")
with right:
    display.chart(plots[0])
with left:
    if band := results.derived("Simulating the envelope", fitted, envelope, replicates, analysis.seed, kind):
        display.chart(envelope_plot(fitted, band))
display.charts(plots[1:])

st.subheader("The ten largest residuals", anchor=False)
st.dataframe(residuals.loc[residuals[kind].abs().nlargest(10).index], hide_index=True)
st.caption("The downloads have every row.")
display.table_downloads(residual_rows(residuals))
