"""The top of every page of results: which model, which rows and why."""

from functools import partial

import streamlit as st

from betacore.analysis import Analysis
from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import models
from betacore.dashboard.state.session import workspace
from betacore.dashboard.state.workspace import Workspace
from betacore.report.sentences.missing import rows_sentence


def heading(title: str | None) -> tuple[Workspace, Analysis]:
    """Stops the page unless the model is ready."""
    with st.container(horizontal=True, vertical_alignment="center", key="heading"):
        if title:
            st.title(title, anchor=False, width="content")
        models.switcher(workspace())
        line = st.container(horizontal=True, vertical_alignment="center", wrap=False, key="rows")
    work, analysis = results.need_model()
    line.caption(display.plain(rows_sentence(work.sample())), width="content")
    if analysis.exclude_rows:
        with line:
            inputs.button("Put them back", partial(work.form.keys.update, exclude_rows=()), type="tertiary")
    return work, analysis
