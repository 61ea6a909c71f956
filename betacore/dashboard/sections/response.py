"""The Model page's questions about the response: its column, and its scale or its total."""

from functools import partial

import numpy as np
import streamlit as st

from betacore import limits
from betacore.dashboard import inputs
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.counts_behind import likely_total
from betacore.data.sample.response import BOUNDARY_ADVICE, usual_bounds
from betacore.data.table.columns import Columns
from betacore.project.answers import NOTHING
from betacore.text import when

SCALES = {"Proportion, 0 to 1": (0.0, 1.0), "Percentage, 0 to 100": (0.0, 100.0)}
COUNT, OTHER_SCALE = "A count out of a total", "Other limits"
ONE_NUMBER = "The same number for all"
INFERRED = "scale inferred for"
BOUNDARY_RULES = {
    "model": "Model the values at a limit",
    "squeeze": "Squeeze all values slightly inward",
    "drop": "Leave those rows out",
    "refuse": "Stop and tell me",
}


def _set_response(work: Workspace, name: str | None) -> None:
    """The scale follows the values, unless the user has given a total or limits of their own."""
    keys, columns = work.form.keys, work.columns()
    keys["response"] = name
    if name in columns.names and keys["bounds"] in SCALES.values() and keys["total"] is None:
        values = columns.numbers(name)
        bounds = usual_bounds(values[np.isfinite(values) & ~np.isin(values, columns.sentinels(name))])
        bounds = None if bounds == (0, 100) and likely_total(columns, name) else bounds
        keys["bounds"] = bounds or keys["bounds"]
        work.choices[INFERRED] = bounds and name


def set_scale(work: Workspace, name: str) -> None:
    keys = work.form.keys
    work.choices.update({"other_scale": name == OTHER_SCALE, INFERRED: None})
    if name == COUNT:
        keys.update(total=likely_total(work.columns(), keys["response"]) or NOTHING, bounds=(0.0, 1.0), boundary=None)
    else:
        keys.update(total=None, bounds=SCALES.get(name, keys["bounds"]))


def _scale_of(work: Workspace) -> str:
    keys = work.form.keys
    if keys["total"] is not None:
        return COUNT
    usual = next((name for name, bounds in SCALES.items() if bounds == keys["bounds"]), OTHER_SCALE)
    return OTHER_SCALE if work.choices.get("other_scale") else usual


def show(work: Workspace, columns: Columns) -> None:
    keys, scale = work.form.keys, _scale_of(work)
    left, right = st.columns(2)
    with left:
        label, save = "Which column is the proportion?", partial(_set_response, work)
        inputs.column_control(label, "response", keys["response"], save, columns.numeric_names)
    inferred = keys["response"] and work.choices.get(INFERRED) == keys["response"] and keys["bounds"] == (0, 100)
    with right:
        label, scales = "On what scale?" + when(inferred, " (set from its values)"), [*SCALES, COUNT, OTHER_SCALE]
        inputs.control(st.selectbox, label, "scale", scale, partial(set_scale, work), options=scales)
    if scale == COUNT:
        _total(work, columns)
        return
    if scale == OTHER_SCALE:
        _bounds(work)
    if (rule := keys["boundary"]) not in (None, "refuse"):  # the data's own choice is listed beside the form
        label = "If a value is exactly at a limit"
        inputs.open_field(st.selectbox, label, "boundary", options=list(BOUNDARY_RULES), format_func=BOUNDARY_RULES.get)
        st.caption(f"This {BOUNDARY_ADVICE[rule]}.")


def _set_total(work: Workspace, choice: str | None) -> None:
    """One number starts as the largest count."""
    keys, columns = work.form.keys, work.columns()
    keys["total"] = choice or NOTHING
    if choice == ONE_NUMBER:
        counts = columns.numbers(keys["response"]) if keys["response"] in columns.names else np.ones(1)
        keys["total"] = int(min(np.ceil(counts[np.isfinite(counts)].max(initial=1)), limits.TRIALS))


def _total(work: Workspace, columns: Columns) -> None:
    keys, (left, right) = work.form.keys, st.columns(2)
    choice = ONE_NUMBER if isinstance(keys["total"], int) else keys["total"] or None
    offered = [*(each for each in columns.numeric_names if each != keys["response"]), ONE_NUMBER]
    with left:
        inputs.column_control("Out of what total?", "total", choice, partial(_set_total, work), offered)
    if choice == ONE_NUMBER:
        with right:
            save = partial(keys.__setitem__, "total")
            inputs.control(
                st.number_input, "That number", "one total", keys["total"], save, min_value=1, max_value=limits.TRIALS
            )


def _bounds(work: Workspace) -> None:
    keys = work.form.keys

    def save(side: int, value: float) -> None:
        keys["bounds"] = (value, keys["bounds"][1]) if side == 0 else (keys["bounds"][0], value)

    questions = ("Lowest possible", "lower"), ("Highest possible", "upper")
    for side, (column, question) in enumerate(zip(st.columns(2), questions, strict=True)):
        with column:
            inputs.control(st.number_input, *question, keys["bounds"][side], partial(save, side), format="%g")
