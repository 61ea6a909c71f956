"""The part of the Model page that asks what is known about each covariate's measurement error."""

import math
from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import MOST_COMPONENTS, OPEN_LATENT_KEYS
from betacore.dashboard import display, inputs
from betacore.dashboard.sections import files
from betacore.dashboard.state.form import default_of, surrogates_of
from betacore.dashboard.state.workspace import Workspace
from betacore.data.cells import CENSORED
from betacore.data.columns import Columns
from betacore.data.sample import validation_columns
from betacore.errors import InputError, count, quote
from betacore.inference.solution import fit_latents
from betacore.model.measurement.latent import LatentModel
from betacore.report.content.model import calibration_plot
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
    if not form.latents:
        st.caption("Such as LDL, when only total cholesterol was assayed, or weight, when it was self-reported.")
    for index in range(len(form.latents)):
        with st.container(border=True, key=f"latent-{index}"):
            _questions(work, columns, index)
            _nature(work, columns, index)
            _echo(work, index)
            st.button(
                "Remove",
                key=f"remove-latent-{index}",
                type="tertiary",
                icon=":material/close:",
                on_click=form.remove_latent,
                args=(index,),
            )
    label = f"Add {'another' if form.latents else 'a'} covariate measured with error"
    st.button(label, icon=":material/add:", on_click=form.add_latent, args=(columns.names,))


def _questions(work: Workspace, columns: Columns, index: int) -> None:
    latent, numeric = work.form.latents[index], columns.numeric_names
    left, right = st.columns(2)
    with left:
        rename = partial(_rename, work, index)
        inputs.control(
            st.text_input,
            "Name the true quantity (x)",
            f"name-{index}",
            latent["name"],
            rename,
            help="Any name, such as LDL.",
        )
    with right:
        if latent["knowledge"] == "replicates":
            offered = inputs.including(numeric, *latent["surrogates"])
            label = "Which columns are its readings? (w)"
            inputs.field(
                st.multiselect, label, latent, "surrogates", f"surrogates-{index}", options=offered, select_all=False
            )
        else:
            inputs.column("Which column stands in for it? (w)", latent, "surrogate", numeric, f"surrogate-{index}")
    inputs.show_refusal(f"name-{index}")

    def learn(knowledge: str | None) -> None:
        latent["knowledge"] = knowledge
        if latent["surrogate"] and not latent["surrogates"]:
            latent["surrogates"] = (latent["surrogate"],)

    knowledge = inputs.control(
        st.selectbox,
        "What do you know about the error?",
        f"knowledge-{index}",
        latent["knowledge"],
        learn,
        options=list(KNOWLEDGE),
        format_func=KNOWLEDGE.get,
        index=None,
        placeholder="Choose one",
    )
    if knowledge in ("validation", "external"):
        if knowledge == "external":
            numeric = _validation_file(work, index)
        inputs.column(
            "Which column has the true value, where it was measured?", latent, "gold", numeric, f"gold-{index}"
        )
        inputs.control(
            st.checkbox,
            "Treat the calibration as exactly known, as the paper does",
            f"calibration-{index}",
            latent["calibration"] == "fixed",
            lambda fixed: latent.update(calibration="fixed" if fixed else "joint"),
            help="Left off, the uncertainty of the calibration line reaches every standard error.",
        )
    elif knowledge == "nothing":
        st.caption("The Sensitivity page refits over a range of reliabilities. The other pages assume no error.")
    elif knowledge == "replicates":
        st.caption("Choose two or more columns above. A row needs only one of the readings.")
    elif knowledge == "error_sd_column":
        label = "Which column has the standard error? A 0 marks an exact value."
        inputs.column(label, latent, knowledge, numeric, f"{knowledge}-{index}")
        _bias(latent, index)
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
        _bias(latent, index)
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
        _bias(latent, index)


def _nature(work: Workspace, columns: Columns, index: int) -> None:
    """How the measurement departs from a normal value with a constant error."""
    latent = work.form.latents[index]
    names = [name for name in surrogates_of(latent) if name in columns.names]
    beyond = [cell for name in names for cell in columns.odd_cells(name) if CENSORED.match(cell)]
    plain = all(work.settled(key, index) == default_of(key) for key in OPEN_LATENT_KEYS)
    with st.expander(
        "Skewed, an error that grows with the level, or detection limits?", expanded=not plain or bool(beyond)
    ):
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
                format_func=lambda count: (
                    f"Skewed or in groups ({count} components)" if count > 1 else "One bell curve"
                ),
                help="A mixture of bell curves can follow any shape. With a growing error, it is of the logs.",
            )
        label = (
            f"Cells such as {display.plain(quote(next(iter(beyond), '<0.5')))} are readings beyond a detection limit"
        )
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
    with st.expander("Is the column also biased?", expanded=(latent["intercept"], latent["slope"]) != (0, 1)):
        log = "log " * (latent["error"] == "multiplicative" or latent["knowledge"] == "error_cv")
        st.caption(f"{log}column = offset + slope × {log}true value + error")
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

    inputs.attempt(f"name-{index}", rename)


def first_stage(work: Workspace) -> LatentModel:
    sample = work.corrected_sample()
    return work.cached(("first stage", sample.analysis.to_json()), partial(fit_latents, sample.design))


def _echo(work: Workspace, index: int) -> None:
    """The error in each of its three usual forms. A refusal is left to the summary beside the form."""
    if work.form.latents[index]["knowledge"] == "nothing":
        return
    try:
        sample = work.corrected_sample()
    except InputError:
        return
    try:
        model = first_stage(work)
    except InputError:
        pass
    else:
        variance = float(model.error_variance[index])
        shown = {"Error variance": format_number(variance, 3), "Error SD": format_number(variance**0.5, 3)}
        if sample.design.readings[index].logged:
            shown = {"Error CV": f"{math.expm1(variance) ** 0.5:.1%}", "Error SD of the logs": shown["Error SD"]}
        shown["Reliability"] = f"{model.reliability[index]:.2f}"
        for place, (label, value) in zip(st.columns(3), shown.items(), strict=True):
            place.metric(label, value)
    if plot := calibration_plot(sample, sample.design.readings[index]):
        display.chart(plot)
