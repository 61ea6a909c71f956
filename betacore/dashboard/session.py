"""Finds the workspace of the user whose page is running."""

import streamlit as st

from betacore.dashboard.workspace import Workspace


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    return st.session_state["workspace"]
