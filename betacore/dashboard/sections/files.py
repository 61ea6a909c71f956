"""The open files: which they are, how each was read, and the columns that a new one lacks."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import as_read_options
from betacore.dashboard import display, inputs
from betacore.dashboard.state import opening
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.workspace import Workspace
from betacore.data.reading.delimited import SEPARATORS
from betacore.data.reading.encoding import LEGACY
from betacore.data.reading.formats import FORMAT_NAMES, format_of
from betacore.data.reading.numerals import MARK_NAMES
from betacore.data.table.origin import Origin, origin_of
from betacore.text import count, listing, quote, quoted, when

ROLES: dict[Slot, str] = {"reading": "Data", "validation_reading": "Validation", "patients": "To predict for"}
GONE = "(no longer there)"
MOST_ASKED = 24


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


def line(work: Workspace, slot: Slot, key: str) -> None:
    file = work.files[slot]
    unused = when(
        slot == "validation_reading" and slot not in work.saved_files, " No model uses it, so it is not saved."
    )
    text = f"{ROLES[slot]}: {file.name}, {count(len(file.frame), 'row')}.{unused}"
    with inputs.removable(text, key, partial(opening.close, work, slot)):
        pass


def listed(work: Workspace) -> None:
    if work.files:
        st.subheader("Open files", anchor=False)
    for slot in (each for each in ROLES if each in work.files):
        line(work, slot, f"close-{slot}")


def renamed_columns(work: Workspace) -> None:
    """Asks which of a new table's columns is each one that the work names and the table lacks."""
    assert work.data is not None
    answered = f"columns that {work.data.digest} lacks"
    absent = [name for name in opening.absent_columns(work) if name not in work.choices.get(answered, ())]
    if not absent:
        return
    candidates = opening.unused_columns(work)
    with st.container(border=True, key="renamed"):
        text = f"Your models or your cleaning use {quoted(absent)}, which this table does not have."
        st.warning(display.plain(text), title="Has a column been renamed?", icon=":material/help:")
        keys = {old: f"renamed-{old}-{hash(answered)}" for old in absent[:MOST_ASKED]}
        with st.container(horizontal=True):
            for old, key in keys.items():
                offered, guess = [GONE, *candidates], opening.likeliest_successor(work, old, candidates) or GONE
                st.selectbox(f"{display.plain(old)} is now", offered, offered.index(guess), key=key, width=320)

        def carry_over() -> None:
            answers = {old: st.session_state[key] for old, key in keys.items()}
            opening.carry_over(work, {old: new for old, new in answers.items() if new != GONE})
            work.choices[answered] = (*work.choices.get(answered, ()), *(old for old in keys if answers[old] == GONE))

        inputs.button("Carry everything over", carry_over, "carrying the columns over", type="primary")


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
        inputs.button("Discard this attempt", lambda: work.unread.pop(slot, None), key=f"{key}-discard")


def _options(work: Workspace, slot: Slot, file: Dataset | Unread, origin: Origin, key: str) -> None:
    reading, waiting = file.reading, isinstance(file, Unread)

    def save(name: str, value: object) -> None:
        # Looked up again, because Streamlit keeps callbacks, and one that held the file would outlive clearing.
        if source := (work.unread if waiting else work.files).get(slot):
            new = as_read_options(reading.model_dump() | {name: value})
            opening.open_file(work, slot, source.name, source.content, new)

    def choose(label: str, name: str, **options: Any) -> None:
        options |= {"optional": True, "placeholder": "Automatic", "place": key}
        inputs.control(st.selectbox, label, f"{key}-{name}", getattr(reading, name), partial(save, name), **options)

    with st.container(horizontal=True):
        if origin.format == "text":
            choose("Encoding", "encoding", options=("utf-8", "utf-16", *LEGACY))
            choose("Separator", "separator", options=SEPARATORS, format_func=lambda sign: SEPARATORS.get(sign, sign))
        if origin.format == "workbook" or len(origin.sheets) > 1:
            choose("Sheet", "sheet", options=origin.sheets, accept_new_options=not origin.sheets)
        hint = "Used for numbers such as 1,234 that could be read either way."
        choose("Decimal mark", "decimal", options=MARK_NAMES, format_func=MARK_NAMES.get, help=hint)
        if origin.format in ("text", "workbook"):
            label, change = "Header row (0 for none)", partial(save, "header_row")
            inputs.optional_number(
                label, f"{key}-header", reading.header_row, change, place=key, placeholder="Automatic"
            )
