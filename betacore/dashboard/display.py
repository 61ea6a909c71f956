"""Shows text, tables and charts, each with its downloads."""

import html
import re
import textwrap
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from betacore.dashboard.hosting.jobs import Job
from betacore.dashboard.state.choosing import StillChoosingError
from betacore.dashboard.state.session import workspace
from betacore.dashboard.state.workspace import Workspace
from betacore.errors import InputError, Note
from betacore.report.chart import Chart
from betacore.report.reader import Reader
from betacore.report.table import EXCEL_ROWS, Table, printable, slug, to_csv, to_html, to_xlsx
from betacore.report.writers import static
from betacore.report.writers.interactive import plotly_figure
from betacore.report.writers.latex import to_latex
from betacore.report.writers.word import table_to_docx
from betacore.text import count, rendered, when

MOST_LATEX_ROWS, MOST_SHOWN_ROWS = 100, 25
NOTE_WIDTH = 80  # characters
_FIRST_SENTENCE = re.compile(rf".{{12,{NOTE_WIDTH}}}?\.(?= [A-Z])")
# An underscore within a word is inert, and a screen reader would read out its backslash.
_PUNCTUATION = re.compile(r"((?!(?<=[A-Za-z0-9])_[A-Za-z0-9])[!-/:-@\[-`{-~])")
# Streamlit finds links, :icons: and -> arrows even in escaped text. A word joiner inside them stops that.
_STILL_LIVE = re.compile(r"(?<=:)(?=\S)|(?=@)|(?<=www)(?=\.)|(?<=[-<>~])(?=[->=])", re.IGNORECASE)


def plain(text: object) -> str:
    """Markdown that shows exactly this text. Every label or message with a user's words goes through it."""
    return _PUNCTUATION.sub(r"\\\1", _STILL_LIVE.sub("\u2060", printable(text).strip()))


def message(text: str, reader: Reader | None = None) -> str:
    """A refusal, a note or a concern."""
    return plain(rendered(text, reader.labels if reader else {}, on_page=True))


@st.fragment(run_every=0.5)
def progress(label: str, reference: weakref.ref[Job], cancel_key: str) -> None:
    """Streamlit keeps a fragment's arguments, so a strong reference would keep the result after clearing."""
    job = reference()
    if job is None or not job.running:
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.progress(job.progress, f"{label}… {job.age:.0f} s")
        if st.button("Cancel", key=cancel_key):
            job.stopped_by_user = True
            job.cancel()
            st.rerun()


def problem(error: InputError) -> None:
    if isinstance(error, StillChoosingError):
        progress("Choosing the method", error.job, "cancel-choosing")
    elif error.code in ("incomplete", "not_applicable"):
        st.info(message(error.message), icon=":material/arrow_forward:")
    else:
        st.error(message(error.message), icon=":material/error:")


def notes(items: Iterable[Note], fold: bool = True) -> None:
    unique = list(dict.fromkeys(items))
    for each in unique:
        if each.severity == "warning":
            st.warning(message(each.message), icon=":material/warning:")
    routine = [each for each in unique if each.severity == "info"]
    with folded(count(len(routine), "routine note")) if fold and routine else st.container():
        for each in routine:
            st.caption(f":material/info: {message(each.message)}")


def folded(label: str, icon: str | None = None, key: str | None = None) -> Any:
    """One line, with the detail a click away."""
    return st.expander(label, type="compact", icon=icon, key=key)


def show_fault() -> None:
    st.error(
        "Something went wrong inside Betacore. Your data and choices are safe: undo your last change and try "
        "again. If it persists, report it with the server's log, which holds none of your data.",
        icon=":material/error:",
    )


def _build(work: Workspace, name: str) -> bytes | str:
    """Figures and documents are slow, so they go to the pool, where they hold up nobody's pages."""
    build = work.cache.downloads[name]
    if name.endswith((".csv", ".tex", ".json", ".betacore")):
        return build()
    return Job(work.owner, lambda runner: next(iter(runner([build])))).future.result()


def download(label: str, name: str, build: Callable[[], bytes | str], prominent: bool = False) -> None:
    """The file is built only when it is asked for. Streamlit gets no hold on the data, which can then be dropped."""
    stem, extension = name.rsplit(".", 1)
    about = "".join(f"{each}-" for each in [slug(workspace().form.keys["response"] or "")] if each)
    workspace().cache.offer(name, build)
    st.download_button(
        label,
        partial(_build, workspace(), name),
        f"{about}{stem}-{workspace().token}.{extension}",
        key=f"download-{name}-{label}",
        on_click="ignore",
        type="secondary" if prominent else "tertiary",
        icon=":material/download:",
    )


def _menu(name: str, label: str = "Download") -> Any:
    return st.popover(label, type="tertiary", icon=":material/download:", key=f"menu-{name}")


def table_downloads(content: Table, label: str = "Download", copies: bool = False) -> None:
    """It `copies` a table that is whole on the page."""
    with _menu(f"table-{content.name}", label), st.container(gap=None):
        download("CSV", f"{content.name}.csv", partial(to_csv, content))
        if len(content.data) <= EXCEL_ROWS:
            download("Excel", f"{content.name}.xlsx", partial(to_xlsx, [content]))
        if len(content.readable) <= MOST_LATEX_ROWS:
            download("LaTeX", f"{content.name}.tex", partial(to_latex, content))
            download("Word", f"{content.name}.docx", partial(table_to_docx, content))
        if copies:
            st.html(f'<button class="copy-table" type="button" data-table="{content.name}">Copy for Word</button>')


def note(text: str) -> None:
    """One line, which opens to the whole text."""
    if len(text := printable(text).strip()) <= NOTE_WIDTH:
        st.html(f'<p class="note">{html.escape(text)}</p>')
        return
    first = found[0] if (found := _FIRST_SENTENCE.match(text)) else textwrap.shorten(text, NOTE_WIDTH, placeholder="…")
    line = f"<summary><span>{html.escape(first)}</span></summary>"
    st.html(f'<details class="note">{line}{html.escape(text)}</details>')


def _title(text: str, downloads: Callable[[], None]) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.subheader(plain(text), anchor=False, width="stretch")
        downloads()


def table(content: Table, shortened: bool = False) -> None:
    """If it is `shortened`, that is on the page alone."""
    rows = len(content.readable)
    shortened = shortened and rows > MOST_SHOWN_ROWS
    with st.container(gap="xxsmall", key=f"table-{content.name}"):
        _title(content.title, partial(table_downloads, content, copies=not shortened))
        shown = replace(content, shown=content.readable.head(MOST_SHOWN_ROWS)) if shortened else content
        st.html(f'<div style="overflow-x: auto">{to_html(shown)}</div>')
        caption = (
            when(shortened, f"The first {MOST_SHOWN_ROWS} rows; each download has all {rows:,}. ") + content.caption
        )
        if caption:
            note(caption)


def chart(content: Chart) -> None:
    with st.container(gap="xxsmall", key=f"chart-{content.name}"):
        _title(content.title, partial(chart_downloads, content))
        config = {"displaylogo": False, "showSendToCloud": False, "modeBarButtons": [["zoom2d", "resetScale2d"]]}
        st.plotly_chart(plotly_figure(content), key=f"plot-{content.name}", config=config, alt=content.title)
        if content.caption:
            note(content.caption)


def chart_downloads(content: Chart) -> None:
    with _menu(f"chart-{content.name}"), st.container(gap=None):
        for kind in ("png", "svg", "pdf"):
            download(kind.upper(), f"{content.name}.{kind}", partial(static.render, content, kind))
        if about_fonts := static.font_note(content):
            st.caption(about_fonts)


@contextmanager
def listed(title: str, key: str) -> Iterator[None]:
    """One line of a list: the title, then whatever is added within."""
    with st.container(horizontal=True, vertical_alignment="center", wrap=False, key=key):
        st.markdown(plain(title), width="stretch")
        yield


def charts(contents: list[Chart]) -> None:
    """Two abreast."""
    for start in range(0, len(contents), 2):
        for column, content in zip(st.columns(2, gap="large"), contents[start : start + 2], strict=False):
            with column:
                chart(content)


def equations(lines: list[tuple[str, str]]) -> None:
    items = "".join(f"<dt>{html.escape(role)}</dt><dd>{html.escape(text)}</dd>" for role, text in lines)
    st.html(f'<dl class="equations">{items}</dl>')
