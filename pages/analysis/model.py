import contextlib

import streamlit as st

from betacore.dashboard import display, routes
from betacore.dashboard.results import need_data
from betacore.dashboard.sections import (
    files,
    grouping,
    imputation,
    means,
    method,
    model,
    models,
    names,
    response,
    summary,
)
from betacore.dashboard.sections.measurement import first_stage, measurement_errors
from betacore.errors import InputError

with st.container(horizontal=True, vertical_alignment="center"):
    st.title("Model", anchor=False, width="stretch")
    toolbar = st.container(horizontal=True, vertical_alignment="center", width="content")
work = need_data()
with toolbar:
    models.toolbar(work)
# What comes and goes has a container that stays. Otherwise all below it would move, and lose what is being typed.
with st.container():
    files.renamed_columns(work)
try:
    columns = work.columns()
except InputError as error:
    display.problem(error)
    st.markdown("Mend or remove that step on the Data page.")
    routes.link("data", "Go to Data")
    st.stop()

with st.spinner("Checking the model…"), contextlib.suppress(InputError):  # the summary reports any refusal
    work.sample()
    if work.form.latents:
        first_stage(work)

questions, beside = st.columns([5, 3], gap="large")
with questions:
    response.show(work, columns)
    with st.container():
        grouping.question(work)
    measurement_errors(work, columns)
    model.covariates(work, columns)
    with st.container(gap="xsmall"):
        with st.container():
            means.arm(work)
        with st.container():
            imputation.question(work, columns)
        grouping.study_design(work, columns)
        models.subgroup(work, columns)
        model.more_terms(work, columns)
        names.editor(work)
        with st.expander("The method"):
            method.show(work, columns)
with beside, st.container(border=True, key="model-summary", gap="xsmall"):
    summary.show(work)
