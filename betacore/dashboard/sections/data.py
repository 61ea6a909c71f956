"""The sections of the Data page."""

from functools import partial

import streamlit as st

from betacore.dashboard import display, inputs, sidebar
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.addresses import is_local
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.sections import conditions
from betacore.dashboard.state import cleaning, opening
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.examples import EXAMPLES, Example
from betacore.model.arrays import Array
from betacore.report.exhibits.overview import account_sentence, bars_of, column_summary
from betacore.text import listing, when

PREVIEW_ROWS, TABLE_HEIGHT = 500, 290
MOST_NOTES = 20


def whereabouts() -> None:
    place, minutes = "this computer's" if is_local() else "this server's", settings().idle_minutes
    st.caption(
        f":material/lock: Your data stay in {place} memory, are never saved or sent on, and are removed after "
        f"{minutes:g} idle minutes or when you clear them."
    )
    if not memory.has_room(memory.SMALL_NEED):
        display.problem(memory.shortage(memory.SMALL_NEED))


def sources(work: Workspace) -> None:
    own, examples = st.columns(2, gap="large")
    with own:
        st.subheader("Your own file", anchor=False)
        inputs.upload(
            "A table with one row per person or per visit, or a saved project",
            "data",
            partial(opening.open_upload, work),
        )
        st.caption("CSV or other text, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet.")
        inputs.upload(
            "Optional: an analysis file saved earlier, to repeat on these data",
            "analysis",
            lambda _, content: opening.open_analysis(work, content),
            type="json",
            max_upload_size=1,
        )
    with examples:
        st.subheader("Or an example", anchor=False)
        for example in EXAMPLES:
            with st.container(border=True, horizontal=True, vertical_alignment="center", wrap=False):
                st.markdown(f"**{example.title}**  \n{example.description}", width="stretch")
                _example_button(work, example)


def _example_button(work: Workspace, example: Example) -> None:
    change, key = partial(opening.open_example, work, example), f"example-{example.stem}"
    opens = partial(inputs.button, change=change, name=f"opening {example.title}", key=key)
    if not (work.has_unsaved or (work.data and not work.data.example)):
        opens("Open")
        return
    with st.popover("Open"):
        st.caption("This replaces your file and your model. To keep them, choose Save first.")
        opens("Replace them")


def waiting_project(work: Workspace) -> None:
    def replace_work() -> None:
        if work.waiting_project:
            opening.open_project(work, work.waiting_project[1])

    if work.waiting_project is None:
        return
    name = display.plain(work.waiting_project[0])
    with st.container(border=True):
        st.warning(
            "It takes the place of the work that is open, so save that first if you need it.",
            title=f"Open {name}?",
            icon=":material/help:",
        )
        with st.container(horizontal=True):
            sidebar.save_button(work, "Save my work first", prominent=True)
            inputs.button("Open the project", replace_work, f"opening {name}", type="primary")
            inputs.button("Keep what I have", partial(setattr, work, "waiting_project", None))


def table(work: Workspace, columns: Columns, kept: Array) -> None:
    """The rows, and beside them each column's distribution and gaps."""
    with st.spinner("Summarising the columns…"):
        key = "summary", work.form.keys["filter"], work.preparation
        summary = work.cached(key, partial(column_summary, columns, kept))
    of_rows, of_columns = st.columns(2)
    of_rows.dataframe(columns.preview(kept[:PREVIEW_ROWS]), height=TABLE_HEIGHT, row_height=28, placeholder="")
    assert summary.shown is not None
    bars = work.cached(("bars", key), lambda: [bars_of(columns, name, kept) for name in columns.names])
    shown = summary.shown.assign(Distribution=bars)
    of_columns.dataframe(
        shown[["Column", "Distribution", "Missing", *(name for name in ("Values", "Label") if name in shown)]],
        column_config={
            "Column": st.column_config.TextColumn(pinned=True),
            "Distribution": st.column_config.BarChartColumn(y_min=0, width=100, color="#0072B2"),
        },
        height=TABLE_HEIGHT,
        row_height=28,
        hide_index=True,
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        first = when(len(kept) > PREVIEW_ROWS, f" The table shows the first {PREVIEW_ROWS}.")
        st.markdown(_account(work, columns, len(kept)) + first, width="stretch")
        display.table_downloads(summary, "Summary")
    display.notes(note for note in columns.notes if note.severity == "warning")


def shared_cleaning(work: Workspace) -> None:
    if opening.set_aside(work):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.info(
                "Your models were for another table, so this one starts afresh. If it is the wrong file, choose Undo "
                "or upload the right one.",
                icon=":material/info:",
            )
            inputs.button("Use my models here", partial(opening.bring_back_models, work))
    if others := work.models.cleaned_otherwise:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            text = (
                f"This page shows the cleaning of {work.models.current}. That of {listing(others)} "
                "was saved with other "
                "codes, recoding or new columns, and has been kept as it was."
            )
            st.warning(display.plain(text), icon=":material/warning:")
            inputs.button("Clean all alike", work.models.clean_all_alike)


def row_filter(work: Workspace, columns: Columns) -> None:
    keys, share = work.form.keys, work.models.share
    if combine := keys["combine"]:

        def save(condition: str | None) -> None:
            cleaning.combine(work, combine["by"], combine["readings"], filter=condition)

        label = "Before combining, keep only the readings where"
        conditions.editor(label, "first-filter", combine["filter"], save, work.recoded_columns())
    conditions.editor("Keep only the rows where", "filter", keys["filter"], partial(share, "filter"), columns)
    label = "ID column (optional): labels the points in plots"
    inputs.column_control(label, "id", keys["id"], partial(share, "id"), columns.names)


def routine_notes(columns: Columns) -> None:
    display.notes([note for note in columns.notes if note.severity == "info"][:MOST_NOTES])


def _account(work: Workspace, columns: Columns, kept: int) -> str:
    try:
        subgroup = when(work.form.subgroup, " Those outside this model's subgroup count as filtered out.")
        return f"**Rows:** {account_sentence(work.sample().account)}{subgroup}"
    except InputError as error:
        if error.code == "choosing":
            display.problem(error)
        read = f"{columns.rows_read:,} read" + when(columns.screened, f", {columns.screened:,} filtered out first")
        read += when(columns.rows_read > len(columns), f", combined into {len(columns):,}")
        filtered = f"**Rows:** {read}, {len(columns) - kept:,} filtered out, {kept:,} kept."
        return f"{filtered} Those with missing values are counted once the model is complete."
