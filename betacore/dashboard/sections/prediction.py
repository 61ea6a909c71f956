"""The sections of the Predict page."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from betacore.dashboard import display, inputs, results
from betacore.dashboard.sections import files
from betacore.dashboard.state import opening
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.category import Category
from betacore.errors import InputError
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.model.readings import Readings
from betacore.report.exhibits.prediction import prediction_sentences, predictions
from betacore.report.numbers import format_number
from betacore.report.sentences.naming import outcome
from betacore.text import count

SOURCES = {False: "Its measurement", True: "Its true value"}


def _one_of(work: Workspace, name: str, levels: tuple[str, ...]) -> str:
    return inputs.choice(display.plain(work.reader()[name]), f"patient {name} {levels}", levels)


def _remembered_number(work: Workspace, label: str, key: str, default: float, **options: Any) -> float | None:
    value, save = work.choices.setdefault(key, default), partial(work.choices.__setitem__, key)
    return inputs.optional_number(display.plain(label), key, value, save, **options)


def threshold(work: Workspace, fitted: FitResult) -> float | None:
    if not supports(fitted.sample, "distribution") or fitted.design.response.is_yes_or_no:
        return None
    (lower, upper), response = fitted.analysis.bounds, work.reader()[fitted.analysis.response]
    label, default = f"Also give the probability that {response} is below", lower + (upper - lower) / 4
    return _remembered_number(work, label, f"threshold {lower} {upper}", default, width=420)


def _number(work: Workspace, name: str, like: Any) -> float | None:
    typical = float(pd.Series(like).dropna().quantile(0.5, interpolation="lower"))
    typical = typical if typical.is_integer() else float(format_number(typical, 3))
    label = work.reader().with_unit(name)
    return _remembered_number(work, label, f"patient {name}", typical)


def _measurement(work: Workspace, fitted: FitResult, index: int, readings: Readings) -> dict[str, Any]:
    spec, true = readings.spec, fitted.estimator.stand_in == "gold"
    if fitted.solution.measurement is not None and fitted.sample.name_means_true_value(readings):
        label, key = display.plain(f"For {work.reader()[readings.name]}, I have"), f"source {readings.name}"
        true = inputs.choice(label, key, list(SOURCES), st.radio, format_func=SOURCES.get, horizontal=True)
    if spec.is_binary:
        name = readings.name if true else spec.surrogates[0]
        return {name: _one_of(work, name, readings.labels)}
    if true:
        return {readings.name: _number(work, readings.name, fitted.x[index])}
    typed = {name: _number(work, name, readings.recorded) for name in spec.surrogates}
    if spec.sd_column and spec.sd_column not in fitted.sample.free_values:
        typed[spec.sd_column] = _number(work, spec.sd_column, readings.error_sd)
    return typed


def typed_patient(work: Workspace, fitted: FitResult) -> None:
    left, right = st.columns([2, 3], gap="large")
    patient: dict[str, Any] = {}
    reader = work.reader()
    with left:
        for name, values in fitted.sample.free_values.items():
            patient[name] = (
                _one_of(work, name, values.levels) if isinstance(values, Category) else _number(work, name, values)
            )
        if isinstance(total := fitted.analysis.total, str) and total not in patient:
            patient[total] = _number(work, total, fitted.design.response.total)
        for group in (
            each for each in (fitted.analysis.random, fitted.analysis.nested_in) if each and each not in patient
        ):
            label, hint = f"Which {reader[group]}, if one in the data?", "Leave it empty for a new one"
            patient[group] = inputs.remembered(
                st.text_input, display.plain(label), f"patient {group}", "", placeholder=hint
            )
        for index, readings in enumerate(fitted.sample.design.readings):
            patient |= _measurement(work, fitted, index, readings)
        limit = threshold(work, fitted)
    with right, st.container(border=True):
        try:
            key = "patient", fitted.analysis.to_json(), repr(patient), limit, reader
            found, table = work.cached(
                key, lambda: predictions(fitted, pd.DataFrame([patient]), limit, reader, derived=True)
            )
        except InputError as error:
            display.problem(error)
            return
        row = found.iloc[0]
        st.metric(display.plain(f"Predicted mean {outcome(fitted, reader)}"), format_number(row["mean"], 3))
        for sentence in prediction_sentences(fitted, row, limit, reader):
            st.markdown(display.plain(sentence))
        if row["extrapolated"]:
            st.warning("A value lies outside the range of the data, so this prediction is an extrapolation.")
        display.table_downloads(table)


def uploaded_patients(work: Workspace, fitted: FitResult) -> None:
    needed = list(fitted.sample.free_values)
    for each in fitted.sample.design.readings:
        measured, true = " and ".join(each.spec.surrogates), f"the true {each.name}"
        needed.append({"recorded": measured, "gold": true, None: f"{measured} (or {true})"}[fitted.estimator.stand_in])
    inputs.upload("A table of patients to predict for", "patients", partial(opening.open_file, work, "patients"))
    st.caption(
        display.plain(f"It needs these columns, or those that they are derived from: {'; '.join(needed) or 'none'}.")
    )
    if isinstance(total := fitted.analysis.total, str):
        st.caption(display.plain(f"A prediction interval also needs the total, {total}."))
    if group := fitted.analysis.group:
        st.caption(display.plain(f"With the column {group}, rows are predicted with what is known of their group."))
    files.unread(work, "patients", "unread-patients")
    if (file := work.files.get("patients")) is None:
        return
    files.line(work, "patients", "file-patients")
    files.how_read(work, "patients", "read-patients")
    limit = threshold(work, fitted)
    reader = work.reader()
    key = "predictions", fitted.analysis.to_json(), file.digest, limit, reader
    if (both := results.compute("Predicting", key, partial(predictions, fitted, file.frame, limit, reader))) is None:
        return
    found, table = both
    if lacking := int(found["mean"].isna().sum()):
        st.warning(f"No prediction for {count(lacking, 'row')} with a missing value.")
    if outside := int(found["extrapolated"].sum()):
        st.warning(f"Outside the range of the data, and so extrapolated: {count(outside, 'row')}.")
    display.table(table, shortened=True)
