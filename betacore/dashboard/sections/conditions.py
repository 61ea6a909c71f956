"""A condition on the rows, which can be typed or put together from lists."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from betacore import limits
from betacore.dashboard import inputs
from betacore.data.table.cells import as_text
from betacore.data.table.columns import Columns
from betacore.expression import all_of, spelled, with_backticks

_OF_NUMBERS = {">=": "is at least", ">": "is above", "<=": "is at most", "<": "is below", "==": "is", "!=": "is not"}
_OF_CATEGORIES = {"==": "is", "!=": "is not"}


def in_quotes(level: str) -> str:
    return next((f"{a}{level}{b}" for a, b in ("''", '""', "“”") if b not in level), f"‘{level}’")


def builder(key: str, columns: Columns) -> str | None:
    """One comparison, once it is complete."""
    name = st.selectbox("Column", columns.names, None, key=f"{key}-column", placeholder="Choose a column")
    if name is None:
        return None
    signs = _OF_NUMBERS if name in columns.numeric_names else _OF_CATEGORIES
    sign = st.selectbox("Comparison", signs, format_func=signs.__getitem__, key=f"{key}-sign-{name}")
    if name in columns.numeric_names:
        number = st.number_input("Value", value=None, format="%g", key=f"{key}-number-{name}")
        return None if number is None else f"{spelled(name)} {sign} {as_text(float(number))}"
    levels = [each for each in columns.category(name).levels if len(each) <= limits.LABEL_LENGTH][: limits.LEVELS]
    level = st.selectbox("Value", levels, None, key=f"{key}-level-{name}")
    return None if level is None else f"{spelled(name)} {sign} {in_quotes(level)}"


def editor(label: str, key: str, condition: str | None, save: Callable[[str | None], None], columns: Columns) -> None:
    names = columns.names  # Streamlit keeps a callback after the data are cleared, so it must not hold them

    def typed(text: str) -> None:
        save(with_backticks(text, names).strip() or None)

    with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
        inputs.control(st.text_input, label, key, condition or "", typed, placeholder="For example: age >= 50")
        with st.popover("Choose", key=f"{key}-builder-{hash(condition)}", help="Put a condition together from lists."):
            more = builder(key, columns)
            both = more and all_of([condition, more] if condition else [more])
            inputs.button("Add the condition", partial(save, both), key=f"{key}-add", disabled=not more)
