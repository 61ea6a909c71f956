"""Widgets whose values live in the workspace, so that they survive page switches and reopened files."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx
from streamlit.runtime.uploaded_file_manager import UploadedFile

from betacore.analysis import OPEN_LATENT_KEYS
from betacore.dashboard import display
from betacore.dashboard.hosting import audit, uploads
from betacore.dashboard.state.form import NOTHING
from betacore.dashboard.state.session import user, workspace
from betacore.data.table.cells import as_number
from betacore.errors import InputError


def control(
    widget: Callable[..., Any], label: str, key: str, value: Any, save: Callable[[Any], None], /, **options: Any
) -> Any:
    """Show `value`, and hand the user's change to `save` before the next run."""
    state, shown = st.session_state, list(value) if widget is st.multiselect else value
    # A widget whose value changed by any other route is replaced. Otherwise the browser could send back what it
    # still shows, and that would look like an edit.
    own = f"{key}#{state.setdefault(f'{key}#', 0)}"
    if own not in state or state[own] != shown:
        state[f"{key}#"] += 1
        state[own := f"{key}#{state[f'{key}#']}"] = shown
    elif state.get("resend"):
        state[own] = shown

    def changed() -> None:
        if own == f"{key}#{st.session_state.get(f'{key}#')}" and own in st.session_state:
            new = st.session_state[own]
            with workspace().lock:
                save(tuple(new) if isinstance(new, list) else new)

    widget(label, key=own, on_change=changed, **options)
    return value


@contextmanager
def popover(label: str, **options: Any) -> Iterator[None]:
    """A closed one has no widgets in the browser, so they would miss a value that is sent only once. On opening they
    would show their defaults, and send those back as edits."""
    state = st.session_state
    before, state["resend"] = state.get("resend"), True
    try:
        with st.popover(label, **options):
            yield
    finally:
        state["resend"] = before


def field(
    widget: Callable[..., Any], label: str, store: dict[str, Any], name: str, key: str = "", **options: Any
) -> Any:
    """A control for one entry of a dictionary."""
    return control(widget, label, key or name, store[name], lambda new: store.update({name: new}), **options)


def open_field(widget: Callable[..., Any], label: str, name: str, index: int | None = None, /, **options: Any) -> Any:
    """For a key that the data may choose. It shows the value in force, and a change states it."""
    work = workspace()
    store, key = (work.form.keys, name) if index is None else (work.form.latents[index], f"{name}-{index}")

    def state(new: Any) -> None:
        store[name] = NOTHING if new is None and name in OPEN_LATENT_KEYS else new

    return control(widget, label, key, work.settled(name, index), state, **options)


def including(options: Iterable[Any], *chosen: Any) -> list[Any]:
    """A saved choice stays on offer even if this file lacks it, so that the refusal can name it."""
    return list(dict.fromkeys([*options, *(each for each in chosen if each is not None)]))


def column(label: str, store: dict[str, Any], name: str, names: list[str], key: str = "", **options: Any) -> Any:
    offered = including(names, store[name])
    return field(
        st.selectbox, label, store, name, key, options=offered, index=None, placeholder="Choose a column", **options
    )


def upload(label: str, key: str, accept: Callable[[str, bytes], None], **options: Any) -> None:
    """An uploader that empties itself once its file is read. A refused file changes nothing."""
    number, work = st.session_state.setdefault(f"{key}-uploads", 0), workspace()

    def read(file: UploadedFile) -> InputError | None:
        if refusal := uploads.refusal_in(content := file.getvalue()):
            return refusal
        audit.record("upload", user=user(), **audit.of_owner(work.owner), bytes=len(content))
        return _refusal_of(lambda: accept(file.name, content))

    def received() -> bool:
        if not isinstance(file := st.session_state.get(f"{key}-{number}"), UploadedFile):
            return False
        with st.spinner("Reading the file…", show_time=True), work.lock:
            if file.file_id not in work.uploads and not file.closed:
                work.uploads[file.file_id] = None
                work.uploads[file.file_id] = read(file)
            # Streamlit would keep its own copy for as long as the tab is open.
            context: Any = get_script_run_ctx()
            context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)
            file.close()
        st.session_state[f"{key}-refusal"] = work.uploads.get(file.file_id)
        st.session_state[f"{key}-uploads"] = number + 1
        return True

    st.file_uploader(label, key=f"{key}-{number}", on_change=received, **options)  # type: ignore[arg-type]
    if received():  # a second upload restarts the page, which cuts the first one's callback short for good
        st.rerun()
    show_refusal(key)


def attempt(key: str, action: Callable[[], None]) -> None:
    """Run an action from a callback, keeping its refusal for `show_refusal`."""
    st.session_state.pop(f"{key}-refusal", None)
    if refusal := _refusal_of(action):
        st.session_state[f"{key}-refusal"] = refusal


def _refusal_of(action: Callable[[], None]) -> InputError | None:
    try:
        action()
    except InputError as error:
        return error.copy()
    return None


def show_refusal(key: str) -> None:
    if error := st.session_state.pop(f"{key}-refusal", None):
        display.problem(error)


def choice(label: str, key: str, options: Sequence[Any], widget: Callable[..., Any] = st.selectbox, **more: Any) -> Any:
    """A remembered choice that is no part of the analysis. It falls back on the first option."""
    choices = workspace().choices
    if choices.get(key) not in options:
        choices[key] = options[0]
    return field(widget, label, choices, key, options=options, **more)


def section(key: str, titles: list[str]) -> str:
    """Tabs that remember their place, and of which only the open one is computed."""
    return choice("Section", key, titles, st.segmented_control, required=True, label_visibility="collapsed")


def removable(text: str, key: str, remove: Callable[..., None], *arguments: Any) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.text(text, width="stretch")
        st.button("Remove", key=key, type="tertiary", on_click=remove, args=arguments)


def typed_numbers(text: str, what: str) -> tuple[float, ...]:
    """In rising order."""
    numbers = [as_number(word) for word in re.split(r"[\s;]+|,\s+", text.strip()) if word]
    if None in numbers:
        raise InputError(
            f"Type the {what} as numbers with a decimal point and spaces between them, such as 20 45.5 70."
        )
    return tuple(sorted(each for each in numbers if each is not None))
