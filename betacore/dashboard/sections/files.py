"""How a file was read, and the controls that overrule it."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import ReadOptions
from betacore.dashboard import display, inputs
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.workspace import Workspace
from betacore.data.reading.delimited import SEPARATORS
from betacore.data.reading.encoding import LEGACY
from betacore.data.reading.formats import FORMAT_NAMES, format_of
from betacore.data.reading.numerals import MARK_NAMES
from betacore.data.table.origin import Origin, origin_of
from betacore.text import listing, quote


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
            display.message(file.refusal), title=f"{display.plain(file.name)} is not open yet", icon=":material/error:"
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
