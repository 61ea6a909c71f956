"""What was recommended and why, and whether the answer can be trusted."""

import streamlit as st

from betacore.advice.verdict import judge
from betacore.analysis import OPEN_KEYS, OPEN_LATENT_KEYS
from betacore.dashboard import display, inputs, results
from betacore.dashboard.state.workspace import Workspace
from betacore.errors import InputError, listing
from betacore.inference.result import FitResult
from betacore.report.content.verdict import TITLE, alternatives_plot, concern_text, dependence, headline

_TOPICS = {
    "boundary": "values at a limit",
    "precision": "the precision",
    "estimator": "the estimator",
    "interval": "the intervals",
    "censored": "detection limits",
    "error": "the kind of error",
    "components": "the spread of the true values",
}


def choices(work: Workspace) -> None:
    """Each choice that the data made, with a way to overrule it and a way back."""
    form = work.form
    hint = "By fixed rules, which never look at the size or significance of an effect."
    inputs.control(
        st.toggle, "Let the data choose the method", "recommended", form.recommended, form.set_recommended, help=hint
    )
    if not form.recommended:
        return
    try:
        advice = work.advice()
    except InputError:
        return
    for choice in advice.choices:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.caption(f":material/auto_awesome: {display.plain(choice.note.message)}", width="stretch")
            key, arguments = f"overrule-{choice.key}-{choice.latent}", (choice.key, choice.latent)
            st.button("Overrule", key=key, type="tertiary", on_click=form.overrule, args=arguments)
    if not advice.choices and advice.refusal is None:
        st.caption("The data give no reason to change anything.")
    stated = [key for key in OPEN_KEYS if form.keys[key] is not None]
    stated += [key for key in OPEN_LATENT_KEYS if any(each[key] is not None for each in form.latents)]
    if stated:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.caption(f"You have settled {listing(map(_TOPICS.__getitem__, stated), 7)}.", width="stretch")
            st.button("Reopen", type="tertiary", on_click=form.reopen, help="Leave these to the data again.")


def verdict(work: Workspace, fitted: FitResult) -> None:
    st.subheader(TITLE, anchor=False)
    found = results.derived("Checking", fitted, judge, tuple(fitted.analysis.steps.items()))
    if found is None:
        return
    if found.concerns:
        st.markdown(f"**{headline(found)}**")
    else:
        st.success(headline(found), icon=":material/check_circle:")
    offered = set()
    for number, concern in enumerate(found.concerns):
        st.warning(display.plain(concern_text(concern)), icon=":material/warning:")
        if (remedy := concern.remedy) and remedy.label not in offered:
            offered.add(remedy.label)
            label, arguments = display.plain(remedy.label), (remedy.keys, remedy.latent)
            st.button(label, key=f"remedy-{number}", on_click=work.form.state, args=arguments)
    for sentence in found.trivial:
        st.caption(display.plain(sentence))
    if found.alternatives:
        st.markdown(display.plain(dependence(found.alternatives)))
        recommended = work.form.recommended
        display.chart(alternatives_plot(fitted, found.alternatives, fitted.analysis.units, recommended))
