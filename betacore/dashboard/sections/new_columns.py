"""The Data page's derived columns and bands."""

import contextlib
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.sections import conditions
from betacore.dashboard.state import cleaning
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.cells import as_text, level_key
from betacore.data.table.columns import Columns
from betacore.data.table.formulas import names_in
from betacore.errors import InputError
from betacore.expression import in_plain_words, spelled, with_backticks
from betacore.text import listing, quote

Entry = Callable[[], tuple[str, Any]]  # gives the analysis's key and what goes under it, or refuses

PRESSURES = {
    "Systolic pressure": r"sbp|s[iy]stol|(?<![a-z])(?:bp|rr)?sys(?:bp)?(?![a-z])|bpxo?sy",
    "Diastolic pressure": r"dbp|diastol|(?<![a-z])(?:bp|rr)?dias?t?(?:bp)?(?![a-z])|bpxo?di",
}


def listed(work: Workspace) -> None:
    """They need no finished table, so one that fails can still be edited or removed."""
    keys, columns = work.form.keys, _for_editing(work)
    lines = [("derive", name, f"{name} = {in_plain_words(formula)}") for name, formula in keys["derive"].items()]
    lines += [
        ("bands", name, f"{name}: {bands['of']}, cut at {listing(map(as_text, bands['cuts']))}")
        for name, bands in keys["bands"].items()
    ]
    for key, name, text in lines:
        own, remove = f"{key} {name} {hash(repr(keys[key][name]))}", partial(work.models.clean, key, name, None)
        with inputs.removable(text, f"remove-{key}-{name}", remove), inputs.editor(own):
            new_name = st.text_input("Its name", name, key=f"name-{own}")
            entry = (_formula if key == "derive" else _bands)(columns, own, keys[key][name])
            _submit(work, "Apply the change", own, new_name, entry, replacing=name)
    if not lines:
        st.caption("Compute the response, transform a covariate, or cut one into bands.")


def _for_editing(work: Workspace) -> Columns:
    try:
        return work.columns()
    except InputError:
        return work.recoded_columns()


def _submit(work: Workspace, label: str, key: str, name: str, entry: Entry, replacing: str | None = None) -> None:
    """Not in a callback, which would miss text that was typed without Enter."""

    def change() -> None:
        kind, recipe = entry()
        cleaning.set_column(work, kind, name, recipe, replacing)

    what = f"{'adding' if replacing is None else 'changing'} {display.plain(quote(name))}"
    if st.button(label, key=f"submit-{key}") and not inputs.act(what, change, key):
        st.rerun()
    inputs.show_refusal(key)


def adders(work: Workspace, columns: Columns) -> None:
    key = f"new-{len(work.form.keys['derive']) + len(work.form.keys['bands'])}"
    with st.container(horizontal=True):
        with st.popover("New column", icon=":material/add:", key=key):
            kind = st.selectbox("Made from", list(_KINDS), key="new-kind")
            name = st.text_input("Name of the new column", key=f"name-{key}")
            _submit(work, "Add column", key, name, _KINDS[kind](columns, key))
        if "rpp" not in map(level_key, columns.names) and (pressures := _pressures(columns)):
            with st.popover("Relative pulse pressure", icon=":material/add:"):
                _pulse_pressure(work, columns, pressures)


def _need(given: object, request: str) -> None:
    if not given:
        raise InputError(request)


def _formula(columns: Columns, key: str, old: str = "") -> Entry:
    text = st.text_input("Formula", old, key=f"formula-{key}", placeholder="weight / (height / 100) ** 2")
    st.caption(r"Use + − \* / \*\*, log, exp, sqrt, abs, min, max and if. Type each column's name just as it is.")

    def entry() -> tuple[str, Any]:
        _need(text.strip(), "Type a formula.")
        return "derive", with_backticks(text, columns.names)

    return entry


def _bands(columns: Columns, key: str, old: dict[str, Any] | None = None) -> Entry:
    of, cuts, own = (old["of"], old["cuts"], old["names"]) if old else (None, (), None)
    offered = inputs.including(columns.numeric_names, of)
    source = st.selectbox("Cut the column", offered, offered.index(of) if old else None, key=f"bands-of-{key}")
    label, hint = "At the values", "Each starts a band."
    typed = st.text_input(label, " ".join(map(as_text, cuts)), key=f"cuts-{key}", placeholder="25 30", help=hint)
    label, example = "Names of the bands (optional)", "normal, overweight, obese"
    names = st.text_input(label, ", ".join(own or ()), key=f"names-{key}", placeholder=example)

    def entry() -> tuple[str, Any]:
        cuts = inputs.typed_numbers(typed, "cuts")
        _need(source and cuts, "Choose a column, and type its cuts, such as 25 30.")
        own = tuple(each.strip() for each in names.split(",")) if names.strip() else None
        return "bands", {"of": source, "cuts": cuts, "names": own}

    return entry


def _choice(columns: Columns, key: str) -> Entry:
    condition = conditions.builder(f"if-{key}", columns)
    values = [
        st.text_input(
            label, default, key=f"{label}-{key}", help="A number, a word such as high, a column or a formula."
        )
        for label, default in (("If so", "1"), ("If not", "0"))
    ]

    def entry() -> tuple[str, Any]:
        _need(condition, "Choose a column, a comparison and a value.")
        _need(all(each.strip() for each in values), "Say what the column holds if so, and if not.")
        return "derive", f"if({condition}, {', '.join(_as_outcome(each.strip(), columns) for each in values)})"

    return entry


def _as_outcome(text: str, columns: Columns) -> str:
    """Whatever is no formula of the table's columns is a word."""
    formula, known = with_backticks(text, columns.names), set(map(level_key, columns.names))
    with contextlib.suppress(InputError):
        if not (named := names_in(formula)) or named & known:
            return formula
    return conditions.in_quotes(text)


def _extreme(columns: Columns, key: str) -> Entry:
    words = {"min": "The lowest", "max": "The highest"}
    function = st.radio("Take", words, format_func=words.__getitem__, horizontal=True, key=f"extreme-{key}")
    names = st.multiselect("Of the columns", columns.numeric_names, key=f"extreme-of-{key}", select_all=False)

    def entry() -> tuple[str, Any]:
        _need(len(names) > 1, "Choose two or more columns.")
        return "derive", f"{function}({', '.join(map(spelled, names))})"

    return entry


_KINDS: dict[str, Callable[[Columns, str], Entry]] = {
    "A formula": _formula,
    "Bands of a number": _bands,
    "A condition": _choice,
    "The lowest or highest of several": _extreme,
}


def _pressures(columns: Columns) -> list[str]:
    """The likeliest systolic and diastolic columns, if there are both."""
    described = {name: f"{name} {columns.origin.labels.get(name, '')}".lower() for name in columns.numeric_names}
    found = [
        next((name for name, text in described.items() if re.search(each, text)), "") for each in PRESSURES.values()
    ]
    return found if all(found) and found[0] != found[1] else []


def _pulse_pressure(work: Workspace, columns: Columns, guesses: list[str]) -> None:
    st.caption("rpp = (systolic − diastolic) / systolic")
    names = columns.numeric_names
    systolic, diastolic = (
        spelled(st.selectbox(label, names, names.index(guess))) for label, guess in zip(PRESSURES, guesses, strict=True)
    )

    def add() -> None:
        cleaning.set_column(work, "derive", "rpp", f"({systolic} - {diastolic}) / {systolic}")
        work.form.keys["response"] = work.form.keys["response"] or "rpp"

    inputs.button("Add rpp", add)
