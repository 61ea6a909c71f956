"""The Model page's question about missing values."""

import contextlib

import streamlit as st

from betacore.advice.topics.missing_values import IMPUTATIONS
from betacore.analysis import MOST_IMPUTATIONS
from betacore.dashboard import inputs
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.text import count


def question(work: Workspace, columns: Columns) -> None:
    """Asked only where imputing would keep a row: one with no response is left out regardless."""
    keys, lost = work.form.keys, 0
    with contextlib.suppress(InputError):
        lost = len(work.sample().losses.responses)
    if not ((imputes := work.settled("impute")) or lost):
        return

    def keep(on: bool) -> None:
        keys["impute"] = IMPUTATIONS * on

    title = "Missing values: imputed" if imputes else f"Missing values: {count(lost, 'row')} could be kept"
    with st.expander(title, expanded=bool(keys["impute"])):
        hint = "By multiple imputation, which assumes that what was recorded explains the gaps."
        inputs.control(st.toggle, "Keep the rows that lack a covariate", "imputes", bool(imputes), keep, help=hint)
        if imputes:
            left, right = st.columns(2)
            with left:
                offered = inputs.including(columns.names, *keys["impute_given"])
                label = "Further columns that help to predict the gaps"
                inputs.field(
                    st.multiselect, label, keys, "impute_given", options=offered, select_all=False, placeholder="None"
                )
            with right:
                inputs.open_field(
                    st.number_input, "Imputations", "impute", min_value=2, max_value=MOST_IMPUTATIONS, step=10
                )
