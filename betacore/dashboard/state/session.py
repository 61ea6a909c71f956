"""Finds the workspace of the tab whose page is running."""

import secrets
from urllib.parse import unquote

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.visitors import OWNER_HEADER, USER_HEADER
from betacore.dashboard.state.workspace import Workspace


def owner() -> str:
    """The gate names the owner. Without a server, as in Streamlit's test runner, each session is its own."""
    return st.context.headers.get(OWNER_HEADER) or st.session_state.setdefault("owner", secrets.token_hex(32))


def user() -> str | None:
    """Their address, if they are signed in."""
    return unquote(st.context.headers.get(USER_HEADER) or "") or None


def _is_open(session: str) -> bool:
    return runtime.exists() and runtime.get_instance().is_active_session(session) is True


def workspace() -> Workspace:
    context = get_script_run_ctx()
    session = context.session_id if context else ""
    if "tab" not in st.session_state:
        st.session_state["restarted"] = store.predates_restart(st.query_params.get("tab"))
        st.session_state["tab"] = store.claim(owner(), st.query_params.get("tab"), session, _is_open)
    return store.workspace_of(owner(), st.session_state["tab"], session)


def keep_tab_in_address() -> None:
    """So that a refresh finds this tab's work. Each change of page clears it."""
    workspace()
    if st.query_params.get("tab") != st.session_state["tab"]:
        st.query_params["tab"] = st.session_state["tab"]
