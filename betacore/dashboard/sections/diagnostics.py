"""The sections of the Diagnostics page."""

from functools import partial

import streamlit as st

from betacore.advice.catalogue import all_checks, measurement_checks
from betacore.dashboard import display, inputs, results
from betacore.dashboard.state.workspace import Workspace
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import residual_table
from betacore.estimators import EstimatorKey
from betacore.inference.result import FitResult
from betacore.report.exhibits import residuals as report
from betacore.report.exhibits.agreement import agreement_plots
from betacore.report.exhibits.checks import (
    checks_table,
    influence_plot,
    influential_clusters,
    influential_rows,
    normality_plots,
)
from betacore.report.exhibits.distribution import distribution_plots
from betacore.report.exhibits.residuals import envelope_plot, kind_name, largest_residuals, residual_plots, usable_kinds

HINTS = {
    "Weighted": (
        "These are the published method's. Measurement error widens them, so judge them by their pattern and not by ±2."
    ),
    "Quantile": "Quantile residuals are standard normal when the model holds: about 95% lie within ±2.",
    "Pearson": "Pearson residuals should average zero throughout. They need be neither normal nor evenly spread.",
}
MOST_OFFERED = 30


def residuals(work: Workspace, fitted: FitResult) -> None:
    reader = work.reader(fitted.sample)
    first, second, hint = st.columns(3, vertical_alignment="bottom")
    with first:
        kinds = {each: kind_name(fitted, each) for each in usable_kinds(fitted)}
        kind = inputs.choice("Kind of residual", f"residual {list(kinds)}", list(kinds), format_func=kinds.get)
    with hint:
        display.note(HINTS[kinds[kind]])
    with second:
        label, offered = "Simulations for the envelope", sorted({39, 99, report.REPLICATES, 999})
        replicates = inputs.remembered(st.selectbox, label, "replicates", report.REPLICATES, options=offered)
    table = results.derived("Residuals", fitted, residual_table)
    if table is None:
        return
    plots = residual_plots(fitted, table, kind, reader)
    left, right = st.columns(2, gap="large")
    with right:
        display.chart(plots.pop(0))
    with left:
        waits = results.agrees_to_wait("the envelope")
        if waits and (
            plot := results.derived("Simulating the envelope", fitted, envelope_plot, reader, replicates, kind)
        ):
            display.chart(plot)
    display.charts(plots)
    display.table(largest_residuals(fitted, table, kind, reader))


def assumptions(work: Workspace, name: EstimatorKey) -> None:
    """The checks on the measurements need no fit, so they appear even when there is no maximum."""
    sample, fitted = work.corrected_sample(), results.fit(name)
    reader = work.reader(sample)
    if fitted is None:
        checks = work.cached(("checks", sample.analysis.to_json()), partial(measurement_checks, sample))
    else:
        checks = results.derived("Checking", fitted, all_checks) or []
    if checks:
        display.table(checks_table(checks, reader))
    elif fitted is not None and not sample.design.readings:
        st.info("Nothing here is measured with error, and no numeric covariate is taken as a straight line.")
    display.charts(
        [
            *agreement_plots(sample, None, reader),
            *normality_plots(sample, reader),
            *(distribution_plots(fitted, reader) if fitted else ()),
        ]
    )


def influence(work: Workspace, fitted: FitResult) -> None:
    reader = work.reader(fitted.sample)
    table = results.derived("Influence", fitted, influence_table)
    if table is None:
        return
    left, right = st.columns(2, gap="large")
    with left:
        display.chart(influence_plot(fitted, table, reader))
    with right:
        display.table(influential_rows(fitted.sample, table, reader))
    if "cluster" in table:
        display.table(influential_clusters(fitted.sample, table, reader))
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
        inputs.button("Refit without them", partial(keys.update, leave_out), disabled=not chosen)
    st.caption("Influence alone is no reason to drop a row. If the conclusion changes, report both fits.")
