"""The panel beside the Model page's questions: the model as it stands, or what stops it from being fitted."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections import advice, cleaning, grouping
from betacore.dashboard.sections.measurement import first_stage
from betacore.dashboard.sections.response import BOUNDARY_RULES, COUNT, set_scale
from betacore.dashboard.state.choosing import StillChoosingError
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.problems import cause_first, other_problems
from betacore.data.sample.response import BOUNDARY_ADVICE
from betacore.errors import InputError, ResourceError
from betacore.estimators import ESTIMATORS
from betacore.report.sentences.missing import rows_sentence
from betacore.report.sentences.model import equations, model_sentence
from betacore.report.sentences.uncertainty import study_design


def show(work: Workspace) -> None:
    named = len(work.models.forms) > 1 or work.form.subgroup
    st.subheader(display.plain(work.models.title(work.models.current)) if named else "Your model", anchor=False)
    try:
        sample, reader = work.sample(), work.reader()
        if sample.design.readings and ESTIMATORS[sample.analysis.estimator].corrects:
            first_stage(work)
    except (StillChoosingError, ResourceError) as error:
        results.stopped(error)
        routes.link("results", "See the results")
        advice.choices(work)
        return
    except InputError as error:
        _problems(work, error)
        return
    st.markdown(display.plain(model_sentence(sample, reader)))
    display.note(f"{rows_sentence(sample)} {study_design(sample, reader) or ''}")
    if any(latent["knowledge"] == "nothing" for latent in work.form.latents):
        routes.link("sensitivity", "See the sensitivity")
    else:
        routes.link("results", "See the results")
    advice.choices(work)
    display.notes(note for note in sample.notes if note.code != "repeated_ids")  # the page asks about that
    cleaning.merge_buttons(work, "model")
    with display.folded("The equations"):
        display.equations(equations(sample, reader))


def _problems(work: Workspace, first: InputError) -> None:
    errors = [first]
    if first.code != "incomplete":
        # What stopped the recommendation is the cause. Anything that it had yet to settle only follows from that.
        first = work.advice().refusal or first
        errors = sorted([first, *other_problems(work.columns(), work.analysis(), first)], key=cause_first)
    for number, error in enumerate(errors):
        display.problem(error)
        if error.code not in [each.code for each in errors[:number]]:
            _remedies(work, error)
    if first.code != "incomplete":
        advice.choices(work)


def _remedies(work: Workspace, error: InputError) -> None:
    keys = work.form.keys
    if error.code in ("percentages", "counts_or_scores"):
        inputs.button("Use the bounds 0 to 100", partial(keys.update, {"bounds": (0.0, 100.0)}), type="primary")
    if error.code in ("counts", "counts_or_scores"):
        inputs.button("They are counts out of a total", partial(set_scale, work, COUNT))
    if error.code == "odd_cells":
        routes.link("data", "Settle it on the Data page")
    if error.code == "values_differ" and not grouping.offer_to_filter_first(work):
        inputs.button("Treat each row as a visit", work.models.treat_as_visits)
    for latent in (each for each in work.form.latents if error.column in each["surrogates"]):
        if error.code == "censored_cells":
            inputs.button("Read them as detection limits", partial(latent.update, {"censored": True}), type="primary")
        if error.code == "not_positive" and latent["knowledge"] != "error_cv":
            inputs.button("Keep the error the same size", partial(latent.update, {"error": "additive"}))
        break
    if error.code == "absent_rows":
        inputs.button("Leave no rows out", partial(keys.update, {"exclude_rows": ()}))
    if error.code == "boundary":
        for rule, effect in BOUNDARY_ADVICE.items():
            kind: Any = "primary" if rule == "model" else "secondary"
            with st.container(gap="xxsmall"):
                inputs.button(BOUNDARY_RULES[rule], partial(keys.update, {"boundary": rule}), type=kind)
                st.caption(f"This {effect}.")
    if error.code == "hardly_a_proportion":
        if keys["boundary"] != "model":
            inputs.button("Take the values as they are", partial(keys.update, {"boundary": "model"}), type="primary")
        inputs.button(
            "Assume no distribution for the response", partial(keys.update, {"estimator": "ql", "boundary": "model"})
        )
