"""What was recommended and why."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import OPEN
from betacore.dashboard import display, inputs
from betacore.dashboard.state import paper
from betacore.dashboard.state.settled import reopen, settled_in
from betacore.dashboard.state.workspace import Workspace
from betacore.errors import InputError
from betacore.text import capitalised


def choices(work: Workspace) -> None:
    """Each choice that the data made, with a way to overrule it and a way back."""
    form = work.form
    hint = "By fixed rules, which never look at whether an effect is significant."
    label, save = "Let the data choose the method", partial(paper.let_the_data_choose, form)
    inputs.control(st.toggle, label, "recommended", form.recommended, save, help=hint)
    if not form.recommended:
        return
    try:
        advice = work.advice()
    except InputError:
        _settled(work)
        return
    offer_to_choose_again(work)
    with st.container(gap="xxsmall", key="choices"):
        for number, choice in enumerate(advice.choices):
            with display.folded(display.plain(capitalised(choice.title)), ":material/auto_awesome:"):
                st.caption(f"{display.plain(choice.note.message)} *Overruling gives {OPEN[choice.key].instead}.*")
                key, name = f"overrule-{number}-{choice.key}", f"overruling {display.plain(choice.title)}"
                inputs.button("Overrule", partial(form.overrule, choice), name, key=key)
    if not advice.choices and advice.refusal is None:
        st.caption("The data give no reason to change anything.")
    _settled(work)


def _settled(work: Workspace) -> None:
    for each in settled_in(work.form):
        title = display.plain(each.title)
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.caption(f"Settled, and not left to the data: {title}.", width="stretch")
            options: dict[str, Any] = {"key": f"reopen-{each.title}", "help": "Leave it to the data again."}
            inputs.button("Reopen", partial(reopen, work.form, each), f"reopening {title}", type="tertiary", **options)


def offer_to_choose_again(work: Workspace) -> None:
    form = work.form
    if not (form.recommended and (form.earlier_rules or form.saved_choices is not None)):
        return
    text = "These are the choices that the project was saved with."
    if form.earlier_rules:
        text = (
            "This project comes from an earlier Betacore, and keeps that one's rules and numbers. Today's rules also "
            "allow for curves, gaps and untidy errors."
        )
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.caption(f":material/history: {text}", width="stretch")
        inputs.button("Choose again", form.choose_again, type="secondary" if form.earlier_rules else "tertiary")
