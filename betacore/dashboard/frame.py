"""What surrounds every page: navigation, the sidebar, and the last line of defence against a traceback."""

import json
import logging
from functools import cache
from pathlib import Path

import streamlit as st

from betacore.dashboard import display, inputs, sidebar
from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.addresses import base_path, is_local
from betacore.dashboard.routes import ROUTES
from betacore.dashboard.state.choosing import noting_missed
from betacore.dashboard.state.session import keep_tab_in_address, workspace
from betacore.errors import InputError
from betacore.report.table import CSS

_ICON = str(Path(__file__).with_name("icon.png"))  # a Material icon here would be fetched from Google
_LOGO = str(Path(__file__).with_name("logo.png"))
_SCRIPTS = ("copy_table.js", "connection.js", "links.js", "uploads.js")
_STYLE = f"""<style>{CSS}
[data-testid="stMainBlockContainer"] {{padding: 2.2rem 3rem 4rem; max-width: 1300px}}
@media (max-width: 640px) {{[data-testid="stMainBlockContainer"] {{padding: 3.5rem 1rem}}}}
button.copy-table {{border: 0; background: none; padding: 0.5rem 0; color: inherit; font: inherit;
  font-size: 0.875rem; cursor: pointer}}
.note {{font-size: 0.875rem; opacity: 0.8; margin: 0}}
details.note summary {{cursor: pointer; list-style: none}}
details.note summary::after {{content: "More"; text-decoration: underline}}
details.note summary span {{margin-right: 0.4em}}
[data-testid="stExpander"] summary, [data-testid="stExpander"] summary * {{opacity: 1}}
[data-testid="stExpander"] summary, [data-testid="stExpander"] summary p {{color: inherit}}
[data-testid="stPopoverBody"]:has([class*="st-key-download-"]) {{min-width: 11rem; padding: 0.5rem 1rem}}
details.note[open] summary::after {{content: "Less"}}
details.note[open] summary span {{display: none}}
[class*="st-key-table-"] h3, [class*="st-key-chart-"] h3 {{padding: 0}}
@media (max-width: 1000px) {{
  [data-testid="stHorizontalBlock"]:has(.st-key-model-summary, .stPlotlyChart) > .stColumn {{min-width: 100%}}}}
button.copy-table:hover {{color: #0072B2}}
[data-testid="stElementContainer"]:has(script) {{display: none}}
[data-testid="stCaptionContainer"] {{opacity: 0.8}}
div:has(> .st-key-model-summary) {{position: sticky; top: 4rem}}
div:has(> .st-key-restart:empty) {{display: none}}
div:has(> .st-key-idle) {{position: fixed; top: 0.5rem; left: 25%; width: 50%; z-index: 1000000}}
.st-key-idle-warning, .st-key-operator-notice {{background: #fff3cd; color: #4d3b00; padding: 1rem;
  border-radius: 0.5rem; box-shadow: 0 1px 6px #0004}}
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
    with st.container(key="restart"):  # always there: if the uploaders moved, a file on its way would be lost
        st.session_state["restarted"] = st.session_state.get("restarted") and workspace().data is None
        if st.session_state["restarted"]:
            st.warning(_RESTARTED, icon=":material/restart_alt:")
        inputs.show_refusal(inputs.PAGE)
    work, token = workspace(), workspace().token
    while work.told:
        st.toast(display.plain(work.told.pop(0)), duration="long")
    with st.container(key="idle"):
        if work.files or work.has_unsaved:
            st.fragment(sidebar.watch_idle_time, run_every=store.check_interval())(token)
    try:
        with noting_missed() as missed:
            with st.sidebar:
                sidebar.show(work)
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
