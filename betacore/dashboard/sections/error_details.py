"""What lies under *More* for each covariate measured with error. The recommendation finds much of it unasked."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.sections.model import term_name
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.error_terms import MOST_LEVELS
from betacore.data.table.cells import CENSORED
from betacore.data.table.columns import Columns
from betacore.latents import ERROR_KEYS, MOST_COMPONENTS
from betacore.project.latent_form import applies, has_pairs
from betacore.text import quote, when

ERRORS = {
    "additive": "The same as at low values",
    "multiplicative": "It grows in proportion",
    "misclassification": "It is yes or no, and sometimes wrong",
}


def show(work: Workspace, columns: Columns, index: int) -> None:
    _nature(work, columns, index)
    _departures(work, columns, index)
    _calibration(work, index)


def _departures(work: Workspace, columns: Columns, index: int) -> None:
    """The ways in which an error can differ between readings, between people, or go with another."""
    form, latent = work.form, work.form.latents[index]
    settled = latent | {"error": work.settled("error", index)}
    if applies("shifts", settled):
        inputs.control(
            st.checkbox,
            "Later readings run higher or lower than the first",
            f"shifts-{index}",
            work.settled("shifts", index),
            lambda shifts: latent.update(shifts=shifts),
            help="As a second blood pressure does. The first column is taken to be the unbiased one.",
        )
    others = [name for name in columns.names if name not in {form.keys["response"], latent["gold"], *form.surrogates}]
    if applies("bias_given", settled):
        inputs.control(
            st.multiselect,
            "What makes the column read too high or too low?",
            f"bias-given-{index}",
            work.settled("bias_given", index),
            lambda terms: latent.update(bias_given=terms),
            options=others,
            format_func=term_name,
            select_all=False,
            placeholder="Nothing",
            help="Such as sex, if one sex under-reports its weight.",
        )
    if applies("by", settled):
        few = work.cached(("few values", work.preparation), lambda: columns.with_few_values(MOST_LEVELS))
        label = "Do the true values or the error differ in spread between groups?"
        hint = "Both are then estimated apart in each group."
        offered = [name for name in few if name in others]
        inputs.open_field(st.selectbox, label, "by", index, options=offered, optional=True, placeholder="No", help=hint)
    inputs.column_control(
        "Is there one true value for each patient or site, however many rows it has?",
        f"per-{index}",
        work.settled("per", index),
        form.set_per,
        others,
        placeholder="No: each row has its own",
        help="Such as a baseline reading that was copied to each visit. Readings at each visit are its replicates.",
    )
    if len(form.latents) > 1:
        label = "The errors of these covariates go together"
        hint = "As when two nutrients come from one diet recall. Replicates are matched by their place in each list."
        together = work.settled("correlated_errors")
        inputs.control(
            st.checkbox,
            label,
            f"correlated-{index}",
            together,
            lambda on: form.state({"correlated_errors": on}),
            help=hint,
        )


def _nature(work: Workspace, columns: Columns, index: int) -> None:
    """How the measurement departs from a normal value with a constant error."""
    latent = work.form.latents[index]
    names = [name for name in latent["surrogates"] if name in columns.names]
    beyond = [cell for name in names for cell in columns.odd_cells(name) if CENSORED.match(cell)]
    left, right = st.columns(2)
    with left:
        if latent["knowledge"] == "error_cv":
            st.caption("A coefficient of variation means that the error grows with the level.")
        elif applies("error", latent):
            kinds = list(ERRORS)[: None if has_pairs(latent) else 2]
            label = "How large is the error at high values?"
            inputs.open_field(st.selectbox, label, "error", index, options=kinds, format_func=ERRORS.get)
    if not applies("components", latent | {"error": work.settled("error", index)}):
        return
    with right:
        inputs.open_field(
            st.selectbox,
            "How are the true values spread?",
            "components",
            index,
            options=list(range(1, MOST_COMPONENTS + 1)),
            format_func=lambda count: f"Skewed or in groups ({count} components)" if count > 1 else "One bell curve",
            help="A mixture of bell curves can follow any shape. With a growing error, it is of the logs.",
        )
    label = "Some readings lie beyond a detection limit"
    label = (
        f"Cells such as {display.plain(quote(beyond[0]))} are readings beyond a detection limit" if beyond else label
    )
    if inputs.open_field(st.checkbox, label, "censored", index):
        _detection_limit(work, beyond, index)


def _detection_limit(work: Workspace, cells: list[str], index: int) -> None:
    latent = work.form.latents[index]
    if isinstance(latent["detection_limit"], str):
        st.caption(f"Where a cell gives no limit, it is taken from {display.plain(latent['detection_limit'])}.")
        return
    unstated = [cell for cell in cells if (found := CENSORED.match(cell)) and found[2] is None]
    where = f"a cell says {display.plain(quote(unstated[0]))}" if unstated else "the laboratory filled in a number"
    hint = "Any number below the limit is taken as a reading somewhere below it."
    label = f"What was the detection limit, where {where}?"
    save = partial(latent.__setitem__, "detection_limit")
    inputs.optional_number(label, f"detection_limit-{index}", work.settled("detection_limit", index), save, help=hint)


def _calibration(work: Workspace, index: int) -> None:
    latent = work.form.latents[index]
    if latent["knowledge"] in ERROR_KEYS:
        _bias(latent, index)
    elif has_pairs(latent):
        inputs.control(
            st.checkbox,
            "Treat the calibration as exactly known, as the published method does",
            f"calibration-{index}",
            latent["calibration"] == "fixed",
            lambda fixed: latent.update(calibration="fixed" if fixed else "joint"),
            help="Left off, the uncertainty of the calibration line reaches every standard error.",
        )


def _bias(latent: dict[str, Any], index: int) -> None:
    log = when(latent["error"] == "multiplicative" or latent["knowledge"] == "error_cv", "log ")
    st.caption(f"Is the column also biased? {log}column = offset + slope × {log}true value + error")
    for place, label, key in zip(st.columns(2), ("Offset (τ₀)", "Slope (τ₁)"), ("intercept", "slope"), strict=True):
        with place:
            inputs.field(st.number_input, label, latent, key, f"{key}-{index}", format="%g")
