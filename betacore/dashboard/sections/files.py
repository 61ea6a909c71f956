"""How a file was read, the controls that overrule it, and its doubtful cells."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import ReadOptions
from betacore.dashboard import display, inputs
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.workspace import Workspace
from betacore.data.cells import CENSORED, as_text
from betacore.data.columns import Columns
from betacore.data.origin import Origin, origin_of
from betacore.data.reading.delimited import SEPARATORS
from betacore.data.reading.encoding import LEGACY
from betacore.data.reading.formats import FORMAT_NAMES, format_of
from betacore.data.reading.numerals import MARK_NAMES
from betacore.errors import InputError, listing, quote, quoted

MOST_DOUBTS = 8


def _described(origin: Origin) -> str:
    parts = [FORMAT_NAMES[origin.format]]
    if origin.encoding:
        parts += [origin.encoding, f"{SEPARATORS.get(origin.separator or '', origin.separator)}-separated"]
    if origin.sheet:
        parts.append(f"sheet {quote(origin.sheet)}")
    if origin.decimals:
        parts.append(f"decimal {listing(MARK_NAMES[mark] for mark in origin.decimals)}")
    if origin.header_row is not None:
        parts.append(f"header in row {origin.header_row}" if origin.header_row else "no header")
    return ", ".join(parts)


def how_read(work: Workspace, slot: Slot, key: str) -> None:
    file = work.files[slot]
    origin = origin_of(file.frame)
    with st.expander(f"Read as: {display.plain(_described(origin))}", key=f"{key}-options"):
        _options(work, slot, file, origin, key)
    inputs.show_refusal(key)


def unread(work: Workspace, slot: Slot, key: str) -> None:
    if (file := work.unread.get(slot)) is None:
        return
    with st.container(border=True):
        st.error(
            display.plain(file.refusal), title=f"{display.plain(file.name)} is not open yet", icon=":material/error:"
        )
        _options(work, slot, file, Origin(format_of(file.content)), key)
        inputs.show_refusal(key)
        st.button("Discard this attempt", key=f"{key}-discard", on_click=work.discard, args=(slot,))


def _options(work: Workspace, slot: Slot, file: Dataset | Unread, origin: Origin, key: str) -> None:
    reading, waiting = file.reading, isinstance(file, Unread)

    def control(widget: Any, label: str, name: str, **options: Any) -> None:
        def save(value: object) -> None:
            # Looked up again, because Streamlit keeps callbacks, and one that held the file would outlive clearing.
            if source := (work.unread if waiting else work.files).get(slot):
                new = ReadOptions(**reading.model_dump() | {name: value})
                inputs.attempt(key, partial(work.open_file, slot, source.name, source.content, new))

        current = getattr(reading, name)
        if widget is st.selectbox:
            options |= {"options": inputs.including(options["options"], current), "index": None}
        inputs.control(widget, label, f"{key}-{name}", current, save, placeholder="Automatic", **options)

    with st.container(horizontal=True):
        if origin.format == "text":
            control(st.selectbox, "Encoding", "encoding", options=("utf-8", "utf-16", *LEGACY))
            control(
                st.selectbox,
                "Separator",
                "separator",
                options=SEPARATORS,
                format_func=lambda sign: SEPARATORS.get(sign, sign),
            )
        if origin.format == "workbook" or len(origin.sheets) > 1:
            control(st.selectbox, "Sheet", "sheet", options=origin.sheets, accept_new_options=not origin.sheets)
        hint = "Used for numbers such as 1,234 that could be read either way."
        control(st.selectbox, "Decimal mark", "decimal", options=MARK_NAMES, format_func=MARK_NAMES.get, help=hint)
        if origin.format in ("text", "workbook"):
            control(st.number_input, "Header row (0 for none)", "header_row", value=None, min_value=0, step=1)


def _doubts(columns: Columns) -> list[tuple[str, list[str], str]]:
    """(column, the doubtful values, what is wrong)."""
    found = []
    for name in columns.numeric_names:
        # A reading beyond a detection limit is information, so it is never offered for leaving out.
        if odd := {text: row for text, row in columns.odd_cells(name).items() if not CENSORED.match(text)}:
            cells = listing(f"{quote(text)} in row {row}" for text, row in odd.items())
            found.append((name, list(odd), f"{quote(name)} is mostly numbers, but has {cells}."))
        elif codes := [as_text(code) for code in columns.sentinels(name)]:
            labels = columns.origin.value_labels.get(name, {})
            named = listing(f"{code} ({labels[code]})" if code in labels else code for code in codes)
            found.append((name, codes, f"{quote(name)} has {named}, which looks like a code for a missing value."))
    return found


def _with_limits(columns: Columns) -> list[str]:
    return [name for name in columns.numeric_names if any(map(CENSORED.match, columns.odd_cells(name)))]


def missing_values(work: Workspace) -> None:
    """Works on the file's own columns, so that it can mend what stops a derived one."""
    assert work.data is not None
    keys, frame = work.form.keys, work.data.frame

    def declare(name: str | None, codes: list[str]) -> None:
        if not name or not codes:
            raise InputError("Choose a column, and type the value that stands for missing in it.")
        keys["missing"] = keys["missing"] | {name: tuple(inputs.including(keys["missing"].get(name, ()), *codes))}

    doubts = work.cached(("doubts", repr(keys["missing"])), lambda: _doubts(Columns(frame, keys["missing"])))
    doubts = [doubt for doubt in doubts if doubt[0] not in keys["categorical"]]
    for name, codes, message in doubts[:MOST_DOUBTS]:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.warning(display.plain(message), icon=":material/warning:")
            st.button("Treat as missing", key=f"declare-{name}", on_click=declare, args=(name, codes))
    if limited := work.cached(
        ("limited", repr(keys["missing"])), lambda: _with_limits(Columns(frame, keys["missing"]))
    ):
        text = f"{quoted(limited)}: some cells lie beyond a detection limit. The Model page can use them as they are, "
        st.caption(f":material/info: {display.plain(text)}for a covariate that is measured with error.")
    if len(doubts) > MOST_DOUBTS:
        st.caption(display.plain(f"Also doubtful: {quoted((name for name, _, _ in doubts[MOST_DOUBTS:]), 20)}."))
    with st.expander("Codes for missing values", key="missing-codes"):
        for name, declared in list(keys["missing"].items()):
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                st.text(f"{name}: {listing(declared)}", width="stretch")
                st.button(
                    "Undo", key=f"undeclare-{name}", type="tertiary", on_click=keys["missing"].pop, args=(name, None)
                )

        def typed() -> None:
            code = st.session_state["code"].strip()
            inputs.attempt("declare", partial(declare, st.session_state["coded-column"], [code] if code else []))

        with st.form("declare", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
            st.selectbox("In the column", list(frame.columns), None, key="coded-column")
            st.text_input("this value means missing", key="code")
            st.form_submit_button("Declare", on_click=typed)
        inputs.show_refusal("declare")
