"""The sections of the Diagnostics page."""

import streamlit as st

from betacore.dashboard import display, inputs, results
from betacore.dashboard.state.workspace import Workspace
from betacore.diagnostics.assumptions import check_assumptions
from betacore.diagnostics.envelope import envelope
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import residual_table
from betacore.errors import name_rows
from betacore.inference.result import FitResult
from betacore.report.content.checks import checks_table, influence_plot, influential_rows, measurement_plots
from betacore.report.content.residuals import envelope_plot, largest_residuals, residual_plots

KINDS = {"weighted": "Weighted, as in the paper", "quantile": "Quantile"}
HINTS = {
    "weighted": "Measurement error widens weighted residuals, so judge them by the envelope and not by ±2.",
    "quantile": "Quantile residuals are standard normal when the model holds: about 95% lie within ±2.",
}
MOST_OFFERED = 30


def residuals(work: Workspace, fitted: FitResult) -> None:
    choices, (first, second, hint) = work.choices, st.columns(3, vertical_alignment="bottom")
    choices.setdefault("residual", "weighted")
    choices.setdefault("replicates", 199)
    with first:
        kind = inputs.field(
            st.selectbox, "Kind of residual", choices, "residual", options=list(KINDS), format_func=KINDS.get
        )
    with second:
        replicates = inputs.field(
            st.selectbox, "Simulations for the envelope", choices, "replicates", options=[39, 99, 199, 999]
        )
    hint.caption(HINTS[kind])
    table = results.derived("Residuals", fitted, residual_table)
    if table is None:
        return
    plots, (left, right) = residual_plots(fitted, table, kind), st.columns(2, gap="large")
    with right:
        display.chart(plots[0])
    with left:
        if results.agrees_to_wait("the envelope"):
            band = results.derived("Simulating the envelope", fitted, envelope, replicates, fitted.analysis.seed, kind)
            if band is not None:
                display.chart(envelope_plot(fitted, band))
    display.charts(plots[1:])
    display.table(largest_residuals(fitted, table, kind))


def assumptions(work: Workspace) -> None:
    sample = work.sample("pml")
    if not sample.design.readings:
        st.info("This model has no covariate measured with error, so there is nothing to check here.")
        return
    with st.spinner("Checking…"):
        checks = work.cached(("checks", sample.analysis.to_json()), lambda: check_assumptions(sample))
    display.table(checks_table(checks))
    display.charts(measurement_plots(sample))


def influence(work: Workspace, fitted: FitResult) -> None:
    table = results.derived("Influence", fitted, influence_table)
    if table is None:
        return
    left, right = st.columns(2, gap="large")
    with left:
        display.chart(influence_plot(fitted.sample, table))
    with right:
        display.table(influential_rows(fitted.sample, table))
    keys = work.form.keys
    top = table.iloc[table["shift"].abs().argsort()[::-1][:MOST_OFFERED]]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.multiselect(
            "Rows to leave out",
            top["row"].tolist(),
            top["row"][top["influential"]].tolist(),
            placeholder="Choose rows",
            select_all=False,
        )
        leave_out = {"exclude_rows": tuple(sorted({*keys["exclude_rows"], *chosen}))}
        st.button("Refit without them", disabled=not chosen, on_click=keys.update, kwargs=leave_out)
    st.caption("Influence alone is no reason to drop a row. If the conclusion changes, report both fits.")


def left_out(work: Workspace) -> None:
    keys = work.form.keys
    if keys["exclude_rows"]:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"Every page now leaves out {name_rows(keys['exclude_rows'])}.")
            st.button("Put them back", on_click=keys.update, kwargs={"exclude_rows": ()})
