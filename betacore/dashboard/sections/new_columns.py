"""The Data page's derived columns and bands."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from betacore.dashboard import inputs
from betacore.dashboard.sections import conditions
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.cells import as_text
from betacore.data.table.columns import Columns
from betacore.data.table.expression import in_plain_words, spelled, with_backticks
from betacore.errors import InputError
from betacore.text import listing, quote

Entry = Callable[[], tuple[str, Any]]  # gives the analysis's key and what goes under it, or refuses


def listed(work: Workspace) -> None:
    """They need no table, so one that fails can still be removed."""
    keys = work.form.keys
    lines = [("derive", name, f"{name} = {in_plain_words(formula)}") for name, formula in keys["derive"].items()]
    lines += [
        ("bands", name, f"{name}: {bands['of']}, cut at {listing(map(as_text, bands['cuts']))}")
        for name, bands in keys["bands"].items()
    ]
    for key, name, text in lines:
        inputs.removable(text, f"remove-{key}-{name}", work.models.clean, key, name, None)
    if not lines:
        st.caption("Compute the response, transform a covariate, or cut one into bands.")


def adders(work: Workspace, columns: Columns) -> None:
    made = len(work.form.keys["derive"]) + len(work.form.keys["bands"])
    with st.container(horizontal=True):
        with st.popover("New column", icon=":material/add:", key=f"new-column-{made}"):
            kind = st.selectbox("Made from", list(_KINDS), key="new-kind")
            name = st.text_input("Name of the new column", key=f"new-name-{made}")
            entry = _KINDS[kind](columns, made)
            if st.button("Add column"):
                inputs.attempt("derive", lambda: _add(work, name, entry))
                st.rerun()
        with st.popover("Relative pulse pressure", icon=":material/add:", key=f"pressure-{made}"):
            _pulse_pressure(work, columns)
    inputs.show_refusal("derive")


def _add(work: Workspace, name: str, entry: Entry) -> None:
    assert work.data is not None
    if not name.strip():
        raise InputError("Give the new column a name.")
    if name.strip() in work.data.frame.columns:
        raise InputError(f"The file already has a column {quote(name)}. Choose another name.")
    key, content = entry()
    work.clean(key, name.strip(), content)


def _need(given: object, request: str) -> None:
    if not given:
        raise InputError(request)


def _formula(columns: Columns, made: int) -> Entry:
    text = st.text_input("Formula", key=f"new-formula-{made}", placeholder="weight / (height / 100) ** 2")
    st.caption(r"Use + − \* / \*\*, log, exp, sqrt, abs, min, max and if. Type each column's name just as it is.")

    def entry() -> tuple[str, Any]:
        _need(text.strip(), "Type a formula.")
        return "derive", with_backticks(text, columns.names)

    return entry


def _bands(columns: Columns, made: int) -> Entry:
    source = st.selectbox("Cut the column", columns.numeric_names, None, key=f"bands-of-{made}")
    typed = st.text_input("At the values", key=f"cuts-{made}", placeholder="25 30", help="Each starts a band.")
    names = st.text_input("Names of the bands (optional)", key=f"names-{made}", placeholder="normal, overweight, obese")

    def entry() -> tuple[str, Any]:
        cuts = inputs.typed_numbers(typed, "cuts")
        _need(source and cuts, "Choose a column, and type its cuts, such as 25 30.")
        own = tuple(each.strip() for each in names.split(",")) if names.strip() else None
        return "bands", {"of": source, "cuts": cuts, "names": own}

    return entry


def _choice(columns: Columns, made: int) -> Entry:
    condition = conditions.builder(f"if-{made}", columns)
    values = [
        st.text_input(label, default, key=f"{label}-{made}", help="A number, a column or a formula.")
        for label, default in (("If so", "1"), ("If not", "0"))
    ]

    def entry() -> tuple[str, Any]:
        _need(condition, "Choose a column, a comparison and a value.")
        return "derive", f"if({condition}, {', '.join(with_backticks(each, columns.names) for each in values)})"

    return entry


def _extreme(columns: Columns, made: int) -> Entry:
    words = {"min": "The lowest", "max": "The highest"}
    function = st.radio("Take", words, format_func=words.__getitem__, horizontal=True, key=f"extreme-{made}")
    names = st.multiselect("Of the columns", columns.numeric_names, key=f"extreme-of-{made}", select_all=False)

    def entry() -> tuple[str, Any]:
        _need(len(names) > 1, "Choose two or more columns.")
        return "derive", f"{function}({', '.join(map(spelled, names))})"

    return entry


_KINDS: dict[str, Callable[[Columns, int], Entry]] = {
    "A formula": _formula,
    "Bands of a number": _bands,
    "A condition": _choice,
    "The lowest or highest of several": _extreme,
}


def _pulse_pressure(work: Workspace, columns: Columns) -> None:
    names, chosen = columns.names, []
    st.caption("rpp = (systolic − diastolic) / systolic")
    for label, hints in (("Systolic pressure", ("sbp", "sys")), ("Diastolic pressure", ("dbp", "diast"))):
        guess = next((index for index, name in enumerate(names) if any(hint in name.lower() for hint in hints)), None)
        chosen.append(st.selectbox(label, names, guess, placeholder="Choose a column"))

    def add() -> None:
        systolic, diastolic = (spelled(str(name)) for name in chosen)
        _add(work, "rpp", lambda: ("derive", f"({systolic} - {diastolic}) / {systolic}"))
        work.form.keys["response"] = work.form.keys["response"] or "rpp"

    st.button("Add rpp", disabled=None in chosen, on_click=inputs.attempt, args=("derive", add))
