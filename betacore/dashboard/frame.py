"""What surrounds every page: navigation, the sidebar, and the last line of defence against a traceback."""

import contextlib
import json
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path

import streamlit as st

from betacore.dashboard import display
from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.addresses import base_path, is_local
from betacore.dashboard.routes import ROUTES
from betacore.dashboard.state.choosing import noting_missed
from betacore.dashboard.state.models import Models
from betacore.dashboard.state.session import keep_tab_in_address, owner, user, workspace
from betacore.errors import InputError
from betacore.report.table import CSS
from betacore.text import count

_ICON = str(Path(__file__).with_name("icon.png"))  # a Material icon here would be fetched from Google
_LOGO = str(Path(__file__).with_name("logo.png"))
_SCRIPTS = ("copy_table.js", "connection.js", "uploads.js")
_STYLE = f"""<style>{CSS}
[data-testid="stMainBlockContainer"] {{padding: 2.2rem 3rem 4rem; max-width: 1300px}}
@media (max-width: 640px) {{[data-testid="stMainBlockContainer"] {{padding: 3.5rem 1rem}}}}
button.copy-table {{border: 0; background: none; padding: 0; color: inherit; font: inherit; font-size: 0.875rem;
  cursor: pointer}}
button.copy-table:hover {{color: #0072B2}}
[data-testid="stElementContainer"]:has(script) {{display: none}}
[data-testid="stCaptionContainer"] {{opacity: 0.8}}
div:has(> .st-key-model-summary) {{position: sticky; top: 4rem}}
div:has(> .st-key-restart:empty) {{display: none}}
#betacore-offline, #betacore-uploads {{position: fixed; inset: 0 0 auto; z-index: 2000000; padding: 1rem 2rem;
  background: #fff3cd; color: #4d3b00; font-family: system-ui, sans-serif; box-shadow: 0 1px 6px #0004}}
#betacore-uploads {{inset: auto 0 0}}
body:has(#betacore-offline) [data-testid="stDialog"] {{display: none}}
[data-testid="stFileUploader"][data-refusal]::after {{content: attr(data-refusal); display: block; color: #a4262c}}
.st-key-main-result [data-testid="stMarkdownContainer"] p {{font-size: 1.1rem; font-weight: 600; line-height: 1.4}}
dl.equations {{margin: 0; padding: 0}}
dl.equations dt {{font-size: 0.8rem; opacity: 0.75}}
dl.equations dd {{margin: 0 0 0.5rem; font-size: 0.95rem; overflow-wrap: anywhere}}
</style>"""
_STOPPED = "Betacore has stopped. Start it again, and keep its window open while you work. Stopping removed your data."
_OFFLINE = (
    "Betacore is not answering: your connection has dropped, or the server is restarting. This page will reconnect by "
    "itself. A dropped connection loses nothing, but a restart removes your data."
)
_RESTARTED = (
    "Betacore has been restarted since this page was last open. It keeps data only in memory, so any that you had "
    "here were removed. Open your file, or a saved project, again."
)


@cache
def _scripts() -> str:
    """They hold no user's text."""
    given = {"probe": f"{base_path()}/_stcore/host-config", "offline": _STOPPED if is_local() else _OFFLINE}
    sources = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in _SCRIPTS)
    return f"<script>{{const settings = {json.dumps(given)};\n{''.join(sources)}}}</script>"


def run() -> None:
    st.set_page_config(page_icon=_ICON, layout="wide", initial_sidebar_state=230)
    page = st.navigation(
        [st.Page(route.script, title=route.title, icon=route.icon, url_path=name) for name, route in ROUTES.items()]
    )
    st.set_page_config(page_title=f"{page.title} · Betacore")
    st.logo(_LOGO, icon_image=_ICON, size="large")
    st.html(_STYLE)
    st.html(_scripts(), unsafe_allow_javascript=True)
    keep_tab_in_address()
    # After a run that was cut short, the browser may lack values that the server thinks it has sent.
    st.session_state["resend"], st.session_state["drawn"] = st.session_state.get("drawn") != page.title, None
    with workspace().lock:
        workspace().models.remember()
    with st.container(key="restart"):  # always there: if the uploaders moved, a file on its way would be lost
        st.session_state["restarted"] = st.session_state.get("restarted") and workspace().data is None
        if st.session_state["restarted"]:
            st.warning(_RESTARTED, icon=":material/restart_alt:")
    work, token = workspace(), workspace().token
    try:
        with noting_missed() as missed:
            with st.sidebar:
                _sidebar()
            page.run()
        if any(job.future.done() and not job.cancelled for job in missed):
            st.rerun()  # it ended while the page was being drawn, so the controls at the top lack its choices
    except InputError as error:
        display.problem(error)
    except Exception:
        if work.token != token:  # the data were cleared from another tab, under this very run
            st.rerun()
        logging.getLogger("betacore").exception("A page failed")
        display.show_fault()
    st.session_state["drawn"] = page.title


def _sidebar() -> None:
    work = workspace()
    if work.data is not None:
        st.caption(f"**{display.plain(work.data.name)}**  \n{count(len(work.data.frame), 'row')}")
        if len(work.models.forms) > 1 or work.form.subgroup:
            st.caption(f"In use: **{display.plain(work.models.title(work.models.current))}**")
    with st.container(gap=None):
        if work.data is not None:
            _undo_and_redo(work.models)
            display.download("Save", "project.betacore", work.project)
            st.caption("One file with your models and **patient data**.")
        with contextlib.suppress(InputError):
            work.form.analysis()  # only a complete one is offered
            display.download("Analysis file", "analysis.json", lambda: work.advice(patient=True).analysis.to_json())
        if work.files or work.unread:
            with st.popover("Clear my data", type="tertiary", icon=":material/delete:"):
                st.caption("This removes your files, choices and results from the server, in every tab.")
                st.button("Clear everything", type="primary", on_click=_clear)
        if address := user():
            st.button(
                "Sign out", type="tertiary", icon=":material/logout:", on_click=st.logout, help=display.plain(address)
            )
    if work.files:
        st.fragment(_leave_when_dropped, run_every=store.check_interval())(work.token)
    if st.session_state.pop("expired", False):
        st.info("Your data were removed, after the idle time or from another tab.")


def _undo_and_redo(models: Models) -> None:
    def step(move: Callable[[], None], done: str) -> None:
        move()
        st.toast(display.plain(done))

    steps = (
        ("Undo", "Undid", models.undo, models.history.undoable),
        ("Redo", "Redid", models.redo, models.history.redoable),
    )
    with st.container(horizontal=True, gap="small"):
        for verb, past, move, what in steps:
            st.button(
                verb,
                key=verb,
                type="tertiary",
                icon=f":material/{verb.lower()}:",
                disabled=what is None,
                help=what and display.plain(f"{verb} {what}"),
                on_click=step,
                args=(move, f"{past} {what}."),
            )


def _clear() -> None:
    store.drop(owner())
    for key in list(st.session_state):
        if key not in ("owner", "tab") and not str(key).endswith("#"):
            del st.session_state[key]


def _leave_when_dropped(token: str) -> None:
    """An open tab must not go on showing, or holding, data that the server has dropped."""
    if token not in store.tokens_of(owner()):
        st.session_state["expired"] = True
        st.rerun()
