"""Asks whether rows are independent: repeat visits, repeat readings, clinics and surveys."""

import contextlib
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.state import cleaning
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.repeats import repeating_identifier
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.expression import all_of, in_plain_words
from betacore.text import listing, quote


def question(work: Workspace) -> None:
    """Appears when an identifier repeats, and stays until it is answered."""
    keys = work.form.keys
    if keys["cluster"] or keys["combine"] or keys["random"] or work.settled_per():
        return
    key = "repeats", keys["id"], keys["filter"], work.preparation
    found = None
    with contextlib.suppress(InputError):  # a faulty formula or filter is reported where it can be mended
        found = work.cached(key, lambda: repeating_identifier(work.columns(), keys["id"], work.kept_rows()))
    if found:
        name = found[0]
        with st.container(border=True, key="repeats"):
            st.warning(
                f"The same {display.plain(name)} appears in several rows. Until you answer, every row is taken to be "
                "another person, and the intervals will be too narrow.",
                title="Is each row a visit with its own outcome, or a repeat reading?",
                icon=":material/help:",
            )
            with st.container(horizontal=True):
                inputs.button("A visit with its own outcome", partial(work.models.treat_as_visits, name))
                inputs.button("A repeat reading", partial(cleaning.combine_likely_readings, work, name))


def answer(work: Workspace) -> None:
    """How the rows are grouped, if they are, with the way back."""
    keys, combine = work.form.keys, work.form.keys["combine"]
    if not (combine or keys["random"] or keys["cluster"]):
        return
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        if combine:
            text = f"The rows of each {combine['by']} are one person, with repeat readings of "
            text += f"{listing(combine['readings'])}."
        else:
            text = f"Rows with the same {keys['random'] or keys['cluster']} are grouped."
        st.markdown(f":material/group: {display.plain(text)}", width="stretch")
        undo = partial(work.models.set_combine, None, {}, {}) if combine else work.form.ungroup
        inputs.button("Ungroup", undo, key="undo-grouping", type="tertiary")


def _kind_of_answer(work: Workspace, group: str) -> None:
    name = display.plain(group)
    answers = {False: "The average over everyone", True: f"That for one {name} (a mixed model)"}
    inputs.control(
        st.radio,
        "Which answer do you want?",
        "within",
        bool(work.form.keys["random"]),
        partial(work.form.set_within, group),
        options=list(answers),
        format_func=answers.get,
        horizontal=True,
        help="If patients tend to drop out after a poor visit, the average is biased. Choose the mixed model.",
    )


def study_design(work: Workspace, columns: Columns) -> None:
    """Folded away for those who have none."""
    keys = work.form.keys
    group, is_survey = keys["random"] or keys["cluster"] or work.settled_per(), bool(keys["weights"] or keys["strata"])
    with st.expander(
        "Repeat visits, clinics or a survey?", expanded=bool(group or is_survey or keys["robust"] or keys["combine"])
    ):
        if keys["random"] or keys["combine"]:
            answer(work)
        if keys["random"]:
            others = [name for name in columns.names if name != keys["random"]]
            hint = "Such as the clinic. Each gets an intercept too, and labels may start again in each."
            inputs.column("Is there a wider group too?", keys, "nested_in", others, help=hint)
        if keys["cluster"] or not keys["random"]:
            label = "Which clusters are the intervals robust to?" if keys["random"] else "Which column groups the rows?"
            hint = "Such as the patient or the clinic (the cluster). In a survey, the primary sampling unit."
            inputs.column(label, keys, "cluster", columns.names, help=hint)
        with st.container():
            if group and not is_survey:
                _kind_of_answer(work, group)
        with st.container(gap="xxsmall"):
            with st.expander("Weights and strata", is_survey or keys["robust"], type="compact"):
                _survey(keys, columns)
            with st.expander(
                "Repeat readings, one to a row", bool(keys["combine"] or work.choices.get("combine by")), type="compact"
            ):
                _readings_in_rows(work)


def _survey(keys: dict[str, Any], columns: Columns) -> None:
    left, right = st.columns(2)
    with left:
        hint = "How many people each row stands for. Only their ratios matter."
        inputs.column("Sampling weights", keys, "weights", columns.numeric_names, help=hint)
    with right:
        inputs.column("Survey strata", keys, "strata", columns.names, help="The groups that were sampled apart.")
    if not any(keys[key] for key in ("cluster", "weights", "strata")):
        label = "Robust standard errors, which rely less on the shape of the beta distribution"
        inputs.field(st.checkbox, label, keys, "robust")


def _readings_in_rows(work: Workspace) -> None:
    assert work.data is not None
    names, combine = list(map(str, work.data.frame.columns)), work.form.keys["combine"]
    by, readings = (combine["by"], combine["readings"]) if combine else (work.choices.get("combine by"), ())

    def save(by: str | None, readings: tuple[str, ...], **keys: str | None) -> None:
        work.choices["combine by"] = by
        cleaning.combine(work, by, readings, **keys)

    st.caption("If a person's repeat readings are kept one to a row, they can be made into one row.")
    left, right = st.columns(2)
    with left:
        inputs.column_control("One row for each", "combine-by", by, lambda new: save(new, readings), names)
    with right:
        inputs.control(
            st.multiselect,
            "with the repeat readings in",
            "combine-readings",
            readings,
            partial(save, by),
            options=[name for name in names if name != by],
            disabled=by is None,
            select_all=False,
            placeholder="Choose columns",
        )
    if combine:
        inputs.column_control(
            "If the readings were taken in different ways, which column says how?",
            "combine-method",
            combine["method"],
            lambda method: save(by, readings, method=method),
            names,
            placeholder="They were all taken alike",
        )


def offer_to_filter_first(work: Workspace) -> bool:
    """Where the filter is about single readings, and would judge each person by their first."""
    combine = work.form.keys["combine"]
    if not (combine and (parts := cleaning.filter_on_rows(work, combine["by"]))):
        return False
    condition = quote(in_plain_words(all_of(parts)))
    text = f"The condition {condition} is about single readings, so it cannot be applied once they are combined."
    st.warning(display.plain(text), icon=":material/warning:")
    inputs.button("Apply it before combining", partial(cleaning.filter_before_combining, work), type="primary")
    return True
