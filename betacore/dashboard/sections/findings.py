"""The sections of the Results page."""

import contextlib
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections import grouping, means, verdict
from betacore.dashboard.sections.names import set_entry
from betacore.dashboard.state.workspace import Workspace
from betacore.effects.average import steps_of
from betacore.effects.meaning import interpret
from betacore.errors import InputError
from betacore.inference.criteria import candidate, on_equal_terms
from betacore.inference.fitting import on_true_scale
from betacore.inference.hypotheses import joint_tests
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.report.exhibits.agreement import agreement_plots, agreement_table
from betacore.report.exhibits.descriptive import descriptive_table, groupings, usual_split
from betacore.report.exhibits.distribution import distribution_plots
from betacore.report.exhibits.effects import effects_table, figures
from betacore.report.exhibits.estimates import coefficient_table, comparison_table, forest_plot, notes_of
from betacore.report.exhibits.fit_tables import criteria, measurement_table, tests_table
from betacore.report.exhibits.flow import flow_diagram, flow_table
from betacore.report.exhibits.intercepts import group_plots
from betacore.report.exhibits.missing import gap_tables
from betacore.report.reader import Reader
from betacore.report.sentences.findings import findings
from betacore.text import count


def cautions(fits: list[FitResult], folded: bool) -> None:
    """`folded` where the verdict gives the main fit's warnings in short."""
    notes = [note for note in notes_of(fits) if note.code != "repeated_ids"]
    with display.folded(f"{count(len(notes), 'note')} on the data and the fit") if folded and notes else st.container():
        display.notes(notes, fold=not folded)


def questions(work: Workspace, fits: list[FitResult]) -> None:
    """Those about the rows, whose answers would change every result."""
    codes = {note.code for note in fits[0].own_notes}
    if "repeated_ids" in codes:
        grouping.question(work)
    elif "shared_measurements" in codes:
        routes.link("model", "Say which rows belong together", primary=False)


def meaning(work: Workspace, fitted: FitResult) -> None:
    reader = work.reader(fitted.sample)
    answer, trust = st.columns([5, 3], gap="medium")
    with trust, st.container(border=True, key="verdict", gap="xsmall"):
        verdict.show(work, fitted, reader)
    with answer:
        found = results.derived("Effects", fitted, interpret, tuple(reader.steps.items()), reader.means)
        if found is None:
            return
        (main, *others, caveats), plots = findings(found, reader), figures(found, reader)
        with st.container(key="main-result", gap="xxsmall"):
            st.markdown(display.plain(main.statement))
            if main.comment:
                st.caption(display.plain(main.comment))
        for plot in plots[:1]:
            display.chart(plot)
        means.tables(found, reader)
        if table := effects_table(found, reader):
            display.table(table)
        means.ask_for_more(work.form, found, reader)
        with st.container(gap="xxsmall"):
            display.note(caveats.text)
            with display.folded(count(len(others), "more finding")) if others else st.container():
                for each in others:
                    st.markdown(display.plain(each.text))
            _steps(work.form.keys, fitted, reader)
    display.charts(plots[1:])
    for plot in (fitted.design.random and results.derived("The groups", fitted, group_plots, reader)) or ():
        display.chart(plot)


def _steps(keys: dict[str, Any], fitted: FitResult, reader: Reader) -> None:
    if not (steps := steps_of(fitted, reader.steps)):
        return
    with display.folded("Steps and units", key="steps"):
        for name, step in steps.items():
            with st.container(horizontal=True, wrap=False):
                save, options = partial(set_entry, keys, "steps", name), {"min_value": 0.0, "step": 1.0, "format": "%g"}
                inputs.control(
                    st.number_input,
                    f"Step of {display.plain(reader[name])}",
                    f"step-{name}",
                    float(step),
                    save,
                    **options,
                )
                unit, save = keys["units"].get(name, ""), partial(set_entry, keys, "units", name)
                inputs.control(st.text_input, "Its unit", f"unit-{name}", unit, save, placeholder="Such as mg/dL")


def characteristics(work: Workspace, fitted: FitResult) -> None:
    reader = work.reader(fitted.sample)
    display.table(descriptive_table(fitted.sample, reader, grouping_choice(fitted, reader)))
    for table in filter(None, (flow_table(fitted.sample, reader), *gap_tables(fitted.sample, reader))):
        display.table(table)
    display.charts(list(filter(None, [flow_diagram(fitted.sample, reader)])))


def grouping_choice(fitted: FitResult, reader: Reader) -> str:
    names = list(groupings(fitted.sample, reader))
    names.insert(int(usual_split(fitted.sample, reader) is not None), "Nothing")
    return inputs.choice("Split the table of characteristics by", "split by", names, width=320)


def coefficients(work: Workspace, fits: list[FitResult]) -> None:
    reader = work.reader(fits[0].sample)
    key = "true scale", *(each.analysis.to_json() for each in fits)
    if alike := results.compute("Comparing", key, lambda runner: [on_true_scale(fits[0], f, runner) for f in fits]):
        if len(fits) > 1:
            display.table(comparison_table(alike, reader))
        display.chart(forest_plot(alike, reader))
    display.table(coefficient_table(fits, reader))


def measurement(work: Workspace, fits: list[FitResult]) -> None:
    reader = work.reader(fits[0].sample)
    modelled = next((each for each in fits if each.latent_model), None)
    sample = (modelled or fits[0]).sample
    for table in filter(None, (agreement_table(sample, reader), measurement_table(modelled or fits[0], reader))):
        display.table(table)
    if modelled:
        display.charts([*agreement_plots(sample, modelled.latent_model, reader), *distribution_plots(modelled, reader)])
    else:
        st.info("None of these fits has a measurement model.")


def remember(work: Workspace, fitted: FitResult) -> None:
    """Keep the fit's candidate, for comparison with later models."""
    if lacks(fitted.sample, "criteria"):
        return
    own = work.cached(("score", fitted.analysis.to_json()), lambda: candidate(fitted))
    work.scores[own.family, own.model, own.parameters, round(own.loglik, 3)] = own


def tests(work: Workspace, fitted: FitResult) -> None:
    reader = work.reader(fitted.sample)
    found = results.derived("Joint tests", fitted, joint_tests)
    if found is not None and (table := tests_table(fitted, found, reader)):
        display.table(table)
    elif found is not None:
        st.caption("Joint tests appear for a factor with three or more levels, and for a precision with covariates.")
    if reason := lacks(fitted.sample, "criteria"):
        st.info(reason, icon=":material/info:")
        return
    own = candidate(fitted)
    alike = [each for each in work.scores.values() if each.family == own.family]
    if len({each.given for each in alike}) > 1:
        samples = [work.sample()]
        with contextlib.suppress(InputError):  # one may need a column that the open file lacks
            samples = [work.sample_for(each.analysis) for each in alike]
        key = "criteria", *(each.analysis.to_json() for each in alike)
        alike = results.compute("Refitting for comparison", key, lambda _: on_equal_terms(samples)) or []
    if alike:
        display.table(criteria(alike, reader, next((each for each in alike if each.analysis == own.analysis), own)))
