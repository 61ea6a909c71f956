"""What was recommended and why, and whether the answer can be trusted."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.advice.verdict import judge
from betacore.analysis import OPEN
from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import cleaning
from betacore.dashboard.state import paper
from betacore.dashboard.state.settled import reopen, settled_in
from betacore.dashboard.state.workspace import Workspace
from betacore.errors import InputError
from betacore.inference.result import FitResult
from betacore.report.exhibits.alternatives import alternatives_plot
from betacore.report.reader import Reader
from betacore.report.sentences.verdict import TITLE, concern_text, dependence, headline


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
    for number, choice in enumerate(advice.choices):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            instead = f"*Overruling gives {OPEN[choice.key].instead}.*"
            st.caption(f":material/auto_awesome: {display.plain(choice.note.message)} {instead}", width="stretch")
            key, name = f"overrule-{number}-{choice.key}", f"overruling {display.plain(choice.title)}"
            inputs.button("Overrule", partial(form.overrule, choice), name, key=key, type="tertiary")
    if not advice.choices and advice.refusal is None:
        st.caption("The data give no reason to change anything.")
    _settled(work)


def _settled(work: Workspace) -> None:
    for each in settled_in(work.form):
        title = display.plain(each.title)
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.caption(f"You have settled {title}.", width="stretch")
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


def verdict(work: Workspace, fitted: FitResult, reader: Reader) -> None:
    st.subheader(TITLE, anchor=False)
    if work.form.earlier_rules:
        offer_to_choose_again(work)
    found = results.derived("Checking", fitted, judge, tuple(reader.steps.items()))
    if found is None:
        return
    if found.concerns:
        st.markdown(f"**{headline(found)}**")
    else:
        st.success(display.message(headline(found), reader), icon=":material/check_circle:")
    offered = set()
    for number, concern in enumerate(found.concerns):
        st.warning(display.message(concern_text(concern), reader), icon=":material/warning:")
        if (remedy := concern.remedy) and remedy.label not in offered:
            offered.add(remedy.label)
            take = partial(work.form.state, remedy.keys, remedy.latent)
            inputs.button(display.message(remedy.label, reader), take, key=f"remedy-{number}")
    cleaning.merge_buttons(work, "verdict")
    for sentence in found.trivial:
        st.caption(display.message(sentence, reader))
    if found.alternatives:
        st.markdown(display.message(dependence(found.alternatives), reader))
        recommended = work.form.recommended
        display.chart(alternatives_plot(fitted, found.alternatives, reader, recommended))
