"""The widgets that show the work, and the only way in which a page changes it.

Each change is one named action (`act`), so it can be undone. A widget holds no value of its own.
"""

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
from betacore.dashboard.state.session import user, workspace
from betacore.data.table.cells import as_number, as_text
from betacore.errors import InputError
from betacore.project.answers import NOTHING
from betacore.text import quote

PAGE = "page"  # where a refusal is shown, if it has no place of its own
_NONE = "\0"  # the option that empties a list


def act(name: str, change: Callable[[], object], place: str = PAGE) -> InputError | None:
    """`name` follows "Undo", and is Markdown. A refusal is kept for `show_refusal(place)`."""
    refusal = None
    try:
        with workspace().action(name):
            change()
    except InputError as error:
        refusal = error.copy()
    st.session_state[f"{place}-refusal"] = refusal
    return refusal


def button(label: str, change: Callable[[], object], name: str = "", place: str = PAGE, **options: Any) -> None:
    def clicked() -> None:
        act(name or f"“{label}”", change, place)

    st.button(label, on_click=clicked, **options)


def _showing(widget: Callable[..., Any], value: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The value travels as the widget's default, which is in every message.

    One that is set through the session state is sent only once. A slow browser, or a closed popover, misses it, shows
    the default, and later sends that back as if it were an edit.
    """
    if widget is st.multiselect:
        return options | {"options": including(options["options"], *value), "default": list(value)}
    if widget is st.segmented_control:
        return options | {"default": value}
    if widget not in (st.selectbox, st.radio):
        return options | {"value": value}
    offered = including(options["options"], value)
    if options.pop("optional", False) and value is not None:  # only a list with no default can be cleared
        named, empty = options.get("format_func", str), options.get("placeholder", "Choose")
        nothing = "(none)" if empty.startswith("Choose") else f"({empty})"
        offered, options["format_func"] = [_NONE, *offered], lambda each: nothing if each == _NONE else named(each)
    return options | {"options": offered, "index": None if value is None else offered.index(value)}


def control(
    widget: Callable[..., Any], label: str, key: str, value: Any, save: Callable[[Any], object], /, **options: Any
) -> Any:
    """Show `value`, and hand the user's change to `save` before the next run.

    The options are the widget's own, with `place` for its refusals, and `optional` for a list that may be emptied.
    """
    place = options.pop("place", PAGE)
    state, shown = st.session_state, list(value) if widget is st.multiselect else value
    # A widget whose value changed by any other route is replaced, or the browser would go on showing the old one.
    own = f"{key}#{state.setdefault(f'{key}#', 0)}"
    if own not in state or state[own] != shown:
        state[f"{key}#"] += 1
        own = f"{key}#{state[f'{key}#']}"

    def changed() -> None:
        if own == f"{key}#{st.session_state.get(f'{key}#')}" and own in st.session_state:
            new = st.session_state[own]
            new = tuple(new) if isinstance(new, list) else None if new == _NONE else new
            # Streamlit also reports a change when a browser sends the value of a widget that the last run left out.
            if st.session_state[own] != shown:
                act(f"the change to “{label}”", lambda: save(new), place)

    widget(label, key=own, on_change=changed, **_showing(widget, value, options))
    return value


def optional_number(
    label: str, key: str, value: float | None, save: Callable[[float | None], object], **options: Any
) -> float | None:
    """It is a box for text, since one for numbers cannot be emptied once it has a default."""

    def typed(text: str) -> None:
        if (number := as_number(text.replace("−", "-"))) is None and text.strip():
            raise InputError(f"{quote(text)} is not a number. Type one with a decimal point, or leave the box empty.")
        save(number)

    control(st.text_input, label, key, "" if value is None else as_text(value), typed, **options)
    return value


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


def column_control(
    label: str, key: str, value: str | None, save: Callable[[Any], object], names: Sequence[str], **options: Any
) -> Any:
    """One of the columns, or none."""
    options = {"placeholder": "Choose a column"} | options
    return control(st.selectbox, label, key, value, save, options=names, optional=True, **options)


def column(label: str, store: dict[str, Any], name: str, names: list[str], key: str = "", **options: Any) -> Any:
    return column_control(label, key or name, store[name], lambda new: store.update({name: new}), names, **options)


def upload(label: str, key: str, accept: Callable[[str, bytes], None], **options: Any) -> None:
    """An uploader that empties itself once its file is read. A refused file changes nothing."""
    number, work = st.session_state.setdefault(f"{key}-uploads", 0), workspace()

    def read(file: UploadedFile) -> InputError | None:
        if refusal := uploads.refusal_in(content := file.getvalue()):
            return refusal
        audit.record("upload", user=user(), **audit.of_owner(work.owner), bytes=len(content))
        return act(f"opening {display.plain(file.name)}", lambda: accept(file.name, content), key)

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


def show_refusal(key: str) -> None:
    if error := st.session_state.pop(f"{key}-refusal", None):
        display.problem(error)


def remembered(widget: Callable[..., Any], label: str, key: str, default: object, **options: Any) -> Any:
    """A control for something that is no part of the analysis."""
    workspace().choices.setdefault(key, default)
    return field(widget, label, workspace().choices, key, **options)


def choice(label: str, key: str, options: Sequence[Any], widget: Callable[..., Any] = st.selectbox, **more: Any) -> Any:
    """A remembered choice among options that may change. It falls back on the first."""
    choices = workspace().choices
    if choices.get(key) not in options:
        choices[key] = options[0]
    return field(widget, label, choices, key, options=options, **more)


def section(key: str, titles: list[str]) -> str:
    """Tabs that remember their place, and of which only the open one is computed."""
    return choice("Section", key, titles, st.segmented_control, required=True, label_visibility="collapsed")


@contextmanager
def removable(text: str, key: str, remove: Callable[[], object]) -> Iterator[None]:
    """One line of a list. Whatever is added within stands before its button."""
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.text(text, width="stretch")
        yield
        button("Remove", remove, f"removing {display.plain(quote(text))}", key=key, type="tertiary")


def editor(key: str) -> Any:
    """The popover of one step of the cleaning. It closes once its `key` has changed."""
    return st.popover("Edit", type="tertiary", key=f"edit-{hash(key)}")


def typed_numbers(text: str, what: str) -> tuple[float, ...]:
    """In rising order."""
    numbers = [as_number(word) for word in re.split(r"[\s;]+|,\s+", text.strip()) if word]
    if None in numbers:
        raise InputError(
            f"Type the {what} as numbers with a decimal point and spaces between them, such as 20 45.5 70."
        )
    return tuple(sorted(each for each in numbers if each is not None))
