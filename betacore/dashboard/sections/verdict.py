"""Can I trust this? A short list of what passed, what did not and what could not be checked."""

from collections.abc import Iterable, Sequence
from functools import partial

import streamlit as st

from betacore.advice.topic import Concern
from betacore.advice.verdict import judge
from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import advice, cleaning
from betacore.dashboard.state.workspace import Workspace
from betacore.inference.result import FitResult
from betacore.report.exhibits.alternatives import alternatives_plot
from betacore.report.reader import Reader
from betacore.report.sentences.verdict import TITLE, agreement, concern_text, dependence, headline
from betacore.text import capitalised, count

MARKS = {True: ":green[:material/check_circle:]", False: ":orange[:material/warning:]", None: ":material/help:"}


def _item(reassures: bool | None, label: str, details: Iterable[str], reader: Reader) -> None:
    with display.folded(f"{MARKS[reassures]} {label}"):
        st.markdown("\n".join(f"- {display.message(each, reader)}" for each in details))


def _concerns(work: Workspace, concerns: Sequence[Concern], reader: Reader) -> None:
    offered = set()
    for number, concern in enumerate(concerns):
        with display.folded(f"{MARKS[False]} {display.message(capitalised(concern.clause), reader)}"):
            st.markdown(display.message(concern_text(concern), reader))
        if (remedy := concern.remedy) and remedy.label not in offered:
            offered.add(remedy.label)
            take = partial(work.form.state, remedy.keys, remedy.latent)
            inputs.button(display.message(remedy.label, reader), take, key=f"remedy-{number}")
    cleaning.merge_buttons(work, "verdict")


def show(work: Workspace, fitted: FitResult, reader: Reader) -> None:
    st.subheader(TITLE, anchor=False)
    if work.form.earlier_rules:
        advice.offer_to_choose_again(work)
    found = results.derived("Checking", fitted, judge, tuple(reader.steps.items()))
    if found is None:
        return
    if found.concerns:
        st.warning(headline(found))
    else:
        st.success("Nothing of concern was found.")
    _concerns(work, found.concerns, reader)
    if found.passed:
        _item(True, f"{count(len(found.passed), 'check')} passed", found.passed, reader)
    if found.trivial:
        _item(True, f"{count(len(found.trivial), 'slight departure')}", found.trivial, reader)
    if found.alternatives:
        reassures, label = agreement(found.alternatives)
        with display.folded(f"{MARKS[reassures]} {label}"):
            st.markdown(display.message(dependence(found.alternatives), reader))
            display.chart(alternatives_plot(fitted, found.alternatives, reader, work.form.recommended))
    unchecked = ["Whether " + each + "." for each in (*found.unchecked, "there is confounding")]
    _item(None, f"{count(len(unchecked), 'thing')} cannot be checked", unchecked, reader)
