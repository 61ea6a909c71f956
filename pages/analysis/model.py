import contextlib

import streamlit as st

from betacore.dashboard.results import need_data
from betacore.dashboard.sections import grouping, model
from betacore.dashboard.sections.measurement import first_stage, measurement_errors
from betacore.errors import InputError

st.title("Model", anchor=False)
work = need_data()
grouping.question(work)
columns = work.columns()

with st.spinner("Checking the model…"), contextlib.suppress(InputError):  # the summary reports any refusal
    work.sample()
    if work.form.latents:
        first_stage(work)

questions, summary = st.columns([5, 3], gap="large")
with questions:
    st.header("1. The response", anchor=False)
    model.response(work, columns)
    grouping.study_design(work, columns)
    st.header("2. What was measured with error", anchor=False)
    measurement_errors(work, columns)
    st.header("3. The covariates", anchor=False)
    model.covariates(work, columns)
    st.header("4. The method", anchor=False)
    model.methods(work, columns)
with summary, st.container(border=True, key="model-summary"):
    st.subheader("Your model", anchor=False)
    model.summary(work)
