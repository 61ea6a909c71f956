"""The sections of the Results page."""

import contextlib
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections import advice, grouping
from betacore.dashboard.state.workspace import Workspace
from betacore.effects.average import steps_of
from betacore.effects.meaning import interpret
from betacore.errors import InputError, count
from betacore.inference.criteria import on_equal_terms, score, without_criteria
from betacore.inference.fitting import on_true_scale
from betacore.inference.hypotheses import joint_tests
from betacore.inference.result import FitResult
from betacore.report.content.distribution import distribution_plots
from betacore.report.content.estimates import coefficient_table, comparison_table, forest_plot, notes_of
from betacore.report.content.findings import findings
from betacore.report.content.inference import criteria, measurement_table, tests_table
from betacore.report.content.meaning import curve_plots, effects_table


def cautions(work: Workspace, fits: list[FitResult], folded: bool) -> None:
    """`folded` where the verdict gives the main fit's warnings in short."""
    notes = [note for note in notes_of(fits) if note.code != "repeated_ids"]
    with st.expander(f"{count(len(notes), 'note')} on the data and the fit") if folded and notes else st.container():
        display.notes(notes)
    codes = {note.code for note in fits[0].notes}
    if "repeated_ids" in codes:
        grouping.question(work)
    elif "shared_measurements" in codes:
        routes.link("model", "Say which rows belong together", primary=False)


def meaning(work: Workspace, fitted: FitResult) -> None:
    keys = work.form.keys
    words, trust = st.columns(2, gap="large")
    with trust, st.container(border=True, key="verdict"):
        advice.verdict(work, fitted)
    with words:
        st.subheader("What was found", anchor=False)
        found = results.derived("Effects", fitted, interpret, tuple(keys["steps"].items()))
        if found is None:
            return
        for sentence in findings(found, keys["units"]):
            st.markdown(display.plain(sentence))
        _steps(keys, steps_of(fitted, keys["steps"]))
        for plot in (plots := curve_plots(found, keys["units"]))[:1]:
            display.chart(plot)
    if table := effects_table(found, keys["units"]):
        display.table(table)
    display.charts(plots[1:])


def _steps(keys: dict[str, Any], steps: dict[str, float]) -> None:
    def save(key: str, name: str, value: Any) -> None:
        others = {each: old for each, old in keys[key].items() if each != name}
        keys[key] = others | ({name: value} if value else {})

    if not steps:
        return
    with st.expander("Choose the steps and units", key="steps"):
        for name, step in steps.items():
            with st.container(horizontal=True, wrap=False):
                label = f"Step of {display.plain(name)}"
                inputs.control(
                    st.number_input,
                    label,
                    f"step-{name}",
                    step,
                    partial(save, "steps", name),
                    min_value=0.0,
                    step=1.0,
                    format="%g",
                )
                unit = keys["units"].get(name, "")
                inputs.control(
                    st.text_input,
                    "Its unit",
                    f"unit-{name}",
                    unit,
                    partial(save, "units", name),
                    placeholder="Such as mg/dL",
                )


def coefficients(fits: list[FitResult]) -> None:
    key = "true scale", *(each.analysis.to_json() for each in fits)
    if alike := results.compute("Comparing", key, lambda runner: [on_true_scale(fits[0], f, runner) for f in fits]):
        if len(fits) > 1:
            display.table(comparison_table(alike))
        display.chart(forest_plot(alike))
    display.table(coefficient_table(fits))


def measurement(fits: list[FitResult]) -> None:
    if table := next(filter(None, map(measurement_table, fits)), None):
        display.table(table)
        display.charts(next(filter(None, map(distribution_plots, fits))))
    else:
        st.info("None of these fits has a measurement model.")


def remember(work: Workspace, fitted: FitResult) -> None:
    """Keep the fit's score, for comparison with later models."""
    if without_criteria(fitted):
        return
    own = work.cached(("score", fitted.analysis.to_json()), lambda: score(fitted))
    work.scores[own.family, own.model, own.parameters, round(own.loglik, 3)] = own


def tests(work: Workspace, fitted: FitResult) -> None:
    found = results.derived("Joint tests", fitted, joint_tests)
    if found is not None and (table := tests_table(fitted, found)):
        display.table(table)
    elif found is not None:
        st.caption("Joint tests appear for a factor with three or more levels, and for a precision with covariates.")
    if reason := without_criteria(fitted):
        st.info(reason, icon=":material/info:")
        return
    own = score(fitted)
    alike = [each for each in work.scores.values() if each.family == own.family]
    if len({each.given for each in alike}) > 1:
        samples = [work.sample()]
        with contextlib.suppress(InputError):  # one may need a column that the open file lacks
            samples = [work.sample_for(each.analysis) for each in alike]
        key = "criteria", *(each.analysis.to_json() for each in alike)
        alike = results.compute("Refitting for comparison", key, lambda _: on_equal_terms(samples)) or []
    if alike:
        display.table(criteria(alike, next((each for each in alike if each.analysis == own.analysis), own)))
