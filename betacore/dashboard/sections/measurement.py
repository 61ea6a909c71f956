"""The part of the Model page that asks what is known about each covariate's measurement error."""

import contextlib
import math
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.sections import error_details, files
from betacore.dashboard.state import opening
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.preparing import validation_columns
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.inference.estimators.solving import fit_latents
from betacore.inference.measurement import reliability_of_mean
from betacore.model.design import Design
from betacore.model.measurement.latent import LatentModel
from betacore.project.latent_form import has_pairs
from betacore.report.exhibits.agreement import agreement_plots, agreement_table
from betacore.report.numbers import format_number
from betacore.text import quote, when

KNOWLEDGE = {
    "validation": "Some rows also have the true value",
    "external": "Another file has pairs of this column and the true value",
    "replicates": "It was measured more than once",
    "reference": "Some rows also have a better reading, itself noisy",
    "berkson": "It was assigned, and what was received varies",
    "sensitivity": "It is yes or no; I know its sensitivity and specificity",
    "error_sd_column": "A column gives each row's standard error",
    "reliability": "I know its reliability",
    "error_cv": "I know its coefficient of variation (CV)",
    "error_sd": "I know the SD of its error",
    "error_variance": "I know the variance of its error",
    "nothing": "Nothing: show me how much it could matter",
}
_ACCURACY = {
    "sensitivity": "Of those who truly are a yes, the share recorded so.",
    "specificity": "Of those who truly are a no, the share recorded so.",
}
_SIZES: dict[str, tuple[str, dict[str, Any]]] = {
    "reliability": (
        "Reliability of one reading (k)",
        {
            "max_value": 1.0,
            "step": 0.05,
            "help": "From 0 to 1: the share of the column's variance that is real, such as a test-retest correlation.",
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
    inputs.button(label, partial(form.add_latent, columns.names), icon=":material/add:", type=kind, help=hint)


def _questions(work: Workspace, columns: Columns, index: int) -> None:
    form, latent = work.form, work.form.latents[index]
    first, second = st.columns(2)
    save = partial(form.set_surrogates, index)
    two_valued = work.cached(("two values", work.preparation), lambda: columns.with_few_values(2))
    readable = {*columns.numeric_names, *two_valued}
    usable = [name for name in columns.names if name in readable]
    key = f"surrogates-{index}"
    with first:
        if latent["knowledge"] == "replicates":
            label, options = "Which columns are its readings?", {"options": usable, "select_all": False}
            inputs.control(st.multiselect, label, key, latent["surrogates"], save, **options)
        else:
            label, own = "Which column stands in for a true value?", next(iter(latent["surrogates"]), None)
            inputs.column_control(label, f"one-{key}", own, lambda name: save(() if name is None else (name,)), usable)
    with second:
        inputs.control(
            st.selectbox,
            "What do you know about the error?",
            f"knowledge-{index}",
            latent["knowledge"],
            partial(form.set_knowledge, index),
            options=list(KNOWLEDGE),
            format_func=KNOWLEDGE.get,
            optional=True,
            placeholder="Choose one",
        )
    usable = _validation_file(work, index) if latent["knowledge"] == "external" else usable
    is_figure = latent["knowledge"] in ("berkson", "error_cv", *_SIZES)
    third, *beside, fourth = st.columns([4, 2, 2, 4] if is_figure else 2, vertical_alignment="bottom")
    with third:
        _size(work, usable, index)
    for place, end, label in zip(beside, ("error_low", "error_high"), ("95% CI from", "to"), strict=False):
        with place:
            hint = "If the figure was published with an interval, its uncertainty then reaches yours."
            percent, options = latent["knowledge"] == "error_cv", {"help": hint if end == "error_low" else None}
            _number(latent, end, label, index, percent, optional=True, **options)
    with fourth:
        rename = partial(_rename, work, index)
        key = f"name-{index}"
        inputs.control(st.text_input, "Name the true quantity", key, latent["name"], rename, place=key)
    inputs.show_refusal(f"name-{index}")
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        _echo(work, index)
        with st.popover("More", type="tertiary", key=f"more-{index}", help="Skew, bias, detection limits, calibration"):
            error_details.show(work, columns, index)
        looks = st.toggle("Look at it", key=f"look-{index}", help="How well the readings agree")
        remove, what = partial(form.remove_latent, index), f"removing {display.plain(latent['name'])}"
        inputs.button("Remove", remove, what, key=f"remove-latent-{index}", type="tertiary")
    if looks:
        _look(work, index)


def _look(work: Workspace, index: int) -> None:
    try:
        sample, model = work.corrected_sample(), first_stage(work)
        reader = work.reader(sample)
    except InputError:
        st.caption("The pictures appear once the model beside this form has nothing left to mend.")
        return
    if table := agreement_table(sample, reader, [index]):
        display.table(table)
    for chart in agreement_plots(sample, model, reader, [index]):
        display.chart(chart)


def _size(work: Workspace, numeric: list[str], index: int) -> None:
    """The one further answer that the chosen kind of knowledge needs."""
    form, latent = work.form, work.form.latents[index]

    def set_gold(name: str | None) -> None:
        latent["gold"] = name
        form.name_after_columns(index)

    knowledge = latent["knowledge"]
    if has_pairs(latent):
        inputs.column_control("Which column has the true value?", f"gold-{index}", latent["gold"], set_gold, numeric)
    elif knowledge == "nothing":
        st.caption("The Sensitivity page refits over a range of reliabilities. The other pages assume no error.")
    elif knowledge == "replicates" and len(latent["surrogates"]) > 1:
        return
    elif knowledge == "replicates" and latent["per"]:
        st.caption("One column is enough, if it was read again in each row of a group.")
    elif knowledge == "replicates":
        st.caption("Choose two or more columns above. A row needs only one of the readings.")
    elif knowledge == "error_sd_column":
        label = "Which column has the standard error? A 0 marks an exact value."
        inputs.column(label, latent, knowledge, numeric, f"{knowledge}-{index}")
    elif knowledge == "reference":
        label = "Which columns hold the better readings? Some rows need two."
        inputs.field(
            st.multiselect, label, latent, "references", f"references-{index}", options=numeric, select_all=False
        )
    elif knowledge == "sensitivity":
        for place, (key, hint) in zip(st.columns(2), _ACCURACY.items(), strict=True):
            with place:
                _number(latent, key, f"{key.capitalize()}, in %", index, percent=True, max_value=100.0, help=hint)
    elif knowledge == "error_cv":
        hint = "The SD of repeat readings as a share of their level. Include the variation from day to day."
        _number(latent, "error_cv", "Coefficient of variation, in %", index, percent=True, help=hint)
    elif knowledge == "berkson":
        logs = when(work.settled("error", index) == "multiplicative", ", of the logs")
        _number(latent, "error_sd", f"SD around the assigned value{logs}", index)
    elif knowledge in _SIZES:
        label, options = _SIZES[knowledge]
        if latent["error"] == "multiplicative":
            label = label.replace(", in the column's units", "") + ", of the log readings"
        _number(latent, knowledge, label, index, **options)


def _number(
    latent: dict[str, Any],
    key: str,
    label: str,
    index: int,
    percent: bool = False,
    optional: bool = False,
    **options: Any,
) -> None:
    """A figure that starts blank. One that is typed in `percent` is kept as a fraction."""

    def save(typed: float | None) -> None:
        if typed is not None and typed < 0:
            raise InputError("The size of an error cannot be negative. Type it without the sign.")
        latent[key] = round(typed / 100, 12) if typed and percent else typed

    shown = round(100 * latent[key], 10) if latent[key] and percent else latent[key]
    if optional:
        inputs.optional_number(label, f"{key}-{index}", shown, save, **options)
    else:
        inputs.control(st.number_input, label, f"{key}-{index}", shown, save, min_value=0.0, format="%g", **options)


def _validation_file(work: Workspace, index: int) -> list[str]:
    """Asks for the file, and gives the columns to choose from."""
    label = "The validation file. Its surrogate column must have the same name as here."
    inputs.upload(label, f"validation-{index}", partial(opening.open_file, work, "validation_reading"))
    files.unread(work, "validation_reading", f"unread-{index}")
    if work.validation is None:
        return []
    files.line(work, "validation_reading", f"file-{index}")
    files.how_read(work, "validation_reading", f"read-{index}")
    columns = validation_columns(work.validation.frame, work.form.cleaning())
    return inputs.including(columns.numeric_names, *columns.with_few_values(2))


def _rename(work: Workspace, index: int, text: str) -> None:
    form, name = work.form, text.strip()
    taken = {*form.latent_names, *form.terms("mean", "precision")} - {form.latent_names[index]}
    if not name or name in taken:
        raise InputError(f"The name {quote(name)} is empty or already in the model. Choose another.")
    form.rename_latent(index, name)
    form.latents[index]["named"] = True


def first_stage(work: Workspace) -> LatentModel:
    sample = work.corrected_sample()
    return work.cached(("first stage", sample.analysis.to_json()), partial(fit_latents, sample.design))


def _echo(work: Workspace, index: int) -> None:
    """The error in its usual forms. A refusal is left to the summary beside the form."""
    text = ""
    with contextlib.suppress(InputError):
        text = _error_in_words(first_stage(work), index, work.corrected_sample().design)
    st.caption(display.plain(text), width="stretch")


def _error_in_words(model: LatentModel, j: int, design: Design) -> str:
    readings = design.readings[j]
    if readings.spec.is_binary:
        wrongly = model.average(lambda level: level.intercept)[j]
        rightly = wrongly + model.slope[j]
        return f"Sensitivity {rightly:.0%} for {quote(readings.labels[1])}, specificity {1 - wrongly:.0%}."
    if not (variance := float(model.error_variance[j])):
        return ""
    size = f"Error variance {format_number(variance, 3)}, SD {format_number(variance**0.5, 3)}"
    size = f"Error CV {math.expm1(variance) ** 0.5:.1%}" if readings.logged else size
    if not readings.is_gaussian:
        return f"{size}."
    of_mean = f" for one reading, {reliability_of_mean(model, j, readings, design.weights):.2f} for their mean"
    return f"{size}. Reliability {model.reliability[j]:.2f}{when(len(readings.values) > 1, of_mean)}."
