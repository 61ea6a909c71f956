"""What is open, the way back, saving, and the warnings before work is removed."""

import contextlib
import math
from collections.abc import Callable

import streamlit as st

from betacore.dashboard import display
from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.state.session import owner, user, workspace
from betacore.dashboard.state.workspace import Workspace
from betacore.errors import InputError
from betacore.text import count, listing, when

WARNED_SECONDS = 600
LONGEST_NOTICE = 300  # characters
SAVED_WITHIN_SECONDS = 3  # a download does not run the page again, so the sidebar has to look


def show(work: Workspace) -> None:
    if work.data is not None:
        st.caption(f"**{display.plain(work.data.name)}**  \n{count(len(work.data.frame), 'row')}")
        if len(work.models.forms) > 1 or work.form.subgroup:
            st.caption(f"In use: **{display.plain(work.models.title(work.models.current))}**")
    if others := [each.name for slot, each in work.files.items() if slot != "reading"]:
        st.caption(f"Also open: {display.plain(listing(others))}")
    with st.container(gap=None):
        if work.data is not None or work.history.past or work.history.future:
            _undo_and_redo(work)
        if work.data is not None:
            save_button(work, "Save")
            st.fragment(_say_if_saved, run_every=SAVED_WITHIN_SECONDS if work.has_unsaved else None)(work.token)
        with contextlib.suppress(InputError):
            work.form.analysis()  # only a complete one is offered
            display.download("Analysis file", "analysis.json", lambda: work.advice(patient=True).analysis.to_json())
        if work.files or work.unread or work.history.past or work.history.future:
            with st.popover("Clear my data", type="tertiary", icon=":material/delete:"):
                st.caption("This removes your files, choices and results from the server, in every tab.")
                st.button("Clear everything", type="primary", on_click=_clear)
        if address := user():
            st.button(
                "Sign out", type="tertiary", icon=":material/logout:", on_click=st.logout, help=display.plain(address)
            )
    if st.session_state.pop("expired", False):
        st.info("Your data were removed, after the idle time or from another tab.")


def save_button(work: Workspace, label: str, prominent: bool = False) -> None:
    display.download(label, "project.betacore", work.project, prominent)


def _say_if_saved(token: str) -> None:
    work = store.with_token(owner(), token)
    unsaved = when(work and work.has_unsaved, "**You have unsaved work.** ")
    st.caption(f"{unsaved}One file with your models and **patient data**.")


def _undo_and_redo(work: Workspace) -> None:
    def step(move: Callable[[], None], done: str) -> None:
        move()
        st.toast(done)

    steps = (("Undo", "Undid", work.undo, work.history.undoable), ("Redo", "Redid", work.redo, work.history.redoable))
    with st.container(horizontal=True, gap="small"):
        for verb, past, move, what in steps:
            st.button(
                verb,
                key=verb,
                type="tertiary",
                icon=f":material/{verb.lower()}:",
                disabled=what is None,
                help=what and f"{verb} {what}",
                on_click=step,
                args=(move, f"{past} {what}."),
            )


def _clear() -> None:
    store.drop(owner())
    for key in list(st.session_state):
        if key not in ("owner", "tab") and not str(key).endswith("#"):
            del st.session_state[key]


def watch_idle_time(token: str) -> None:
    """An open tab must not go on showing, or holding, data that the server has dropped."""
    if (work := store.with_token(owner(), token)) is None:
        st.session_state["expired"] = True
        st.rerun()
    if notice := _operators_notice():
        with st.container(key="operator-notice"):
            st.markdown(
                f"{display.plain(notice)}  \nA restart removes your data, so **save your work** in the sidebar."
            )
    if (left := store.seconds_left(owner())) < min(WARNED_SECONDS, 30 * settings().idle_minutes):
        what = "Your data and your **unsaved work**" if work.has_unsaved else "Your data"
        with st.container(key="idle-warning", horizontal=True, vertical_alignment="center"):
            minutes = count(max(math.ceil(left / 60), 1), "minute")
            st.markdown(f"{what} will be removed within {minutes}, since this page has been idle.", width="stretch")
            st.button("Keep them", type="primary", on_click=_stay)


def _operators_notice() -> str:
    if (path := settings().notice_file) is not None:
        with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
            return " ".join(file.read(LONGEST_NOTICE).split())
    return ""


def _stay() -> None:
    workspace()  # which counts as activity
