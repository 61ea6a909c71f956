"""Doubtful cells and categories, and the controls that settle them for every model."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import streamlit as st

from betacore import limits
from betacore.dashboard import display, inputs
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.signs import doubtful_levels
from betacore.data.table.category import Category
from betacore.data.table.cells import CENSORED, as_text, identity
from betacore.data.table.columns import Columns
from betacore.text import count, listing, quote, quoted

MOST_DOUBTS = 8
MISSING = "missing"
MOST_LEVELS_DOUBTED = 12  # a column with more, such as a name or a date, is mostly rare levels


def _doubts(columns: Columns) -> list[tuple[str, list[str], str]]:
    """(column, the doubtful values, what is wrong)."""
    found = []
    for name in columns.numeric_names:
        # A reading beyond a detection limit is information, so it is never offered for leaving out.
        if odd := {text: row for text, row in columns.odd_cells(name).items() if not CENSORED.match(text)}:
            cells = listing(f"{quote(text)} in row {row}" for text, row in odd.items())
            found.append((name, list(odd), f"{quote(name)} is mostly numbers, but has {cells}."))
        if codes := [as_text(code) for code in columns.sentinels(name)]:
            labels = columns.origin.value_labels.get(name, {})
            named = listing(f"{code} ({labels[code]})" if code in labels else code for code in codes)
            found.append((name, codes, f"{quote(name)} has {named}, which looks like a code for a missing value."))
    return found


def _with_limits(columns: Columns) -> list[str]:
    return [name for name in columns.numeric_names if any(map(CENSORED.match, columns.odd_cells(name)))]


def _declare(work: Workspace, name: str, codes: Iterable[str]) -> None:
    work.models.clean("missing", name, tuple(inputs.including(work.form.keys["missing"].get(name, ()), *codes)))


def _recode(work: Workspace, name: str, values: Iterable[str], new: str | None) -> None:
    """The values are those that the table now shows, so an earlier recoding into one of them follows it."""
    gone, earlier = set(map(identity, values)), work.form.keys["recode"].get(name, {})
    changes = {old: new if target and identity(target) in gone else target for old, target in earlier.items()}
    work.models.clean("recode", name, dict.fromkeys(values, new) | changes)


def _stray_levels(columns: Columns) -> dict[str, dict[str, str | None]]:
    names = (name for name in columns.names if columns.is_categorical(name))
    return {
        name: doubtful_levels(own)
        for name in names
        if 1 < len((own := columns.category(name)).levels) <= MOST_LEVELS_DOUBTED
    }


def doubts(work: Workspace) -> None:
    """They are those of the file's own columns, so that they can mend what stops a derived one."""
    columns = work.recoded_columns()
    found = work.cached(("doubts", work.preparation), partial(_doubts, columns))
    found = [doubt for doubt in found if doubt[0] not in work.form.keys["categorical"]]
    for name, values, message in found[:MOST_DOUBTS]:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.warning(display.plain(message), icon=":material/warning:")
            _missing_button(work, name, values, "data")
    if len(found) > MOST_DOUBTS:
        st.caption(display.plain(f"Also doubtful: {quoted((name for name, _, _ in found[MOST_DOUBTS:]), 20)}."))
    strays = work.cached(("strays", work.preparation), partial(_stray_levels, columns))
    misspelt = [(name, level, meant) for name, own in strays.items() for level, meant in own.items() if meant]
    for name, level, meant in misspelt[:MOST_DOUBTS]:
        rows = int((columns.category(name).codes == columns.category(name).find(level)).sum())
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            message = f"{quote(name)} is {quote(level)} in {count(rows, 'row')}, which may mean {quote(meant)}."
            st.warning(display.plain(message), icon=":material/warning:")
            _merge_button(work, name, level, meant, "data")
    if limited := work.cached(("limited", work.preparation), partial(_with_limits, columns)):
        text = f"{quoted(limited)}: some cells lie beyond a detection limit. The Model page can use them as they are,"
        st.caption(f":material/info: {display.plain(text)} for a covariate that is measured with error.")


def _merge_button(work: Workspace, name: str, level: str, meant: str, place: str) -> None:
    label = display.plain(f"Merge {quote(level)} into {quote(meant)}")
    inputs.button(label, partial(_recode, work, name, [level], meant), key=f"merge-{place}-{name}-{level}-{meant}")


def _missing_button(work: Workspace, name: str, values: list[str], place: str) -> None:
    what = display.plain(f"treating {listing(values)} in {quote(name)} as missing")
    inputs.button("Treat as missing", partial(_declare, work, name, values), what, key=f"drop-{place}-{name}-{values}")


def merge_buttons(work: Workspace, place: str) -> None:
    """For each rare or misspelt level in the model."""
    sample, in_file = work.sample(), work.recoded_columns().names
    factors = {name: own for name, own in sample.values.items() if isinstance(own, Category) and name in in_file}
    found = [(name, *each) for name, own in factors.items() for each in doubtful_levels(own).items()]
    for name, level, meant in found[:MOST_DOUBTS]:
        if meant:
            _merge_button(work, name, level, meant, place)
            continue
        with st.popover(display.plain(f"Merge {quote(level)} of {name}…"), key=f"merge-{place}-{name}-{level}"):
            for other in [each for each in factors[name].levels if each != level][:MOST_LEVELS_DOUBTED]:
                _merge_button(work, name, level, other, place)
            _missing_button(work, name, [level], place)


def _values_of(columns: Columns, name: str) -> list[str]:
    """Those to offer. Any other can be typed."""
    levels = columns.category(name).levels if name in columns.names else ()
    return [each for each in levels if len(each) <= limits.LABEL_LENGTH] if len(levels) <= limits.LEVELS else []


def _edit_codes(work: Workspace, name: str, as_read: Columns) -> None:
    label, save = f"In {display.plain(name)}, these mean missing", partial(work.models.clean, "missing", name)
    options: dict[str, Any] = {"options": _values_of(as_read, name), "accept_new_options": True, "select_all": False}
    inputs.control(st.multiselect, label, f"codes-{name}", work.form.keys["missing"][name], save, **options)


def _edit_recoding(work: Workspace, name: str) -> None:
    def save(old: str, typed: str) -> None:
        changes = work.form.keys["recode"].get(name, {}) | {old: typed.strip() or None}
        work.models.clean("recode", name, {before: after for before, after in changes.items() if before != after})

    for old, new in work.form.keys["recode"][name].items():
        label, key = f"{display.plain(quote(old))} becomes", f"becomes-{name}-{old}"
        inputs.control(st.text_input, label, key, new or "", partial(save, old), placeholder=MISSING)


def codes(work: Workspace) -> None:
    """What has been declared missing or recoded, and a way to change or add to each."""
    assert work.data is not None
    keys, columns = work.form.keys, work.recoded_columns()
    as_read = work.cached("as read", partial(Columns, work.data.frame))
    for name, declared in keys["missing"].items():
        text, remove = f"{name}: {listing(declared)} means missing", partial(work.models.clean, "missing", name, None)
        with inputs.removable(text, f"undeclare-{name}", remove), inputs.editor(f"missing {name}"):
            _edit_codes(work, name, as_read)
    for name, changes in keys["recode"].items():
        text = f"{name}: {listing(f'{old} becomes {new or MISSING}' for old, new in changes.items())}"
        remove = partial(work.models.clean, "recode", name, None)
        with inputs.removable(text, f"unrecode-{name}", remove), inputs.editor(f"recode {name}"):
            _edit_recoding(work, name)
    state = repr([keys["missing"], keys["recode"]])
    with st.popover("Recode, merge or declare missing", icon=":material/edit:", key=f"recode-{hash(state)}"):
        name = st.selectbox("In the column", columns.names, None, key="coded-column") or ""
        offered, key = _values_of(columns, name), f"coded-{name}-{hash(state)}"
        values = st.multiselect("these values", offered, key=key, accept_new_options=True, select_all=False)
        new = st.selectbox("become", [MISSING, *offered], key=f"new-{key}", accept_new_options=True)
        change = partial(_declare, work, name, values) if new == MISSING else partial(_recode, work, name, values, new)
        inputs.button("Apply", change, display.plain(f"recoding {quote(name)}"), disabled=not values)
