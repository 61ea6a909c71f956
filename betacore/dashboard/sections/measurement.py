"""The part of the Model page that asks what is known about each covariate's measurement error."""

import contextlib
import math
from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import ERROR_KEYS, MOST_COMPONENTS
from betacore.dashboard import display, inputs
from betacore.dashboard.sections import files
from betacore.dashboard.state.workspace import Workspace
from betacore.data.cells import CENSORED
from betacore.data.columns import Columns
from betacore.data.sample import validation_columns
from betacore.errors import InputError, count, quote
from betacore.inference.solution import fit_latents
from betacore.model.measurement.latent import LatentModel
from betacore.report.numbers import format_number

KNOWLEDGE = {
    "validation": "Some rows also have the true value",
    "external": "Another file has pairs of this column and the true value",
    "replicates": "It was measured more than once",
    "error_sd_column": "A column gives each row's standard error",
    "reliability": "I know its reliability",
    "error_cv": "I know its coefficient of variation (CV)",
    "error_sd": "I know the SD of its error",
    "error_variance": "I know the variance of its error",
    "nothing": "Nothing: show me how much it could matter",
}
ERRORS = {"additive": "The same as at low values", "multiplicative": "It grows in proportion"}
_SIZES: dict[str, tuple[str, dict[str, Any]]] = {
    "reliability": (
        "Reliability, from 0 to 1 (k)",
        {
            "max_value": 1.0,
            "step": 0.05,
            "help": "The share of the column's variance that is real, such as a test-retest correlation.",
        },
    ),
    "error_sd": ("SD of the error, in the column's units (σₑ)", {}),
    "error_variance": ("Variance of the error (σ²ₑ)", {}),
}


def measurement_errors(work: Workspace, columns: Columns) -> None:
    form = work.form
    for index in range(len(form.latents)):
        with st.container(border=True, key=f"latent-{index}", gap="xsmall"):
            _questions(work, columns, index)
    label = f"Add {'another' if form.latents else 'a'} covariate measured with error"
    hint = "Such as LDL, when only total cholesterol was assayed, or weight, when it was self-reported."
    kind: Any = "tertiary" if form.latents else "secondary"
    st.button(label, icon=":material/add:", type=kind, on_click=form.add_latent, args=(columns.names,), help=hint)


def _questions(work: Workspace, columns: Columns, index: int) -> None:
    form, latent = work.form, work.form.latents[index]
    (first, second), (third, fourth), save = st.columns(2), st.columns(2), partial(form.set_surrogates, index)
    offered, key = inputs.including(columns.numeric_names, *latent["surrogates"]), f"surrogates-{index}"
    with first:
        if latent["knowledge"] == "replicates":
            label, options = "Which columns are its readings?", {"options": offered, "select_all": False}
            inputs.control(st.multiselect, label, key, latent["surrogates"], save, **options)
        else:
            inputs.control(
                st.selectbox,
                "Which column stands in for a true value?",
                f"one-{key}",
                next(iter(latent["surrogates"]), None),
                lambda name: save(() if name is None else (name,)),
                options=offered,
                index=None,
                placeholder="Choose a column",
            )
    with second:
        inputs.control(
            st.selectbox,
            "What do you know about the error?",
            f"knowledge-{index}",
            latent["knowledge"],
            partial(form.set_knowledge, index),
            options=list(KNOWLEDGE),
            format_func=KNOWLEDGE.get,
            index=None,
            placeholder="Choose one",
        )
    numeric = _validation_file(work, index) if latent["knowledge"] == "external" else columns.numeric_names
    with third:
        _size(work, numeric, index)
    with fourth:
        rename = partial(_rename, work, index)
        inputs.control(st.text_input, "Name the true quantity", f"name-{index}", latent["name"], rename)
    inputs.show_refusal(f"name-{index}")
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        _echo(work, index)
        with st.popover("More", type="tertiary", key=f"more-{index}", help="Skew, bias, detection limits, calibration"):
            _nature(work, columns, index)
            _calibration(work, index)
        st.button("Remove", key=f"remove-latent-{index}", type="tertiary", on_click=form.remove_latent, args=(index,))


def _calibration(work: Workspace, index: int) -> None:
    latent = work.form.latents[index]
    if latent["knowledge"] in ERROR_KEYS:
        _bias(latent, index)
    elif latent["knowledge"] in ("validation", "external"):
        inputs.control(
            st.checkbox,
            "Treat the calibration as exactly known, as the published method does",
            f"calibration-{index}",
            latent["calibration"] == "fixed",
            lambda fixed: latent.update(calibration="fixed" if fixed else "joint"),
            help="Left off, the uncertainty of the calibration line reaches every standard error.",
        )


def _size(work: Workspace, numeric: list[str], index: int) -> None:
    """The one further answer that the chosen kind of knowledge needs."""
    form, latent = work.form, work.form.latents[index]

    def set_gold(name: str | None) -> None:
        latent["gold"] = name
        form.name_after_columns(index)

    if (knowledge := latent["knowledge"]) in ("validation", "external"):
        options = {
            "options": inputs.including(numeric, latent["gold"]),
            "index": None,
            "placeholder": "Choose a column",
        }
        inputs.control(
            st.selectbox, "Which column has the true value?", f"gold-{index}", latent["gold"], set_gold, **options
        )
    elif knowledge == "nothing":
        st.caption("The Sensitivity page refits over a range of reliabilities. The other pages assume no error.")
    elif knowledge == "replicates":
        st.caption("Choose two or more columns above. A row needs only one of the readings.")
    elif knowledge == "error_sd_column":
        label = "Which column has the standard error? A 0 marks an exact value."
        inputs.column(label, latent, knowledge, numeric, f"{knowledge}-{index}")
    elif knowledge == "error_cv":
        inputs.control(
            st.number_input,
            "Coefficient of variation, in %",
            f"error_cv-{index}",
            None if latent["error_cv"] is None else round(100 * latent["error_cv"], 10),
            lambda size: latent.update(error_cv=None if size is None else round(size / 100, 12)),
            value=None,
            min_value=0.0,
            format="%g",
            help="The SD of repeat readings as a share of their level. Include the variation from day to day.",
        )
    elif knowledge in _SIZES:
        label, options = _SIZES[knowledge]
        if work.settled("error", index) == "multiplicative":
            label = label.replace(", in the column's units", "") + ", of the log readings"
        inputs.field(
            st.number_input,
            label,
            latent,
            knowledge,
            f"{knowledge}-{index}",
            value=None,
            min_value=0.0,
            format="%g",
            **options,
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
        else:
            label, options = (
                "How large is the error at high values?",
                {"options": list(ERRORS), "format_func": ERRORS.get},
            )
            inputs.open_field(st.selectbox, label, "error", index, **options)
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
    label = f"Cells such as {display.plain(quote(next(iter(beyond), '<0.5')))} are readings beyond a detection limit"
    if inputs.open_field(st.checkbox, label, "censored", index):
        _detection_limit(latent, beyond, index)


def _detection_limit(latent: dict[str, Any], cells: list[str], index: int) -> None:
    if isinstance(latent["detection_limit"], str):
        st.caption(f"Where a cell gives no limit, it is taken from {display.plain(latent['detection_limit'])}.")
    elif unstated := [cell for cell in cells if (found := CENSORED.match(cell)) and found[2] is None]:
        label = f"What was the detection limit, where a cell says {display.plain(quote(unstated[0]))}?"
        inputs.field(st.number_input, label, latent, "detection_limit", f"limit-{index}", value=None, format="%g")


def _validation_file(work: Workspace, index: int) -> list[str]:
    """Asks for the file, and gives the columns to choose from."""
    label = "The validation file. Its surrogate column must have the same name as here."
    inputs.upload(label, f"validation-{index}", partial(work.open_file, "validation_reading"))
    files.unread(work, "validation_reading", f"unread-{index}")
    if work.validation is None:
        return []
    st.caption(f"Using {display.plain(work.validation.name)}: {count(len(work.validation.frame), 'row')}.")
    files.how_read(work, "validation_reading", f"read-{index}")
    return validation_columns(work.validation.frame, work.form.keys["derive"], work.form.keys["missing"]).numeric_names


def _bias(latent: dict[str, Any], index: int) -> None:
    log = "log " * (latent["error"] == "multiplicative" or latent["knowledge"] == "error_cv")
    st.caption(f"Is the column also biased? {log}column = offset + slope × {log}true value + error")
    for place, label, key in zip(st.columns(2), ("Offset (τ₀)", "Slope (τ₁)"), ("intercept", "slope"), strict=True):
        with place:
            inputs.field(st.number_input, label, latent, key, f"{key}-{index}", format="%g")


def _rename(work: Workspace, index: int, text: str) -> None:
    def rename() -> None:
        form, name = work.form, text.strip()
        taken = {*form.latent_names, *form.terms("mean", "precision")} - {form.latent_names[index]}
        if not name or name in taken:
            raise InputError(f"The name {quote(name)} is empty or already in the model. Choose another.")
        form.rename_latent(index, name)
        form.latents[index]["named"] = True

    inputs.attempt(f"name-{index}", rename)


def first_stage(work: Workspace) -> LatentModel:
    sample = work.corrected_sample()
    return work.cached(("first stage", sample.analysis.to_json()), partial(fit_latents, sample.design))


def _echo(work: Workspace, index: int) -> None:
    """The error in its usual forms. A refusal is left to the summary beside the form."""
    text = ""
    with contextlib.suppress(InputError):
        model, logged = first_stage(work), work.corrected_sample().design.readings[index].logged
        variance = float(model.error_variance[index])
        size = f"Error variance {format_number(variance, 3)}, SD {format_number(variance**0.5, 3)}"
        size = f"Error CV {math.expm1(variance) ** 0.5:.1%}" if logged else size
        text = f"{size}. Reliability {model.reliability[index]:.2f}." * (variance > 0)
    st.caption(text, width="stretch")
