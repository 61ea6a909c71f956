"""The sections of the Results page."""

import streamlit as st

from betacore.analysis import estimators
from betacore.dashboard import display, results
from betacore.dashboard.workspace import Workspace
from betacore.inference.criteria import score
from betacore.inference.fitted import Fitted
from betacore.inference.hypotheses import joint_tests
from betacore.report.estimates import coefficient_table, comparison_table, forest_plot, notes_of
from betacore.report.inference import criteria, measurement_table, tests_table


def cautions(work: Workspace, fits: list[Fitted]) -> None:
    display.notes(notes_of(fits))
    if any(note.code == "few_pairs" for note in fits[0].notes):
        others = tuple(name for name in estimators(work.form.analysis()) if name not in ("ml", "pml"))
        switch = {"estimator": "ml", "interval": "profile", "compare": others}
        st.button("Use profile-likelihood intervals", on_click=work.form.keys.update, kwargs=switch)


def coefficients(fits: list[Fitted]) -> None:
    if len(fits) > 1:
        display.table(comparison_table(fits))
    display.chart(forest_plot(fits))
    display.table(coefficient_table(fits))


def measurement(fits: list[Fitted]) -> None:
    if table := next(filter(None, map(measurement_table, fits)), None):
        display.table(table)
    else:
        st.info("None of these fits has a measurement model.")


def remember(work: Workspace, fitted: Fitted) -> None:
    """Keep the fit's score, for comparison with later models."""
    own = work.cached(("score", fitted.analysis.to_json()), lambda: score(fitted))
    work.scores[own.family, own.model, own.parameters, round(own.loglik, 3)] = own


def tests(work: Workspace, fitted: Fitted) -> None:
    found = results.derived("Joint tests", fitted, joint_tests)
    if found is not None and (table := tests_table(fitted, found)):
        display.table(table)
    elif found is not None:
        st.caption("Joint tests appear for a factor with three or more levels, and for a precision with covariates.")
    own = score(fitted)
    display.table(criteria([each for each in work.scores.values() if each.family == own.family], own))
