"""Asks whether rows are independent: repeat visits, repeat readings, clinics and surveys."""

import contextlib
from functools import partial

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.repeats import repeating_identifier
from betacore.data.table.columns import Columns
from betacore.data.table.combining import CombinedColumns, differing_columns
from betacore.errors import InputError
from betacore.text import listing


def question(work: Workspace) -> None:
    """Appears when an identifier repeats, and stays until it is answered."""
    keys = work.form.keys
    if keys["cluster"] or keys["combine"] or keys["random"]:
        _answer(work)
        return
    if work.form.latents and (per := work.settled("per", 0)):
        _kind_of_answer(work, per)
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
                st.button("A visit with its own outcome", on_click=work.models.treat_as_visits, args=(name,))
                st.button("A repeat reading", on_click=_guess_readings, args=(work, name))
    inputs.show_refusal("combine")


def _answer(work: Workspace) -> None:
    keys, combine = work.form.keys, work.form.keys["combine"]
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        if combine:
            text = f"The rows of each {combine['by']} are one person, with repeat readings of "
            text, undo = f"{text}{listing(combine['readings'])}.", partial(work.models.set_combine, None, {})
        else:
            text = f"Rows with the same {keys['random'] or keys['cluster']} are grouped."
            undo = partial(keys.update, cluster=None, random=None)
        st.markdown(f":material/group: {display.plain(text)}", width="stretch")
        st.button("Ungroup", key="undo-grouping", type="tertiary", on_click=undo)
    if (group := keys["random"] or keys["cluster"]) and not (keys["weights"] or keys["strata"]):
        _kind_of_answer(work, group)
    inputs.show_refusal("combine")


def _kind_of_answer(work: Workspace, group: str) -> None:
    name = display.plain(group)
    answers = {False: "The average over everyone", True: f"The change within one {name} (a random intercept)"}
    inputs.control(
        st.radio,
        "Which answer do you want?",
        "within",
        bool(work.form.keys["random"]),
        partial(work.form.set_within, group),
        options=list(answers),
        format_func=answers.get,
        horizontal=True,
    )
    st.caption(
        "If patients tend to drop out after a poor visit, choose the random intercept: the average is then biased."
    )


def _guess_readings(work: Workspace, by: str) -> None:
    """The surrogates, if any were chosen; or else every number that differs between a person's rows."""

    def combine() -> None:
        columns, form = work.recoded_columns(), work.form
        differing = [name for name in differing_columns(columns, by) if name in columns.numeric_names]
        if form.keys["response"] in differing:
            raise InputError(
                f"The response {form.keys['response']} differs between the rows of one {by}, so each row has its own "
                "outcome. Choose the other answer."
            )
        if not differing:
            raise InputError(
                f"No number differs between the rows of one {by}, so there are no repeat readings. If the rows are "
                "copies, remove them from the file."
            )
        _combine(work, by, tuple(name for name in differing if name in form.surrogates) or tuple(differing))

    inputs.attempt("combine", combine)


def _combine(work: Workspace, by: str | None, readings: tuple[str, ...], method: str | None = None) -> None:
    if not (by and readings):
        work.models.set_combine(None, {})
        return
    combine = {"by": by, "readings": readings, "method": method}
    combined = CombinedColumns(work.recoded_columns(), work.form.cleaning(combine=combine))
    work.models.set_combine(combine, combined.spread)


def study_design(work: Workspace, columns: Columns) -> None:
    """Folded away for those who have none."""
    keys = work.form.keys
    used = any(keys[key] for key in ("cluster", "weights", "strata", "robust", "combine"))
    with st.expander("Repeat visits, clinics or a survey?", expanded=used):
        label = "Which column groups the rows, such as the patient or the clinic? (cluster)"
        label = "Is there a wider group too, such as the clinic? (cluster)" if keys["random"] else label
        inputs.column(label, keys, "cluster", columns.names, help="In a survey, the primary sampling unit.")
        left, right = st.columns(2)
        with left:
            hint = "How many people each row stands for. Only their ratios matter."
            inputs.column("Sampling weights", keys, "weights", columns.numeric_names, help=hint)
        with right:
            inputs.column("Survey strata", keys, "strata", columns.names, help="The groups that were sampled apart.")
        if not any(keys[key] for key in ("cluster", "weights", "strata")):
            label = "Robust standard errors, which rely less on the shape of the beta distribution"
            inputs.field(st.checkbox, label, keys, "robust")
        _readings_in_rows(work)


def _readings_in_rows(work: Workspace) -> None:
    assert work.data is not None
    names, combine = list(map(str, work.data.frame.columns)), work.form.keys["combine"]
    by, readings = (combine["by"], combine["readings"]) if combine else (work.choices.get("combine by"), ())

    method = combine and combine["method"]

    def save(by: str | None, readings: tuple[str, ...], method: str | None = method) -> None:
        work.choices["combine by"] = by
        inputs.attempt("combine", partial(_combine, work, by, readings, method))

    st.caption("If a person's repeat readings are kept one to a row, they can be made into one row.")
    left, right = st.columns(2)
    with left:
        options = {"options": inputs.including(names, by), "index": None, "placeholder": "Choose a column"}
        inputs.control(st.selectbox, "One row for each", "combine-by", by, partial(save, readings=readings), **options)
    with right:
        inputs.control(
            st.multiselect,
            "with the repeat readings in",
            "combine-readings",
            readings,
            partial(save, by),
            options=inputs.including((name for name in names if name != by), *readings),
            disabled=by is None,
            select_all=False,
            placeholder="Choose columns",
        )
    if combine:
        label = "If the readings were taken in different ways, which column says how?"
        options = {
            "options": inputs.including(names, method),
            "index": None,
            "placeholder": "They were all taken alike",
        }
        inputs.control(st.selectbox, label, "combine-method", method, partial(save, by, readings), **options)
