"""Finds the workspace of the user whose page is running."""

import secrets

import streamlit as st

from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.gate import OWNER_HEADER
from betacore.dashboard.state.workspace import Workspace


def owner() -> str:
    """The gate names the owner. Without a server, as in Streamlit's test runner, each session is its own."""
    return st.context.headers.get(OWNER_HEADER) or st.session_state.setdefault("owner", secrets.token_hex(32))


def workspace() -> Workspace:
    return store.workspace_of(owner())
