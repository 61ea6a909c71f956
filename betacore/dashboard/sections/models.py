"""Naming, copying and switching between models, and their effects side by side."""

from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import streamlit as st

from betacore.analysis import Analysis, changed
from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections import conditions
from betacore.dashboard.state.choosing import StillChoosingError
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import Columns
from betacore.effects.average import steps_of
from betacore.errors import InputError
from betacore.expression import in_plain_words
from betacore.inference.result import FitResult
from betacore.report.exhibits.comparison import Model, models_table
from betacore.report.reader import Reader

SAME_ROWS = "same rows"


def switcher(work: Workspace) -> None:
    models, names = work.models, list(work.models.forms)
    if len(names) > 1:
        options = {"options": names, "label_visibility": "collapsed", "width": 260, "format_func": models.title}
        inputs.control(st.selectbox, "Model in use", "model", models.current, models.choose, **options)


def toolbar(work: Workspace) -> None:
    models, name = work.models, display.plain(work.models.current)
    button = partial(inputs.button, type="tertiary")
    switcher(work)
    hint = "Keep this model, and go on with a copy. Results sets them side by side."
    button("Duplicate", models.duplicate, f"duplicating {name}", icon=":material/content_copy:", help=hint)
    with st.popover("Rename", icon=":material/edit:", type="tertiary"):
        inputs.control(st.text_input, "The model's name", "model-name", models.current, models.rename)
    if len(models.forms) > 1:
        button("Delete", models.delete, f"deleting {name}", icon=":material/delete:")
    button("Start a new model", models.add_blank, icon=":material/add:", help="Keep this model, and add an empty one.")


def subgroup(work: Workspace, columns: Columns) -> None:
    form = work.form
    title = f"Subgroup: {display.plain(in_plain_words(form.subgroup))}" if form.subgroup else "Only a subgroup?"
    with st.expander(title, key="subgroup-section"):
        label = "Fit this model only to the rows where"
        conditions.editor(label, "subgroup", form.subgroup, partial(setattr, form, "subgroup"), columns)


def _under_one_set_of_names(analysis: Analysis, keys: dict[str, Any]) -> Analysis:
    """Those of the model in use, or one covariate would fill two rows."""
    return changed(analysis, **{key: getattr(analysis, key) | keys[key] for key in ("labels", "units", "steps")})


def _samples(work: Workspace) -> dict[str, Sample] | None:
    samples = {}
    for name in work.models.forms:
        try:
            samples[name] = work.at(name).sample()
        except StillChoosingError as error:
            display.problem(error)
            return None
        except InputError as error:
            st.warning(display.message(f"{name} is left out: " + error.message))
    if not (work.choices.get(SAME_ROWS) and samples):
        return samples
    shared = reduce(np.intersect1d, (each.rows for each in samples.values()))
    held = {}
    for name, each in samples.items():
        left_out = (*each.analysis.exclude_rows, *np.setdiff1d(each.rows, shared).tolist())
        try:
            held[name] = work.sample_for(changed(each.analysis, exclude_rows=left_out))
        except InputError as error:
            st.warning(display.message(f"{name} is left out: on the rows that all models share, " + error.message))
    return held


def _main_fit(work: Workspace) -> FitResult | None:
    """If it has ended, with a maximum."""
    future = work.job(*results.job_for(work.sample())).future
    fitted = future.result() if future.done() and not future.exception() else None
    return fitted if fitted and fitted.status == "ok" else None


def fits_of_all(work: Workspace) -> dict[str, Model] | None:
    """The models that have a usable fit, with the reason for any other on the page. None while some are running."""
    if (samples := _samples(work)) is None:
        return None
    fits, waiting = {}, False
    for name, sample in samples.items():
        other, (key, job) = work.at(name), results.job_for(sample)
        fitted = results.compute(display.plain(name), key, job)
        waiting |= work.job(key, job).running
        if fitted is not None and fitted.status == "ok":
            reader = Reader.of(sample, _under_one_set_of_names(other.analysis(), work.form.keys))
            leads, held = name == work.models.current, sample.design.n < other.sample().design.n
            if leads and held and (main := _main_fit(work)):  # fewer rows could have other default steps
                reader = replace(reader, steps=steps_of(main, reader.steps))
            fits[work.models.title(name)] = Model(fitted, reader, leads, held)
        elif fitted is not None:
            st.warning(display.message(f"{name} is left out: " + fitted.why_no_maximum))
    return None if waiting else fits


def side_by_side(work: Workspace) -> None:
    if len(work.models.forms) == 1:
        st.info("To compare models with growing adjustment, duplicate this one and change the copy.")
        routes.link("model", "Go to Model")
        return
    inputs.remembered(st.toggle, "Use only the rows that all the models share", SAME_ROWS, False)
    if fits := fits_of_all(work):
        key = "models", *((name, each.fitted.analysis.to_json(), *each[1:]) for name, each in fits.items())
        if table := results.compute("Comparing", key, lambda _: models_table(fits)):
            display.table(table)
